"""How far a written FBX file, read back and played, is from Blender's own evaluation."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from bpy.types import ID, Object, Scene
from bpy_extras.io_utils import axis_conversion

from .....core.arrays import Array, affine, axis_lengths
from .....core.matrix.diagnosis import collapsed_axes
from .....core.scene_files.comparison import expected_worlds
from .....core.scene_files.fbx_scene import FbxScene, Part
from ....sampling.movement import Movement, largest_movement
from ....scene.targets import Target, target_in
from ..clips import ExportClip
from ..contents import Contents
from ..helpers import ExportHelpers
from ..order import Order
from ..recording import REST_FRAME


def model_name(data: ID) -> str:
    return f"{data.name}_L_{data.library.name}" if data.library else data.name


def is_placed_by_joints(owner: Object) -> bool:
    """Whether it is a skin whose own node places nothing, not even a child."""
    deformed = any(modifier.type == "ARMATURE" for modifier in owner.modifiers)
    return deformed and owner.find_armature() is not None and not owner.children


class FbxCheck:
    def __init__(
        self, scene: FbxScene, order: Order, settings: Mapping[str, Any], helpers: ExportHelpers
    ) -> None:
        self._scene, self._order = scene, order
        self._from_file = np.linalg.inv(_to_file(order.context.scene, scene, settings))
        owners = {
            model_name(owner): owner for owner in order.objects if not is_placed_by_joints(owner)
        }
        self._targets: dict[int, Target] = {}
        for model in scene.parents:
            if owner := owners.get(scene.name(scene.owner_of(model))):
                target = target_in(owner, scene.name(model) if scene.is_bone(model) else "")
                # A file goes by the joints of a skin, and has helper and leaf bones of its own.
                is_extra = scene.is_bone(model) and target not in helpers.nodes
                if not is_extra and bool(target.bone) == scene.is_bone(model):
                    self._targets[model] = target
        self._rest = scene.play(None, np.zeros(1), self._targets)

    def at_rest(self) -> Movement:
        rest = self._order.recordings.rest
        in_blender = {model: rest.world(target) for model, target in self._targets.items()}
        return self._worst(self._rest, in_blender, set(self._targets), np.array([REST_FRAME]))

    def of_clip(self, clip: ExportClip, take: int, contents: Contents) -> Movement:
        recordings = self._order.recordings
        run = recordings.of_clip[clip]
        moved = {
            model
            for model, target in self._targets.items()
            if target.owner in clip.involved
            and (not target.bone or (target.owner, Part.BONES) in contents)
        }
        played = self._scene.play(take, self._order.seconds(clip), moved)
        in_blender = {
            model: recordings.world(self._targets[model], run, run.rows(clip.frames))
            for model in played
            if model in self._targets
        }
        return self._worst(played, in_blender, moved, clip.frames)

    def _worst(
        self,
        played: Mapping[int, Array],
        in_blender: Mapping[int, Array],
        moved: set[int],
        frames: Array,
    ) -> Movement:
        placed = {model: self._from_file @ world for model, world in played.items()}
        for model, world in in_blender.items():
            placed[model] = placed[model] @ _own_axes(placed[model], world)
        parents = {m: parent for m, parent in self._scene.parents.items() if m in placed}
        expected = expected_worlds(placed, in_blender, parents, moved)
        targets = self._targets
        return largest_movement(
            {targets[model]: placed[model] for model in moved},
            {targets[model]: expected[model] for model in moved},
            {},
            frames,
        )


def _to_file(scene: Scene, file: FbxScene, settings: Mapping[str, Any]) -> Array:
    """From Blender's world to the file's."""
    units = scene.unit_settings
    metres = units.scale_length if settings["apply_unit_scale"] and units.system != "NONE" else 1.0
    scale = 100 * metres * settings["global_scale"] / file.centimetres_per_unit
    turn = cast(Any, axis_conversion)(
        to_forward=settings["axis_forward"], to_up=settings["axis_up"]
    )
    return affine(scale * (np.array(turn) if settings["use_space_transform"] else np.eye(3)))


def _own_axes(in_file: Array, in_blender: Array) -> Array:
    """FBX has other axes for cameras, lights and, on request, bones and meshes.

    They differ by quarter turns and an even scale, so any other difference is still seen.
    """
    whole = np.flatnonzero((collapsed_axes(in_file) == 0) & (collapsed_axes(in_blender) == 0))
    if not len(whole):
        return np.eye(4)
    change = np.linalg.solve(in_file[whole[0], :3, :3], in_blender[whole[0], :3, :3])
    scale = float(np.median(axis_lengths(change)))
    return affine(np.round(change / scale) * scale)
