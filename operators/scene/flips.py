"""Rotation keys that jump to another way of writing the same pose."""

from collections.abc import Sequence

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Array
from ...core.matrix.diagnosis import euler_flips, sign_flips
from .curves import read_keys
from .targets import rotation_channel


def keyed_together(curves: Sequence[FCurve], rest: Sequence[float]) -> tuple[Array, Array]:
    """The key times of a channel's curves, and its values `(n, len(rest))` at them."""
    points = {curve: read_keys(curve, ("co",))["co"].astype(np.float64) for curve in curves}
    times = np.unique(np.concatenate([np.empty(0), *(co[:, 0] for co in points.values())]))
    values = np.tile(np.array(rest, np.float64), (len(times), 1))
    for curve, co in points.items():
        if len(co) and curve.array_index < len(rest):
            complete = np.array_equal(co[:, 0], times)
            values[:, curve.array_index] = (
                co[:, 1] if complete else list(map(curve.evaluate, times))
            )
    return times, values


def flip_frames(curves: Sequence[FCurve], mode: str) -> Array:
    """The frames of the flipped keys among the curves of one rotation channel."""
    if mode == "QUATERNION":
        times, values = keyed_together(curves, (1, 0, 0, 0))
        return times[1:][sign_flips(values)]
    if rotation_channel(mode) == "rotation_euler":
        times, values = keyed_together(curves, (0, 0, 0))
        return times[1:][euler_flips(times, values, mode)]
    return np.empty(0)
