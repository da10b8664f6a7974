"""Sharing one world-space tolerance among all the curves of a hierarchy.

Errors add up along a chain, though rarely all in one direction. So each group of curves
starts with a generous share of the tolerance, and the whole hierarchy is posed and measured.
Wherever a point moves too far, the largest contributors get a smaller share, at those frames
alone. Last, keys are taken out again wherever the measured error allows it.
"""

from collections import defaultdict
from collections.abc import Generator, Iterable, Mapping
from functools import partial

import numpy as np

from ..arrays import Array, Indices, Mask, consecutive
from ..motion.channels import Group
from ..motion.hierarchy import Node, OfNodes
from ..motion.keys import Keys
from .effort import Edit
from .fitting import CurveFitter, without_idle_holds
from .group_fit import Batches, GroupFit
from .meter import MovementMeter, Values
from .settled import Settled

_FIRST_SHARE = 1.7
"""A group's first share is this many tolerances, over the root of the groups on its chain."""
_MOST_GROUP_ERROR = 1.4
"""In tolerances: the most that one group may add. Nothing else bounds it between samples."""
_MOST_ROUNDS = 60
_STILL_BELOW = 0.05
"""In tolerances: a group that moves points less than this counts as still."""

Frames = tuple[float, float]
"""The first and the last."""


