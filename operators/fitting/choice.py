"""The one place that decides a group's outcome: Leave, Replace or Drop.

A group is replaced if that saves keys, or if its own curves no longer give its motion.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from ...core.reduction.group_keys import GroupKeys
from ..bake.constants import Constants, Levels
from ..bake.outcomes import CurveKeys, GroupOf, GroupOutcome, Leave, Replace, replace_or_drop
from ..bake.plans import Plan
from ..bake.splicing import keyframes
from ..scene.curves import RawKeys
from ..scene.targets import Target
from .clip_length import with_clip_length
from .groups import ChannelGroup, CurvesToFit, CurveStyle
from .handle_types import give_handle_types


@dataclass(frozen=True)
class Choice:
    outcomes: Sequence[Mapping[GroupOf, GroupOutcome]]
    """For each take."""
    plans: Mapping[Target, Plan]
    """With poses that hold the constants which get no key."""


@dataclass(frozen=True)
class _Offer:
    """New keys for one group in one take."""

    take: int
    at: GroupOf
    group: ChannelGroup
    keys: CurveKeys
    moves: bool

    @property
    def saving(self) -> float:
        """How many keys it saves."""
        source = self.group.source
        if source is None or source.must_go:
            return float("inf")
        saved = source.key_count - sum(len(raw["co"]) for raw in self.keys.values())
        # Mending a flip is worth doing even if no key goes.
        return 1 if saved == 0 and source.has_flip else saved


def choose(
    work: CurvesToFit, style: CurveStyle, fitted: Sequence[Mapping[GroupOf, GroupKeys]]
) -> Choice:
    """`fitted` has, for each take, the groups that are not known to be left already."""
    constants = Constants([set() for _ in fitted], work.bake.plans)
    if work.constants:
        constants = work.constants.judge(
            [
                {at: Levels(keys.first_values, keys.still) for at, keys in own.items()}
                for own in fitted
            ]
        )
    ballots: dict[Hashable, list[_Offer]] = defaultdict(list)
    every_curve: list[dict[GroupOf, CurveKeys]] = [{} for _ in fitted]
    for take, clip in enumerate(work.clips):
        for at, keys in fitted[take].items():
            group, unkeyed = clip.groups[at], constants.unkeyed[take]
            raws = _keyframes(keys, group)
            every_curve[take][at] = {curve: raws[c] for c, curve in group.components.items()}
            new = {
                curve: raws[c] for c, curve in group.components.items() if (*at, c) not in unkeyed
            }
            offer = _Offer(take, at, group, new, not keys.still.all())
            ballots[_ballot_of(offer, style)].append(offer)

    outcomes: list[dict[GroupOf, GroupOutcome]] = [
        {at: Leave(g.source.shortened if g.source else {}) for at, g in clip.groups.items()}
        for clip in work.clips
    ]
    for offers in ballots.values():
        # A bake to whole poses keys all that moves, whatever that costs.
        posing = style == "POSES" and any(o.moves and o.group.tie is not None for o in offers)
        if posing or sum(offer.saving for offer in offers) > 0:
            for offer in offers:
                outcomes[offer.take][offer.at] = replace_or_drop(offer.keys)
    give_handle_types(
        (raw, offer.group.repeats)
        for offers in ballots.values()
        for offer in offers
        if offer.group.outside is None and isinstance(outcomes[offer.take][offer.at], Replace)
        for raw in offer.keys.values()
    )
    for take, clip in enumerate(work.clips):
        for ends in clip.ends:
            outcomes[take] |= with_clip_length(ends, outcomes[take], every_curve[take])
    return Choice(outcomes, constants.plans)


def _keyframes(keys: GroupKeys, group: ChannelGroup) -> list[RawKeys]:
    raws = []
    for part, columns in keys.with_columns():
        outside = group.outside and group.outside.of_columns(columns)
        raws += keyframes(part, outside, constant_keys=1, align=True)
    return raws


def _ballot_of(offer: _Offer, style: CurveStyle) -> Hashable:
    """Offers on one ballot are all taken or all turned down."""
    if offer.group.tie is not None:
        return offer.group.tie
    if style == "POSES" and offer.moves:
        return offer.take, offer.at[0].owner
    return offer.take, offer.at
