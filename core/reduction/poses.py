"""Whole poses: all the moving curves of a hierarchy get their keys on the same frames.

They are fitted as one wide group, each curve scaled by how far it moves the hierarchy's points.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..arrays import Array, Indices, consecutive, length
from ..curve_fit.effort import DRAFT, effort_for
from ..curve_fit.fitting import without_idle_holds
from ..curve_fit.smooth import SmoothFitter
from ..motion.hierarchy import Node, OfNodes
from ..motion.keys import Keys, holds_of
from .budget import Reduced, runs_within
from .clip_groups import Clip, ClipGroups

_FIRST_BUDGET = 2.5
"""In tolerances. The curves' errors go in all directions and to different limbs, so most cancel."""
_MOST_ROUNDS = 60
_RESTS_WITHIN = 0.2


class _PoseFitter(SmoothFitter):
    # Among so many curves, one or another is always nearly at rest.
    exact_holds = True


def reduce_to_poses(
    clips: Sequence[Clip[Node]], tolerance: float, draft: bool = False
) -> Generator[float, None, Reduced[Node]]:
    """As `reduce_keys`."""
    reduced = []
    for number, clip in enumerate(clips):
        groups, characters = ClipGroups(clip, tolerance), clip.meter.characters()
        keys: dict[int, Keys] = {}
        for done, nodes in enumerate(characters):
            character = _Character(groups, np.array([clip.meter.tree.row[n] for n in nodes]))
            for _ in character.fit(tolerance, draft):
                yield (number + done / len(characters)) / len(clips)
            keys |= {slot: without_idle_holds(own) for slot, own in character.keys.items()}
        reduced.append(groups.curves(keys))
    return reduced


class _Character(OfNodes[Node]):
    def __init__(self, groups: ClipGroups[Node], rows: Indices) -> None:
        self._groups, self._rows = groups, rows
        self._slots = slots = np.flatnonzero(np.isin(groups.meter.row_of_slot, rows))
        rests = groups.error_at_rest[slots].max(axis=1) <= _RESTS_WITHIN * groups.first_share[slots]
        moving = slots[groups.is_fitted[slots] & ~rests].tolist()
        self._dense = {slot: groups.dense(slot) for slot in moving}
        self._levers = [groups.meter.levers[slot].mean() for slot in moving]
        self.keys: dict[int, Keys] = {}
        """Of the slots that move."""

    def fit(self, tolerance: float, draft: bool) -> Generator[None, None, None]:
        groups, moving = self._groups, list(self._dense)
        if not moving:
            self._play({})
            return
        span = slice(groups.start[moving].min(), groups.stop[moving].max())
        whole = _side_by_side([keys.between(span) for keys in self._dense.values()], self._levers)
        effort = DRAFT if draft else effort_for(len(whole.times) * len(moving))
        fitter = _PoseFitter([whole], effort, [None])
        budget = np.full(len(whole.times), _FIRST_BUDGET * tolerance)
        fitter.fit(budget)
        for round_number in range(_MOST_ROUNDS):
            yield None
            wide = fitter.keys(0)
            excess = self._play(self._apart(wide))[span] / tolerance
            if excess.max() <= 1:
                break
            own = length(wide.evaluate(whole.times) - whole.values)
            factor = 0.95 if round_number < 4 else 0.7
            cap = np.where(excess > 1, factor * own / np.maximum(excess, 1), np.inf)
            cap[1:], cap[:-1] = np.minimum(cap[1:], cap[:-1]), np.minimum(cap[:-1], cap[1:])
            budget = np.minimum(budget, np.maximum(cap, 1e-6 * tolerance))
            fitter.tighten(budget)
        else:
            fitted = self._slots[groups.is_fitted[self._slots]].tolist()
            self._play({slot: groups.dense(slot) for slot in fitted})
            return
        for edit in (edit for edit in effort.edits if edit.new < edit.old):
            yield None
            revision = fitter.revise(edit, np.full(len(budget), 2 * _FIRST_BUDGET * tolerance))
            errors = self._play(self._apart(fitter.keys(0, revision)))[span]
            runs, sizes = np.zeros(len(errors), np.intp), revision.end - revision.start
            runs[consecutive(revision.start, sizes)] = np.arange(1, len(sizes) + 1).repeat(sizes)
            kept = runs_within(tolerance, runs, len(sizes) + 1, errors)
            fitter.adopt(revision, np.flatnonzero(kept))
        self._play(self._apart(fitter.keys(0)))

    def _apart(self, wide: Keys) -> dict[int, Keys]:
        """The keys of each moving slot."""
        edges = np.cumsum([0, *(keys.values.shape[1] for keys in self._dense.values())])
        chosen, parts = self._groups.times.searchsorted(wide.times), {}
        for slot, ends, lever in zip(self._dense, pairwise(edges), self._levers, strict=True):
            own = wide.columns(slice(*ends))
            slopes = {"leaving": own.leaving / lever, "arriving": own.arriving / lever}
            parts[slot] = replace(own, values=self._dense[slot].values[chosen], **slopes)
        return parts

    def _play(self, keys: dict[int, Keys]) -> Array:
        """Take these keys, and return the largest error at each sample."""
        groups, slots, self.keys = self._groups, self._slots, keys
        values = groups.rest[slots, None].repeat(len(groups.times), axis=1)
        for row, slot in enumerate(slots.tolist()):
            if slot in keys:
                values[row, :, : keys[slot].values.shape[1]] = keys[slot].evaluate(groups.times)
        values = np.where(groups.is_settled[slots], groups.settled_values[slots], values)
        groups.meter.play(values, slots)
        return np.max(groups.meter.errors[self._rows], axis=0)


def _side_by_side(groups: list[Keys], factors: list[float]) -> Keys:
    """Groups with the same key times as one, each multiplied by its factor."""
    values, leaving, arriving = (
        np.hstack([getattr(keys, name) * f for keys, f in zip(groups, factors, strict=True)])
        for name in ("values", "leaving", "arriving")
    )
    return Keys(groups[0].times, values, leaving, arriving, np.hstack([*map(holds_of, groups)]))
