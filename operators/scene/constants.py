"""Collapsing the constant curves of a channel that otherwise keeps its own keys."""

from collections.abc import Sequence

import numpy as np
from bpy.types import FCurve

from .curves import BEZIER, RawKeys, read_keys

Thinning = dict[FCurve, list[int]]
"""The keys that some curves keep."""

_ROUNDING = 2e-7


def is_constant(curve: FCurve) -> bool:
    if curve.modifiers or not curve.keyframe_points:
        return False
    raw = read_keys(curve, ("co", "handle_left", "handle_right", "interpolation"))
    heights = raw["co"][:, 1]
    # Elastic easing swings by an amount of its own, even between equal keys.
    if (raw["interpolation"] > BEZIER).any():
        return False
    if (raw["interpolation"] == BEZIER).any():
        heights = np.r_[heights, raw["handle_left"][:, 1], raw["handle_right"][:, 1]]
    return bool(np.ptp(heights) <= _ROUNDING * np.abs(heights).max())


def _shares_key_times(curve: FCurve) -> bool:
    return curve.data_path.endswith("rotation_quaternion")


def collapse(curves: Sequence[FCurve]) -> Thinning:
    """One key for each constant curve of a channel; in a quaternion, for all or for none."""
    constant = [curve for curve in curves if is_constant(curve)]
    if _shares_key_times(curves[0]) and len(constant) < len(curves):
        return {}
    return {curve: [0] for curve in constant if len(curve.keyframe_points) > 1}


def keeping_length(thinning: Thinning, curves: list[FCurve]) -> Thinning:
    """Leave the end keys on constant curves where only these give an action its length."""
    thinning = dict(thinning)
    for end, outermost in ((0, min), (-1, max)):
        # Among equals the first wins, so the curves that keep this end anyway go first.
        curves = sorted(curves, key=lambda curve: end not in thinning.get(curve, [end]))
        marker = outermost(curves, key=lambda c: c.keyframe_points[end].co.x, default=None)
        if marker is None or end in thinning.get(marker, [end]):
            continue
        for curve in curves if _shares_key_times(marker) else [marker]:
            if curve.data_path == marker.data_path and curve in thinning:
                thinning[curve] = [0, -1]
    return {
        curve: kept for curve, kept in thinning.items() if len(kept) < len(curve.keyframe_points)
    }


def thinned_keys(curve: FCurve, kept: list[int]) -> RawKeys:
    raw = {name: values[kept] for name, values in read_keys(curve).items()}
    for side in ("handle_left", "handle_right"):
        raw[side][:, 1] = raw["co"][:, 1]
    return raw
