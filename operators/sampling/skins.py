"""The vertices that each bone deforms, as a box in the bone's own space.

A skinned vertex is a weighted mean of where its bones take it, so it moves no further
than the farthest of those, and none of those further than a corner of the bone's box.
"""

from collections import defaultdict
from itertools import product
from typing import Any, cast

import bmesh
import numpy as np
from bpy.types import Armature, ArmatureModifier, Mesh, Modifier, Object

from ...core.arrays import Array, Mask
from ..scene.compat import PropertyCollection
from ..scene.context import current
from ..scene.journal import temporarily
from ..scene.targets import Target

_CORNERS = np.array(list(product((0, 1), repeat=3)))


def skin_boxes(nodes: list[Target], most_vertices: int = 0) -> dict[Target, Array]:
    """A mesh with shape keys and no armature gets a box too, around all its shapes.

    With `most_vertices` of each skin, the boxes are an estimate, for which nothing is changed.
    """
    wanted = {node for node in nodes if node.bone}
    armatures = {node.owner for node in wanted}
    boxes: dict[Target, list[Array]] = defaultdict(list)
    for skin in current().scene.objects:
        for armature, modifier in _deformers(skin):
            if armature not in armatures:
                continue
            if most_vertices:
                shapes, members = _some_vertices(skin, most_vertices)
            else:
                shapes, members = _rest_shapes(skin, modifier)
            from_world = np.linalg.pinv(np.array(armature.matrix_world))
            to_armature = from_world @ np.array(skin.matrix_world)
            everything = slice(None) if modifier and modifier.use_bone_envelopes else None
            for bone in cast(Armature, armature.data).bones:
                rows, target = everything or members.get(bone.name), Target(armature, bone.name)
                if rows and bone.use_deform and shapes.size and target in wanted:
                    to_bone = np.linalg.inv(np.array(bone.matrix_local)) @ to_armature
                    turned = to_bone[:3, :3] @ shapes[:, rows].reshape(-1, 3).T
                    boxes[target] += [end(turned, 1) + to_bone[:3, 3] for end in (np.min, np.max)]
    for node in nodes:
        mesh = node.owner.data
        if isinstance(mesh, Mesh) and mesh.shape_keys and not _deformers(node.owner):
            shapes = _shapes_of(mesh).reshape(-1, 3)
            boxes[node] += [shapes.min(axis=0), shapes.max(axis=0)] if len(shapes) else []
    return {
        bone: np.where(_CORNERS, np.max(ends, axis=0), np.min(ends, axis=0))
        for bone, ends in boxes.items()
        if ends
    }


def armatures_of(skin: Object) -> list[Object]:
    return [armature for armature, _ in _deformers(skin)]


def bones_weighting(skin: Object, vertices: Mask) -> list[Target]:
    """The bones that move any of these vertices."""
    armatures = armatures_of(skin)
    rows = _weighted_vertices(cast(Mesh, skin.data)) if armatures else {}
    names = [g.name for g in skin.vertex_groups if vertices[rows.get(g.index, [])].any()]
    return [Target(rig, name) for rig in armatures for name in names]


def _deformers(skin: Object) -> list[tuple[Object, ArmatureModifier | None]]:
    if skin.type != "MESH":
        return []
    found = [(m.object, m) for m in skin.modifiers if isinstance(m, ArmatureModifier) and m.object]
    by_parent = [(skin.parent, None)] if skin.parent and skin.parent_type == "ARMATURE" else []
    return [*found, *by_parent]


def _rest_shapes(skin: Object, modifier: Modifier | None) -> tuple[Array, dict[str, list[int]]]:
    """Vertices `(shapes, n, 3)` as they reach the modifier, and the rows of each vertex group."""
    stack = list(skin.modifiers)
    position = stack.index(modifier) if modifier else 0
    with temporarily() as journal:
        mesh = cast(Mesh, skin.data)
        # A Mirror modifier ahead of the armature makes the vertices of one whole side.
        if any(earlier.show_viewport for earlier in stack[:position]):
            for later in stack[position:]:
                journal.set(later, "show_viewport", False)
            mesh = cast(Mesh, skin.evaluated_get(current().evaluated_depsgraph_get()).data)
        shapes, rows = _shapes_of(mesh, with_keys=mesh == skin.data), _weighted_vertices(mesh)
    by_group = {group.name: rows[group.index] for group in skin.vertex_groups}
    return shapes, by_group


def _some_vertices(skin: Object, most: int) -> tuple[Array, dict[str, list[int]]]:
    vertices, rows = cast(Mesh, skin.data).vertices, defaultdict(list)
    picked = [vertices[i] for i in range(0, len(vertices), 1 + len(vertices) // most)]
    for row, vertex in enumerate(picked):
        for member in vertex.groups:
            if member.weight > 0:
                rows[member.group].append(row)
    shapes = np.array([[vertex.co[:] for vertex in picked]])
    return shapes, {group.name: rows[group.index] for group in skin.vertex_groups}


def _shapes_of(mesh: Mesh, with_keys: bool = True) -> Array:
    blocks = mesh.shape_keys.key_blocks if with_keys and mesh.shape_keys else ()
    sources: list[PropertyCollection] = [mesh.vertices, *(block.data for block in blocks)]
    shapes = np.empty((len(sources), len(mesh.vertices), 3), np.float32)
    for source, shape in zip(sources, shapes, strict=True):
        source.foreach_get("co", shape.reshape(-1))
    return shapes.astype(np.float64)


def _weighted_vertices(mesh: Mesh) -> dict[int, list[int]]:
    """For each vertex group, by index. Weights cannot be read in bulk, and BMesh is quickest."""
    rows = defaultdict(list)
    copy: Any = bmesh.new()
    try:
        copy.from_mesh(mesh, face_normals=False, vertex_normals=False)
        if (layer := copy.verts.layers.deform.active) is not None:
            for row, vertex in enumerate(copy.verts):
                for group, weight in vertex[layer].items():
                    if weight > 0:
                        rows[group].append(row)
    finally:
        copy.free()
    return rows
