"""Telling steps from slides, by what happens half-way between two frames."""

import numpy as np

from ..arrays import Array
from ..motion.track import Track

_ROUNDING = 1e-5
_STILL_HELD = 0.01
"""Within this share of the way from either frame, a value has jumped and not slid."""


def only_jumps(values: Array) -> bool:
    """Whether the values change, and never gradually. Every second one is from between frames."""
    flat = values.reshape(len(values), -1)
    before, between, after = flat[:-2:2], flat[1::2], flat[2::2]
    rounding = _ROUNDING * np.abs(flat).max()
    change = np.abs(after - before).max(axis=1)
    stray = np.minimum(np.abs(between - before).max(axis=1), np.abs(between - after).max(axis=1))
    return bool((change > rounding).any() and (stray <= _STILL_HELD * change + rounding).all())


def stepped_paths(track: Track, with_helpers: bool) -> set[tuple[int, str]]:
    """The channels that only jump, each as its place in `parts_of` and its path."""
    turning = [(0, "rotation")]
    scaling = [(1, "rotation"), (1, "scale"), (2, "rotation")] if with_helpers else [(0, "scale")]
    roles = (
        ([(0, "translation")], track.location),
        (turning, track.rotation),
        (scaling, track.mirror[:, :, None] * track.stretch),
    )
    return {channel for channels, values in roles if only_jumps(values) for channel in channels}
