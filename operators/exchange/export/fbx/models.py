"""The models of an FBX file that Blender has written, and what each stands for in the scene."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from bpy.types import ID, Object, Scene
from bpy_extras.io_utils import axis_conversion

from .....core.arrays import Array, affine, axis_lengths
from .....core.matrix.diagnosis import collapsed_axes
from .....core.scene_files.fbx_scene import FbxScene
from ....scene.targets import Target, target_in


def model_name(data: ID) -> str:
    return f"{data.name}_L_{data.library.name}" if data.library else data.name


def is_placed_by_joints(owner: Object) -> bool:
    """Whether it is a skin whose own node places nothing, not even a child."""
    deformed = any(modifier.type == "ARMATURE" for modifier in owner.modifiers)
    return deformed and owner.find_armature() is not None and not owner.children


def targets_of(scene: FbxScene, objects: list[Object]) -> dict[int, Target]:
    """The models of these objects and their bones. A file may have leaf bones of its own."""
    owners = {model_name(owner): owner for owner in objects}
    targets = {}
    for model in scene.parents:
        if owner := owners.get(scene.name(scene.owner_of(model))):
            target = target_in(owner, scene.name(model) if scene.is_bone(model) else "")
            if bool(target.bone) == scene.is_bone(model):
                targets[model] = target
    return targets


def to_file(scene: Scene, file: FbxScene, settings: Mapping[str, Any]) -> Array:
    """From Blender's world to the file's."""
    units = scene.unit_settings
    metres = units.scale_length if settings["apply_unit_scale"] and units.system != "NONE" else 1.0
    scale = 100 * metres * settings["global_scale"] / file.centimetres_per_unit
    turn = cast(Any, axis_conversion)(
        to_forward=settings["axis_forward"], to_up=settings["axis_up"]
    )
    return affine(scale * (np.array(turn) if settings["use_space_transform"] else np.eye(3)))


def own_axes(in_file: Array, in_blender: Array) -> Array:
    """`(models, 4, 4)`, from the world matrices `(models, n, 4, 4)` of each on both sides.

    FBX has other axes for cameras, lights and, on request, bones and meshes. They differ by
    quarter turns and an even scale, so any other difference is still seen.
    """
    whole = (collapsed_axes(in_file) == 0) & (collapsed_axes(in_blender) == 0)
    known = np.flatnonzero(whole.any(axis=1))
    first = known, whole[known].argmax(axis=1)
    change = np.linalg.solve(in_file[first][:, :3, :3], in_blender[first][:, :3, :3])
    scale = np.median(axis_lengths(change), axis=1)[:, None, None]
    axes = np.tile(np.eye(4), (len(in_file), 1, 1))
    axes[known] = affine(np.round(change / scale) * scale)
    return axes
