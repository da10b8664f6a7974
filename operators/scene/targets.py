"""One interface for the two things that have a transform: objects and pose bones."""

import re
from collections.abc import Iterable, Set
from typing import Any, NamedTuple, cast

import bpy
import numpy as np
from bpy.types import Armature, Object, PoseBone
from numpy.typing import NDArray

from .compat import PropertyCollection, is_bone_selected
from .context import Context
from .errors import TransformError
from .helper_roles import Role, helper_parents, role_of
from .report import counted, listed
from .stored import STRETCH

ROTATION_CHANNELS = ("rotation_quaternion", "rotation_euler", "rotation_axis_angle")
CHANNELS = ("location", *ROTATION_CHANNELS, "scale")
_CHANNEL_SIZES = dict(zip(CHANNELS, (3, 4, 3, 4, 3), strict=True))
NEUTRAL_DELTAS = {
    "delta_location": (0.0, 0.0, 0.0),
    "delta_rotation_quaternion": (1.0, 0.0, 0.0, 0.0),
    "delta_rotation_euler": (0.0, 0.0, 0.0),
    "delta_scale": (1.0, 1.0, 1.0),
}
PARENT_INVERSE = "matrix_parent_inverse"

LAST_PART = re.compile(
    r'(.*?)(?:\.?(\w+)|\["((?:[^"\\]|\\.)*)"\])(?P<indices>(?:\[\d+\])*)', re.DOTALL
)
"""A data path as its holder, the name of a property or else of a custom one, and any indices."""
_BONES = 'pose.bones["'
_BONE_PATH = re.compile(r'pose\.bones\["((?:[^"\\]|\\.)*)"\]\.?(.*)', re.DOTALL)


class Target(NamedTuple):
    """A tuple, because nearly every table is keyed by these, and a tuple is quick to hash."""

    owner: Object
    """The object itself, or the bone's armature object: what holds the animation."""
    bone: str = ""

    @property
    def holder(self) -> Object | PoseBone:
        """The object or pose bone, which holds the channels and constraints."""
        return pose_bones(self.owner)[self.bone] if self.bone else self.owner

    @property
    def name(self) -> str:
        return self.bone or self.owner.name

    @property
    def label(self) -> str:
        return f'bone "{self.bone}" of "{self.owner.name}"' if self.bone else f'"{self.name}"'

    @property
    def node(self) -> Any:
        """The object or armature bone, which holds the parent and any helper tag."""
        return pose_bones(self.owner)[self.bone].bone if self.bone else self.owner

    @property
    def top(self) -> Any:
        """`node`, or its upper helper parent: what hangs from the real parent."""
        helpers = helper_parents(self.node)
        return self.node if helpers is None else helpers[0]

    @property
    def parent(self) -> "Target | None":
        """The real parent, past any helper parents. A root bone has none."""
        top = self.top
        if top.parent is None:
            return None
        if self.bone:
            return Target(self.owner, top.parent.name)
        return target_in(top.parent, top.parent_bone if top.parent_type == "BONE" else "")

    @property
    def carrier(self) -> "Target | None":
        """What takes this along when it moves: the parent, or a root bone's armature."""
        return self.parent or (Target(self.owner) if self.bone else None)

    @property
    def helper_parents(self) -> list["Target"]:
        helpers = helper_parents(self.node) or ()
        return [Target(self.owner, node.name) if self.bone else Target(node) for node in helpers]

    @property
    def is_helper(self) -> bool:
        return role_of(self.node) is not None

    @property
    def has_stretch(self) -> bool:
        return self.holder.get(STRETCH) is not None

    def path(self, channel: str) -> str:
        """The data path, from the owner, of a property or of `["a custom one"]`."""
        if not self.bone:
            return channel
        separator = "" if channel.startswith("[") else "."
        return f'pose.bones["{bpy.utils.escape_identifier(self.bone)}"]{separator}{channel}'


def pose_bones(owner: Object) -> Any:
    """Empty for anything but an armature."""
    return owner.pose.bones if owner.pose else ()


