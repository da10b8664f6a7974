"""Telling the helpers that the add-on made from the user's own objects and bones."""

from enum import StrEnum
from typing import TypeVar

from bpy.types import ID, Bone, EditBone, Object

from .stored import HELPER, load

Node = TypeVar("Node", Object, Bone, EditBone)


class Role(StrEnum):
    COLLECTION = "COLLECTION"
    ORIGIN = "ORIGIN"
    """The identity parent that gives shear helpers a parent inverse."""
    SHEAR = "SHEAR"
    PLACE = "PLACE"
    """The upper helper parent: location and rotation."""
    STRETCH = "STRETCH"
    """The lower helper parent: the stretch axes and their scales."""


def role_of(holder: ID | Bone | EditBone | None) -> str | None:
    tag = None if holder is None else load(holder, HELPER)
    return None if tag is None else tag.get("role")


def helper_parents(child: Node) -> tuple[Node, Node] | None:
    """The PLACE and STRETCH helpers above an object or a bone, if it has both."""
    stretch = child.parent
    place = stretch.parent if stretch and role_of(stretch) == Role.STRETCH else None
    if stretch and place and role_of(place) == Role.PLACE:
        return place, stretch
    return None
