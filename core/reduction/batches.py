"""The groups of many clips, handed to fitters in batches. Short curves are slow one by one."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Indices, consecutive
from ..curve_fit.effort import DRAFT, effort_for
from ..curve_fit.fitting import CurveFitter, without_idle_holds
from ..motion.hierarchy import Node, OfNodes
from ..motion.keys import Keys
from .clip_groups import ClipGroups

Member = tuple[int, int]
"""A clip and a slot."""


class Batch:
    """One fitter, and where its samples lie in arrays `(slots, the samples of all clips)`."""

    def __init__(
        self, fitter: CurveFitter, members: list[Member], spans: Indices, borders: Indices
    ) -> None:
        """`spans` `(members, 2)` count in each clip, and `borders` are where the clips begin."""
        self.fitter, self.members = fitter, members
        (clips, slots), (start, stop) = np.array(members).T, spans.T
        first, counts, sizes = slots * borders[-1] + borders[clips], np.diff(borders), stop - start
        self.places = consecutive(first + start, sizes)
        """For each of the fitter's samples, its flat index."""
        # The end keys hold beyond a span.
        self._everywhere = consecutive(first, counts[clips])
        within = self._everywhere - (first + start).repeat(counts[clips])
        within = np.clip(within, 0, (sizes - 1).repeat(counts[clips]))
        self._sources = within + (sizes.cumsum() - sizes).repeat(counts[clips])

    def pick(self, rows: Array) -> Array:
        return rows.reshape(-1).take(self.places)

    def play(self, played: Array, values: Array) -> None:
        """Put the fitter's `values` `(curves, samples)` into `played`."""
        flat = played.reshape(-1, played.shape[-1])
        flat[self._everywhere, : len(values)] = values.T[self._sources]


class Batches(OfNodes[Node]):
    """A group stays a single key for as long as its share allows."""

    def __init__(
        self, clips: Sequence[ClipGroups[Node]], fitter: type[CurveFitter], draft: bool
    ) -> None:
        self._clips, self._fitter = clips, fitter
        self.borders = np.cumsum([0, *(len(clip.times) for clip in clips)])
        self._error_at_rest = np.hstack([clip.error_at_rest for clip in clips])
        self._can_rest = np.array([clip.can_rest for clip in clips])
        self._is_resting = np.array([clip.is_fitted for clip in clips])
        self._efforts = [DRAFT if draft else effort_for(_moving_samples(clip)) for clip in clips]
        self.all: list[Batch] = []
        self.played = np.hstack([c.rest[:, None].repeat(len(c.times), axis=1) for c in clips])
        """The values that the fitted keys give at each sample."""

    def refit(self, shares: Array, levers: Array) -> None:
        """Bring every group within its share of the tolerance."""
        budgets = shares / levers
        for batch in self.all:
            if batch.fitter.tighten(batch.pick(budgets)):
                batch.play(self.played, batch.fitter.played)

        strays = np.logical_or.reduceat(~(self._error_at_rest <= shares), self.borders[:-1], 1).T
        starting = self._is_resting & (strays | ~self._can_rest)
        self._is_resting &= ~starting
        alike: dict[tuple[int, int], list[Member]] = defaultdict(list)
        for clip, slot in np.argwhere(starting).tolist():
            effort, width = self._efforts[clip], int(self._clips[clip].meter.widths[slot])
            mixes = self._fitter.mixes_widths and effort.one_batch
            alike[id(effort), max(width, 4) if mixes else width].append((clip, slot))
        for members in alike.values():
            self.all.append(batch := self._batch_of(members))
            batch.fitter.fit(batch.pick(budgets))
            batch.play(self.played, batch.fitter.played)

    def keys(self) -> list[dict[int, Keys]]:
        """For each clip: those of the slots that move."""
        found: list[dict[int, Keys]] = [{} for _ in self._clips]
        for batch in self.all:
            for index, (clip, slot) in enumerate(batch.members):
                found[clip][slot] = without_idle_holds(batch.fitter.keys(index))
        return found

    def _batch_of(self, members: list[Member]) -> Batch:
        own = [(self._clips[clip], slot) for clip, slot in members]
        spans = [slice(clip.start[slot], clip.stop[slot]) for clip, slot in own]
        groups = [c.dense(slot).between(span) for (c, slot), span in zip(own, spans, strict=True)]
        corners = [clip.corners.get(slot) for clip, slot in own]
        fitter = self._fitter(groups, self._efforts[members[0][0]], corners)
        return Batch(fitter, members, np.array([(s.start, s.stop) for s in spans]), self.borders)


def _moving_samples(clip: ClipGroups[Node]) -> int:
    rests = clip.can_rest & (clip.error_at_rest.max(axis=1) <= clip.first_share)
    return int((clip.stop - clip.start)[clip.is_fitted & ~rests].sum())
