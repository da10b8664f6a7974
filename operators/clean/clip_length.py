"""Keeping each clip's length: if only constant curves reach its ends, some keep both end keys."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Array
from ...core.motion.keys import Keys
from ..bake.plans import Bake, KeyedTake, Plan, channels_of, replaced_paths
from ..clips.slots import curves_by_path
from ..scene.curves import Thinning
from ..scene.targets import Target, by_owner


def with_clip_lengths(bake: Bake) -> Bake:
    return replace(bake, takes=[_with_length(take, bake.plans) for take in bake.takes])


def _with_length(take: KeyedTake, all_plans: Mapping[Target, Plan]) -> KeyedTake:
    keyed, thinned, anchors = by_owner(take.keyed), by_owner(take.thinned), []
    thinnings = dict(take.thinned)
    for owner in keyed | thinned:
        source, plans = take.source_of(owner), [all_plans[t] for t in keyed.get(owner, ())]
        fitted = (keys for plan in plans for keys in take.curves[plan.target].values())
        if source is None or not all(keys.still.all() for keys in fitted):
            continue
        replaced = {path for plan in plans for path in replaced_paths(plan)}
        curves = [curve for curve in source.curves() if curve.keyframe_points]
        staying = [curve for curve in curves if curve.data_path not in replaced]
        own = {target: thinnings.pop(target) for target in thinned.get(owner, ())}
        merged = _with_end_keys({c: kept for t in own.values() for c, kept in t.items()}, staying)
        for target, thinning in own.items():
            if left := {curve: merged[curve] for curve in thinning if curve in merged}:
                thinnings[target] = left
        if len(ends := _ends(curves)) > 1 and not np.array_equal(ends, _ends(staying)):
            anchors.append((plans, curves_by_path([source]), ends))
    return _anchored(replace(take, thinned=thinnings), anchors)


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


def _with_end_keys(thinning: Thinning, curves: list[FCurve]) -> Thinning:
    """Leave the end keys on constant curves where only these give a clip its length."""
    thinning = dict(thinning)
    for end, outermost in ((0, min), (-1, max)):
        # Among equals the first wins, so the curves that keep this end anyway go first.
        curves = sorted(curves, key=lambda curve: end not in thinning.get(curve, [end]))
        marker = outermost(curves, key=lambda c: c.keyframe_points[end].co.x, default=None)
        if marker is None or end in thinning.get(marker, [end]):
            continue
        for curve in curves if marker.data_path.endswith("rotation_quaternion") else [marker]:
            if curve.data_path == marker.data_path and curve in thinning:
                thinning[curve] = [0, -1]
    return {c: kept for c, kept in thinning.items() if len(kept) < len(c.keyframe_points)}


def _ends(curves: list[FCurve]) -> Array:
    times = [curve.keyframe_points[end].co.x for curve in curves for end in (0, -1)]
    return np.unique([min(times), max(times)] if times else [])
