"""What is selected in the Graph Editor or the Dope Sheet."""

from collections.abc import Set

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Array
from ...core.reduction.budget import Frames
from ..clips.slots import slot_played_by
from ..fitting.own_curves import key_range
from ..sampling.influences import moves_any
from ..scene.context import ANIMATION_EDITORS, Context
from ..scene.curves import read_keys
from ..scene.errors import TransformError
from ..scene.targets import Target, by_owner, require_editable, split_path, with_bones


def selected_channels(context: Context) -> tuple[list[Target], Frames | None]:
    """The targets of the selected channels, and the frames to work on, if not all.

    Those are the frames of the selected keys, or else the preview range.
    """
    if getattr(context.area, "type", "") not in ANIMATION_EDITORS:
        raise TransformError("Selected Channels needs the Graph Editor or the Dope Sheet")
    curves = [curve for curve in context.editable_fcurves or () if curve.keyframe_points]
    frames = {curve: _selected_frames(curve) for curve in curves}
    with_keys = {curve for curve in curves if len(frames[curve])}
    # Selecting keys in the Dope Sheet selects no channel.
    chosen = {curve for curve in curves if curve.select} or with_keys
    targets = _targets_of(context, chosen)
    if not targets:
        raise TransformError("Select a channel of a location, rotation or scale")
    require_editable(targets)

    picked = np.concatenate([frames[curve] for curve in chosen])
    ends = (float(picked.min()), float(picked.max())) if len(picked) else (0.0, 0.0)
    if ends[0] < ends[1] and ends != key_range(chosen):
        return targets, ends
    scene = context.scene
    preview = float(scene.frame_preview_start), float(scene.frame_preview_end)
    return targets, preview if scene.use_preview_range else None


def _selected_frames(curve: FCurve) -> Array:
    selected = np.empty(len(curve.keyframe_points), bool)
    curve.keyframe_points.foreach_get("select_control_point", selected)
    return read_keys(curve, ("co",))["co"][selected, 0]


def _targets_of(context: Context, curves: Set[FCurve]) -> list[Target]:
    found: dict[Target, None] = {}
    for owner in context.view_layer.objects:
        if slot := slot_played_by(owner.animation_data):
            moves = moves_any(everything := with_bones([owner]))
            paths = (c.data_path for c in slot.curves() if c in curves and moves(c.data_path))
            bones = {split_path(path)[0] for path in paths}
            found |= dict.fromkeys(target for target in everything if target.bone in bones)
    # Of several objects that play the same curves, the editor shows those that are selected.
    owners = by_owner(found)
    shared = {slot_played_by(owner.animation_data) for owner in owners if owner.select_get()}
    return [
        target
        for target in found
        if target.owner.select_get() or slot_played_by(target.owner.animation_data) not in shared
    ]
