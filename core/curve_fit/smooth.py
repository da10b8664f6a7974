"""Few keys with Aligned handles, so that moving one never makes the motion pop.

Each sample has its slope before any key is placed. A segment can then choose only the lengths of
its handles, and needs nothing from its neighbors.
"""

from collections import defaultdict
from dataclasses import replace
from typing import cast

import numpy as np

from ..arrays import TINY, Array, Indices, blocks
from ..motion.keys import Keys, secants
from .effort import Edit
from .fitting import CurveFitter, Revision
from .segments import Samples, fit_lengths
from .tangents import tangents_of

_SAMPLES_PER_PASS = 3000
_NEAR_EXTREME = 0.4
"""A key goes to an extreme that is within this share of the way to the next key."""


class SmoothFitter(CurveFitter):
    exact_holds = False

    def fit(self, budgets: Array) -> None:
        alike: dict[tuple[bytes, int], list[int]] = defaultdict(list)
        for index, group in enumerate(self._groups):
            alike[group.times.tobytes(), group.values.shape[1]].append(index)
        self._slopes = np.zeros((2, *self._played.shape))
        is_extreme = np.zeros_like(self._pinned)
        for members in alike.values():
            count, width = self._groups[members[0]].values.shape
            for block in blocks(len(members), 1 + _SAMPLES_PER_PASS // count):
                own = members[block]
                samples = self._first[own] + np.arange(count)[:, None]
                groups, corners = [self._groups[i] for i in own], [self._corners[i] for i in own]
                found = tangents_of(groups, budgets[samples], corners, self.exact_holds)
                slopes = np.array([found.leaving, found.arriving])
                self._slopes[:, :width, samples] = slopes.transpose(0, 3, 1, 2)
                self._pinned[samples] |= found.pinned
                is_extreme[samples] = found.extremes
        self._extremes = np.flatnonzero(is_extreme)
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
