"""Blender renames a bone in the actions that are assigned, but not in their sources and backups."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

from bpy.types import ID, Object

from ..scene.journal import Journal
from ..scene.stored import APPLIED, BONE_NAME, stamped
from ..scene.targets import Target, pose_bones, split_path
from .backups import backups_of, save_backups, stored_curves
from .clip import Clips
from .curve_copies import packed
from .edits import undoable
from .slots import ClipSlot
from .stand_ins import changing, is_stand_in, source_slot


def note_bone_names(journal: Journal, owner: Object, names: Iterable[str]) -> None:
    for name in set(names) - {""}:
        bone = pose_bones(owner).get(name) if owner.pose else None
        if bone and BONE_NAME not in bone and not owner.override_library:
            journal.set_property(bone, BONE_NAME, stamped(name=name))


def forget_bone_names(journal: Journal, owner: Object) -> None:
    """They stay for as long as an applied step needs them."""
    for bone in () if owner.get(APPLIED) else pose_bones(owner):
        if BONE_NAME in bone:
            journal.set_property(bone, BONE_NAME, None)


def rename_in_backups(
    journal: Journal, clips: Clips, owner: Object, renamed: Mapping[str, str]
) -> None:
    """Bring the sources and backups of the object's clips up to date, from old names to new."""

    def new(path: str) -> str:
        bone, channel = split_path(path)
        return Target(owner, renamed[bone]).path(channel) if bone in renamed else path

    rename_paths(journal, clips, owner, new, renamed)


def rename_paths(
    journal: Journal, clips: Clips, owner: ID, new: Callable[[str], str], groups: Mapping[str, str]
) -> None:
    """`new` gives the present form of any data path, and `groups` the new names of groups."""

    def new_bytes(slot: ClipSlot, data: bytes) -> bytes:
        copies = stored_curves(slot, data)
        moved = (replace(c, path=new(c.path), group=groups.get(c.group, c.group)) for c in copies)
        return packed(moved) if copies else b""

    slots = [slot for slot in clips.of(owner) if slot.action.is_editable]
    sources = {source_slot(slot) for slot in slots if is_stand_in(slot.action)}
    left_behind = [slot for slot in clips.unassigned(owner) if backups_of(slot)]
    for slot in filter(None, [*sources, *left_behind]):
        undoable(journal, slot)
        with changing(journal, slot.action):
            for curve in slot.curves():
                curve.data_path = new(curve.data_path)
    for slot in filter(None, [*slots, *sources]):
        lists = ("order", "edited", "cleaned", "uncleaned_paths")
        backups = [
            replace(
                backup,
                written={new(path): checksum for path, checksum in backup.written.items()},
                source=new_bytes(slot, backup.source),
                uncleaned=new_bytes(slot, backup.uncleaned),
                **cast(Any, {name: list(map(new, getattr(backup, name))) for name in lists}),
            )
            for backup in backups_of(slot)
        ]
        if backups:
            save_backups(journal, slot, backups)
