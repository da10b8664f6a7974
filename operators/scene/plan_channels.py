"""The channels that a plan keys, and the curves that those replace."""

from dataclasses import dataclass

from ...core.channels import Form, Group
from ...core.keys import Keys
from .planning import Plan
from .shear_rig import STRETCH_CHANNEL
from .switch_off import baked_paths
from .takes import Take
from .targets import ROTATION_CHANNELS, Target, rotation_channel

GROUP_CHANNELS = {
    Group.LOCATION: ("location", "delta_location"),
    Group.ROTATION: (*ROTATION_CHANNELS, "delta_rotation_quaternion", "delta_rotation_euler"),
    Group.SCALE: ("scale", "delta_scale"),
}
"""The channels that go into each group."""


@dataclass(frozen=True)
class Channel:
    """Where some columns of one target's group go."""

    source: Target
    target: Target
    """The source, or one of its helper parents."""
    name: str
    group: Group
    columns: slice

    def keys_in(self, take: Take) -> Keys:
        return take.curves[self.source][self.group].columns(self.columns)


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
    return [Channel(target, *part) for part in parts if part[2] not in plan.spared]


def spared_channels(plan: Plan) -> set[str]:
    names = {name for group in plan.spared for name in GROUP_CHANNELS[group]}
    return names | {"rotation_mode"} if Group.ROTATION in plan.spared else names


def replaced_paths(plan: Plan) -> set[str]:
    return baked_paths(plan.target) - set(map(plan.target.path, spared_channels(plan)))
