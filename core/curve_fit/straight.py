"""Few keys joined as a glTF player joins them: by straight lines, and rotations by slerp."""

import numpy as np

from ..arrays import Array, Indices, consecutive, dot, unit
from ..matrix.quaternion import blend
from ..motion.keys import Keys, locate, secants
from .fitting import CurveFitter, Revision

_WIDEST_TURN = np.cos(np.radians(150 / 2))
"""As the dot product of two keys. Near a half turn, rounding decides which way a player turns."""
_FAILS = 100.0
"""An error well past the budget, which is 1."""


class StraightKeys(Keys):
    def evaluate(self, times: Array) -> Array:
        return play_straight(self.times, self.values, times, self.values.shape[1] == 4)


class StraightFitter(CurveFitter):
    # A location filled up to four curves would be taken for a rotation.
    mixes_widths = False

    def keys(self, index: int, revision: Revision | None = None) -> Keys:
        keys = super().keys(index, revision)
        return straight_keys(keys.times, keys.values)

    def _within_segments(
        self, first: Array, last: Array, span: Array, fraction: Array, handles: Array
    ) -> Array:
        return _between(first.T, last.T, fraction, len(first) == 4).T

    def _fit(self, start: Indices, end: Indices, good_enough: float = 1.0) -> tuple[Array, Array]:
        # A line cannot swing out between samples, so the halfway points are not needed.
        times, values, weight = self._times[::2], self._values[:, ::2].T, self._weight[::2]
        counts = end - start
        points, first, last = consecutive(start, counts), start.repeat(counts), end.repeat(counts)
        fraction = (times[points] - times[first]) / (times[last] - times[first])
        miss = (
            _between(values[first], values[last], fraction, values.shape[1] == 4) - values[points]
        )
        errors = dot(miss, miss) * weight[points]
        worst = np.maximum.reduceat(errors, np.cumsum(counts) - counts) if len(counts) else errors
        if values.shape[1] == 4:
            worst[(counts > 1) & (dot(values[start], values[end]) < _WIDEST_TURN)] += _FAILS
        return worst, np.zeros((2, 2, len(start), values.shape[1]))


def play_straight(key_times: Array, values: Array, times: Array, turning: bool) -> Array:
    """Values `(len(times), k)`. The end keys hold beyond their times."""
    values = unit(values) if turning else values
    if len(key_times) == 1:
        return values.repeat(len(times), axis=0)
    segment, fraction = locate(key_times, times)
    return _between(values[segment], values[segment + 1], fraction, turning)


def _between(start: Array, end: Array, fraction: Array, turning: bool) -> Array:
    return blend(start, end, fraction) if turning else start + fraction[:, None] * (end - start)


def straight_keys(times: Array, values: Array) -> Keys:
    slopes = secants(times, values)
    return StraightKeys(times, values, slopes, slopes, straight=True)
