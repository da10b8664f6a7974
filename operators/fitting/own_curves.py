"""Fitting the curves that a target has, in place of baking what it does.

Constraints, drivers, deltas, modifiers and the rotation mode all stay as they are.
"""

from collections.abc import Container, Iterable, Mapping
from dataclasses import replace

import numpy as np
from bpy.types import FCurve, Object

from ...core.arrays import Array, unit
from ...core.matrix.euler import ORDERS
from ...core.matrix.quaternion import with_consistent_signs
from ...core.motion.channels import QUATERNION, Form, Group, Layout, encode_rotations
from ...core.motion.keys import Keys, follow_rotations, follow_samples
from ...core.reduction.budget import Frames
from ..bake.decompose import keys_with_holds
from ..bake.keys_outside import set_into_curves
from ..bake.other_clips import present_form
from ..bake.plans import GROUP_CHANNELS, Bake, KeyedTake, Plan
from ..clips.edits import Address
from ..clips.slots import curves_by_path
from ..rig.stretch_rig import STRETCH_CHANNEL
from ..sampling.from_curves import quaternions_of
from ..sampling.influences import Influences
from ..sampling.motion import SCALE
from ..scene.curves import RawKeys, raw_from_keys
from ..scene.flips import flip_frames
from ..scene.targets import (
    NEUTRAL_DELTAS,
    ROTATION_CHANNELS,
    Target,
    by_owner,
    rotation_channel,
    split_path,
)

OWN_CHANNELS = ("location", *ROTATION_CHANNELS, STRETCH_CHANNEL)
"""What must be sampled for this, besides the scale."""


def with_own_curves(bake: Bake, targets: list[Target], mend_flips: bool) -> Bake:
    """Add plans and dense curves for these targets, straight from their channels.

    Mending an Euler flip changes all the keys after it.
    """
    influences, plans = Influences(), {}
    for target in targets:
        mode = target.holder.rotation_mode
        form = Form.DIRECT if present_form(target) is Form.DIRECT else Form.PLAIN
        layout = Layout(form, mode if mode in ORDERS else QUATERNION)
        plans[target] = Plan(target, "CHANNELS", layout, own_curves=True)
    estimated = {
        t
        for t in targets
        if influences.is_constrained(t) or influences.is_driven(t) or _has_deltas(t)
    }

    takes = []
    for take in bake.takes:
        curves, kept = dict(take.curves), {}
        for owner, own in by_owner(target for target in targets if target in take.keyed).items():
            sources, driven = curves_by_path([take.source_of(owner)]), _driven(owner)
            for plan in (plans[target] for target in own):
                by_group = {group: group_curves(plan, group, sources) for group in GROUP_CHANNELS}
                kept[plan.target] = frozenset(
                    g for g, c in by_group.items() if not _can_refit(c, driven)
                )
                curves[plan.target] = _dense(plan, take, by_group, mend_flips)
                if any(curve.modifiers for c in by_group.values() for curve in c):
                    estimated.add(plan.target)
        takes.append(replace(take, curves=curves, kept=kept))
    return replace(
        bake,
        targets=bake.targets + targets,
        takes=takes,
        plans={**bake.plans, **plans},
        estimated=estimated,
    )


def group_curves(plan: Plan, group: Group, curves: Mapping[str, list[FCurve]]) -> list[FCurve]:
    """The curves of a group that the target plays, as it is set up now."""
    target = plan.target
    names = {
        Group.LOCATION: ["location"],
        Group.ROTATION: [rotation_channel(target.holder.rotation_mode)],
        Group.SCALE: ["scale", STRETCH_CHANNEL] if plan.layout.form is Form.DIRECT else ["scale"],
    }[group]
    return [curve for name in names for curve in curves.get(target.path(name), ())]


def key_range(curves: Iterable[FCurve]) -> Frames | None:
    times = [c.keyframe_points[end].co.x for c in curves if c.keyframe_points for end in (0, -1)]
    return (min(times), max(times)) if times else None


def new_keys(curves: list[FCurve], keys: Keys, window: Frames | None) -> dict[Address, RawKeys]:
    """The fitted keys of a group, for each curve that it has.

    Outside the window it keeps its own.
    """
    columns = {curve.array_index + 3 * curve.data_path.endswith("]"): curve for curve in curves}
    raws = (
        dict(enumerate(raw_from_keys(keys, still_keys=1)))
        if window is None
        else set_into_curves(keys, window, columns)
    )
    return {(curve.data_path, curve.array_index): raws[index] for index, curve in columns.items()}


def _driven(owner: Object) -> set[Address]:
    drivers = owner.animation_data.drivers if owner.animation_data else ()
    return {(curve.data_path, curve.array_index) for curve in drivers if not curve.mute}


def _can_refit(curves: list[FCurve], driven: Container[Address]) -> bool:
    """Whether the samples show these curves' keys, and other keys would go on as those do."""
    for curve in curves:
        channel = split_path(curve.data_path)[1]
        width = {"rotation_quaternion": 4, STRETCH_CHANNEL: 6, "rotation_axis_angle": 0}.get(
            channel, 3
        )
        if (
            curve.array_index >= width
            or (width == 4 and len(curves) != 4)
            or not curve.keyframe_points
            or curve.mute
            or (curve.group and curve.group.mute)
            or (curve.data_path, curve.array_index) in driven
            or curve.extrapolation != "CONSTANT"
            or any(modifier.type != "CYCLES" for modifier in curve.modifiers)
            or (curve.modifiers and key_range([curve]) != key_range(curves))
        ):
            return False
    return bool(curves)


def _dense(
    plan: Plan, take: KeyedTake, curves: Mapping[Group, list[FCurve]], mend_flips: bool
) -> dict[Group, Keys]:
    target, times, channels = plan.target, take.source.times, take.source.channels
    mode = target.holder.rotation_mode
    values = {
        Group.LOCATION: channels["location"][target],
        Group.ROTATION: channels[rotation_channel(mode)][target],
        Group.SCALE: channels[SCALE][target],
    }
    if plan.layout.form is Form.DIRECT:
        values[Group.SCALE] = np.hstack([values[Group.SCALE], channels[STRETCH_CHANNEL][target]])
    for group, own in curves.items():
        # Repeats are the modifier's work, so the keys need only cover their own range.
        if any(curve.modifiers for curve in own) and (ends := key_range(own)):
            first, last = np.abs(times[:, None] - ends).argmin(axis=0)
            values[group] = values[group][np.clip(np.arange(len(times)), first, last)]
    turns = values[Group.ROTATION]
    if mode not in ORDERS:
        values[Group.ROTATION] = with_consistent_signs(unit(quaternions_of(turns, mode)))
    elif (
        mend_flips
        and len(curves[Group.ROTATION]) == 3
        and len(flip_frames(curves[Group.ROTATION], mode))
    ):
        values[Group.ROTATION] = encode_rotations(quaternions_of(turns, mode), mode, turns[0])

    def make(times: Array, values: dict[Group, Array]) -> dict[Group, Keys]:
        follow = {
            g: follow_rotations if v.shape[1] == 4 else follow_samples for g, v in values.items()
        }
        return {group: follow[group](times, own) for group, own in values.items()}

    return keys_with_holds(times, values, take.schedule.is_before_step, make)


def _has_deltas(target: Target) -> bool:
    return not target.bone and any(
        getattr(target.holder, n)[:] != v for n, v in NEUTRAL_DELTAS.items()
    )
