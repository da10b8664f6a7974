"""The animator's keys where a bake still holds them, and fitted keys for the rest.

Keys that are proven are settled first, and need no search. Those that are only likely are taken
afterward, where they are about as few as the fit's.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..arrays import Array, Indices, length, unit
from ..motion.channels import Group
from ..motion.cutting import part_of, with_keys_at
from ..motion.hierarchy import Node, OfNodes
from ..motion.keys import Keys, holds_of, join, locate
from ..recovery.grid import even_samples
from ..recovery.recover import recover_clips
from ..recovery.search import BakedCurve, Recovered
from .group_keys import GroupKeys
from .meter import Curves, MovementMeter
from .settled import Settled, as_they_are

# These are in tolerances.
_GROUP_MOVES = 1.0
_CURVE_MOVES = 0.05
_FAR = 40.0
_MOST_ERROR = 0.9
_TRIFLE = 0.01
_LIKELY_KEYS = 1.25
"""Likely keys may be this many times the fit's."""
_MOST_POSES = 0.35
"""As a share of the samples."""
_LOCATION_ROUNDING = 200
"""A location has the rounding of its whole hierarchy, which is some hundred tolerances large."""

Place = tuple[Node, Group, int]
"""A group, and the column at which one of its curves or its quaternion begins."""


@dataclass(frozen=True)
class Bakes(OfNodes[Node]):
    """Where to look for the animator's keys in one clip."""

    groups: Mapping[tuple[Node, Group], bool]
    """Each with whether an exporter has thinned its keys."""
    searched: dict[Place[Node], Recovered | None]
    """What the samples hold does not depend on the tolerance, so it is kept here."""


def find_keys(clips: Sequence[tuple["Unbaking[Node]", Bakes[Node]]], as_poses: bool) -> None:
    """Search all clips together, and let each take what it can use."""
    least = 0.02 if as_poses else 1.0
    wanted = [dict(unbaking.moving_curves(bakes.groups, least)) for unbaking, bakes in clips]
    new = [
        {place: curve for place, curve in curves.items() if place not in bakes.searched}
        for curves, (_, bakes) in zip(wanted, clips, strict=True)
    ]
    asked = [
        (own.times, list(curves.values())) for (own, _), curves in zip(clips, new, strict=True)
    ]
    for number, found in enumerate(recover_clips(asked)):
        unbaking, bakes = clips[number]
        bakes.searched.update(zip(new[number], found, strict=True))
        unbaking.consider({place: bakes.searched[place] for place in wanted[number]}, as_poses)


