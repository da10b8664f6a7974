"""How far a written FBX file, read back and played, is from Blender's own evaluation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .....core.arrays import Array
from .....core.scene_files.comparison import expected_worlds
from .....core.scene_files.fbx_scene import FbxScene, Part
from ....sampling.movement import Movement, largest_movement
from ..clips import ExportClip
from ..contents import Contents
from ..helpers import ExportHelpers
from ..order import Order
from ..recording import REST_FRAME
from .models import is_placed_by_joints, own_axes, targets_of, to_file


class FbxCheck:
    def __init__(
        self, scene: FbxScene, order: Order, settings: Mapping[str, Any], helpers: ExportHelpers
    ) -> None:
        self._scene, self._order = scene, order
        self._from_file = np.linalg.inv(to_file(order.context.scene, scene, settings))
        # A file goes by the joints of a skin, and has helper bones of its own.
        placed = [owner for owner in order.objects if not is_placed_by_joints(owner)]
        self._targets = {
            model: target
            for model, target in targets_of(scene, placed).items()
            if not target.bone or target in helpers.nodes
        }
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
        rows = run.rows(clip.frames)
        in_blender = {
            model: recordings.world(self._targets[model], run, rows)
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
        if in_blender:
            in_file = np.array([placed[model] for model in in_blender])
            axes = own_axes(in_file, np.array(list(in_blender.values())))
            placed |= zip(in_blender, in_file @ axes[:, None], strict=True)
        parents = {m: parent for m, parent in self._scene.parents.items() if m in placed}
        expected = expected_worlds(placed, in_blender, parents, moved)
        targets = self._targets
        return largest_movement(
            {targets[model]: placed[model] for model in moved},
            {targets[model]: expected[model] for model in moved},
            {},
            frames,
        )
