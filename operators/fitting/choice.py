"""The one place that decides a group's outcome: Leave, Replace or Drop.

A group is replaced if that saves keys, or if its own curves no longer give its motion.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ...core.reduction.group_keys import GroupKeys
from ..bake.constants import Constants, Levels
from ..bake.outcomes import CurveKeys, GroupOf, GroupOutcome, Leave, replace_or_drop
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
    fitted: GroupKeys
    columns: Sequence[int]
    """Those that get keys."""

    @cached_property
    def moves(self) -> bool:
        return not self.fitted.still.all()

    @cached_property
    def raws(self) -> list[RawKeys]:
        """For every column."""
        raws = []
        for part, columns in self.fitted.with_columns():
            outside = self.group.outside and self.group.outside.of_columns(columns)
            raws += keyframes(part, outside, constant_keys=1, align=True)
        return raws

    @property
    def keys(self) -> CurveKeys:
        return {self.group.components[column]: self.raws[column] for column in self.columns}

    @property
    def key_count(self) -> int:
        """Without making the keyframes, unless they are spliced into others."""
        if self.group.outside:
            return sum(len(raw["co"]) for raw in self.keys.values())
        parts = self.fitted.parts
        counts = [
            1 if still else len(part.times) for part in parts for still in part.still.tolist()
        ]
        return sum(counts[column] for column in self.columns)

    @property
    def saving(self) -> float:
        """How many keys it saves."""
        source = self.group.source
        if source is None or source.must_go:
            return float("inf")
        saved = source.key_count - self.key_count
        # Mending a flip is worth doing even if no key goes.
        return 1 if saved == 0 and source.has_flip else saved


class Vote:
    """Which new keys are taken. That is quick to tell, and `choice` then makes their keyframes."""

    def __init__(
        self, work: CurvesToFit, style: CurveStyle, fitted: Sequence[Mapping[GroupOf, GroupKeys]]
    ) -> None:
        """`fitted` has, for each take, the groups that are not known to be left already."""
        constants = _constants(work, fitted)
        ballots: dict[Hashable, list[_Offer]] = defaultdict(list)
        for take, clip in enumerate(work.clips):
            for at, keys in fitted[take].items():
                group, unkeyed = clip.groups[at], constants.unkeyed[take]
                columns = [c for c in group.components if not (unkeyed and (*at, c) in unkeyed)]
                offer = _Offer(take, at, group, keys, columns)
                ballots[_ballot_of(offer, style)].append(offer)
        self._work, self._plans = work, constants.plans
        self._taken: list[_Offer] = []
        self.turned_down: list[set[GroupOf]] = [set() for _ in fitted]
        """For each take."""
        for offers in ballots.values():
            # A bake to whole poses keys all that moves, whatever that costs.
            posing = style == "POSES" and any(o.moves and o.group.tie is not None for o in offers)
            if posing or sum(offer.saving for offer in offers) > 0:
                self._taken += offers
            else:
                for offer in offers:
                    self.turned_down[offer.take].add(offer.at)

    def choice(self) -> Choice:
        clips = self._work.clips
        outcomes: list[dict[GroupOf, GroupOutcome]] = [
            {at: Leave(g.source.shortened if g.source else {}) for at, g in clip.groups.items()}
            for clip in clips
        ]
        every_curve: list[dict[GroupOf, CurveKeys]] = [{} for _ in clips]
        for offer in self._taken:
            components = offer.group.components.items()
            every_curve[offer.take][offer.at] = {curve: offer.raws[c] for c, curve in components}
            outcomes[offer.take][offer.at] = replace_or_drop(offer.keys)
        give_handle_types(
            (raw, offer.group.repeats)
            for offer in self._taken
            if offer.group.outside is None
            for raw in offer.keys.values()
        )
        for take, clip in enumerate(clips):
            for ends in clip.ends:
                outcomes[take] |= with_clip_length(ends, outcomes[take], every_curve[take])
        return Choice(outcomes, self._plans)


def _constants(work: CurvesToFit, fitted: Sequence[Mapping[GroupOf, GroupKeys]]) -> Constants:
    """Only baked targets can do without keys."""
    plans = work.bake.plans
    if not work.constants:
        return Constants([set() for _ in fitted], plans)
    return work.constants.judge(
        [
            {
                at: Levels(keys.first_values, keys.still)
                for at, keys in own.items()
                if at[0] in plans
            }
            for own in fitted
        ]
    )


def _ballot_of(offer: _Offer, style: CurveStyle) -> Hashable:
    """Offers on one ballot are all taken or all turned down."""
    if offer.group.tie is not None:
        return offer.group.tie
    if style == "POSES" and offer.moves:
        return offer.take, offer.at[0].owner
    return offer.take, offer.at
