"""Sharing one world-space tolerance among all the curves of a hierarchy.

Errors add up along a chain, though rarely all in one direction. So each group of curves
starts with a generous share of the tolerance, and the whole hierarchy is posed and measured.
Wherever a point moves too far, the largest contributors get a smaller share, at those frames
alone. Last, keys are taken out again wherever the measured error allows it.

The clips of one hierarchy lie end to end, so that each step works on all of them at once.
"""

from collections import defaultdict
from collections.abc import Generator, Hashable, Sequence
from functools import partial

import numpy as np

from ..arrays import Array, Indices, Mask, consecutive, length
from ..curve_fit.effort import Edit
from ..curve_fit.fitting import CurveFitter, Revision
from ..motion.channels import Group
from ..motion.hierarchy import Node, OfNodes
from ..motion.keys import Keys
from .batches import Batch, Batches
from .clip_groups import Clip, ClipGroups
from .meter import MovementMeter

_MOST_GROUP_ERROR = 1.4
"""In tolerances: the most that one group may add. Nothing else bounds it between samples."""
_MOST_ROUNDS = 60

Reduced = list[dict[Node, dict[Group, Keys]]]
"""For each clip."""


def reduce_keys(
    clips: Sequence[Clip[Node]],
    tolerance: float,
    fitter: type[CurveFitter] = CurveFitter,
    draft: bool = False,
) -> Generator[float, None, Reduced[Node]]:
    """Yield progress and return the curves. Each clip's meter is left with its result."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for number, clip in enumerate(clips):
        alike[clip.meter.structure].append(number)
    reduced: Reduced[Node] = [{} for _ in clips]
    for done, numbers in enumerate(alike.values()):
        groups = [ClipGroups(clips[number], tolerance) for number in numbers]
        search = _Search(groups, tolerance, fitter, draft)
        for progress in search.run():
            yield (done + progress) / len(alike)
        for number, own, keys in zip(numbers, groups, search.keys(), strict=True):
            reduced[number] = own.curves(keys)
    return reduced


class _Search(OfNodes[Node]):
    def __init__(
        self,
        clips: Sequence[ClipGroups[Node]],
        tolerance: float,
        fitter: type[CurveFitter],
        draft: bool,
    ) -> None:
        self._clips, self._tolerance = clips, tolerance
        self._meter = MovementMeter.joined([clip.meter for clip in clips])
        self._batches = Batches(clips, fitter, draft)
        self._goal = np.hstack([clip.goal for clip in clips])
        self._is_settled = np.hstack([clip.is_settled for clip in clips])
        self._settled_values = np.hstack([clip.settled_values for clip in clips])
        counts = np.diff(self._batches.borders)
        self._is_fitted = np.array([clip.is_fitted for clip in clips]).T.repeat(counts, axis=1)
        self._shares = np.array([clip.first_share for clip in clips]).T.repeat(counts, axis=1)
        self._is_out_of_reach = np.zeros(len(clips), bool)

    def run(self) -> Generator[float, None, None]:
        meter, batches = self._meter, self._batches
        for round_number in range(_MOST_ROUNDS):
            yield 0.6 * (1 - 0.8**round_number)
            batches.refit(self._shares, meter.levers)
            meter.play(np.where(self._is_settled, self._settled_values, batches.played))
            if meter.largest_error <= self._tolerance:
                break
            self._tighten(factor=0.9 if round_number < 4 else 0.7)
        worst = np.maximum.reduceat(meter.errors.max(axis=0), batches.borders[:-1])
        self._is_out_of_reach = ~(worst <= self._tolerance)

        rounds = max((len(batch.fitter.edits()) for batch in batches.all), default=0)
        in_vain: set[tuple[Batch, Edit]] = set()
        for done in range(rounds):
            yield 0.6 + 0.4 * done / rounds
            edits = {(b, edit) for b in batches.all for edit in b.fitter.edits()[done : done + 1]}
            # An edit that changed nothing will change nothing again, until another does.
            made = self._revise(dict(edits - in_vain))
            in_vain = set() if made else in_vain | edits

    def keys(self) -> list[dict[int, Keys]]:
        found = self._batches.keys()
        for number in np.flatnonzero(self._is_out_of_reach).tolist():
            clip = self._clips[number]
            found[number] = clip.every_key()
            clip.meter.play(np.where(clip.is_settled, clip.settled_values, clip.meter.true_values))
        return found

    def _tighten(self, factor: float) -> None:
        """Where a point moves too far, cap the shares up its chain below their largest error."""
        meter, tree, tolerance = self._meter, self._meter.tree, self._tolerance
        at = np.flatnonzero(meter.errors.max(axis=0) > tolerance)
        own = length(self._batches.played[:, at] - self._goal[:, at]) * meter.levers[:, at]
        own *= self._is_fitted[:, at]
        largest = np.zeros((tree.count + 1, len(at)))
        for slots in meter.unrelated_slots:
            rows = meter.row_of_slot[slots]
            largest[rows] = np.maximum(largest[rows], own[slots])
        for rows in tree.levels:
            largest[rows] = np.maximum(largest[rows], largest[tree.carrier[rows]])
        excess = meter.errors[:, at] / tolerance
        caps = np.where(excess > 1, factor * largest[:-1] / np.maximum(excess, 1), np.inf)
        for row in np.flatnonzero(tree.sizes > 1)[::-1].tolist():
            caps[row] = caps[row : row + tree.sizes[row]].min(axis=0)
        caps = np.maximum(caps, 1e-6 * tolerance)[meter.row_of_slot]
        # The frames on either side are usually next to fail.
        clip = self._batches.borders.searchsorted(at, side="right")
        first, last = self._batches.borders[clip - 1], self._batches.borders[clip] - 1
        for side in (-1, 0, 1):
            inside = (at + side >= first) & (at + side <= last)
            beside = at[inside] + side
            self._shares[:, beside] = np.minimum(self._shares[:, beside], caps[:, inside])

    def _revise(self, edits: dict[Batch, Edit]) -> bool:
        """Make edits wherever all points stay within the tolerance. Return whether any was."""
        meter, played = self._meter, self._batches.played
        ceilings = _MOST_GROUP_ERROR * self._tolerance / meter.levers
        # Each run of samples that an edit changes has a number, from 1.
        runs, count = np.zeros(meter.levers.shape, np.intp), 1
        proposed, revisions = meter.values.copy(), {}
        for batch in filter(edits.__contains__, self._batches.all):
            revision = revisions[batch] = batch.fitter.revise(edits[batch], batch.pick(ceilings))
            start, end = self._useful_runs(batch, edits[batch], revision)
            samples = consecutive(start, end - start)
            places, values = batch.places[samples], revision.played[:, samples].T
            runs.reshape(-1)[places] = np.arange(count, count + len(start)).repeat(end - start)
            proposed.reshape(-1, played.shape[-1])[places, : values.shape[1]] = values
            count += len(start)
        np.copyto(proposed, self._settled_values, where=self._is_settled)

        has_runs, kept = runs.max(axis=1) > 0, np.zeros(runs.shape, bool)
        for unrelated in meter.unrelated_slots:
            if len(slots := unrelated[has_runs[unrelated]]):
                samples = np.flatnonzero(runs[slots].any(axis=0))
                at = slots[:, None], samples
                judge = partial(runs_within, self._tolerance, runs[at], count)
                kept[at] = meter.try_out(slots, samples, proposed[at], judge)
        for batch, revision in revisions.items():
            batch.fitter.adopt(revision, np.flatnonzero(batch.pick(kept)))
        return bool(kept.any())

    def _useful_runs(self, batch: Batch, edit: Edit, revision: Revision) -> tuple[Indices, Indices]:
        start, end = revision.start, revision.end
        if edit.old != edit.new or edit.to_extreme:
            return start, end
        # Moving a key saves none, so it must lower the largest errors (4th powers).
        scale = batch.pick(self._meter.levers) / self._tolerance
        before, after = ((batch.fitter.misses(own) * scale) ** 4 for own in (None, revision))
        running = np.concatenate([[0.0], (before - after).cumsum()])
        useful = running[end] > running[start]
        return start[useful], end[useful]


def runs_within(tolerance: float, runs: Indices, count: int, errors: Array) -> Mask:
    """The samples of the runs with no error over the tolerance. `runs` has their numbers, or 0."""
    holds = np.arange(count) > 0
    holds[runs[~(errors <= tolerance)]] = False
    return holds[runs]
