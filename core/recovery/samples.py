"""Evenly spaced samples of many curves, end to end, and where in them a key could be."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices, Mask, length

_ROUNDING = 2e-7
"""Of float32, after a few operations."""
_NOISE_IN_SIXTH_DIFFERENCE = 25
_SMOOTH_DECAY = 0.15
_WIDER_STRIDES = (3, 9)


class Samples:
    """A curve is one channel, or the four of a quaternion. Time is counted in samples."""

    def __init__(self, curves: Sequence[Array], sizes: Array) -> None:
        """`sizes` are those of the numbers that each curve was worked out from."""
        counts = np.array([len(curve) for curve in curves])
        self.values = np.concatenate(curves)
        self.columns = np.ascontiguousarray(self.values.T)
        self.first = counts.cumsum() - counts
        self.last = self.first + counts - 1
        self.curve = np.arange(len(curves)).repeat(counts)
        """The curve that each sample is of."""
        self.rounding = _ROUNDING * sizes
        self.range = np.array([np.ptp(curve, axis=0).max() for curve in curves])
        self.is_end = np.zeros(len(self.values), bool)
        self.is_end[self.first] = self.is_end[self.last] = True
        self.speed = length(np.diff(self.values, axis=0, append=self.values[-1:]))
        """From each sample to the next."""
        self.speed[self.last] = 0.0

    @property
    def are_quaternions(self) -> bool:
        return bool(self.values.shape[1] == 4)

    @cached_property
    def top_speed_and_bend(self) -> tuple["RangeMaximum", "RangeMaximum"]:
        longest = int((self.last - self.first).max()) + 1
        return RangeMaximum(self.speed, longest), RangeMaximum(self.difference(4), longest)

    def difference(self, order: int, stride: int = 1) -> Array:
        """The size of an even difference around each sample, or 0 too near a curve's end."""
        values, reach = self.values, order // 2 * stride
        found = np.zeros(len(values))
        if len(values) > 2 * reach:
            for _ in range(order):
                values = values[stride:] - values[:-stride]
            found[reach:-reach] = length(values)
        return np.where(self._room() >= reach, found, 0.0)

    def possible_keys(self) -> Indices:
        """Within a segment, each order of differences is far smaller than the last. Not at a key.

        A key between two long segments shows only in differences over wider strides.
        """
        possible = (self._roughness(1) > 0) | (self._room() < 3)
        for stride in _WIDER_STRIDES:
            rough = self._roughness(stride)
            peaks = (rough > 0) & (rough >= _widened(rough, stride))
            possible |= _widened(peaks, 1 + stride // 3)
        return np.flatnonzero(possible)

    def moves_smoothly(self) -> Mask:
        moves = self.speed > _NOISE_IN_SIXTH_DIFFERENCE * self.rounding[self.curve]
        return moves & (self._roughness(1) == 0)

    def longest_runs(self, marks: Mask) -> Indices:
        """For each curve, the most marks in a row."""
        counts = marks.cumsum()
        before_run = counts * ~marks
        before_run[self.first] = counts[self.first] - marks[self.first]
        return np.maximum.reduceat(counts - np.maximum.accumulate(before_run), self.first)

    def _roughness(self, stride: int) -> Array:
        noise = _NOISE_IN_SIXTH_DIFFERENCE * self.rounding[self.curve]
        fourth, sixth = (_with_neighbors(self.difference(n, stride), stride) for n in (4, 6))
        return np.where((sixth > _SMOOTH_DECAY * fourth) & (sixth > noise), sixth, 0.0)

    def _room(self) -> Indices:
        places = np.arange(len(self.values))
        return np.minimum(places - self.first[self.curve], self.last[self.curve] - places)


class RangeMaximum:
    """The largest of any run of values, each in constant time."""

    def __init__(self, values: Array, longest: int) -> None:
        levels = [values]
        while (size := 2 ** (len(levels) - 1)) * 2 <= longest:
            levels.append(np.maximum(levels[-1], np.roll(levels[-1], -size)))
        self._levels = np.array(levels)

    def of(self, start: Indices, stop: Indices) -> Array:
        """0 for an empty run."""
        found = np.zeros(len(start))
        some = stop > start
        start, stop = start[some], stop[some]
        level = np.frexp(stop - start)[1] - 1
        found[some] = np.maximum(
            self._levels[level, start], self._levels[level, stop - (1 << level)]
        )
        return found


def _with_neighbors(sizes: Array, stride: int) -> Array:
    squares = sizes * sizes
    return np.sqrt(squares + np.roll(squares, stride) + np.roll(squares, -stride))


def _widened(values: Array | Mask, reach: int) -> Array:
    widened = values
    for _ in range(reach):
        widened = np.maximum(widened, np.maximum(np.roll(widened, 1), np.roll(widened, -1)))
    return widened
