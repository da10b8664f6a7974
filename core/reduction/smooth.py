"""Few keys with Aligned handles, so that moving one never makes the motion pop.

Each sample has its slope before any key is placed. A segment can then choose only the lengths of
its handles, and needs nothing from its neighbors.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ..arrays import TINY, Array, Indices
from ..motion.keys import Keys, secants
from .effort import Edit
from .fitting import CurveFitter, Revision
from .segments import Samples, fit_lengths
from .tangents import tangents_of

_NEAR_EXTREME = 0.4
"""A key goes to an extreme that is within this share of the way to the next key."""


class SmoothFitter(CurveFitter):
    exact_holds = False

    def fit(self, budgets: Sequence[Array]) -> None:
        found = [
            tangents_of(*each, self.exact_holds)
            for each in zip(self._groups, budgets, self._corners, strict=True)
        ]
        self._slopes = np.zeros((2, *self._played.shape))
        for first, own in zip(self._first, found, strict=True):
            count, width = own.leaving.shape
            self._slopes[:, :width, first : first + count] = own.leaving.T, own.arriving.T
        self._pinned |= np.concatenate([own.pinned for own in found])
        self._extremes = np.flatnonzero(np.concatenate([own.extremes for own in found]))
        super().fit(budgets)

    def edits(self) -> list[Edit]:
        edits = super().edits()
        return [*edits, *(Edit(2, 2, phase, to_extreme=True) for phase in range(2 * bool(edits)))]

    def keys(self, index: int, revision: Revision | None = None) -> Keys:
        keys, first = super().keys(index, revision), self._first[index]
        is_key = (revision.is_key if revision else self._is_key)[first : self._last[index] + 1]
        chosen = first + np.flatnonzero(is_key)
        slopes = self._slopes[:, : self._width(index)]
        leaving, arriving = slopes[0][:, chosen[:-1]].T, slopes[1][:, chosen[1:]].T
        # No sample shows what happens between two neighbors, so there the handles stay short
        # enough to keep the curve near the straight line.
        secant, spans = secants(keys.times, keys.values), np.diff(keys.times)[:, None]
        budget = self._weight[2 * chosen[:-1], None] ** -0.5
        bulge = np.abs([leaving - secant, arriving - secant]) * spans
        room = budget + np.abs(secant) * spans
        short = np.clip(room / np.maximum(bulge, TINY) / 3, 0.05, 1 / 3)
        reach = np.where((np.diff(chosen) == 1)[:, None], short, cast(Array, keys.reach))
        return replace(keys, leaving=leaving, arriving=arriving, reach=reach)

    def _middles(self, edit: Edit, start: Indices, second: Indices, end: Indices) -> Indices:
        if not edit.to_extreme:
            return super()._middles(edit, start, second, end)
        extremes = np.r_[-len(self._pinned), self._extremes, 2 * len(self._pinned)]
        place = np.searchsorted(extremes, second)
        early, late = extremes[place - 1], extremes[place]
        nearest = np.where(second - early < late - second, early, late)
        shift = nearest - second
        near = (shift >= _NEAR_EXTREME * (start - second)) & (
            shift <= _NEAR_EXTREME * (end - second)
        )
        return np.where(near, nearest, second)

    def _fit(self, start: Indices, end: Indices, good_enough: float = 1.0) -> tuple[Array, Array]:
        samples = Samples(self._times, self._values, self._weight)
        slopes = np.array([self._slopes[0].take(start, 1), self._slopes[1].take(end, 1)])
        return fit_lengths(
            samples, 2 * start, 2 * end, slopes, self._effort.length_steps, good_enough
        )