class Unbaking(OfNodes[Node]):
    def __init__(
        self,
        meter: MovementMeter[Node],
        dense: Curves[Node],
        settled: Mapping[tuple[Node, Group], Settled],
        tolerance: float,
    ) -> None:
        """`settled` has the curves that are to keep their samples."""
        self._meter, self._dense, self._kept, self._tolerance = meter, dense, settled, tolerance
        node, group = next(iter(meter.slots))
        self.times = dense[node][group].times
        self._found: dict[Place[Node], Recovered] = {}
        self._sure: dict[Place[Node], int] = {}
        """How many keys of each curve are proven. The report claims no others."""

    def consider(self, curves: Mapping[Place[Node], Recovered | None], as_poses: bool) -> None:
        """Take those of the keys that were found which are proven, and close enough."""
        for place, found in curves.items():
            if found is None:
                continue
            self._sure[place] = int(np.count_nonzero(np.convolve(found.proven, [1, 1])))
            # Under a loose tolerance, the user may want fewer keys than the animator set.
            if not as_poses and self._reach(place) < _FAR * self._tolerance:
                is_likely = found.is_likely or bool(found.proven.all())
                found = Recovered(found.keys, np.zeros_like(found.proven), is_likely)
            self._found[place] = found
        if as_poses:
            self._found = dict(self._as_poses(list(curves), len(self.times)))
        candidates, self._found = self._found, {}
        self._take(candidates, all_or_none=as_poses)

    def take_likely(self, fitted: Curves[Node]) -> bool:
        """Take the likely keys that are about as few as the `fitted` ones.

        Returns whether the rest must be fitted again. If not, the meter is left with the result.
        """
        curves = self.put_together(fitted)
        likely = {
            (node, group, column): replace(found, proven=np.ones_like(found.proven))
            for (node, group, column), found in self._found.items()
            if found.is_likely
            and not found.proven.all()
            and len(found.keys.times) <= _LIKELY_KEYS * len(curves[node, group].parts[column].times)
        }
        played = self._meter.values.copy()
        if not self._take(likely):
            self._meter.play(played)
            return False
        # The errors of the keys that go may have cancelled others.
        curves = self.put_together(fitted)
        for at in {place[:2] for place in self._found}:
            values = curves[at].evaluate(self._dense[at[0]][at[1]].times)
            played[self._meter.slots[at], :, : values.shape[1]] = values
        return not self._holds(played, 1.0)

    def _take(self, more: Mapping[Place[Node], Recovered], all_or_none: bool = False) -> bool:
        """Add these keys if they leave the fit some room, or else the closest of them."""
        errors = {at: self._error(at, own) * own.proven.any() for at, own in more.items()}
        before, limit = self._found, _MOST_ERROR * self._tolerance
        while close := {at: more[at] for at, error in errors.items() if error <= limit}:
            self._found = before | close
            if sum(errors[at] for at in close) < _TRIFLE * self._tolerance:
                return True
            if self._holds(self._meter.true_values.copy(), _MOST_ERROR):
                return True
            limit = -1.0 if all_or_none else 0.6 * max(errors[at] for at in close)
        self._found = before
        return False

    def moving_curves(
        self, baked: Mapping[tuple[Node, Group], bool], least: float
    ) -> Iterator[tuple[Place[Node], BakedCurve]]:
        """Those that move points by `least` tolerances or more."""
        grid = even_samples(self.times)
        budgets = self._tolerance / self._meter.levers.max(axis=1)
        all_ranges = np.ptp(self._meter.true_values, axis=1) / budgets[:, None]
        is_still = length(all_ranges) < least * _GROUP_MOVES
        for (node, group), is_thinned in baked.items():
            slot, dense = self._meter.slots[node, group], self._dense[node][group]
            if is_still[slot] or holds_of(dense).any():
                continue
            kept, budget = self._kept.get((node, group)), budgets[slot]
            ranges = all_ranges[slot, : dense.values.shape[1]]
            size = _LOCATION_ROUNDING * budget if group is Group.LOCATION else 1.0
            size = max(size, np.abs(dense.values).max())
            for column in range(1 if len(ranges) == 4 else len(ranges)):
                moves = len(ranges) == 4 or ranges[column] > least * _CURVE_MOVES
                values = dense.values[:, _columns(dense, column)]
                if (
                    moves
                    and not (kept and kept.intervals[0, column])
                    and _may_fit(values, grid, budget)
                ):
                    curve = BakedCurve(values, size, is_thinned)
                    yield (node, group, column), curve

    def _as_poses(
        self, places: list[Place[Node]], samples: int
    ) -> Iterator[tuple[Place[Node], Recovered]]:
        """The characters whose curves were all found, each keyed on the frames of all."""
        for nodes in map(set, self._meter.characters()):
            own = {at: self._found.get(at) for at in places if at[0] in nodes}
            found = {at: curve for at, curve in own.items() if curve is not None}
            if not found or len(found) < len(own) or not all(c.is_likely for c in found.values()):
                continue
            if 2 * sum(curve.proven.all() for curve in found.values()) <= len(found):
                continue
            times = np.unique(np.concatenate([curve.keys.times for curve in found.values()]))
            if len(times) <= _MOST_POSES * samples:
                for at, curve in found.items():
                    keys = with_keys_at(curve.keys, times)
                    yield at, Recovered(keys, np.ones(len(keys.leaving), bool))

    def _reach(self, place: Place[Node]) -> float:
        """How far the group moves points."""
        node, group, _ = place
        ranges = np.ptp(self._dense[node][group].values, axis=0)
        return float(length(ranges) * self._lever(node, group).max())

    def _error(self, place: Place[Node], found: Recovered) -> float:
        """In the world. It counts at the frames between the bake's own samples too."""
        node, group, column = place
        dense = self._dense[node][group]
        played = found.keys.evaluate(dense.times)
        played = unit(played) if played.shape[1] == 4 else played
        off = length(played - dense.values[:, _columns(dense, column)])
        if found.proven.any():
            off *= found.proven[locate(found.keys.times, dense.times)[0]]
        return float((off * self._lever(node, group)).max())

    def settled(self) -> dict[tuple[Node, Group], Settled]:
        """What the fit is to leave alone."""
        return {**self._kept, **self._proven()}

    def _proven(self) -> dict[tuple[Node, Group], Settled]:
        """The groups that have proven keys, along with their curves that keep their samples."""
        settled: dict[tuple[Node, Group], Settled] = {}
        for (node, group, column), own in self._found.items():
            if own.proven.any():
                dense = self._dense[node][group]
                before = settled.get((node, group)) or self._kept.get((node, group))
                before = before or as_they_are(dense, [])
                intervals, values = before.intervals.copy(), before.values.copy()
                segment, _ = locate(own.keys.times, dense.times[:-1])
                intervals[:, _columns(dense, column)] = own.proven[segment, None]
                values[:, _columns(dense, column)] = own.keys.evaluate(dense.times)
                slopes = before.slopes.copy()
                at, keys = dense.times.searchsorted(own.keys.times), own.keys
                slopes[at[:-1][own.proven], _columns(dense, column)] = keys.leaving[own.proven]
                slopes[at[1:][own.proven], _columns(dense, column)] = keys.arriving[own.proven]
                settled[node, group] = Settled(intervals, values, slopes)
        return settled

    def _holds(self, values: Array, share: float) -> bool:
        """Whether these values of the meter's slots stay within a share of the room.

        What is proven is put into them first.
        """
        for at, part in self._proven().items():
            own = values[self._meter.slots[at], :, : part.values.shape[1]]
            np.copyto(own, part.values, where=part.samples)
        self._meter.play(values)
        return self._meter.largest_error <= share * self._tolerance

    def _lever(self, node: Node, group: Group) -> Array:
        return self._meter.levers[self._meter.slots[node, group]]

    def put_together(self, fitted: Curves[Node]) -> dict[tuple[Node, Group], GroupKeys]:
        curves = {(n, g): GroupKeys([keys]) for n, own in fitted.items() for g, keys in own.items()}
        for node, group in dict.fromkeys(place[:2] for place in self._found):
            dense = self._dense[node][group]
            whole, width = fitted.get(node, {}).get(group, dense), dense.values.shape[1]
            parts, recovered = [], 0
            for column in range(1 if width == 4 else width):
                parts.append(whole.columns(_columns(dense, column)))
                found = self._found.get((node, group, column))
                if found is not None and found.proven.any():
                    parts[-1] = _spliced(found, parts[-1])
                    recovered += self._sure[node, group, column] * found.keys.values.shape[1]
            curves[node, group] = GroupKeys(parts, recovered)
        return curves


def _columns(dense: Keys, first: int) -> slice:
    return slice(0, 4) if dense.values.shape[1] == 4 else slice(first, first + 1)


def _may_fit(values: Array, grid: Indices, budget: float) -> bool:
    """At another rate, frames fall on the bake's straight lines, which a sharp curve misses."""
    if len(grid) in (0, len(values)):
        return True
    sag = length(np.diff(values[grid], 2, axis=0)) / 8
    return bool((sag > budget).sum() <= 0.15 * len(sag))


def _spliced(found: Recovered, fitted: Keys) -> Keys:
    """The recovered keys where they are proven, and the fitted ones between."""
    borders = np.r_[0, np.flatnonzero(np.diff(found.proven)) + 1, len(found.proven)]
    times = found.keys.times.copy()
    times[[0, -1]] = fitted.times[[0, -1]]
    return join(
        [
            found.keys.between(slice(start, end + 1))
            if found.proven[start]
            else part_of(fitted, times[start], times[end])
            for start, end in pairwise(borders.tolist())
        ]
    )
