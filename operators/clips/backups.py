"""A clip's source is kept as an action of its own. Its generated stand-in points to it."""

from collections.abc import Iterable

import bpy
from bpy.types import Action

from ..scene import compat
from ..scene.curves import checksum_of
from ..scene.journal import Journal
from ..scene.stored import RETIRED, SOURCE, load, stamped
from .slots import ClipSlot, assigned_slots, slot_by_handle, slots_played_by


def is_stand_in(action: Action) -> bool:
    return action.get(SOURCE) is not None


def source_slot(slot: ClipSlot) -> ClipSlot | None:
    """The user's own animation that this is, or stands in for."""
    tag = load(slot.action, SOURCE)
    if tag is None:
        return slot
    handle = tag["slots"].get(str(compat.slot_handle(slot.action_slot)), tag["slots"].get("0"))
    return None if handle is None else slot_by_handle(tag.get("action"), handle)


def is_unedited(action: Action) -> bool:
    """Whether the add-on wrote this action, and nobody has changed its keys since."""
    tag = load(action, SOURCE)
    if tag is None:
        return False
    curves = (curve for slot in compat.slots_of(action) for curve in compat.curves_of(action, slot))
    return tag.get("checksum") == str(sum(map(checksum_of, curves)))


def retire(journal: Journal, action: Action) -> None:
    """Keep an action in the file only so that nothing is lost."""
    journal.set(action, "use_fake_user", True)
    journal.set_property(action, RETIRED, stamped())


def keep_copy(journal: Journal, action: Action, suffix: str) -> None:
    backup = journal.created(action.copy())
    backup.name = f"{action.name}.{suffix}"
    backup.pop(SOURCE, None)
    retire(journal, backup)


def discard_stand_ins(actions: Iterable[Action]) -> list[str]:
    """Delete those that nothing plays. Return the names of edited ones, which are retired."""
    unused = {a: is_unedited(a) for a in actions if a.users == a.use_fake_user}
    edited = [action for action, unedited in unused.items() if not unedited]
    for action in edited:
        retire(Journal(), action)
    if unwanted := list(unused.keys() - edited):
        bpy.data.batch_remove(unwanted)
    return [action.name for action in edited]


def forget_source(journal: Journal, slot: ClipSlot) -> None:
    """Make a stand-in a clip in its own right, and retire its source."""
    if is_stand_in(slot.action) and (source := source_slot(slot)) and not source.action.library:
        retire(journal, source.action)
    journal.set_property(slot.action, SOURCE, None)


def drop_sources() -> None:
    """Delete the sources, which exporters would write too, and give stand-ins their names."""
    replaced = {a: a[SOURCE]["action"] for a in bpy.data.actions if a.get(SOURCE, {}).get("action")}
    playing = {slot.action for owner in bpy.data.objects for slot in assigned_slots(owner)}
    shape_keys = slots_played_by(key.animation_data for key in bpy.data.shape_keys)
    playing |= {slot.action for slot in shape_keys}
    names = {action: source.name for action, source in replaced.items() if source not in playing}
    retired = {action for action in bpy.data.actions if action.get(RETIRED)}
    bpy.data.batch_remove(list((set(replaced.values()) | retired) - playing))
    for action in bpy.data.actions:
        action.name = names.get(action, action.name.removesuffix(".polar"))
