"""Clean writes no curve that says nothing, but for one that gives an action its length."""

import numpy as np
from bpy.types import FCurve, Object

from ...core.arrays import Array, Mask
from ...core.channels import Form
from ...core.keys import Keys
from .actions import (
    all_clips,
    assigned_bindings,
    bindings_of,
    curves_by_path,
    live_clips,
    loose_bindings,
)
from .bake import Bake
from .constants import keeping_length
from .own_keys import OwnKeys
from .plan_channels import Channel, channels_of, replaced_paths
from .planning import Plan
from .takes import Take
from .targets import ROTATION_CHANNELS, Target, by_owner

_NEUTRAL = {"location": 0.0, "scale": 1.0}
_NOISE = 1e-5


def leave_idle_curves_unkeyed(bake: Bake, own_keys: OwnKeys) -> None:
    """A constant that an action did not key stays unkeyed, or it would mask the strips below.

    So does a channel that is neutral in every action that keys it.
    """
    members = by_owner(bake.targets)
    loose = loose_bindings(members)
    for take in bake.takes:
        take.unkeyed.clear()
    for owner, targets in members.items():
        takes = bake.takes_of(targets[0])
        replaced = [take.cast.source_of(owner) for take in takes]
        sources = [curves_by_path([binding]) for binding in replaced]
        if live := takes[0] is bake.takes[0]:
            strips = bindings_of(live_clips(owner.animation_data))
            sources[0] = curves_by_path([replaced[0], *strips])
        others = curves_by_path({*assigned_bindings(owner), *loose[owner]} - {*replaced})
        has_neutrals = not _blends_by_arithmetic(owner)
        for plan in (bake.plans[target] for target in targets):
            for channel in channels_of(plan) if plan.layout.form is not Form.FACTORED else ():
                fitted = [channel.keys_in(take) for take in takes]
                idle = np.array([keys.still for keys in fitted])
                values = np.array([keys.values[0] for keys in fitted])
                keyed = np.array([_keyed(channel, curves, idle.shape[1]) for curves in sources])
                neutral = idle.all() and (values == _NEUTRAL.get(channel.name)).all()
                if not (neutral and has_neutrals and plan.target.path(channel.name) not in others):
                    idle &= ~keyed
                # The pose must go on showing what plays now, unless keys decide that.
                free = keyed.any(axis=0) | (idle[0] & live)
                pose = _rest_pose_on(plan, channel, values, idle & free)
                if plan.target not in own_keys:
                    idle &= _matches(values, pose)
                for take, own in zip(takes, idle, strict=True):
                    take.unkeyed |= _addresses(channel, own)


def keep_lengths(bake: Bake) -> None:
    """Where no new curve reaches an action's ends, some constant ones keep both end keys."""
    for take in bake.takes:
        keyed, thinned = by_owner(take.cast.keyed), by_owner(take.thinned)
        for owner in keyed | thinned:
            source, plans = (
                take.cast.source_of(owner),
                [bake.plans[t] for t in keyed.get(owner, ())],
            )
            fitted = (keys for plan in plans for keys in take.curves[plan.target].values())
            if source is None or not all(keys.still.all() for keys in fitted):
                continue
            replaced = {path for plan in plans for path in replaced_paths(plan)}
            curves = [curve for curve in source.curves() if curve.keyframe_points]
            staying = [curve for curve in curves if curve.data_path not in replaced]
            own = {target: take.thinned.pop(target) for target in thinned.get(owner, ())}
            merged = keeping_length({c: k for t in own.values() for c, k in t.items()}, staying)
            for target, thinning in own.items():
                if left := {curve: merged[curve] for curve in thinning if curve in merged}:
                    take.thinned[target] = left
            if len(ends := _ends(curves)) > 1 and not np.array_equal(ends, _ends(staying)):
                _anchor(take, plans, curves_by_path([source]), ends)


def _blends_by_arithmetic(owner: Object) -> bool:
    """Add, Subtract and Multiply give a keyed 1 or 0 an effect."""
    kinds: set[str] = {strip.blend_type for strip in all_clips(owner)}
    kinds.add(getattr(owner.animation_data, "action_blend_type", "REPLACE"))
    return not kinds <= {"REPLACE", "COMBINE"}


def _keyed(channel: Channel, curves: dict[str, list[FCurve]], width: int) -> Mask:
    """Which of the channel's curves an action has. A rotation in another mode counts for all."""
    names = ROTATION_CHANNELS if channel.name in ROTATION_CHANNELS else (channel.name,)
    keyed = np.zeros(width, bool)
    for name in names:
        for curve in curves.get(channel.target.path(name), ()):
            keyed |= name != channel.name or width == 4 or np.arange(width) == curve.array_index
    return keyed


def _addresses(channel: Channel, curves: Mask) -> set[tuple[Target, str, int]]:
    return {(channel.source, channel.name, index) for index in np.flatnonzero(curves).tolist()}


def _rest_pose_on(plan: Plan, channel: Channel, values: Array, idle: Mask) -> Array:
    """Give each curve's first idle value, among those of the takes, to the pose."""
    whole = plan.pose[channel.group] = plan.pose[channel.group].copy()
    pose, first = whole[channel.columns], values[idle.argmax(axis=0), np.arange(idle.shape[1])]
    np.copyto(pose, first, where=idle.any(axis=0))
    return pose


def _matches(values: Array, pose: Array) -> Mask:
    """A constraint or a cleared parent can give an unkeyed channel another value in each take."""
    same = np.abs(values - pose) <= _NOISE * max(np.abs(pose).max(), 1.0)
    return same.all(axis=1, keepdims=True) if len(pose) == 4 else same


def _ends(curves: list[FCurve]) -> Array:
    times = [curve.keyframe_points[end].co.x for curve in curves for end in (0, -1)]
    return np.unique([min(times), max(times)] if times else [])


def _anchor(take: Take, plans: list[Plan], curves: dict[str, list[FCurve]], ends: Array) -> None:
    """Key the first channel that the source keyed at both of its ends."""
    for channel in (channel for plan in plans for channel in channels_of(plan)):
        keyed = _keyed(channel, curves, channel.keys_in(take).values.shape[1])
        if keyed.any():
            groups = take.curves[channel.source]
            values = groups[channel.group].values[[0, 0]]
            groups[channel.group] = Keys(ends, values, 0 * values[:1], 0 * values[:1])
            take.unkeyed -= _addresses(channel, keyed)
            take.anchors.add((channel.source, channel.name))
            return
