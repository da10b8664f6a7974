"""Whole poses: all the moving curves of a hierarchy get their keys on the same frames.

They are fitted as one wide group, each curve scaled by how far it moves the hierarchy's points.
"""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import cast

import numpy as np

from ..arrays import Array, consecutive, length
from ..motion.channels import Group
from ..motion.hierarchy import Node
from ..motion.keys import Keys, holds_of
from .budget import Reduction, runs_within
from .effort import DRAFT, effort_for
from .fitting import without_idle_holds
from .smooth import SmoothFitter

_FIRST_BUDGET = 2.5
"""In tolerances. The curves' errors go in all directions and to different limbs, so most cancel."""
_MOST_ROUNDS = 60
_RESTS_WITHIN = 0.2


class _PoseFitter(SmoothFitter):
    # Among so many curves, one or another is always nearly at rest.
    exact_holds = True


class PoseReduction(Reduction[Node]):
    def _search(
        self, dense: Mapping[Node, Mapping[Group, Keys]], tolerance: float
    ) -> Generator[float, None, dict[Node, dict[Group, Keys]]]:
        characters = self._meter.characters()
        for done, nodes in enumerate(characters):
            for _ in self._fit_poses(nodes, tolerance):
                yield done / len(characters)
        return {
            node: {group: without_idle_holds(curves.keys) for group, curves in groups.items()}
            for node, groups in self._groups.items()
        }

    def _fit_poses(self, nodes: list[Node], tolerance: float) -> Iterator[None]:
        keyed = [node for node in nodes if node in self._layouts]
        moving = []
        for curves in (curves for node in keyed for curves in self._groups_of(node)):
            times, nothing = curves.dense.times[curves.span][:1], curves.dense.leaving[:0]
            curves.take(Keys(times, curves.rest[None], nothing, nothing))
            if not (curves.error(curves.rest) <= _RESTS_WITHIN * curves.share).all():
                moving.append(curves)

        def errors_with(wide: Keys | None) -> Array:
            for curves, columns, lever in parts if wide else ():
                own = cast(Keys, wide).columns(columns)
                chosen = np.searchsorted(curves.dense.times, own.times)
                slopes = {"leaving": own.leaving / lever, "arriving": own.arriving / lever}
                curves.take(replace(own, values=curves.dense.values[chosen], **slopes))
            self._meter.play({node: self._played(node) for node in keyed})
            return np.max([self._meter.errors[node] for node in nodes], axis=0)

        if not moving:
            errors_with(None)
            return
        span = slice(min(c.span.start for c in moving), max(c.span.stop for c in moving))
        edges = np.cumsum([0, *(len(curves.rest) for curves in moving)])
        parts = [
            (c, slice(*ends), c.lever.mean())
            for c, ends in zip(moving, pairwise(edges), strict=True)
        ]
        whole = _side_by_side([(curves.dense.between(span), lever) for curves, _, lever in parts])
        effort = DRAFT if self._draft else effort_for(len(whole.times) * len(moving))
        fitter, budget = (
            _PoseFitter([whole], effort, [None]),
            np.full(len(whole.times), _FIRST_BUDGET * tolerance),
        )
        fitter.fit([budget])
        for round_number in range(_MOST_ROUNDS):
            yield None
            wide = fitter.keys(0)
            excess = errors_with(wide)[span] / tolerance
            if excess.max() <= 1:
                break
            own = length(wide.evaluate(whole.times) - whole.values)
            cap = np.where(
                excess > 1,
                (0.95 if round_number < 4 else 0.7) * own / np.maximum(excess, 1),
                np.inf,
            )
            cap[1:], cap[:-1] = np.minimum(cap[1:], cap[:-1]), np.minimum(cap[:-1], cap[1:])
            budget = np.minimum(budget, np.maximum(cap, 1e-6 * tolerance))
            fitter.tighten([budget])
        else:
            for curves in (curves for node in keyed for curves in self._groups_of(node)):
                curves.take(curves.dense)
            errors_with(None)
            return
        for edit in (edit for edit in effort.edits if edit.new < edit.old):
            yield None
            revision = fitter.revise(edit, [np.full(len(budget), 2 * _FIRST_BUDGET * tolerance)])
            errors = errors_with(fitter.keys(0, revision))[span]
            start, end = fitter.runs(0, revision)
            samples = consecutive(start, end - start)
            fitter.adopt(0, revision, samples[runs_within(tolerance, end - start, errors[samples])])
        errors_with(fitter.keys(0))


def _side_by_side(groups: list[tuple[Keys, float]]) -> Keys:
    """Groups with the same key times as one, each multiplied by its factor."""
    names = ("values", "leaving", "arriving")
    values, leaving, arriving = (
        np.hstack([getattr(k, name) * f for k, f in groups]) for name in names
    )
    return Keys(
        groups[0][0].times, values, leaving, arriving, np.hstack([holds_of(k) for k, _ in groups])
    )
