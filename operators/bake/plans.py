"""What a bake will write: a plan for each target, and its curves in each take."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Array, Mask
from ...core.motion.channels import Form, Group, Layout
from ...core.motion.keys import Keys
from ..clips.edits import Address
from ..rig.stretch_rig import STRETCH_CHANNEL
from ..sampling.movement import Movement
from ..scene.curves import RawKeys
from ..scene.parenting import Parenting
from ..scene.targets import ROTATION_CHANNELS, Target, rotation_channel
from .sample import Sampled, SampledTake
from .switch_off import baked_paths

GROUP_CHANNELS = {
    Group.LOCATION: ("location", "delta_location"),
    Group.ROTATION: (*ROTATION_CHANNELS, "delta_rotation_quaternion", "delta_rotation_euler"),
    Group.SCALE: ("scale", "delta_scale"),
}
"""The channels that go into each group."""


@dataclass(frozen=True)
class Plan:
    """What one target is to become."""

    target: Target
    stretch: str
    """CHANNELS, HIERARCHY or DISCARD, should there be shear."""
    layout: Layout
    link: Parenting | None = None
    """For an object: what it, or its upper helper parent, will hang from."""
    follower: bool = False
    """Not selected: only here so that it stays in place."""
    pose: Mapping[Group, Array] = field(default_factory=dict)
    """The channel values at the current frame."""
    kept: frozenset[Group] = frozenset()
    """The groups that keep the source's curves."""
    outdated: frozenset[Group] = frozenset()
    """The groups whose old keys would mean something else, once the target has changed."""
    new_mode: bool = False
    steered: bool = False
    """Whether constraints or drivers move the target now."""
    own_curves: bool = False
    """Whether only the keys on its existing curves change, and all else stays as it is."""


@dataclass(frozen=True)
class KeyedTake(SampledTake):
    curves: Mapping[Target, Mapping[Group, Keys]]
    risk: Array
    """The error expected at each sample. The worst samples are checked in Blender."""
    dense: Mapping[Target, Mapping[Group, Keys]] = field(default_factory=dict)
    """The curves as they were before keys were taken out."""
    kept: Mapping[Target, frozenset[Group]] = field(default_factory=dict)
    """Groups that keep the source's curves in this take, besides those that the plan keeps."""
    rekeyed: Mapping[Target, Mapping[Address, RawKeys]] = field(default_factory=dict)
    """Source curves that stay, with other keys."""
    unkeyed: Set[tuple[Target, str, int]] = frozenset()
    """Constant curves, by channel and index, that get no key because the pose has their value."""
    anchors: Set[tuple[Target, str]] = frozenset()
    """Constant channels that keep both end keys, for the clip's length."""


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

    @property
    def changed(self) -> list[Target]:
        """The targets, and those that only get other keys on their own curves."""
        rekeyed = (target for take in self.takes for target in take.rekeyed)
        return list(dict.fromkeys([*self.targets, *rekeyed]))


@dataclass(frozen=True)
class Channel:
    """Where some columns of one target's group go."""

    source: Target
    target: Target
    """The source, or one of its helper parents."""
    name: str
    group: Group
    columns: slice

    def keys_in(self, take: KeyedTake) -> Keys:
        return take.curves[self.source][self.group].columns(self.columns)

    def keyed_by(self, curves: Mapping[str, list[FCurve]], width: int) -> Mask:
        """Which of the channel's curves a clip has. A rotation in another mode counts for all."""
        keyed = np.zeros(width, bool)
        for name in ROTATION_CHANNELS if self.name in ROTATION_CHANNELS else (self.name,):
            for curve in curves.get(self.target.path(name), ()):
                keyed |= name != self.name or width == 4 or np.arange(width) == curve.array_index
        return keyed

    def addresses(self, curves: Mask) -> set[tuple[Target, str, int]]:
        return {(self.source, self.name, index) for index in np.flatnonzero(curves).tolist()}


def channels_of(plan: Plan) -> list[Channel]:
    target, layout, everything = plan.target, plan.layout, slice(None)
    place, stretch = target.helper_parents if layout.form is Form.FACTORED else (target, target)
    parts = [
        (place, "location", Group.LOCATION, everything),
        (place, rotation_channel(layout.rotation_mode), Group.ROTATION, everything),
        (stretch, "scale", Group.SCALE, slice(3)),
    ]
    if layout.form is Form.DIRECT:
        parts.append((target, STRETCH_CHANNEL, Group.SCALE, slice(3, None)))
    if layout.form is Form.FACTORED:
        parts.append((stretch, "rotation_quaternion", Group.OUTER_AXES, everything))
        parts.append((target, "rotation_quaternion", Group.INNER_AXES, everything))
    return [Channel(target, *part) for part in parts if part[2] not in plan.kept]


def kept_channels(plan: Plan) -> set[str]:
    names = {name for group in plan.kept for name in GROUP_CHANNELS[group]}
    return names | {"rotation_mode"} if Group.ROTATION in plan.kept else names


def replaced_paths(plan: Plan) -> set[str]:
    return baked_paths(plan.target) - set(map(plan.target.path, kept_channels(plan)))
