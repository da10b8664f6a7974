"""Few Bezier keys for dense samples, within an error budget at each sample.

Keys sit on samples. All the curves lie end to end in one array, so every step works on all
of them at once.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask, blocks, consecutive, length
from ..motion.keys import Keys, bezier_parameter, hermite, holds_of
from ..motion.stillness import ROUNDING
from .effort import Edit, Effort
from .longest import longest_segments
from .segments import Samples, fit_segments

_FIRST_WINDOW = 96
_KEYS_PER_WINDOW = 24
_SAMPLES_PER_PASS = 4000
_MIDDLE_KEY_PLACES = np.linspace(0, 1, 9)[1:-1]


class Revision(NamedTuple):
    """Proposed keys and handles for the runs of samples from each `start` to its `end`."""

    start: Indices
    end: Indices
    is_key: Mask
    handles: Array
    played: Array


class CurveFitter:
    """Fits many groups of curves at once. The curves of a group share their key times."""

    mixes_widths = True
    """Whether narrower groups can be filled up with curves that stay at zero."""

    def __init__(
        self, groups: Sequence[Keys], effort: Effort, corners: Sequence[Mask | None]
    ) -> None:
        """`corners` `(n, curves)` are samples of each group that must get a key."""
        self._groups, self._effort, self._corners = groups, effort, corners
        sizes = np.array([len(group.times) for group in groups])
        self._first = np.cumsum(sizes) - sizes
        self._last = self._first + sizes - 1
        # Samples alternate with the points halfway to the next, which guard against overshoot.
        self._times = np.concatenate([group.times for group in groups]).repeat(2)
        self._values = np.zeros((max(g.values.shape[1] for g in groups), len(self._times)))
        for first, last, group in zip(2 * self._first, 2 * self._last, groups, strict=True):
            halfway, values = slice(first + 1, last, 2), self._values[: group.values.shape[1]]
            self._times[halfway] += np.diff(group.times) / 2
            values[:, first : last + 2] = group.values.T.repeat(2, axis=1)
            values[:, halfway] = self._halfway(group).T
        self._weight = np.zeros(len(self._times))

        self._pinned = np.zeros(sizes.sum(), bool)
        self._pinned[self._first] = self._pinned[self._last] = True
        for first, group, own in zip(self._first, groups, corners, strict=True):
            if own is not None:
                self._pinned[first : first + len(own)] |= own.any(axis=-1)
            steps = first + np.flatnonzero(holds_of(group).any(axis=-1))
            self._pinned[steps] = self._pinned[steps + 1] = True
        self._is_key = self._pinned.copy()
        # For each key: the handles of the segment that it begins.
        self._handles = np.zeros((2, 2, len(self._pinned), len(self._values)))
        self._played = self._values[:, ::2].copy()
        self._fitted = _FittedSegments(len(self._pinned), len(self._values))

    def fit(self, budgets: Array) -> None:
        """Choose keys afresh. `budgets` bound the length of the error vector at each sample."""
        self._set_budgets(budgets)
        self._is_key = self._pinned.copy()
        start, end = self._segments(self._pinned)
        # Long stretches are keyed in windows, side by side.
        long = end - start > 2 * _FIRST_WINDOW
        cut = np.zeros(len(self._pinned), bool)
        cut[consecutive(start[long], (end - start)[long])] = True
        self._is_key[::_FIRST_WINDOW] |= cut[::_FIRST_WINDOW]
        self._place_keys(*self._segments(self._is_key))
        # Each window forces a key at its end, so try again with longer ones.
        while len(keys := np.flatnonzero(self._is_key & cut)):
            borders = self._pinned.copy()
            borders[keys[::_KEYS_PER_WINDOW]] = True
            start, end = self._segments(borders)
            self._place_keys(start[cut[start]], end[cut[start]])
            if (self._is_key & cut).sum() > 0.7 * len(keys):
                break
        self._play(self._played, self._is_key, self._handles, np.arange(len(self._pinned)))

    def tighten(self, budgets: Array) -> bool:
        """Refit the segments that break these smaller budgets, and say whether keys changed."""
        before = self._weight
        self._set_budgets(budgets)
        tightened = np.r_[0, np.cumsum(self._weight[::2] > before[::2])]
        start, end = self._segments(self._is_key)
        affected = np.flatnonzero(tightened[end] > tightened[start + 1])
        if not len(affected):
            return False
        holds, handles = self._try(start[affected], end[affected])
        self._handles[:, :, start[affected]] = handles

        # Refit a failed segment with the next one, so that a split leaves no short remainder.
        broken = np.zeros(len(start) + 1, bool)
        broken[affected[~holds]] = True
        joined = broken[:-1] & ~self._pinned[end]
        joined[_KEYS_PER_WINDOW::_KEYS_PER_WINDOW] = False
        follows = np.r_[False, joined[:-1]]
        inside = broken[:-1] | follows
        self._place_keys(start[inside & ~follows], end[inside & ~joined])
        inside[affected] = True
        samples = consecutive(start[inside], (end - start)[inside])
        self._play(self._played, self._is_key, self._handles, samples)
        return True

    def revise(self, edit: Edit, budgets: Array) -> Revision:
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
        if edit.old == edit.new:
            options = options[:, (middles != keys[firsts + 1, None]).any(axis=1)]
        worst, handles = self._fitted.fit(
            options[:-1].ravel(),
            options[1:].ravel(),
            self._weight,
            partial(self._fit, good_enough=0.1),
        )

        worst = worst.reshape(options[1:].shape).max(axis=0)
        runs = np.flatnonzero(worst.min(axis=-1) <= 1)
        best = worst[runs].argmin(axis=-1)
        chosen = options[:, runs, best]
        present = self._is_key.copy(), self._handles.copy(), self._played.copy()
        revision = Revision(chosen[0], chosen[-1], *present)
        samples = consecutive(chosen[0], chosen[-1] - chosen[0])
        revision.is_key[samples] = False
        revision.is_key[chosen] = True
        handles = handles.reshape(2, 2, *options[1:].shape, len(self._values))
        revision.handles[:, :, chosen[:-1]] = handles[:, :, :, runs, best]
        self._play(revision.played, revision.is_key, revision.handles, samples)
        return revision

    def adopt(self, revision: Revision, samples: Indices) -> None:
        """Take over a revision at these samples."""
        self._is_key[samples] = revision.is_key[samples]
        self._handles[:, :, samples] = revision.handles[:, :, samples]
        self._played[:, samples] = revision.played[:, samples]

    @property
    def played(self) -> Array:
        """The values `(curves, samples)` that the keys give."""
        return self._played

    def misses(self, revision: Revision | None = None) -> Array:
        """How far the keys are from each sample."""
        return length(((revision.played if revision else self._played) - self._values[:, ::2]).T)

    def keys(self, index: int, revision: Revision | None = None) -> Keys:
        is_key = revision.is_key if revision else self._is_key
        handles = revision.handles if revision else self._handles
        group, first = self._groups[index], self._first[index]
        chosen = np.flatnonzero(is_key[first : self._last[index] + 1])
        starts, single = chosen[:-1], (np.diff(chosen) == 1)[:, None]
        (leaving, arriving), reach = handles[:, :, first + starts, : self._width(index)]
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

    def _width(self, index: int) -> int:
        return int(self._groups[index].values.shape[1])

    def _halfway(self, group: Keys) -> Array:
        """The values halfway between samples."""
        bend = (group.leaving - group.arriving) * np.diff(group.times)[:, None] / 8
        start, end = group.values[:-1], group.values[1:]
        return np.where(holds_of(group), start, (start + end) / 2 + bend)

    def _play(self, played: Array, is_key: Mask, handles: Array, samples: Indices) -> None:
        """Bring `played` up to date at these samples."""
        on_keys, between = samples[is_key[samples]], samples[~is_key[samples]]
        played[:, on_keys] = self._values[:, 2 * on_keys]
        keys = np.flatnonzero(is_key)
        for block in blocks(len(between), _SAMPLES_PER_PASS):
            own = between[block]
            following = keys.searchsorted(own)
            start, end = keys[following - 1], keys[following]
            span = self._times[2 * end] - self._times[2 * start]
            fraction = (self._times[2 * own] - self._times[2 * start]) / span
            first, last = (self._values.take(2 * key, axis=1) for key in (start, end))
            own_handles = handles.take(start, axis=2).swapaxes(2, 3).copy()
            played[:, own] = self._within_segments(first, last, span, fraction, own_handles)

    def _within_segments(
        self, first: Array, last: Array, span: Array, fraction: Array, handles: Array
    ) -> Array:
        """Values `(curves, n)` within segments, as `Keys.evaluate` gives them."""
        slopes, rates = handles[0], 3 * handles[1]
        leaving, arriving = slopes * span * rates
        return hermite(first, last, leaving, arriving, bezier_parameter(fraction, *rates))

    def _middles(self, edit: Edit, start: Indices, second: Indices, end: Indices) -> Indices:
        """Where a run's inner key may go. `second` is the key after its start."""
        return np.rint(start + (end - start) * _MIDDLE_KEY_PLACES).astype(int)

    def _set_budgets(self, budgets: Array, halfway: float = 0.5) -> None:
        self._weight = np.empty(len(self._times))
        self._weight[::2] = budgets**-2.0
        self._weight[1::2] = halfway * np.minimum(self._weight[::2], np.roll(self._weight[::2], -1))

    def _segments(self, is_key: Mask) -> tuple[Indices, Indices]:
        keys = np.flatnonzero(is_key)
        is_last = np.zeros(len(is_key), bool)
        is_last[self._last] = True
        within_group = ~is_last[keys[:-1]]
        return keys[:-1][within_group], keys[1:][within_group]

    def _place_keys(self, start: Indices, stop: Indices) -> None:
        """Key each window from its start, always taking the longest segment within budget."""
        self._is_key[consecutive(start + 1, stop - start - 1)] = False
        for begun, handles, keys in longest_segments(start, stop, self._try, self._effort.slack):
            self._handles[:, :, begun], self._is_key[keys] = handles, True

    def _try(self, start: Indices, end: Indices) -> tuple[Mask, Array]:
        """Whether one segment from each start to its end is within budget, and its handles."""
        worst, handles = self._fit(start, end)
        return worst <= 1, handles

    def _fit(self, start: Indices, end: Indices, good_enough: float = 1.0) -> tuple[Array, Array]:
        samples = Samples(self._times, self._values, self._weight)
        return fit_segments(samples, 2 * start, 2 * end, self._effort.refinement, good_enough)