class Reduction(OfNodes[Node]):
    """Reduces the keys of the nodes (objects and bones) in `meter.layouts`."""

    def __init__(
        self,
        meter: MovementMeter[Node],
        fitter: type[CurveFitter] = CurveFitter,
        draft: bool = False,
    ) -> None:
        self._fitter, self._draft = fitter, draft
        self._meter, self._hierarchy = meter, meter.hierarchy
        self._moving, self._layouts = meter.moving, meter.layouts
        self._groups: dict[Node, dict[Group, GroupFit]] = defaultdict(dict)
        self._exact: dict[Node, Values] = defaultdict(dict)
        self._settled: Mapping[tuple[Node, Group], Settled] = {}

    def run(
        self,
        dense: Mapping[Node, Mapping[Group, Keys]],
        ranges: Mapping[Node, Frames | Mapping[Group, Frames]],
        tolerance: float,
        settled: Mapping[tuple[Node, Group], Settled] | None = None,
    ) -> Generator[float, None, dict[Node, dict[Group, Keys]]]:
        """Yield progress and return the curves, with keys kept at the ends of their `ranges`.

        `dense` has a key on every sample, and the meter was calibrated with it. A group that is
        wholly `settled` is not returned. In the others, what is settled comes back straight.
        """
        self._settled = settled or {}
        fitted: dict[Node, dict[Group, Keys]] = {node: {} for node in dense}
        for node, groups in dense.items():
            for group, keys in groups.items():
                corners, part = None, self._settled.get((node, group))
                if part is not None and part.intervals.all():
                    self._exact[node][group] = part.values
                    continue
                if part is not None:
                    keys, corners = part.hidden_in(keys), part.borders
                own, lever = ranges[node], self._meter.levers[node, group]
                frames = own if isinstance(own, tuple) else own[group]
                fitted[node][group] = keys
                self._groups[node][group] = GroupFit.of(group, keys, lever, frames, corners)
        self._share_out(tolerance)
        return (yield from self._search(fitted, tolerance))

    def _search(
        self, dense: Mapping[Node, Mapping[Group, Keys]], tolerance: float
    ) -> Generator[float, None, dict[Node, dict[Group, Keys]]]:
        batches = Batches(self._groups, self._fitter, self._draft)
        changed = set(self._layouts)
        for round_number in range(_MOST_ROUNDS):
            yield 0.6 * (1 - 0.8**round_number)
            self._meter.play({node: self._played(node) for node in changed | batches.refit()})
            changed = set()
            if self._meter.largest_error <= tolerance:
                break
            self._tighten(tolerance, factor=0.9 if round_number < 4 else 0.7)
        else:
            # Rounding can keep a tolerance near zero out of reach; keep every key then.
            return {node: dict(curves) for node, curves in dense.items()}
        rounds = max((len(fitter.edits()) for fitter, _ in batches.fitters), default=0)
        in_vain: set[tuple[CurveFitter, Edit]] = set()
        for done in range(rounds):
            yield 0.6 + 0.4 * done / rounds
            for fitter, members in batches.fitters:
                # An edit that changed nothing will change nothing again, until another does.
                if (fitter, edit := fitter.edits()[done]) not in in_vain:
                    made = self._revise(fitter, members, edit, tolerance)
                    in_vain = set() if made else in_vain | {(fitter, edit)}
        batches.collect()
        return {
            node: {group: without_idle_holds(curves.keys) for group, curves in groups.items()}
            for node, groups in self._groups.items()
        }

    def _share_out(self, tolerance: float) -> None:
        """Give each group its first share, by the moving groups on the longest chain through it."""
        above: dict[Node | None, int] = defaultdict(int)
        for node in self._moving:
            movements = (curves.error(curves.rest).max() for curves in self._groups_of(node))
            own = sum(movement > _STILL_BELOW * tolerance for movement in movements)
            above[node] = above[self._hierarchy.joints[node].carrier] + own
        longest = dict(above)
        for node in reversed(self._moving):
            carrier = self._hierarchy.joints[node].carrier
            longest[carrier] = max(longest[carrier], longest[node])
        for node, groups_of_node in self._groups.items():
            share = tolerance * min(_FIRST_SHARE / np.sqrt(max(longest[node], 1)), 0.98)
            for curves in groups_of_node.values():
                curves.share = np.full(self._hierarchy.count, share)
                if len(curves.rest) == 3:
                    # No later round undoes this, so it must stay small summed over a whole chain.
                    depth = 1 + len(self._hierarchy.ancestors(node))
                    curves.flatten_noise(_STILL_BELOW * tolerance / depth)

    def _groups_of(self, node: Node) -> Iterable[GroupFit]:
        return self._groups[node].values() if node in self._layouts else ()

    def _played(self, node: Node) -> Values:
        played = {group: curves.played for group, curves in self._groups[node].items()}
        for group in played:
            if (part := self._settled.get((node, group))) is not None:
                played[group] = np.where(part.samples, part.values, played[group])
        return self._exact[node] | played

    def _tighten(self, tolerance: float, factor: float) -> None:
        """Where a point moves too far, cap the shares up its chain below their largest error."""
        largest: dict[Node | None, Array] = defaultdict(lambda: np.zeros(self._hierarchy.count))
        caps: dict[Node | None, Array] = defaultdict(lambda: np.full(self._hierarchy.count, np.inf))
        for node in self._moving:
            own = (curves.error(curves.played) for curves in self._groups_of(node))
            largest[node] = np.max([largest[self._hierarchy.joints[node].carrier], *own], axis=0)
        for node in reversed(self._moving):
            excess = self._meter.errors[node] / tolerance
            own_cap = np.where(excess > 1, factor * largest[node] / np.maximum(excess, 1), np.inf)
            cap = np.minimum(caps[node], own_cap)
            carrier = self._hierarchy.joints[node].carrier
            caps[carrier] = np.minimum(caps[carrier], cap)
            # The frames on either side are usually next to fail.
            cap[1:], cap[:-1] = np.minimum(cap[1:], cap[:-1]), np.minimum(cap[:-1], cap[1:])
            for curves in self._groups_of(node):
                curves.share = np.minimum(curves.share, np.maximum(cap, 1e-6 * tolerance))

    def _revise(
        self,
        fitter: CurveFitter,
        members: list[tuple[Node, GroupFit]],
        edit: Edit,
        tolerance: float,
    ) -> bool:
        """Make an edit wherever all points stay within the tolerance. Return whether any was."""
        ceilings = [
            (_MOST_GROUP_ERROR * tolerance / curves.lever)[curves.span] for _, curves in members
        ]
        revision, made = fitter.revise(edit, ceilings), False
        for index, (node, curves) in enumerate(members):
            start, end = (curves.span.start + ends for ends in fitter.runs(index, revision))
            if not len(start):
                continue
            before = curves.played
            curves.play(fitter.played(index, revision))
            if edit.old == edit.new and not edit.to_extreme:
                # Moving a key saves none, so it must lower the largest errors (4th powers).
                gain = (curves.error(before) / tolerance) ** 4
                gain -= (curves.error(curves.played) / tolerance) ** 4
                useful = _sums(gain, start, end) > 0
                start, end = start[useful], end[useful]
                if not len(start):
                    curves.played = before
                    continue
            judge = partial(runs_within, tolerance, end - start)
            samples = consecutive(start, end - start)
            kept = self._meter.try_out(node, self._played(node), samples, judge)
            before[kept] = curves.played[kept]
            curves.played = before
            fitter.adopt(index, revision, kept - curves.span.start)
            made |= bool(len(kept))
        return made


def runs_within(tolerance: float, lengths: Indices, errors: Array) -> Mask:
    """Of runs that lie end to end, the samples of those with no error over the tolerance."""
    ends = lengths.cumsum()
    return (_sums(~(errors <= tolerance), ends - lengths, ends) == 0).repeat(lengths)


def _sums(values: Array | Mask, start: Indices, end: Indices) -> Array:
    running = np.concatenate([[0.0], values.cumsum()])
    return running[end] - running[start]
