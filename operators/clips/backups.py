"""The HIDDEN backup: the curves that a job replaced, kept as bytes on the action itself.

There they follow the clip when it is renamed or appended, and no exporter or menu sees them.
Each slot has a stack of backups. Bakes share one. Apply Transform always begins a new one,
because it changes what the keys are measured in.
"""

import json
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bpy.types import Action

from ..scene.curves import RawKeys
from ..scene.errors import TransformError
from ..scene.journal import Journal, detached
from ..scene.stored import BACKUP, FORMAT_VERSION, STRETCH, load, stamped
from ..scene.targets import split_path
from .curve_copies import CurveCopy, checksum_of, copy_of, packed, unpacked
from .edits import Address, Edit
from .slots import ClipSlot, curves_by_path, slots_in
from .stand_ins import is_unedited, source_slot, stands_in


@dataclass(frozen=True)
class Backup:
    written: dict[str, int] = field(default_factory=dict)
    """For each data path that was changed, the checksum of its new curves."""
    source: bytes = b""
    """What those paths held before. A stand-in needs none, as it has its source action."""
    order: list[str] = field(default_factory=list)
    """The data path of each of the source's curves."""
    edited: list[str] = field(default_factory=list)
    """Paths that the user had edited before a later job changed them again."""
    cleaned: list[str] = field(default_factory=list)
    """Paths that Clean Up was the last to write."""
    uncleaned: bytes = b""
    """What Clean Up started from."""
    uncleaned_paths: list[str] = field(default_factory=list)
    """The paths in `uncleaned`. For the others it started from the source."""
    builds_on_cleaned: bool = False
    """Whether another job has since changed what a Clean Up wrote, so that its error stays."""
    applied: bool = False
    """Whether Apply Transform made this backup."""
    split_slot: int | None = None
    """If the slot was split off for some of its players, the slot that they came from."""
    split_action: Action | None = None
    """The action of that slot, if it is another."""


_RAW_FIELDS = ("source", "uncleaned", "split_action")


def backups_of(slot: ClipSlot) -> list[Backup]:
    """Oldest first."""
    tag = slot.action.get(BACKUP)
    if tag is None:
        return []
    return _stack(slot.action, _key(slot, tag.get("slots", ()) if hasattr(tag, "get") else ()))


def _stack(action: Action, key: str) -> list[Backup]:
    tag = action[BACKUP]
    try:
        if tag["version"] > FORMAT_VERSION:
            load(action, BACKUP)  # It raises, and says why.
        stack: Any = detached(tag["slots"].get(key)) or {}
        entries = [stack[str(level)] for level in range(len(stack))]
        return [Backup(**json.loads(entry.pop("state")), **entry) for entry in entries]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise _damaged(action) from error


def bake_backup(slot: ClipSlot) -> Backup | None:
    """The backup that the next bake adds to, and that Restore takes the source from."""
    backups = backups_of(slot)
    return backups[-1] if backups and not backups[-1].applied else None


def save_backups(journal: Journal, slot: ClipSlot, backups: Sequence[Backup]) -> None:
    stack = {
        str(level): {
            "state": json.dumps({n: v for n, v in vars(backup).items() if n not in _RAW_FIELDS}),
            **{name: value for name in _RAW_FIELDS if (value := getattr(backup, name))},
        }
        for level, backup in enumerate(backups)
    }
    # One action may have thousands of slots, so only this slot's part is written.
    if slot.action.get(BACKUP) is None:
        journal.set_property(slot.action, BACKUP, stamped(slots={}))
    _save_stack(journal, slot.action, _key(slot, slot.action[BACKUP]["slots"]), stack)


def _save_stack(journal: Journal, action: Action, key: str, stack: object) -> None:
    old = detached(action[BACKUP]["slots"].get(key))
    journal.on_rollback(lambda: _put_stack(action, key, old))
    _put_stack(action, key, stack)
    if not action[BACKUP]["slots"]:
        journal.set_property(action, BACKUP, None)


def stored_curves(slot: ClipSlot, data: bytes) -> list[CurveCopy]:
    try:
        return unpacked(data) if data else []
    except ValueError as error:
        raise _damaged(slot.action) from error


def source_curves(slot: ClipSlot, backup: Backup | None, paths: Container[str]) -> list[CurveCopy]:
    """What these paths held before the first bake."""
    if stands_in(slot) and not (backup and backup.applied):
        curves = source.curves() if (source := source_slot(slot)) else []
        return [copy_of(curve) for curve in curves if curve.data_path in paths]
    return [c for c in stored_curves(slot, backup.source if backup else b"") if c.path in paths]


def checksums(
    slot: ClipSlot, paths: Collection[str], written: Mapping[Address, RawKeys] | None = None
) -> dict[str, int]:
    curves = curves_by_path([slot] if paths else [])
    return {path: checksum_of(curves[path], written) if path in curves else 0 for path in paths}


def group_of(path: str) -> tuple[str, str]:
    """The channel group of a data path: its bone, and location, rotation or scale."""
    bone, channel = split_path(path)
    if "rotation" in channel and "[" not in channel:
        return bone, "rotation"
    return bone, "scale" if STRETCH in channel else channel.removeprefix("delta_")