class _FittedSegments:
    """The segments fitted under the present budgets. Edits come back to the same ones often."""

    def __init__(self, count: int, width: int) -> None:
        self._count, self._weight = count, np.empty(0)
        self._codes, self._worst = np.empty(0, np.intp), np.empty(0)
        self._handles = np.empty((2, 2, 0, width))

    def fit(
        self,
        start: Indices,
        end: Indices,
        weight: Array,
        fit: Callable[[Indices, Indices], tuple[Array, Array]],
    ) -> tuple[Array, Array]:
        if not np.array_equal(weight, self._weight):
            self._weight, self._codes = weight, self._codes[:0]
            self._worst, self._handles = self._worst[:0], self._handles[:, :, :0]
        codes = np.concatenate([self._codes, start * self._count + end])
        self._codes, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
        old = len(codes) - len(start)
        new = firsts >= old
        worst, handles = fit(*np.divmod(self._codes[new], self._count))
        rows = np.where(new, old + new.cumsum() - 1, firsts)
        self._worst = np.concatenate([self._worst, worst])[rows]
        self._handles = np.concatenate([self._handles, handles], 2).take(rows, 2)
        return self._worst[places[old:]], self._handles.take(places[old:], 2)


def without_idle_holds(keys: Keys) -> Keys:
    """Where a flat segment leads into a step, drop the key between: one Constant key does both."""
    if keys.held is None or len(keys.times) < 3:
        return keys
    noise = ROUNDING * np.abs(keys.values).max()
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
