"""Telling which action a backup belongs to, after the user has copied or merged actions.

Blender copies an action's custom properties with it, and leaves them behind when it moves a slot.
So a job marks each action that it writes with its name and a token. Actions with the same token are
one original and its copies.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import bpy
from bpy.types import ID, Action

from ..scene.journal import Journal, detached
from ..scene.stored import ANIMATION, APPLIED, BACKUP, RETIRED, SOURCE, load
from .backups import (
    Backup,
    backups_of,
    backups_without_slot,
    checksums,
    edited_paths,
    move_backups,
)
from .clip import Clips
from .slots import ClipSlot, assigned_slots, slots_in
from .stand_ins import is_stand_in, is_unedited

_MARK = "original"


def mark_as_originals(journal: Journal, names: Mapping[Action, str], content: int) -> None:
    """`names` are those that the actions will have. `content` sets files' tokens apart."""
    taken = {mark["token"] for action in bpy.data.actions if (mark := _mark_of(action))}
    for action, name in names.items():
        number = zlib.crc32(f"{name} {content}".encode())
        while f"{number:x}" in taken:
            number += 1
        taken.add(token := f"{number:x}")
        _set_mark(journal, action, {"name": name, "token": token})


def disown_copies(journal: Journal) -> None:
    """Take the backups off each copy of an action, which is the user's own.

    A copy that came with a copy of its object is the exception, as after appending a character
    twice. It keeps them while it is unedited, or while its object has to be restored with it.
    """
    families: dict[object, list[Action]] = defaultdict(list)
    for action in bpy.data.actions:
        if _tags(action) and action.is_editable and not action.get(RETIRED):
            families[_token_of(action)].append(action)
    clips = Clips() if any(len(family) > 1 for family in families.values()) else None
    for family in families.values():
        mark = _mark_of(family[0])
        if mark is None:
            # Format 2 has no marks. There, a copy shows only by being edited.
            original, *copies = sorted(family, key=_is_edited) if len(family) > 1 else family
            copies = [c for c in copies if _is_edited(c) and not _is_edited(original)]
        else:
            # Within one run of Blender, a later copy has a higher number.
            original, *copies = sorted(
                family, key=lambda a: (a.name != mark["name"], a.session_uid)
            )
            if mark["name"] != original.name:
                _set_mark(journal, original, mark | {"name": original.name})
        for copy in copies:
            if clips and _came_with_its_object(copy, original, clips):
                _set_mark(journal, copy, _mark_of(original))
                continue
            for key in (BACKUP, SOURCE):
                journal.set_property(copy, key, None)


def follow_moved_slots(journal: Journal) -> None:
    """After Merge Animation or Separate Slots, take each backup to the curves that it describes."""
    actions = [action for action in bpy.data.actions if action.is_editable]
    for action in actions:
        for handle, backups in backups_without_slot(action).items() if _tags(action) else ():
            candidates = (
                slot
                for other in actions
                if other != action and not other.get(RETIRED)
                for slot in slots_in(other)
            )
            # A stand-in's backups lack the source's curves, if it has a source.
            is_whole = not (load(action, SOURCE) or {}).get("action")
            if is_whole and (slot := _holder_of(backups, candidates)):
                move_backups(journal, action, handle, slot)
                if _mark_of(slot.action) is None:
                    mark_as_originals(journal, {slot.action: slot.action.name}, slot.handle)


def actions_with_lost_curves() -> list[Action]:
    """Those that hold a Clean Up's backup, whose curves `follow_moved_slots` did not find."""
    return [
        action
        for action in bpy.data.actions
        if action.is_editable and not is_stand_in(action) and not action.get(RETIRED)
        if any(b.cleaned for stack in backups_without_slot(action).values() for b in stack)
    ]


def _holder_of(backups: list[Backup], slots: Iterable[ClipSlot]) -> ClipSlot | None:
    """The one slot that has more of the curves as they were written than any other, and most."""
    latest = {path: checksum for backup in backups for path, checksum in backup.written.items()}
    written = {path: checksum for path, checksum in latest.items() if checksum}
    matches = {
        slot: len(written.items() & checksums(slot, written).items())
        for slot in slots
        if not backups_of(slot)
    }
    most = max(matches.values(), default=0)
    best = [slot for slot, count in matches.items() if count == most]
    if len(best) > 1:
        # A slot takes its player along when it moves, and a copy of it has none.
        played = {slot for owner in bpy.data.objects for slot in assigned_slots(owner)}
        best = [slot for slot in best if slot in played]
    return best[0] if len(best) == 1 and 2 * most >= len(written) > 0 else None


def _came_with_its_object(copy: Action, original: Action, clips: Clips) -> bool:
    ours, theirs = _players(copy, clips), _players(original, clips)
    if not (ours and theirs) or ours & theirs:
        return False
    return any(p.get(ANIMATION) or p.get(APPLIED) for p in ours) or not _is_edited(copy)


def _players(action: Action, clips: Clips) -> set[ID]:
    """A clip that nothing plays may fit several objects, so those that play it come first."""
    slots = clips[action].players
    playing = {
        p for slot, players in slots.items() for p in players if slot not in clips.unassigned(p)
    }
    return playing or {player for players in slots.values() for player in players}


def _is_edited(action: Action) -> bool:
    if is_stand_in(action):
        return not is_unedited(action)
    stacks = ((slot, backups_of(slot)) for slot in slots_in(action))
    return any(edited_paths(slot, backups[-1]) for slot, backups in stacks if backups)


def _tags(action: Action) -> list[Any]:
    return [tag for key in (SOURCE, BACKUP) if hasattr(tag := action.get(key), "get")]


def _mark_of(action: Action) -> dict[str, str] | None:
    return next((tag[_MARK].to_dict() for tag in _tags(action) if _MARK in tag), None)


def _token_of(action: Action) -> object:
    if mark := _mark_of(action):
        return mark["token"]
    tag = _tags(action)[0]
    if is_stand_in(action):
        return tag.get("action"), tag.get("checksum")
    return tuple(b.source for slot in slots_in(action) for b in backups_of(slot)[:1]) or action


def _set_mark(journal: Journal, action: Action, mark: object) -> None:
    def put(values: Iterable[object]) -> None:
        for tag, value in zip(_tags(action), values, strict=False):
            if value is None:
                tag.pop(_MARK, None)
            else:
                tag[_MARK] = value

    old = [detached(tag.get(_MARK)) for tag in _tags(action)]
    journal.on_rollback(lambda: put(old))
    put([mark, mark])
