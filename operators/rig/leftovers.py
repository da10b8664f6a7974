"""Deleting what a run has replaced, once nothing can go wrong any more."""

from dataclasses import dataclass, field
from typing import Any

import bpy
from bpy.types import Action, Constraint, Object

from ..clips.backups import discard_stand_ins
from ..scene.helper_roles import Role, role_of
from ..scene.targets import Target


@dataclass
class Leftovers:
    constraints: list[tuple[Target, Constraint]] = field(default_factory=list)
    helpers: set[Object] = field(default_factory=set)
    """Deleted unless something else, such as a duplicate, still hangs on them."""
    actions: set[Action] = field(default_factory=set)
    """Deleted if generated, unused and unedited. Edited ones get a fake user."""
    names: list[tuple[Any, str]] = field(default_factory=list)
    """New data, and the names that the deleted data may have been holding."""
    kept_actions: list[str] = field(default_factory=list)

    def sweep(self) -> None:
        for target, constraint in self.constraints:
            if constraint in target.holder.constraints[:]:
                target.holder.constraints.remove(constraint)
        # An earlier sweep of the same run may have deleted some already.
        self.helpers &= set(bpy.data.objects) if self.helpers else set()
        if self.helpers:
            self._remove_helpers()
        self.kept_actions += discard_stand_ins(self.actions)
        for data, name in self.names:
            if data.name != name:
                rename_if_free(data, name)

    def _remove_helpers(self) -> None:
        parents = filter(None, (helper.parent for helper in self.helpers))
        origins = {parent for parent in parents if role_of(parent) == Role.ORIGIN}
        doomed = {helper for helper in self.helpers | origins if helper.library is None}
        doomed -= helpers_in_use(doomed)
        homes = {home for helper in doomed for home in helper.users_collection}
        for helper in doomed:
            if helper.animation_data and helper.animation_data.action:
                self.actions.add(helper.animation_data.action)
        bpy.data.batch_remove(list(doomed))
        for home in homes:
            if role_of(home) == Role.COLLECTION and not home.objects and not home.children:
                bpy.data.collections.remove(home)


def helpers_in_use(candidates: set[Object]) -> set[Object]:
    """Those of the candidates that some other object depends on."""
    used: set[Object] = set()
    for user in bpy.data.objects:
        if user not in candidates:
            holders: list[Any] = [user, *(user.pose.bones if user.pose else ())]
            constraints = (constraint for holder in holders for constraint in holder.constraints)
            for needed in (user.parent, *(getattr(c, "target", None) for c in constraints)):
                while needed in candidates:
                    used.add(needed)
                    needed = needed.parent
    return used


def rename_if_free(data: Any, name: str) -> None:
    """Before 4.3, taking a name that is in use would rename whatever holds it."""
    kinds: dict[str, Any] = {
        "OBJECT": bpy.data.objects,
        "ACTION": bpy.data.actions,
    }
    if name not in kinds[data.id_type]:
        data.name = name
