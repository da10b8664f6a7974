"""The meshes of a ghost, each posed from the recorded matrices of its object or its bones."""

from dataclasses import dataclass
from typing import Any, cast

import bmesh
import numpy as np
from bpy.types import Armature, ArmatureModifier, Mesh, Object

from ..core.arrays import Array, Indices
from ..operators.restore.source_motion import SourceMotion
from ..operators.sampling.skins import armatures_of
from ..operators.scene.context import Context
from ..operators.scene.journal import temporarily

_MOST_VERTICES = 300_000
"""In all. Further meshes are drawn as boxes, or scrubbing would be slow."""
_BONES_PER_VERTEX = 4

Name = tuple[str, str]
"""Of an object, and of one of its bones or none."""


@dataclass(frozen=True)
class Shape:
    owner: str
    vertices: Array
    """`(n, 4)`, with a 1 last."""
    triangles: Indices
    movers: list[Name]
    to_movers: Array
    """`(movers, 4, 4)`: from the mesh to the space of each, at rest."""
    chosen: Indices
    """`(n, k)`: the movers of each vertex."""
    weights: Array

    def posed(self, source: SourceMotion, frame: int) -> Array:
        """The vertices in the world, at one of the source's frames."""
        worlds = np.array([source.worlds[name][frame] for name in self.movers])
        matrices = (worlds @ self.to_movers)[:, :3]
        placed = np.zeros((len(self.vertices), 3))
        for chosen, weights in zip(self.chosen.T, self.weights.T, strict=True):
            placed += weights[:, None] * np.einsum("nij,nj->ni", matrices[chosen], self.vertices)
        return placed


def shapes_of(context: Context, source: SourceMotion) -> list[Shape]:
    rigs: dict[Object, Object | None] = {}
    for owner in context.view_layer.objects:
        if owner.type == "MESH" and owner.visible_get():
            rig = next((r for r in armatures_of(owner) if (r.name, "") in source.worlds), None)
            if rig or (owner.name, "") in source.worlds:
                rigs[owner] = rig
    shapes, room = [], _MOST_VERTICES
    with temporarily() as journal:
        for owner in (owner for owner, rig in rigs.items() if rig):
            for modifier in (own for own in owner.modifiers if isinstance(own, ArmatureModifier)):
                journal.set(modifier, "show_viewport", False)
        graph = context.evaluated_depsgraph_get()
        for owner, rig in rigs.items():
            mesh = cast(Mesh, owner.evaluated_get(graph).data)
            if mesh.loop_triangles and len(mesh.vertices) <= room:
                room -= len(mesh.vertices)
                shapes.append(_shape(owner, mesh, rig, source))
    context.view_layer.update()
    return shapes


def _shape(owner: Object, mesh: Mesh, rig: Object | None, source: SourceMotion) -> Shape:
    count = len(mesh.vertices)
    vertices, triangles = (
        np.empty(3 * count, np.float32),
        np.empty(3 * len(mesh.loop_triangles), "i"),
    )
    mesh.vertices.foreach_get("co", vertices)
    mesh.loop_triangles.foreach_get("vertices", triangles)
    parts = owner.name, np.c_[vertices.reshape(-1, 3), np.ones(count)], triangles.reshape(-1, 3)
    if rig is None:
        alone = np.zeros((count, 1), np.intp), np.ones((count, 1))
        return Shape(*parts, [(owner.name, "")], np.eye(4)[None], *alone)

    # The first mover is the armature itself, for vertices that no bone moves.
    to_rig = np.linalg.pinv(np.array(rig.matrix_world)) @ np.array(owner.matrix_world)
    movers, to_movers = [(rig.name, "")], [to_rig]
    numbers: dict[int, int] = {}
    for group in owner.vertex_groups:
        bone = cast(Armature, rig.data).bones.get(group.name)
        if bone and bone.use_deform and (rig.name, bone.name) in source.worlds:
            numbers[group.index] = len(movers)
            movers.append((rig.name, bone.name))
            to_movers.append(np.linalg.inv(np.array(bone.matrix_local)) @ to_rig)
    return Shape(*parts, movers, np.array(to_movers), *_strongest_weights(mesh, numbers))


def _strongest_weights(mesh: Mesh, movers: dict[int, int]) -> tuple[Indices, Array]:
    """`movers` are by vertex group."""
    found = np.zeros((len(mesh.vertices), _BONES_PER_VERTEX, 2))
    copy: Any = bmesh.new()
    try:
        copy.from_mesh(mesh, face_normals=False, vertex_normals=False)
        layer = copy.verts.layers.deform.active
        for row, vertex in enumerate(copy.verts if layer else ()):
            own = ((weight, movers[g]) for g, weight in vertex[layer].items() if g in movers)
            if strongest := sorted(own)[-_BONES_PER_VERTEX:]:
                found[row, : len(strongest)] = strongest
    finally:
        copy.free()
    weights, chosen = found[..., 0], found[..., 1].astype(np.intp)
    is_loose = weights.sum(axis=1) == 0
    weights[is_loose, 0], chosen[is_loose] = 1.0, 0
    return chosen, weights / weights.sum(axis=1, keepdims=True)
