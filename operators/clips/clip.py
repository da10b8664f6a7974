"""A clip: an action, its slots, and everything that plays them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import bpy
from bpy.types import Action, Object

from ..scene import compat
from ..scene.journal import Journal
from ..scene.stored import MADE_FOR, RETIRED, load, stamped
from ..scene.targets import pose_bones, split_path
from .nla import all_strips
from .slots import ClipSlot, assigned_slots, play_slot, slot_played_by


@dataclass(frozen=True)
class Clip:
    action: Action
    players: dict[ClipSlot, set[Object]]
    """For each slot, the objects that have it active or in a strip, or that it was made for."""


def find_clips(unassigned: Mapping[Object, list[ClipSlot]]) -> dict[Action, Clip]:
    clips: dict[Action, Clip] = {}
    for owner in bpy.data.objects:
        for slot in (*assigned_slots(owner), *unassigned.get(owner, ())):
            clip = clips.setdefault(slot.action, Clip(slot.action, {}))
            clip.players.setdefault(slot, set()).add(owner)
    return clips


def unassigned_slots(owners: Iterable[Object]) -> dict[Object, list[ClipSlot]]:
    """Actions that nothing plays but that were made for these objects, such as FBX takes.

    They are known by a slot named for the object, or by keying only bones that it has.
    """
    unassigned: dict[Object, list[ClipSlot]] = {owner: [] for owner in owners}
    by_slot_name = {f"OB{owner.name}": owner for owner in bpy.data.objects}
    armatures = [owner for owner in unassigned if owner.pose]
    for action in bpy.data.actions:
        if action.users > action.use_fake_user or action.get(RETIRED):
            continue
        for action_slot in compat.slots_of(action):
            slot, tag = ClipSlot(action, action_slot), load(action, MADE_FOR)
            name = compat.slot_identifier(action_slot) or (f"OB{tag['owner']}" if tag else "")
            if owner := by_slot_name.get(name):
                unassigned.get(owner, []).append(slot)
            elif bones := {split_path(curve.data_path)[0] for curve in slot.curves()} - {""}:
                for owner in armatures:
                    if bones.issubset(pose_bones(owner).keys()):
                        unassigned[owner].append(slot)
    return unassigned


def keep_unassigned(slot: ClipSlot, owner: Object) -> None:
    """Let a new action that nothing plays be saved, and be known as this object's."""
    slot.action.use_fake_user = True
    slot.action[MADE_FOR] = stamped(owner=owner.name)


def replace_everywhere(
    journal: Journal, owner: Object, old: ClipSlot, new: ClipSlot | None
) -> None:
    """Make the object's active action and strips play `new` wherever they played `old`."""
    for user in (owner.animation_data, *all_strips(owner)):
        if user and slot_played_by(user) == old:
            play_slot(journal, user, new)
