"""Groups of curves that each fit their keys within a share of the tolerance."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..arrays import Array, Mask, length, unit
from ..motion.channels import ROTATION_GROUPS, Group
from ..motion.hierarchy import Node, OfNodes
from ..motion.keys import Keys, without_overshoot
from ..motion.stillness import ROUNDING
from .effort import DRAFT, effort_for
from .fitting import CurveFitter


@dataclass
class GroupFit:
    """The state of the fit for one group of channels (such as location) of one object or bone."""

    dense: Keys
    lever: Array
    """How far points move in the world for a unit of change in the values, at each sample."""
    rest: Array
    """The value to hold if the group need not move at all."""
    span: slice
    """The samples that get keys; beyond them nothing changes."""
    keys: Keys
    corners: Mask | None = None
    """`(n, curves)`: samples that must get a key, if any."""
    share: Array = field(default_factory=lambda: np.empty(0))
    """The world-space distance that this group may cause."""
    played: Array = field(default_factory=lambda: np.empty(0))
    """The values that the fitted keys give at each sample."""

    @classmethod
    def of(
        cls,
        group: Group,
        dense: Keys,
        lever: Array,
        frames: tuple[float, float],
        corners: Mask | None,
    ) -> Self:
        """A group that still has all its keys, and will keep those at the ends of `frames`."""
        # Quaternions are exempt: turning at an even pace takes their curves past the samples.
        if dense.values.shape[-1] != 4:
            dense = without_overshoot(dense)
        rest = _rest_value(group, dense.values)
        if corners is not None and corners.any():
            return cls(dense, lever, rest, slice(0, len(lever)), dense, corners)
        return cls(dense, lever, rest, _span(dense, *frames), dense)

    @property
    def can_rest(self) -> bool:
        return self.corners is None and bool((self.error(self.rest) <= self.share).all())

    @property
    def budget(self) -> Array:
        """The share, in the units of the values."""
        return (self.share / self.lever)[self.span]

    def flatten_noise(self, distance: float) -> None:
        """Make constants of the curves whose movement stays below `distance`."""
        dense = self.dense
        moves = (np.abs(dense.values - self.rest) * self.lever[:, None]).max(axis=0) > distance
        values = np.where(moves, dense.values, self.rest)
        self.dense = replace(
            dense, values=values, leaving=dense.leaving * moves, arriving=dense.arriving * moves
        )

    def error(self, values: Array) -> Array:
        return length(values - self.dense.values) * self.lever

    def take(self, keys: Keys) -> None:
        self.keys, self.played = keys, keys.evaluate(self.dense.times)

    def play(self, in_span: Array) -> None:
        """Take these values for the samples that get keys. The ends hold beyond them."""
        rows = np.arange(len(self.lever)) - self.span.start
        self.played = in_span.take(rows, axis=0, mode="clip")


class Batches(OfNodes[Node]):
    """Fits the groups in batches. A group stays a single key for as long as its share allows."""

    def __init__(
        self,
        groups: Mapping[Node, Mapping[Group, GroupFit]],
        fitter: type[CurveFitter],
        draft: bool,
    ) -> None:
        self._fitter = fitter
        self._resting = [(node, curves) for node, own in groups.items() for curves in own.values()]
        self.effort = (
            DRAFT
            if draft
            else effort_for(
                sum(len(curves.budget) for _, curves in self._resting if not curves.can_rest)
            )
        )
        self._mixing = fitter.mixes_widths and self.effort.one_batch
        self.fitters: list[tuple[CurveFitter, list[tuple[Node, GroupFit]]]] = []
        for _, curves in self._resting:
            times, nothing = curves.dense.times[curves.span][:1], curves.dense.leaving[:0]
            curves.take(Keys(times, curves.rest[None], nothing, nothing))

    def refit(self) -> set[Node]:
        """Bring every group within its share, and return the nodes that changed."""
        changed: list[tuple[CurveFitter, int, Node, GroupFit]] = []
        for fitter, members in self.fitters:
            redone = fitter.tighten([curves.budget for _, curves in members])
            changed += [(fitter, i, *member) for i, member in enumerate(members) if redone[i]]

        by_width: dict[int, list[tuple[Node, GroupFit]]] = defaultdict(list)
        resting, self._resting = self._resting, []
        for node, curves in resting:
            width = max(len(curves.rest), 4) if self._mixing else len(curves.rest)
            batch = self._resting if curves.can_rest else by_width[width]
            batch.append((node, curves))
        for members in by_width.values():
            groups = [curves.dense.between(curves.span) for _, curves in members]
            fitter = self._fitter(groups, self.effort, [curves.corners for _, curves in members])
            fitter.fit([curves.budget for _, curves in members])
            self.fitters.append((fitter, members))
            changed += [(fitter, index, *member) for index, member in enumerate(members)]

        for fitter, index, _, curves in changed:
            curves.play(fitter.played(index))
        return {node for _, _, node, _ in changed}

    def collect(self) -> None:
        for fitter, members in self.fitters:
            for index, (_, curves) in enumerate(members):
                curves.keys = fitter.keys(index)


def _rest_value(group: Group, values: Array) -> Array:
    """The middle of the values, or the neutral value that they only jitter around."""
    low, high = values.min(axis=0), values.max(axis=0)
    middle = (low + high) / 2
    if values.shape[-1] != 3:
        return unit(middle) if group in ROTATION_GROUPS else middle
    neutral = np.sign(middle) if group is Group.SCALE else 0.0
    jitters = np.abs(middle - neutral) <= (high - low) / 2 + 1e-6 * np.abs(neutral)
    return np.where(jitters, neutral, middle)


def _span(keys: Keys, first: float, last: float) -> slice:
    """The samples in the range, and beyond it on a side where the values still change."""
    noise = ROUNDING * np.abs(keys.values).max()
    moves = np.flatnonzero(np.abs(np.diff(keys.values, axis=0)).max(axis=-1, initial=0) > noise)
    start = max(int(np.searchsorted(keys.times, first, side="right")) - 1, 0)
    stop = min(int(np.searchsorted(keys.times, last)), len(keys.times) - 1)
    if len(moves):
        start, stop = min(start, moves[0]), max(stop, moves[-1] + 1)
    drift = np.ptp(keys.values[: start + 1], axis=0) + np.ptp(keys.values[stop:], axis=0)
    return slice(start, stop + 1) if drift.max() <= 2 * noise else slice(0, len(keys.times))
