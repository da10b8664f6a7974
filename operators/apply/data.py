"""Putting a linear map into a mesh or an armature, and correcting the pose to match."""

import numpy as np
from bpy.types import Armature, Mesh, Object, PoseBone, bpy_struct
from mathutils import Matrix

from ...core.arrays import Array, affine, diagonal, unit
from ..clips.editing import ActionEditor
from ..rig.stretch_rig import STRETCH_CHANNEL
from ..scene.data_edit import editing
from ..scene.journal import Journal
from ..scene.stored import STRETCH
from ..scene.targets import Target, pose_bones

_BONE_LENGTHS = ("bbone_curveinx", "bbone_curveinz", "bbone_curveoutx", "bbone_curveoutz")
_BONE_SIZES = ("head_radius", "tail_radius", "envelope_distance", "bbone_x", "bbone_z")
_LOCATION_LIMITS = tuple(f"{end}_{axis}" for end in ("min", "max") for axis in "xyz")


def transform_data(data: Mesh | Armature, linear: Array) -> None:
    if isinstance(data, Armature):
        _transform_bones(data, linear)
        return
    normals = _corner_normals(data) if data.has_custom_normals else None
    data.transform(Matrix(affine(linear).tolist()), shape_keys=True)
    if np.linalg.det(linear) < 0:
        data.flip_normals()
        normals = None if normals is None else normals[_flipped_corners(data)]
    if normals is not None:
        data.normals_split_custom_set(unit(normals @ np.linalg.inv(linear)).tolist())
    data.update()


def rest_matrices(owner: Object) -> dict[str, Array]:
    return {bone.name: np.array(bone.bone.matrix_local, np.float64) for bone in pose_bones(owner)}


def bone_changes(
    before: dict[str, Array], after: dict[str, Array], linear: Array
) -> dict[str, Array]:
    """For each bone, the `(3, 3)` map from its new axes to its old ones."""
    return {
        name: np.linalg.solve(linear @ rest[:3, :3], after[name][:3, :3])
        for name, rest in before.items()
    }


def keeps_bone_axes(changes: dict[str, Array], linear: Array) -> bool:
    """Whether each bone is only scaled, evenly, or mirrored in its own axes."""
    sizes = np.linalg.svd(linear, compute_uv=False)
    # Rest matrices are rounded by up to 1e-4, so where the scale is even they are not asked.
    if np.ptp(sizes) < 2e-5 * sizes.max():
        return True
    stack = np.array([np.eye(3), *changes.values()])[bool(changes) :]
    return bool(np.abs(np.abs(stack) / np.abs(stack).max() - np.eye(3)).max() < 2e-5)


def correct_pose(
    journal: Journal, editor: ActionEditor, owner: Object, changes: dict[str, Array], linear: Array
) -> None:
    """Scale and mirror every pose channel and its curves, adding no keys."""
    size = float(np.cbrt(abs(np.linalg.det(linear))))
    for name, change in changes.items():
        target, signs = Target(owner, name), np.sign(diagonal(change))
        bone, turning = pose_bones(owner)[name], signs * signs.prod()
        location = np.diag(size * signs)
        if not bone.bone.use_local_location:
            location = (
                linear
                if bone.parent is None
                else np.diag(size * np.sign(diagonal(changes[bone.parent.name])))
            )
        maps = {"location": location, "rotation_euler": np.diag(turning)}
        maps["rotation_quaternion"] = maps["rotation_axis_angle"] = np.diag([1, *turning])
        if target.has_stretch:
            maps[STRETCH_CHANNEL] = np.diag([1, 1, 1, *turning[::-1]])
        for channel, matrix in maps.items():
            if not np.allclose(matrix, np.eye(len(matrix)), rtol=0, atol=1e-7):
                map_channel(journal, editor, target, channel, matrix)
        _scale_lengths(journal, bone, size)


def scale_bone_shapes(journal: Journal, owner: Object, linear: Array) -> None:
    """Those that do not go by their bone's length, such as the glTF importer's."""
    size = float(np.cbrt(abs(np.linalg.det(linear))))
    for bone in pose_bones(owner):
        if bone.custom_shape and not bone.use_custom_shape_bone_size:
            journal.set(bone, "custom_shape_scale_xyz", (bone.custom_shape_scale_xyz * size)[:])


def map_channel(
    journal: Journal,
    editor: ActionEditor,
    target: Target,
    channel: str,
    matrix: Array,
    shift: Array | float = 0.0,
) -> None:
    """Change a channel's value and all its curves by `matrix @ value + shift`."""
    values = np.array(target.holder.path_resolve(channel)[:], np.float64)
    editor.map_channel(target.owner, target.path(channel), values, matrix, shift)
    mapped = tuple((matrix @ values + shift).tolist())
    if channel == STRETCH_CHANNEL:
        journal.set_property(target.holder, STRETCH, mapped)
    else:
        journal.set(target.holder, channel, mapped)


def _transform_bones(armature: Armature, linear: Array) -> None:
    """Unlike `Armature.transform`, this keeps each bone's Z axis under a mirror too."""
    size = float(np.cbrt(abs(np.linalg.det(linear))))
    frames = {bone.name: linear @ np.array(bone.matrix_local)[:3] for bone in armature.bones}
    with editing(armature):
        # Read all first: connected bones share their ends.
        old = [
            (bone, bone.head[:], bone.tail[:], [getattr(bone, name) for name in _BONE_SIZES])
            for bone in armature.edit_bones
        ]
        for bone, head, tail, sizes in old:
            bone.head, bone.tail = (linear @ head).tolist(), (linear @ tail).tolist()
            for name, value in zip(_BONE_SIZES, sizes, strict=True):
                setattr(bone, name, value * size)
        for bone in armature.edit_bones:
            # `align_roll` goes through an arc cosine, which loses half the digits.
            x, _, z = np.array(bone.matrix)[:3, :3].T @ frames[bone.name][:, 2]
            bone.roll += np.arctan2(x, z)


def _scale_lengths(journal: Journal, bone: PoseBone, size: float) -> None:
    lengths: list[tuple[bpy_struct, str]] = [(bone, name) for name in _BONE_LENGTHS]
    for constraint in bone.constraints:
        if constraint.type == "STRETCH_TO":
            lengths.append((constraint, "rest_length"))
        elif constraint.type == "LIMIT_LOCATION" and constraint.owner_space != "WORLD":
            lengths += [(constraint, name) for name in _LOCATION_LIMITS]
    for holder, name in lengths:
        journal.set(holder, name, getattr(holder, name) * size)
    journal.set(bone, "custom_shape_translation", (bone.custom_shape_translation * size)[:])


def _corner_normals(mesh: Mesh) -> Array:
    normals = np.empty((len(mesh.loops), 3), np.float32)
    mesh.corner_normals.foreach_get("vector", normals.reshape(-1))
    return normals.astype(np.float64)


def _flipped_corners(mesh: Mesh) -> np.ndarray:
    """Where each corner came from: a flip keeps a face's first corner and reverses the rest."""
    sizes = np.empty(len(mesh.polygons), np.int32)
    mesh.polygons.foreach_get("loop_total", sizes)
    first, size = (np.cumsum(sizes) - sizes).repeat(sizes), sizes.repeat(sizes)
    return first + (first - np.arange(len(first))) % size
