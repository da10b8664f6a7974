"""Telling the helpers that the add-on made from the user's own objects and bones."""

from enum import StrEnum
from typing import Any

from .stored import HELPER, load


class Role(StrEnum):
    COLLECTION = "COLLECTION"
    ORIGIN = "ORIGIN"
    """The identity parent that gives shear helpers a parent inverse."""
    SHEAR = "SHEAR"
    PLACE = "PLACE"
    """HIERARCHY: location and rotation."""
    STRETCH = "STRETCH"
    """HIERARCHY: the stretch axes and their scales."""


def role_of(holder: Any) -> str | None:
    tag = None if holder is None else load(holder, HELPER)
    return None if tag is None else tag.get("role")


def helper_parents(child: Any) -> tuple[Any, Any] | None:
    """The PLACE and STRETCH helpers above an object or a bone, if it has both."""
    stretch = child.parent
    if role_of(stretch) == Role.STRETCH and role_of(stretch.parent) == Role.PLACE:
        return stretch.parent, stretch
    return None
