"""The ACTION backup: the source stays an action, and a copy of it is changed and stands in."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

import bpy
from bpy.types import ID, Action, FCurve, Object

from ..scene.curves import BEZIER, RawKeys, read_keys
from ..scene.journal import Journal
from ..scene.stored import BACKUP, RETIRED, SOURCE, load, stamped
from .curve_copies import checksum_of
from .edits import Address
from .kept_edits import set_aside
from .slots import ClipSlot, slot_by_handle, slots_in


def is_stand_in(action: Action) -> bool:
    return action.get(SOURCE) is not None


def stands_in(slot: ClipSlot) -> bool:
    """Whether a bake wrote this slot of a stand-in. Merge Animation can bring in others."""
    if (tag := load(slot.action, SOURCE)) is None:
        return False
    return not tag["slots"] or not {str(slot.handle), "0"}.isdisjoint(tag["slots"])


def source_slot(slot: ClipSlot) -> ClipSlot | None:
    """The user's own animation that this is, or stands in for."""
    tag = load(slot.action, SOURCE)
    if tag is None:
        return slot
    handle = tag["slots"].get(str(slot.handle), tag["slots"].get("0"))
    return None if handle is None else slot_by_handle(tag.get("action"), handle)


def retire(journal: Journal, action: Action) -> None:
    """Keep an action in the file only so that nothing is lost."""
    journal.set(action, "use_fake_user", True)
    journal.set_property(action, RETIRED, stamped())


def keep_copy(journal: Journal, action: Action, suffix: str) -> Action:
    backup = journal.created(action.copy())
    backup.name = f"{action.name}.{suffix}"
    for key in (SOURCE, BACKUP):
        backup.pop(key, None)
    retire(journal, backup)
    return backup


def stamp_stand_in(
    journal: Journal,
    action: Action,
    source: Action | None,
    handles: Mapping[str, int],
    written: Mapping[Address, RawKeys] | None = None,
) -> None:
    """`handles` lead from the action's slots to the source's. `written` are its one slot's keys."""
    checksum = str(checksum_of(_all_curves(action), written))
    original = (load(action, SOURCE) or {}).get("original")
    fields = stamped(action=source, slots=handles, checksum=checksum, original=original)
    journal.set_property(action, SOURCE, fields)


def is_unedited(action: Action) -> bool:
    """Whether the add-on wrote this action, and nobody has changed its keys since."""
    tag = load(action, SOURCE)
    if tag is None:
        return False
    checksum = checksum_of if tag["version"] > 1 else _checksum_of_version_1
    return tag.get("checksum") == str(checksum(_all_curves(action)))


@contextmanager
def changing(journal: Journal, action: Action) -> Iterator[None]:
    """What the block does to a stand-in does not count as an edit of the user's."""
    unedited = is_unedited(action)
    yield
    if unedited and (tag := load(action, SOURCE)):
        stamp_stand_in(journal, action, tag.get("action"), tag["slots"])


def discard_stand_ins(actions: Iterable[Action], is_played: Callable[[Action], bool]) -> list[str]:
    """Delete those that nothing plays. Return the names of edited ones, which are set aside."""
    unused = {action: is_unedited(action) for action in actions if not is_played(action)}
    edited = [action for action, unedited in unused.items() if not unedited]
    for action in edited:
        action.pop(BACKUP, None)
        set_aside(action)
    if unwanted := list(unused.keys() - edited):
        bpy.data.batch_remove(unwanted)
    return [action.name for action in edited]


def forget_source(journal: Journal, slot: ClipSlot) -> None:
    """Make a stand-in a clip in its own right, and retire its source."""
    if is_stand_in(slot.action) and (source := source_slot(slot)) and not source.action.library:
        retire(journal, source.action)
    if is_stand_in(slot.action):
        for key in (SOURCE, BACKUP):
            journal.set_property(slot.action, key, None)


def _all_curves(action: Action) -> list[FCurve]:
    return [curve for slot in slots_in(action) for curve in slot.curves()]


def _checksum_of_version_1(curves: Iterable[FCurve]) -> int:
    total = 0
    for curve in curves:
        raw = read_keys(curve, ("co", "handle_right", "interpolation"))
        own = zlib.crc32(f"{curve.data_path.rpartition(']')[2]}{curve.array_index}".encode())
        own = zlib.crc32(raw["co"].data, zlib.crc32(raw["interpolation"].data, own))
        own = zlib.crc32(raw["handle_right"][raw["interpolation"] == BEZIER].tobytes(), own)
        total += own + len(curve.modifiers) + curve.mute
    return total


def rename_if_free(data: ID, name: str) -> None:
    """Before 4.3, taking a name that is in use would rename whatever holds it."""
    if name not in (bpy.data.objects if isinstance(data, Object) else bpy.data.actions):
        data.name = name
