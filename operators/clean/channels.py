"""What is selected in the Graph Editor or the Dope Sheet."""

from collections.abc import Set
from dataclasses import dataclass

import numpy as np
from bpy.types import FCurve

from ...core.motion.keys import Frames
from ..clips.edits import Address
from ..clips.key_selection import selected_keys
from ..clips.slots import ClipSlot, slot_played_by, slots_played_by
from ..fitting.groups import Chosen
from ..fitting.source_curves import key_range
from ..scene.context import ANIMATION_EDITORS, Context
from ..scene.curves import read_keys
from ..scene.errors import TransformError
from ..scene.targets import Target, by_owner, require_editable, split_path, with_bones
from ..timing.influences import moves_any


@dataclass(frozen=True)
class SelectedChannels:
    targets: list[Target]
    curves: Chosen
    window: Frames | None
    """The frames of the selected keys, or else the preview range. None for all frames."""


def selected_channels(context: Context) -> SelectedChannels:
    if getattr(context.area, "type", "") not in ANIMATION_EDITORS:
        raise TransformError("Selected Channels needs the Graph Editor or the Dope Sheet")
    curves = [curve for curve in context.editable_fcurves or () if curve.keyframe_points]
    frames = {curve: read_keys(curve, ("co",))["co"][selected_keys(curve), 0] for curve in curves}
    with_keys = {curve for curve in curves if len(frames[curve])}
    in_list = {curve for curve in curves if curve.select}
    # Selecting keys in the Dope Sheet selects no channel, and selecting a bone selects all of its.
    chosen = (in_list & with_keys) or in_list or with_keys
    targets = _targets_of(context, chosen)
    if not targets:
        raise TransformError("Select a channel of a location, rotation or scale")
    require_editable(targets)

    scene, window = context.scene, None
    picked = np.concatenate([frames[curve] for curve in chosen])
    ends = (float(picked.min()), float(picked.max())) if len(picked) else (0.0, 0.0)
    if ends[0] < ends[1] and ends != key_range(chosen):
        window = ends
    elif scene.use_preview_range:
        window = float(scene.frame_preview_start), float(scene.frame_preview_end)
    slots = slots_played_by(owner.animation_data for owner in by_owner(targets))
    return SelectedChannels(targets, {slot: _addresses(slot, chosen) for slot in slots}, window)


def _addresses(slot: ClipSlot, chosen: Set[FCurve]) -> set[Address]:
    """One curve of a quaternion brings the other three, which share its keys."""
    found = {(curve.data_path, curve.array_index) for curve in slot.curves() if curve in chosen}
    quaternions = {path for path, _ in found if path.endswith("rotation_quaternion")}
    return found | {(path, index) for path in quaternions for index in range(4)}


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
