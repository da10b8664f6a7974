"""What becomes of a channel group in one clip. The writer needs to know nothing else.

A channel group is one target's location, rotation or scale. With helper parents, the two sets of
axes of its stretch are groups too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...core.motion.channels import Form, Group, Layout
from ..rig.stretch_rig import STRETCH_CHANNEL
from ..scene.curves import RawKeys
from ..scene.targets import NEUTRAL_DELTAS, ROTATION_CHANNELS, Target, rotation_channel

GROUP_CHANNELS = {
    Group.LOCATION: ("location", "delta_location"),
    Group.ROTATION: (*ROTATION_CHANNELS, *(name for name in NEUTRAL_DELTAS if "rotation" in name)),
    Group.SCALE: ("scale", "delta_scale"),
}
"""The channels that a bake folds into each group."""

GroupOf = tuple[Target, Group]
Component = tuple[str, int]
"""One curve of a target: the name of its channel, and its index."""
CurveKeys = Mapping[Component, RawKeys]


@dataclass(frozen=True)
class Leave:
    """The group keeps its own curves."""

    shortened: CurveKeys = field(default_factory=dict)
    """Its constant curves, without their needless keys."""


@dataclass(frozen=True)
class Replace:
    """The group gets these keys.

    If the target is baked, the group's other curves go. If not, they stay as they are.
    """

    keys: CurveKeys


@dataclass(frozen=True)
class Drop:
    """The group gets no curves, because the pose holds its one value."""


GroupOutcome = Leave | Replace | Drop
Outcomes = Mapping[GroupOf, GroupOutcome]


def keys_of(outcome: GroupOutcome) -> CurveKeys:
    """The keys to write."""
    if isinstance(outcome, Drop):
        return {}
    return outcome.keys if isinstance(outcome, Replace) else outcome.shortened


def replace_or_drop(keys: CurveKeys) -> Replace | Drop:
    return Replace(keys) if keys else Drop()


def components_of(layout: Layout, group: Group) -> list[Component]:
    """The curve for each column of a group's values."""
    if group is Group.LOCATION:
        widths = {"location": 3}
    elif group is Group.SCALE:
        widths = {"scale": 3, STRETCH_CHANNEL: 6 if layout.form is Form.DIRECT else 0}
    else:
        channel = rotation_channel(layout.mode_of(group))
        widths = {channel: 3 if channel == "rotation_euler" else 4}
    return [(channel, index) for channel, width in widths.items() for index in range(width)]


def holder_of(target: Target, layout: Layout, group: Group) -> Target | None:
    """What has a group's curves: the target or a helper parent. None until that helper is made."""
    if layout.form is not Form.FACTORED or group is Group.INNER_AXES:
        return target
    if not (helpers := target.helper_parents):
        return None
    return helpers[0 if group in (Group.LOCATION, Group.ROTATION) else 1]