def with_whole_groups(some: Iterable[str], paths: Iterable[str]) -> set[str]:
    """Those of the `paths` that share a channel group with any of `some`."""
    groups = set(map(group_of, some))
    return {path for path in paths if group_of(path) in groups} if groups else set()


def edited_paths(slot: ClipSlot, backup: Backup) -> set[str]:
    """Those of each channel group that the user has changed since it was last written."""
    now = checksums(slot, backup.written)
    changed = (path for path, checksum in backup.written.items() if now[path] != checksum)
    return with_whole_groups(changed, backup.written)


def is_as_written(slot: ClipSlot) -> bool:
    """Whether a bake wrote this slot, and nobody has edited it since."""
    if stands_in(slot):
        return is_unedited(slot.action)
    backup = bake_backup(slot)
    return backup is not None and not edited_paths(slot, backup)


def _key(slot: ClipSlot, stacks: Container[str]) -> str:
    # A Blender without slots noted handle 0, and its action has since been given a first slot.
    upgraded = "0" in stacks and slots_in(slot.action)[:1] == [slot]
    return "0" if upgraded else str(slot.handle)


def _put_stack(action: Action, key: str, stack: object) -> None:
    if stack:
        action[BACKUP]["slots"][key] = stack
    elif key in action[BACKUP]["slots"]:
        del action[BACKUP]["slots"][key]


def _damaged(action: Action) -> TransformError:
    return TransformError(f'The backup in "{action.name}" is damaged: use Drop Backups')


def with_old_curves(
    slot: ClipSlot, backup: Backup, edit: Edit, copies: list[CurveCopy] | None
) -> Backup:
    """The backup, with what the edit is about to replace. `copies` save reading the slot again."""
    paths = edit.paths
    # The curves of helper objects have no backup, and the slot's own are no use without them.
    is_fit = edit.reduced and not edit.helpers
    is_in_stand_in = stands_in(slot) and not backup.applied
    written_before = paths & backup.written.keys()
    edited = edited_paths(slot, backup) & paths if written_before else set()
    # A stand-in leaves its source in another action.
    needs_source = set() if is_in_stand_in else paths - written_before

    # The next fit starts where this one did. A range that is fitted after another keeps the
    # first one's start, and an edit becomes the new start.
    restarted = paths - ({*backup.cleaned} - edited) if is_fit else paths
    starts_here = set()
    if is_fit:
        changed = written_before | _unlike_source(slot, paths - written_before, is_in_stand_in)
        starts_here = (changed & restarted) - edit.converted
    if copies is None:
        copies = [copy_of(c) for c in slot.curves() if c.data_path in needs_source | starts_here]

    source = backup.source
    if needs_source:
        old = [copy for copy in copies if copy.path in needs_source]
        source = packed([*stored_curves(slot, source), *old])
    starts = [c for c in stored_curves(slot, backup.uncleaned) if c.path not in restarted]
    starts += [copy for copy in copies if copy.path in starts_here]
    starts += [CurveCopy(*at, raw, split_path(at[0])[0]) for at, raw in edit.uncleaned.items()]
    start_paths = starts_here | (edit.converted & paths) if is_fit else set()
    covers_a_fit = not is_fit and not paths.isdisjoint(backup.cleaned)
    return replace(
        backup,
        source=source,
        order=backup.order or [curve.data_path for curve in slot.curves()],
        builds_on_cleaned=backup.builds_on_cleaned or covers_a_fit,
        edited=sorted({*backup.edited, *edited}),
        cleaned=sorted({*backup.cleaned} | paths if is_fit else {*backup.cleaned} - paths),
        uncleaned=packed(starts) if starts else b"",
        uncleaned_paths=sorted({*backup.uncleaned_paths} - restarted | start_paths),
    )


def _unlike_source(slot: ClipSlot, paths: set[str], is_in_stand_in: bool) -> set[str]:
    """In a stand-in, an earlier bake may have changed any path without noting it."""
    if not is_in_stand_in:
        return set()
    if (source := source_slot(slot)) is None:
        return paths
    ours, theirs = checksums(slot, paths), checksums(source, paths)
    return {path for path in paths if ours[path] != theirs[path]}


def move_backups(journal: Journal, action: Action, handle: str, slot: ClipSlot) -> None:
    """Give a slot the backups that another action holds for a slot which it no longer has."""
    # The slot that it was split from, if any, is not in its new action.
    backups = [replace(b, split_slot=None, split_action=None) for b in _stack(action, handle)]
    save_backups(journal, slot, backups)
    _save_stack(journal, action, handle, {})


def backups_without_slot(action: Action) -> dict[str, list[Backup]]:
    """By the handle of the slot, which has been deleted or moved to another action."""
    if (tag := action.get(BACKUP)) is None or not hasattr(tag.get("slots"), "keys"):
        return {}
    in_use = {_key(slot, tag["slots"]) for slot in slots_in(action)}
    return {key: _stack(action, key) for key in set(tag["slots"].keys()) - in_use}


def has_lasting_clean_up(slot: ClipSlot) -> bool:
    """Whether an earlier Clean Up lies under another job, where the next cannot undo it."""
    backups = backups_of(slot)
    return any(b.builds_on_cleaned for b in backups) or any(b.cleaned for b in backups[:-1])
