"""What a bake will write: a plan for each target, and its curves in each take."""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property

from ...core.arrays import Array
from ...core.motion.channels import Group, Layout
from ...core.motion.keys import Keys
from ..records.switch_off import baked_paths
from ..sampling.movement import Movement
from ..scene.parenting import Parenting
from ..scene.targets import Target
from .options import Stretch
from .outcomes import GROUP_CHANNELS, Leave, Outcomes, keys_of
from .sample import Sampled, SampledTake


@dataclass(frozen=True)
class Plan:
    """What one baked target is to become."""

    target: Target
    stretch: Stretch
    """How to hold shear, should there be any."""
    layout: Layout
    link: Parenting | None = None
    """For an object: what it, or its upper helper parent, will hang from."""
    follower: bool = False
    """Not selected: only here so that it stays in place."""
    pose: Mapping[Group, Array] = field(default_factory=dict)
    """The channel values at the current frame."""
    outdated: frozenset[Group] = frozenset()
    """The groups whose old keys would mean something else, once the target has changed."""
    new_mode: bool = False
    """Whether its rotation mode changes."""
    steered: bool = False
    """Whether constraints or drivers move the target now."""


@dataclass(frozen=True)
class KeyedTake(SampledTake):
    curves: Mapping[Target, Mapping[Group, Keys]]
    """For each baked target, curves with a key on every sample."""
    risk: Array
    """The error expected at each sample. The worst samples are checked in Blender."""
    outcomes: Outcomes = field(default_factory=dict)
    """What to write. This covers targets that are not baked too, and only get other keys."""
    reduced: bool = False
    """Whether the outcomes only come near the samples, within a tolerance."""


@dataclass(frozen=True)
class Bake(Sampled):
    takes: Sequence[KeyedTake]
    plans: Mapping[Target, Plan]
    inverses: Mapping[Target, Keys]
    """New parent inverses, by columns, for children that must stay put."""
    loss: Movement
    """What discarding shear cost."""
    estimated: Set[Target] = frozenset()
    """Targets whose movement the fit could only estimate, so that Blender has to measure it."""

    @cached_property
    def changed(self) -> list[Target]:
        """The baked targets, and those that only get other keys on their own curves."""
        rekeyed = (
            target
            for take in self.takes
            for (target, _), outcome in take.outcomes.items()
            if keys_of(outcome) and not (target in self.plans and self.plans[target].follower)
        )
        return list(dict.fromkeys([*self.targets, *rekeyed]))

    @cached_property
    def left_groups(self) -> Mapping[Target, set[Group]]:
        """The groups that keep their own curves. A baked target's do so in all takes or in none."""
        left: dict[Target, set[Group]] = defaultdict(set)
        for take in self.takes:
            for (target, group), outcome in take.outcomes.items():
                if isinstance(outcome, Leave):
                    left[target].add(group)
        return left


def channels_in(groups: Set[Group]) -> set[str]:
    names = {name for group in groups for name in GROUP_CHANNELS[group]}
    return names | {"rotation_mode"} if Group.ROTATION in groups else names


def replaced_paths(target: Target, left: Set[Group]) -> set[str]:
    """The data paths whose curves a bake takes away, if these groups keep theirs."""
    return baked_paths(target) - set(map(target.path, channels_in(left)))
