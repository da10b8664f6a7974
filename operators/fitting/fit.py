"""Fitting: from channel groups with a key on every sample to an outcome for each.

Clean Up with Keep or with Bake, its preview, and Re-key's Few Keys all call `fit`. It neither reads
nor changes the scene.
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ...core.arrays import Array
from ...core.reduction.group_keys import GroupKeys
from ..bake.outcomes import GroupOf, Leave, Replace
from ..bake.plans import Bake
from ..sampling.movement import Movement
from ..scene.steps import Steps
from ..scene.targets import Target
from .choice import Choice, Vote
from .groups import ClipGroups, CurvesToFit, Fitting
from .search import Asked, Found, search

Emphasis = Sequence[Mapping[Target, Array]]
"""For each take: how many times over a target's movement counts, at each sample."""


@dataclass(frozen=True)
class Fit:
    bake: Bake
    """With its outcomes, ready to be written."""
    movement: Movement
    """The largest that is expected, as a distance."""
    recovered: int
    """How many of the new keys are the animator's own."""
    emphasis: Emphasis
    found: Sequence[Found]
    left: Sequence[Set[GroupOf]]
    """For each take: what the fit was asked and what it found, for a finer one to build on."""
    searched: Set[int]
    """The takes that were fitted anew."""


def fit(
    work: CurvesToFit, fitting: Fitting, emphasis: Emphasis = (), earlier: Fit | None = None
) -> Steps[Fit]:
    """A take whose emphasis is the very one of the `earlier` fit keeps the keys found then."""
    emphasis = emphasis or [{} for _ in work.clips]
    if earlier:
        # What saved no keys before saves none when it is fitted finer.
        left, found = [set(own) for own in earlier.left], list(earlier.found)
        pending = [take for take, own in enumerate(emphasis) if own is not earlier.emphasis[take]]
    else:
        left = [{at for at, g in clip.groups.items() if g.is_left_anyway} for clip in work.clips]
        found, pending = [Found() for _ in work.clips], list(range(len(work.clips)))
    searched = set()
    while True:
        searched.update(pending)
        asked = [Asked(take, left[take], emphasis[take]) for take in pending]
        for take, own in zip(pending, (yield from search(work, asked, fitting)), strict=True):
            found[take] = own
        new = [_new_keys(*each) for each in zip(work.clips, found, left, strict=True)]
        vote = Vote(work, fitting.curves, new)
        # The error of a fit that is turned down may have cancelled others. Fit the rest again.
        pending = []
        for take, turned_down in enumerate(vote.turned_down):
            left[take] |= turned_down
            if not all(new[take][at].still.all() for at in turned_down):
                pending.append(take)
        if fitting.draft or not pending:
            break
    choice = vote.choice()
    bake = _with_outcomes(work, choice, found)
    movement = max(own.movement for own in found) if bake.changed else Movement()
    return Fit(bake, movement, _recovered(choice, found), emphasis, found, left, searched)


def _new_keys(clip: ClipGroups, found: Found, left: set[GroupOf]) -> dict[GroupOf, GroupKeys]:
    """A baked group that could not be fitted, as in a range of two frames, gets all its keys."""
    return {
        at: found.keys.get(at) or GroupKeys([group.dense])
        for at, group in clip.groups.items()
        if at not in left and (at in found.keys or group.tie is not None)
    }


def _with_outcomes(work: CurvesToFit, choice: Choice, found: Sequence[Found]) -> Bake:
    takes = [
        replace(
            take,
            outcomes=outcomes,
            reduced=True,
            risk=reduce(np.maximum, searched.errors.values(), 0 * take.risk),
        )
        if outcomes
        else take
        for take, outcomes, searched in zip(work.bake.takes, choice.outcomes, found, strict=True)
    ]
    # A target whose groups are all left needs no bake after all.
    baked = {t for take in takes for (t, _), o in take.outcomes.items() if not isinstance(o, Leave)}
    plans = {target: plan for target, plan in choice.plans.items() if target in baked}
    targets = [target for target in work.bake.targets if target in plans]
    return replace(work.bake, targets=targets, takes=takes, plans=plans)


def _recovered(choice: Choice, found: Sequence[Found]) -> int:
    return sum(
        keys.recovered
        for searched, outcomes in zip(found, choice.outcomes, strict=True)
        for at, keys in searched.keys.items()
        if isinstance(outcomes[at], Replace)
    )