def split_path(path: str) -> tuple[str, str]:
    """The bone's name (empty for the object) and the rest of a data path."""
    if not path.startswith(_BONES):
        return "", path
    if "\\" not in path:
        bone, closed, rest = path[len(_BONES) :].partition('"]')
        return (bone, rest.removeprefix(".")) if closed else ("", path)
    match = _BONE_PATH.match(path)
    return (bpy.utils.unescape_identifier(match[1]), match[2]) if match else ("", path)


def is_bone_channel(path: str) -> bool:
    """Whether this is the location, a rotation or the scale of a bone."""
    bone, channel = split_path(path)
    return bool(bone) and channel in CHANNELS


def read_channel(holders: PropertyCollection, name: str) -> NDArray[np.float32]:
    """One of the `CHANNELS` of all objects or pose bones in a collection, a row for each."""
    values = np.empty((len(holders), _CHANNEL_SIZES[name]), np.float32)
    holders.foreach_get(name, values.reshape(-1))
    return values


def rotation_channel(mode: str) -> str:
    by_mode = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}
    return by_mode.get(mode, "rotation_euler")


def target_in(owner: Object, bone: str) -> Target:
    """The named bone if the object has it, or else the object."""
    return Target(owner, bone if bone and owner.pose and bone in owner.pose.bones else "")


def with_bones(objects: Iterable[Object]) -> list[Target]:
    """The objects and their bones, helpers left out."""
    targets = []
    for owner in objects:
        targets.append(Target(owner))
        if owner.pose:
            targets += [Target(owner, bone.name) for bone in owner.pose.bones]
    return [target for target in targets if not target.is_helper]


def by_owner(targets: Iterable[Target]) -> dict[Object, list[Target]]:
    members: dict[Object, list[Target]] = {}
    for target in targets:
        members.setdefault(target.owner, []).append(target)
    return members


def selected_targets(context: Context) -> list[Target]:
    """The selected objects with their bones, or in Pose Mode the selected bones."""
    objects = context.view_layer.objects
    if context.mode == "POSE":
        posed = with_bones(owner for owner in objects if owner.mode == "POSE")
        return [t for t in posed if t.bone and is_bone_selected(pose_bones(t.owner)[t.bone])]
    chosen = list(context.selected_objects)
    # A helper parent stands for the object that it carries.
    helpers = {owner for owner in chosen if role_of(owner) in (Role.PLACE, Role.STRETCH)}
    if helpers:
        chosen += [owner for owner in objects if helpers.intersection(helper_parents(owner) or ())]
    return with_bones(dict.fromkeys(chosen))


def active_target(context: Context) -> Target | None:
    owner = context.view_layer.objects.active
    if owner is None:
        return None
    bone = cast(Armature, owner.data).bones.active if owner.mode == "POSE" else None
    return target_in(owner, bone.name if bone else "")


def require_selection(context: Context) -> list[Target]:
    targets = selected_targets(context)
    if not targets:
        kind = "bone" if context.mode == "POSE" else "object"
        raise TransformError(f"Nothing is selected: select at least one {kind}")
    require_editable(targets)
    return targets


def require_editable(targets: Iterable[Target]) -> None:
    owners = list(by_owner(targets))
    if linked := listed(f'"{owner.name}"' for owner in owners if owner.library):
        raise TransformError(f"Linked from a library, so make it local first: {linked}")
    require_no_tweaking(owners)


def require_no_tweaking(owners: Iterable[Object]) -> None:
    tweaking = (o for o in owners if o.animation_data and o.animation_data.use_tweak_mode)
    if names := listed(f'"{owner.name}"' for owner in tweaking):
        raise TransformError(f"In NLA tweak mode, so leave that first: {names}")


def described(targets: list[Target]) -> str:
    bones = sum(bool(target.bone) for target in targets)
    counts = {"object": len(targets) - bones, "bone": bones}
    return " and ".join(counted(count, noun) for noun, count in counts.items() if count)


def ordered_set(targets: Iterable[Target]) -> Set[Target]:
    return dict.fromkeys(targets).keys()


def is_locked_override(owner: Object) -> bool:
    """Whether it is a library override that saves no edits."""
    return bool(owner.override_library and owner.override_library.is_system_override)
