"""Taking jitter out of sampled motion, without delay and without shrinking slow motion.

The filter works on frequencies, so it needs motion that goes on past its ends. A loop goes on with
its own start, and anything else as its last samples predict. A cut ends the motion.
"""

from itertools import pairwise

import numpy as np

from ..arrays import TINY, Array, Indices, Mask, length, unit
from ..matrix.quaternion import turn_between, turned
from .keys import follow_rotations, follow_samples

_STEEPNESS = 16
_CUT_STANDS_OUT = 6.0
_FEWEST_SAMPLES = 5
_FAST_SPIN = 3.0
"""Radians in the time of the longest wobble."""
_PERIODS_PREDICTED = 4
_SAMPLES_HEEDED = 150
_MOST_WEIGHTS = 32
_SAME_AT_SEAM = 1e-4
"""As a share of the range."""


def without_jitter(times: Array, values: Array, frames: float, steps: Mask) -> Array:
    """Values `(n, curves)` without wobbles shorter than `frames`. Four curves are a quaternion.

    `steps` `(n - 1,)` mark intervals that are known to end in a jump.
    """
    smooth = values.copy()
    borders = np.r_[0, _cuts(times, values, steps) + 1, len(times)]
    for shot in (slice(*ends) for ends in pairwise(borders.tolist())):
        if shot.stop - shot.start >= _FEWEST_SAMPLES:
            smooth[shot] = _smoothed(times[shot], values[shot], frames, len(borders) == 2)
    return smooth


def _cuts(times: Array, values: Array, steps: Mask) -> Indices:
    """A cut stands out from the motion on both sides. A spike comes back, so it does not."""
    # Whole frames between the keys of a clip at another rate can split a jump in two.
    reach = 1 if np.ptp(np.diff(times)) < 1e-3 else 2
    speeds = length(np.diff(values, axis=0)) / np.diff(times)
    padded = np.pad(speeds, 5)
    shifts = (shift for shift in range(11) if abs(shift - 5) >= reach)
    around = np.max([padded[shift : shift + len(speeds)] for shift in shifts], axis=0)
    return np.flatnonzero(steps | (speeds > _CUT_STANDS_OUT * around))


def _smoothed(times: Array, values: Array, frames: float, may_loop: bool) -> Array:
    turning = values.shape[1] == 4
    even = np.linspace(times[0], times[-1], len(times))
    follow = follow_rotations if turning else follow_samples
    samples = values if np.allclose(even, times) else follow(times, values).evaluate(even)
    ranges = np.ptp(values, axis=0)
    gaps = np.abs(values[-1] - values[0] * (np.sign(values[-1] @ values[0]) if turning else 1))
    closed = (gaps <= _SAME_AT_SEAM * ranges.max())[ranges >= 0.01 * ranges.max()]
    # The root of a walk comes back to its height, but not to its place.
    loops = may_loop and bool(closed.all() if turning else closed.any())
    period = frames / (even[1] - even[0])
    smooth = (_smooth_rotations if turning else _low_pass)(samples, period, loops)
    return smooth if samples is values else follow(even, smooth).evaluate(times)


def _smooth_rotations(quaternions: Array, period: float, loops: bool) -> Array:
    """Their signs must be consistent."""
    turns = turn_between(quaternions[:-1], quaternions[1:])
    comes_back_negated = loops and quaternions[0] @ quaternions[-1] < 0
    if np.median(length(turns)) * period < _FAST_SPIN and not comes_back_negated:
        return unit(_low_pass(quaternions, period, loops))
    # The four curves of a fast spin are wobbles themselves. Its turns add up to a straight path.
    path = np.r_[np.zeros((1, 3)), turns.cumsum(axis=0)]
    return unit(turned(quaternions, _low_pass(path, period, loops) - path))


def _low_pass(values: Array, period: float, loops: bool) -> Array:
    """`period` is in samples."""
    extra = 0 if loops else min(int(_PERIODS_PREDICTED * period) + 1, len(values))
    if extra:
        before, after = (_predicted(own, extra, period) for own in (values[::-1], values))
        values = np.r_[before[::-1], values, after]
    trend = np.linspace(values[0], values[-1], len(values))
    endless = values - trend if loops else np.r_[values - trend, (trend - values)[-2::-1]]
    count = len(endless) - 1
    gain = 1 / (1 + (np.fft.rfftfreq(count) * period) ** _STEEPNESS)
    smooth = np.fft.irfft(np.fft.rfft(endless[:-1], axis=0) * gain[:, None], count, axis=0)
    return (trend + smooth[np.arange(len(values)) % count])[extra : len(values) - extra]


def _predicted(values: Array, count: int, period: float) -> Array:
    """The next `count` samples, by Burg's linear prediction, which never grows without bound."""
    recent = values[-max(_SAMPLES_HEEDED, int(6 * period)) :]
    places = np.arange(len(recent) + count)
    slope, height = np.polyfit(places[: len(recent)], recent, 1)
    line = height + places[:, None] * slope
    wobble = np.r_[recent - line[: len(recent)], np.zeros((count, values.shape[1]))]
    forward = backward = wobble[: len(recent)]
    weights = np.zeros((0, values.shape[1]))
    for _ in range(min(len(recent) // 3, _MOST_WEIGHTS)):
        forward, backward = forward[1:], backward[:-1]
        power = (forward**2 + backward**2).sum(axis=0)
        echo = 2 * (forward * backward).sum(axis=0) / np.maximum(power, TINY)
        forward, backward = forward - echo * backward, backward - echo * forward
        weights = np.r_[weights - echo * weights[::-1], echo[None]]
    for place in places[len(recent) :]:
        wobble[place] = (weights[::-1] * wobble[place - len(weights) : place]).sum(axis=0)
    return (line + wobble)[len(recent) :]
