"""Keeping each clip's length: if only constant curves reach its ends, some keep both end keys."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Array
from ...core.motion.keys import Keys
from ..bake.plans import Bake, KeyedTake, Plan, channels_of, replaced_paths
from ..clips.edits import Address
from ..clips.slots import curves_by_path
from ..scene.curves import RawKeys, held_keys, is_constant
from ..scene.targets import Target, by_owner
from .own_curves import key_range


def with_clip_lengths(bake: Bake) -> Bake:
    return replace(bake, takes=[_with_length(take, bake.plans) for take in bake.takes])


def _with_length(take: KeyedTake, all_plans: Mapping[Target, Plan]) -> KeyedTake:
    keyed, members, anchors = by_owner(take.keyed), by_owner(take.rekeyed), []
    rekeyed = dict(take.rekeyed)
    for owner in keyed | members:
        source, plans = take.source_of(owner), [all_plans[t] for t in keyed.get(owner, ())]
        fitted = (keys for plan in plans for keys in take.curves[plan.target].values())
        if source is None or not all(keys.still.all() for keys in fitted):
            continue
        replaced = {path for plan in plans for path in replaced_paths(plan)}
        curves = [curve for curve in source.curves() if curve.keyframe_points]
        staying = [curve for curve in curves if curve.data_path not in replaced]
        own = {target: rekeyed.pop(target) for target in members.get(owner, ())}
        merged = _with_end_keys({at: raw for t in own.values() for at, raw in t.items()}, staying)
        for target, new in own.items():
            if left := {address: merged[address] for address in new if address in merged}:
                rekeyed[target] = left
        if (ends := key_range(curves)) and ends[0] < ends[1] and ends != key_range(staying):
            anchors.append((plans, curves_by_path([source]), np.array(ends)))
    return _anchored(replace(take, rekeyed=rekeyed), anchors)


def _anchored(
    take: KeyedTake, wanted: Sequence[tuple[list[Plan], Mapping[str, list[FCurve]], Array]]
) -> KeyedTake:
    """For each object, key the first channel that its source keyed, at both ends."""
    curves, unkeyed, anchors = dict(take.curves), set(take.unkeyed), set()
    for plans, source, ends in wanted:
        for channel in (channel for plan in plans for channel in channels_of(plan)):
            keyed = channel.keyed_by(source, channel.keys_in(take).values.shape[1])
            if keyed.any():
                values = curves[channel.source][channel.group].values[[0, 0]]
                held = Keys(ends, values, 0 * values[:1], 0 * values[:1])
                curves[channel.source] = {**curves[channel.source], channel.group: held}
                unkeyed -= channel.addresses(keyed)
                anchors.add((channel.source, channel.name))
                break
    return replace(take, curves=curves, unkeyed=unkeyed, anchors=anchors)


def _with_end_keys(rekeyed: dict[Address, RawKeys], curves: list[FCurve]) -> dict[Address, RawKeys]:
    """Give a collapsed curve both its end keys again, where only it gave the clip its length."""
    by_address = {(curve.data_path, curve.array_index): curve for curve in curves}
    old = {
        at: [curve.keyframe_points[end].co.x for end in (0, -1)] for at, curve in by_address.items()
    }
    rekeyed = dict(rekeyed)
    for end, outermost in ((0, min), (-1, max)):
        now = {
            at: rekeyed[at]["co"][end, 0] if at in rekeyed else own[end] for at, own in old.items()
        }
        marker = outermost(old, key=lambda at: old[at][end], default=None)
        if marker is None or abs(outermost(now.values()) - old[marker][end]) < 0.02:
            continue
        # A quaternion's four curves share their key times.
        together = marker[0].endswith("rotation_quaternion")
        for at in [at for at in rekeyed if at[0] == marker[0]] if together else [marker]:
            if len(rekeyed[at]["co"]) == 1:
                rekeyed[at] = held_keys(rekeyed[at], old[at])
    return {
        at: raw
        for at, raw in rekeyed.items()
        if len(raw["co"]) < len(by_address[at].keyframe_points) or not is_constant(by_address[at])
    }
