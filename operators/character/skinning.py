"""Putting a pose into the meshes that an armature deforms, and taking it out again."""

from collections.abc import Mapping
from functools import partial
from typing import cast

import bpy
import numpy as np
from bpy.types import Armature, Mesh, Object

from ...core.arrays import Array
from ..sampling.skins import armatures_of
from ..scene.compat import PropertyCollection
from ..scene.data_edit import edit_data
from ..scene.errors import TransformError
from ..scene.journal import Journal


def skins_of(rig: Object) -> list[Object]:
    return [mesh for mesh in bpy.data.objects if rig in armatures_of(mesh)]


def pose_skins(
    journal: Journal, rig: Object, movements: Mapping[str, Array], backward: bool = False
) -> None:
    """`movements` take each bone from its old rest to its new one, in the armature's space."""
    deforming = {bone.name for bone in cast(Armature, rig.data).bones if bone.use_deform}
    for skin in skins_of(rig):
        to_rig = np.linalg.solve(np.array(rig.matrix_world), np.array(skin.matrix_world))
        by_group = {
            group.index: np.linalg.solve(to_rig, movements[group.name] @ to_rig)
            for group in skin.vertex_groups
            if group.name in deforming and group.name in movements
        }
        blended = _blended(cast(Mesh, skin.data), by_group)
        if len(blended) and np.linalg.cond(blended[:, :3, :3]).max() > 1e3:
            raise TransformError(f'This pose pinches "{skin.name}" flat, so it cannot be the rest')
        blended = np.linalg.inv(blended) if backward else blended
        edit_data(journal, [skin], partial(_move_vertices, matrices=blended))


def _blended(mesh: Mesh, by_group: Mapping[int, Array]) -> Array:
    """Each vertex's matrix, as the Armature modifier mixes it."""
    links = [
        (vertex.index, link.group, link.weight)
        for vertex in mesh.vertices
        for link in vertex.groups
        if link.group in by_group
    ]
    rows, groups, weights = np.array(links).reshape(-1, 3).T
    total = np.zeros((len(mesh.vertices), 4, 4))
    for group, matrix in by_group.items():
        own = groups == group
        total[rows[own].astype(np.intp)] += weights[own, None, None] * matrix
    total[total[:, 3, 3] <= 1e-4] = np.eye(4)
    return total / total[:, 3:, 3:]


def _move_vertices(mesh: Mesh, matrices: Array) -> None:
    """Every shape key moves as its vertices do, so that it adds what it did."""
    blocks = mesh.shape_keys.key_blocks if mesh.shape_keys else ()
    shapes: list[PropertyCollection] = [mesh.vertices, *(block.data for block in blocks)]
    for shape in shapes:
        places = np.empty((len(matrices), 3), np.float32)
        shape.foreach_get("co", places.reshape(-1))
        moved = (matrices[:, :3, :3] @ places[..., None])[..., 0] + matrices[:, :3, 3]
        shape.foreach_set("co", moved.astype(np.float32).reshape(-1))
    mesh.update()
