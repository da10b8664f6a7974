"""Deleting what a run has replaced, once nothing can go wrong any more."""

from collections import defaultdict
from dataclasses import dataclass, field

import bpy
from bpy.types import ID, Action, Constraint, Object

from ..clips.clip import Clips
from ..clips.slots import ClipSlot, remove_slot, slots_in, slots_played_by
from ..clips.stand_ins import changing, discard_stand_ins, is_stand_in, rename_if_free
from ..scene.helper_roles import Role, role_of
from ..scene.journal import Journal
from ..scene.targets import Target, pose_bones


@dataclass
class Leftovers:
    constraints: list[tuple[Target, Constraint]] = field(default_factory=list)
    helpers: set[Object] = field(default_factory=set)
    """Deleted unless something else, such as a duplicate, still hangs on them."""
    actions: set[Action] = field(default_factory=set)
    """Deleted if generated, unused and unedited. Edited ones get a fake user."""
    emptied: set[Action] = field(default_factory=set)
    """Deleted if they have no curves left, and nothing uses them."""
    names: list[tuple[ID, str]] = field(default_factory=list)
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
        for action in self.emptied - self.actions:
            if not action.users and not any(slot.curves() for slot in slots_in(action)):
                bpy.data.actions.remove(action)
        if self.actions:
            self.kept_actions += discard_stand_ins(self.actions, Clips().is_played)
        for data, name in self.names:
            if data.name != name:
                rename_if_free(data, name)

    def _remove_helpers(self) -> None:
        parents = filter(None, (helper.parent for helper in self.helpers))
        origins = {parent for parent in parents if role_of(parent) == Role.ORIGIN}
        unwanted = {helper for helper in self.helpers | origins if helper.library is None}
        unwanted -= helpers_in_use(unwanted)
        homes = [
            home
            for home in bpy.data.collections
            if role_of(home) == Role.COLLECTION and not unwanted.isdisjoint(home.objects)
        ]
        slots = set(slots_played_by(helper.animation_data for helper in unwanted))
        bpy.data.batch_remove(list(unwanted))
        self._remove_slots(slots)
        for home in homes:
            if not home.objects and not home.children:
                bpy.data.collections.remove(home)

    def _remove_slots(self, slots: set[ClipSlot]) -> None:
        """A helper parent's curves are in the clip of the object that it carried."""
        by_action: dict[Action, list[ClipSlot]] = defaultdict(list)
        if not slots:
            return
        clips = Clips()
        for slot in slots:
            wanted = clips.players(slot) or clips[slot.action].constraints
            if slot.action.is_editable and not (wanted and clips.is_played(slot.action)):
                by_action[slot.action].append(slot)
        for action, own in by_action.items():
            with changing(Journal(), action):
                for slot in own:
                    remove_slot(slot)
        self.actions.update(filter(is_stand_in, by_action))


def helpers_in_use(candidates: set[Object]) -> set[Object]:
    """Those of the candidates that some other object depends on."""
    used: set[Object] = set()
    for user in bpy.data.objects:
        if user not in candidates:
            holders = [user, *pose_bones(user)]
            constraints = (constraint for holder in holders for constraint in holder.constraints)
            for needed in (user.parent, *(getattr(c, "target", None) for c in constraints)):
                while needed in candidates:
                    used.add(needed)
                    needed = needed.parent
    return used
