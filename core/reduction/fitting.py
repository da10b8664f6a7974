"""Few Bezier keys for dense samples, within an error budget at each sample.

Keys sit on samples. All the curves lie end to end in one array, so every step works on all
of them at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask, length
from ..motion.keys import Keys, holds_of
from .effort import Edit, Effort
from .segments import Samples, consecutive, fit_segments

_FIRST_WINDOW = 96
_KEYS_PER_WINDOW = 24
_MIDDLE_KEY_PLACES = np.linspace(0, 1, 9)[1:-1]


class Revision(NamedTuple):
    """Proposed keys and handles for the runs of samples from each `start` to its `end`."""

    start: Indices
    end: Indices
    is_key: Mask
    handles: Array


class CurveFitter:
    """Fits groups that have equally many curves. The curves of a group share their key times."""

    def __init__(self, groups: Sequence[Keys], effort: Effort) -> None:
        self._groups, self._effort = groups, effort
        sizes = np.array([len(group.times) for group in groups])
        self._first = np.cumsum(sizes) - sizes
        self._last = self._first + sizes - 1
        # Samples alternate with the points halfway to the next, which guard against overshoot.
        times = [
            np.r_[np.linspace(g.times[:-1], g.times[1:], 2, False).T.ravel(), g.times[[-1, -1]]]
            for g in groups
        ]
        self._times = np.concatenate(times)
        self._values = np.concatenate(
            [g.evaluate(t) for g, t in zip(groups, times, strict=True)]
        ).T.copy()
        self._weight = np.zeros(len(self._times))

        self._pinned = np.zeros(sizes.sum(), bool)
        self._pinned[self._first] = self._pinned[self._last] = True
        for first, group in zip(self._first, groups, strict=True):
            steps = first + np.flatnonzero(holds_of(group).any(axis=-1))
            self._pinned[steps] = self._pinned[steps + 1] = True
        self._is_key = self._pinned.copy()
        # For each key: the handles of the segment that it begins.
        self._handles = np.zeros((2, 2, len(self._pinned), len(self._values)))

    def fit(self, budgets: Sequence[Array]) -> None:
        """Choose keys afresh. `budgets` bound the length of each group's error vector."""
        self._set_budgets(budgets)
        self._is_key = self._pinned.copy()
        self._is_key[::_FIRST_WINDOW] = True
        self._place_keys(*self._segments(self._is_key))
        # Windows are keyed side by side, and each forces a key at its end: retry with longer ones.
        while True:
            keys = np.flatnonzero(self._is_key)
            borders = self._pinned.copy()
            borders[keys[::_KEYS_PER_WINDOW]] = True
            self._place_keys(*self._segments(borders))
            if self._is_key.sum() > 0.7 * len(keys):
                break

    def tighten(self, budgets: Sequence[Array]) -> Mask:
        """Refit the segments that break these smaller budgets, and say which groups had any."""
        before = self._weight
        self._set_budgets(budgets)
        tightened = np.r_[0, np.cumsum(self._weight[::2] > before[::2])]
        start, end = self._segments(self._is_key)
        affected = np.flatnonzero(tightened[end] > tightened[start + 1])
        holds, handles = self._try(start[affected], end[affected])
        self._handles[:, :, start[affected]] = handles
        changed = np.zeros(len(self._groups), bool)
        changed[np.searchsorted(self._first, start[affected], side="right") - 1] = True

        # Refit a failed segment with the next one, so that a split leaves no short remainder.
        broken = np.zeros(len(start) + 1, bool)
        broken[affected[~holds]] = True
        joined = broken[:-1] & ~self._pinned[end]
        joined[_KEYS_PER_WINDOW::_KEYS_PER_WINDOW] = False
        follows = np.r_[False, joined[:-1]]
        inside = broken[:-1] | follows
        self._place_keys(start[inside & ~follows], end[inside & ~joined])
        return changed

    def revise(self, edit: Edit, budgets: Sequence[Array]) -> Revision:
        """Propose an edit wherever it stays within `budgets`, between the samples too."""
        self._set_budgets(budgets, halfway=1.0)
        keys, pins = np.flatnonzero(self._is_key), np.cumsum(self._pinned)
        firsts = np.arange(edit.phase, len(keys) - edit.old, edit.old)
        firsts = firsts[pins[keys[firsts + edit.old] - 1] == pins[keys[firsts]]]
        # The keys of each option: (new + 1, runs, options).
        start, end = keys[firsts, None], keys[firsts + edit.old, None]
        middles = np.clip(
            self._middles(edit, start, keys[firsts + 1, None], end), start + 1, end - 1
        )
        options = np.array(np.broadcast_arrays(start, *[middles] * (edit.new - 1), end))
        worst, handles = self._fit(options[:-1].ravel(), options[1:].ravel(), good_enough=0.1)

        worst = worst.reshape(options[1:].shape).max(axis=0)
        runs = np.flatnonzero(worst.min(axis=-1) <= 1)
        best = worst[runs].argmin(axis=-1)
        chosen = options[:, runs, best]
        revision = Revision(chosen[0], chosen[-1], self._is_key.copy(), self._handles.copy())
        revision.is_key[consecutive(chosen[0], chosen[-1] - chosen[0])] = False
        revision.is_key[chosen] = True
        handles = handles.reshape(2, 2, *options[1:].shape, len(self._values))
        revision.handles[:, :, chosen[:-1]] = handles[:, :, :, runs, best]
        return revision

    def runs(self, index: int, revision: Revision) -> tuple[Indices, Indices]:
        """Where a revision changes one group, counted in that group's samples."""
        first = self._first[index]
        own = slice(*np.searchsorted(revision.start, [first, self._last[index]]))
        return revision.start[own] - first, revision.end[own] - first

    def adopt(self, index: int, revision: Revision, samples: Indices) -> None:
        """Take over a revision at these samples of one group."""
        samples = samples + self._first[index]
        self._is_key[samples] = revision.is_key[samples]
        self._handles[:, :, samples] = revision.handles[:, :, samples]

    def keys(self, index: int, revision: Revision | None = None) -> Keys:
        is_key, handles = revision[2:] if revision else (self._is_key, self._handles)
        group, first = self._groups[index], self._first[index]
        chosen = np.flatnonzero(is_key[first : self._last[index] + 1])
        starts, single = chosen[:-1], (np.diff(chosen) == 1)[:, None]
        (leaving, arriving), reach = handles[:, :, first + starts]
        return Keys(
            group.times[chosen],
            group.values[chosen],
            np.where(single, group.leaving[starts], leaving),
            np.where(single, group.arriving[starts], arriving),
            None if group.held is None else group.held[starts] & single,
            reach=np.where(single, 1 / 3, reach),
        )

    def edits(self) -> list[Edit]:
        return self._effort.edits

    def _middles(self, edit: Edit, start: Indices, second: Indices, end: Indices) -> Indices:
        """Where a run's inner key may go. `second` is the key after its start."""
        return np.rint(start + (end - start) * _MIDDLE_KEY_PLACES).astype(int)

    def _set_budgets(self, budgets: Sequence[Array], halfway: float = 0.5) -> None:
        at_samples = np.concatenate(budgets)
        self._weight = np.empty(len(self._times))
        self._weight[::2] = at_samples**-2.0
        self._weight[1::2] = halfway * np.minimum(self._weight[::2], np.roll(self._weight[::2], -1))

    def _segments(self, is_key: Mask) -> tuple[Indices, Indices]:
        keys = np.flatnonzero(is_key)
        within_group = ~np.isin(keys[:-1], self._last)
        return keys[:-1][within_group], keys[1:][within_group]

    def _place_keys(self, start: Indices, stop: Indices) -> None:
        """Key each window from its start, always taking the longest segment within budget.

        Every window runs its own search, by growing and then bisecting, one trial a round.
        """
        self._is_key[consecutive(start + 1, stop - start - 1)] = False
        good, bad = np.ones_like(start), stop - start + 1
        trial = np.minimum(stop - start, 8)
        slack = self._effort.slack
        while len(start):
            holds, handles = self._try(start, start + trial)
            self._handles[:, :, start[holds]] = handles[:, :, holds]
            good, bad = np.where(holds, trial, good), np.where(holds, bad, trial)
            unbounded = bad > stop - start
            found = np.where(unbounded, good == stop - start, bad - good <= 1 + good * slack)
            trial = np.where(unbounded, good + (good + 1) // 2, (good + bad) // 2)

            start = start + good * found
            self._is_key[start] = True
            trial = np.minimum(np.where(found, np.maximum(good, 2), trial), stop - start)
            good, bad = np.where(found, 1, good), np.where(found, stop - start + 1, bad)
            unfinished = start < stop
            start, stop, good, bad, trial = (a[unfinished] for a in (start, stop, good, bad, trial))

    def _try(self, start: Indices, end: Indices) -> tuple[Mask, Array]:
        """Whether one segment from each start to its end is within budget, and its handles."""
        worst, handles = self._fit(start, end)
        return worst <= 1, handles

    def _fit(self, start: Indices, end: Indices, good_enough: float = 1.0) -> tuple[Array, Array]:
        samples = Samples(self._times, self._values, self._weight)
        return fit_segments(samples, 2 * start, 2 * end, self._effort.refinement, good_enough)


def without_idle_holds(keys: Keys) -> Keys:
    """Where a flat segment leads into a step, drop the key between: one Constant key does both."""
    if keys.held is None or len(keys.times) < 3:
        return keys
    noise = 1e-6 * np.abs(keys.values).max()
    flat = np.abs(np.diff(keys.values, axis=0)) <= noise
    bends = length(keys.leaving) + length(keys.arriving)
    resting = flat.all(axis=-1) & (bends * np.diff(keys.times) <= 10 * noise)
    stepping = keys.held.any(axis=-1) & (keys.held | flat).all(axis=-1)
    idle = resting[:-1] & stepping[1:]
    held = keys.held.copy()
    held[:-1][idle] = True
    kept = np.r_[True, ~idle, True]
    leaving, arriving, held = (a[kept[:-1]] for a in (keys.leaving, keys.arriving, held))
    reach = None if keys.reach is None else keys.reach[:, kept[:-1]]
    return Keys(keys.times[kept], keys.values[kept], leaving, arriving, held, reach=reach)
