"""What a fit is given: channel groups as plain values, and what their keys are to be like."""

from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Literal

from ...core.motion.channels import Layout
from ...core.motion.keys import Frames, Keys
from ...core.recovery.search import Recovered
from ...core.reduction.unbake import Place
from ..bake.constants import ConstantRule
from ..bake.outcomes import Component, CurveKeys, GroupOf
from ..bake.plans import Bake
from ..bake.splicing import Outside
from ..clips.edits import Address
from ..clips.slots import ClipSlot
from ..scene.targets import Target
from .clip_length import ClipEnds

CurveStyle = Literal["FEWEST", "SMOOTH", "POSES"]
Chosen = Mapping[ClipSlot, Set[Address]]
"""The curves that are selected in an animation editor. All others must stay as they are."""


@dataclass(frozen=True)
class Fitting:
    tolerances: Mapping[Target, float]
    curves: CurveStyle = "FEWEST"
    draft: bool = False
    """Whether to search only briefly, for a preview."""


class Density(Enum):
    """How a group came by its keys, as far as their number shows."""

    KEYED = auto()
    THINNED = auto()
    """Baked, and then simplified by an exporter."""
    BAKED = auto()


@dataclass(frozen=True)
class SourceCurves:
    """The curves that a group has now, where they alone give its samples."""

    key_count: int
    """How many keys the group would have if it were left."""
    shortened: CurveKeys = field(default_factory=dict)
    """One key for each constant curve."""
    has_flip: bool = False
    """Whether a rotation jumps to another way of writing the same pose."""
    must_stay: bool = False
    """They are locked, or other keys would not play the same way."""
    must_go: bool = False
    """They are not what was asked for, such as Euler angles in place of quaternions."""
    density: Density = Density.KEYED


@dataclass(frozen=True)
class ChannelGroup:
    dense: Keys
    """A key on every sample."""
    components: Mapping[int, Component]
    """The curve that each column goes to. The other columns get no keys."""
    frames: Frames
    """The first and last frame that must keep a key."""
    source: SourceCurves | None = None
    """None if the samples come from more than the group's curves, such as a constraint."""
    outside: Outside | None = None
    """The keys outside the range, if there is one."""
    tie: Hashable = None
    """Groups with the same tie are all left or all replaced, in every take. None stands alone."""
    repeats: bool = False
    """Whether its curves keep a Cycles modifier."""
    was_never_keyed: bool = False
    """Whether the bake has made up its values, so that they cannot hold an animator's keys."""

    @property
    def is_left_anyway(self) -> bool:
        """Whether it must stay, or is down to one key for each curve, which no fit can beat."""
        source = self.source
        if source is None or source.must_stay:
            return source is not None
        return self.tie is None and not source.must_go and source.key_count <= len(self.components)


@dataclass(frozen=True)
class ClipGroups:
    """The groups of one take. It has none if its outcomes are settled already."""

    groups: Mapping[GroupOf, ChannelGroup] = field(default_factory=dict)
    twins: Mapping[Target, Target] = field(default_factory=dict)
    """Targets that play the very curves of an earlier one, and so must get the same keys."""
    ends: Sequence[ClipEnds] = ()
    window: Frames | None = None
    """The frames to fit, if not all."""
    searched: dict[Place[Target], Recovered | None] = field(default_factory=dict)
    """The animator's keys that earlier fits of these samples have found."""


@dataclass(frozen=True)
class CurvesToFit:
    bake: Bake
    """The samples of each take, and the plans of the targets that are baked."""
    clips: Sequence[ClipGroups]
    """For each take."""
    layouts: Mapping[Target, Layout]
    """Of every target that has groups."""
    constants: ConstantRule | None = None
    """None if every group's `components` are to get keys, constant or not."""
    endless: Set[GroupOf] = frozenset()
    """The baked groups that may go on moving past the sampled frames."""
    locked_curves: int = 0
