"""Parts of a group's curves that are settled before the fit, and so are hidden from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..motion.keys import Keys, secants


class Settled(NamedTuple):
    intervals: Mask
    """`(n - 1, curves)`: from each sample to the next."""
    values: Array
    """`(n, curves)`: what is played there."""
    slopes: Array
    """`(n, curves)`: with which it meets the fit, at the borders."""

    @property
    def samples(self) -> Mask:
        before, after = self._sides()
        return before | after

    @property
    def borders(self) -> Mask:
        """`(n, curves)`: where the fit takes over, and so needs a key."""
        before, after = self._sides()
        return before != after

    def hidden_in(self, dense: Keys) -> Keys:
        """With a straight line for each settled stretch, which costs the fit no key."""
        if len(dense.times) == 1:
            return dense
        values, fitted = dense.values.copy(), ~self.samples | self.borders
        for column in np.flatnonzero(self.intervals.any(axis=0)):
            kept = fitted[:, column] if fitted[:, column].any() else slice(0, 1)
            values[:, column] = np.interp(dense.times, dense.times[kept], values[kept, column])
        # The fit goes on from a border with the settled slope, unless there is a corner.
        slopes, wanted = np.array([dense.leaving, dense.arriving]), _both_ends(self.slopes)
        bend = np.abs(slopes[0] - slopes[1]) + 0.1 * np.abs(slopes)
        slopes = np.where(
            _both_ends(self.borders) & (np.abs(wanted - slopes) <= bend), wanted, slopes
        )
        leaving, arriving = np.where(self.intervals, secants(dense.times, values), slopes)
        return replace(dense, values=values, leaving=leaving, arriving=arriving)

    def _sides(self) -> tuple[Mask, Mask]:
        intervals = self.intervals
        padded = np.concatenate([intervals[:1], intervals, intervals[-1:]])
        return padded[:-1], padded[1:]


def _both_ends(at_samples: np.ndarray) -> np.ndarray:
    return np.array([at_samples[:-1], at_samples[1:]])


def as_they_are(dense: Keys, columns: list[int] | slice) -> Settled:
    """Curves that keep their samples."""
    intervals = np.zeros((max(len(dense.leaving), 1), dense.values.shape[1]), bool)
    intervals[:, columns] = True
    return Settled(intervals, dense.values, np.zeros_like(dense.values))
