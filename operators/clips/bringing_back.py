"""Bringing a clip's earlier curves back: for Restore, and for a second Clean Up to start from."""

from collections import defaultdict
from collections.abc import Collection, Container, Set
from dataclasses import replace
from functools import partial
from typing import cast

import bpy
import numpy as np
from bpy.types import ID, Action, Object

from ...core.motion.keys import Frames
from ..scene import compat
from ..scene.curves import is_locked
from ..scene.helper_roles import role_of
from ..scene.journal import Journal
from .backups import (
    Backup,
    backups_of,
    bake_backup,
    checksums,
    edited_paths,
    save_backups,
    source_curves,
    stored_curves,
    with_whole_groups,
)
from .clip import Clips, replace_everywhere
from .curve_copies import CurveCopy, checksum_of, copy_of, packed, set_curves
from .edits import Address, undoable
from .kept_edits import set_aside
from .nla import all_strips, animation_of
from .slots import ClipSlot, play_slot, remove_slot, slot_in, slot_played_by, slots_in
from .stand_ins import changing, is_unedited, keep_copy, source_slot, stands_in


def undo_cleaning(
    journal: Journal,
    slot: ClipSlot,
    paths: Set[str],
    window: Frames | None = None,
    chosen: Set[Address] | None = None,
) -> bool:
    """Give these paths, or only the `chosen` curves, what the last fit started from.

    A channel group stays as it is if the user has edited or locked it, or if going back would
    change its keys outside the window. Return whether any group went back.
    """
    backups, backup = backups_of(slot), bake_backup(slot)
    if backup is None or not (paths := paths & {*backup.cleaned}):
        return False
    present = [curve for curve in slot.curves() if curve.data_path in paths]
    has_own_start = paths & {*backup.uncleaned_paths}
    starts = source_curves(slot, backup, paths - has_own_start)
    starts += [c for c in stored_curves(slot, backup.uncleaned) if c.path in has_own_start]

    staying = edited_paths(slot, backup) | {c.data_path for c in present if is_locked(c)}
    if window:
        now, then = (_keys_outside(c, window) for c in (list(map(copy_of, present)), starts))
        staying |= {at[0] for at in now.keys() | then.keys() if now.get(at) != then.get(at)}
    paths = paths - with_whole_groups(staying, paths)
    unchosen = []
    if chosen is not None:
        paths = paths & {path for path, _ in chosen}
        others = (c for c in present if (c.data_path, c.array_index) not in chosen)
        unchosen = [copy_of(curve) for curve in others if curve.data_path in paths]
    if not paths:
        return False

    kept = {(copy.path, copy.index): copy for copy in unchosen}
    copies = [kept.get((copy.path, copy.index), copy) for copy in starts if copy.path in paths]
    _put_back(journal, slot, paths, copies, backup.order)
    # A path that is still fitted in part keeps its start for the next time.
    wholly = paths - {copy.path for copy in unchosen}
    backup = _without(slot, backup, wholly, wholly - has_own_start)
    now_written = checksums(slot, paths & backup.written.keys())
    backup = replace(backup, written=backup.written | now_written)
    is_needed = backup.written or backup.split_slot is not None
    save_backups(journal, slot, [*backups[:-1], backup] if is_needed else backups[:-1])
    return True


def _keys_outside(copies: list[CurveCopy], window: Frames) -> dict[Address, bytes]:
    """A quaternion's sign may have changed there, which moves nothing."""
    points = {(copy.path, copy.index): copy.keys["co"] for copy in copies}
    return {
        at: np.abs(co[(co[:, 0] < window[0]) | (co[:, 0] > window[1])]).tobytes()
        for at, co in points.items()
    }


class Restorer:
    """Takes back the newest backup of some slots, and joins again what was split."""

    def __init__(self, journal: Journal, clips: Clips) -> None:
        self._journal, self._clips = journal, clips
        self._splits: list[tuple[ClipSlot, ClipSlot]] = []
        self._copied: set[Action] = set()
        self.moved: dict[tuple[Object, ClipSlot | None], ClipSlot] = {}
        """Where the players of slots that were joined again are now."""
        self.kept_edits: list[str] = []
        """The names of the actions that hold the user's edits."""
        self.muted_strips: list[str] = []
        self.replaced: set[Action] = set()
        """Stand-ins that may no longer be needed."""

    def restore(self, slot: ClipSlot, paths: Set[str], applied: bool = False) -> None:
        """Give these paths their source curves, in place."""
        backups = backups_of(slot)
        backup = backups.pop() if backups and backups[-1].applied == applied else None
        stand_in = stands_in(slot) and not applied
        if backup is not None and not stand_in:
            paths = paths & backup.written.keys()
        unnoted = paths - backup.written.keys() if backup else paths
        # Where no backup has a checksum for each path, only that of the whole stand-in can tell.
        edited = stand_in and slot.animates(unnoted.__contains__) and not is_unedited(slot.action)
        if edited or (backup and paths & {*backup.edited, *edited_paths(slot, backup)}):
            self._keep_edits(slot.action)
        source = source_slot(slot) if stand_in else None
        order = [c.data_path for c in source.curves()] if source else backup.order if backup else []
        _put_back(self._journal, slot, paths, source_curves(slot, backup, paths), order)
        if backup is None:
            return
        backup = _without(slot, backup, paths, paths)
        save_backups(self._journal, slot, [*backups, backup] if backup.written else backups)
        if not backup.written and backup.split_slot is not None and not stand_in:
            origin = slot_in(backup.split_action or slot.action, backup.split_slot)
            self._splits.append((slot, origin))

    def take_out(self, slot: ClipSlot, paths: Set[str]) -> None:
        """Remove curves that the user keyed for the bake, where the source had none."""
        self._keep_edits(slot.action)
        _put_back(self._journal, slot, paths, [], [])

    def _keep_edits(self, action: Action) -> None:
        if action not in self._copied:
            self._copied.add(action)
            copy = keep_copy(self._journal, action, "edited")
            set_aside(copy)
            self.kept_edits.append(copy.name)

    def swap_back(self, action: Action, restored: Container[ID]) -> bool:
        """Have all players of a stand-in play its source, if the others lose nothing by that."""
        players = self._clips[action].players
        for slot, own in players.items():
            if not stands_in(slot) and not all(map(role_of, own)):
                return False
            if any(data not in restored and not role_of(data) for data in own):
                source = source_slot(slot)
                if source is None or checksum_of(slot.curves()) != checksum_of(source.curves()):
                    return False
        for slot, own in players.items():
            for data in own:
                if (source := source_slot(slot)) and not role_of(data):
                    replace_everywhere(self._journal, data, slot, source)
                elif not role_of(data):
                    self._stop_playing(data, slot)
        self.replaced.add(action)
        return True

    def _stop_playing(self, data: ID, slot: ClipSlot) -> None:
        """The bake made this clip from nothing. A strip that the user made of it stays, muted."""
        if (animation := animation_of(data)) and slot_played_by(animation) == slot:
            play_slot(self._journal, animation, None)
        for strip in all_strips(data):
            if slot_played_by(strip) == slot:
                self._journal.set(strip, "mute", True)
                self.muted_strips.append(strip.name)

    def join_splits(self) -> None:
        for slot, origin in self._splits:
            gone = compat.HAS_SLOTS and origin.action_slot is None
            if (
                gone
                or backups_of(slot)
                or checksum_of(slot.curves()) != checksum_of(origin.curves())
            ):
                continue
            for data in self._clips.players(slot):
                replace_everywhere(self._journal, data, slot, origin)
                self.moved[cast(Object, data), slot] = origin
            if origin.action == slot.action:
                self._journal.on_success(partial(remove_slot, slot))
            elif len(slots_in(slot.action)) == 1:
                self._journal.on_success(partial(bpy.data.batch_remove, [slot.action]))


def _put_back(
    journal: Journal, slot: ClipSlot, paths: Set[str], copies: list[CurveCopy], order: list[str]
) -> None:
    if not paths:
        return
    staying = [copy for copy in undoable(journal, slot) if copy.path not in paths]
    places: dict[str, list[int]] = defaultdict(list)
    for place, path in reversed(list(enumerate(order))):
        places[path].append(place)
    # Each curve takes the next place that its path had, and new ones come last.
    placed = [(places[c.path].pop() if places[c.path] else len(order), c) for c in staying + copies]
    with changing(journal, slot.action):
        set_curves(slot, (copy for _, copy in sorted(placed, key=lambda pair: pair[0])))


def _without(slot: ClipSlot, backup: Backup, uncleaned: Set[str], restored: Set[str]) -> Backup:
    """The backup after some paths have lost their Clean Up, and some are at their source again."""

    def rest(data: bytes, gone: Set[str], left: Collection[str]) -> bytes:
        copies = [c for c in stored_curves(slot, data) if c.path not in gone] if left else []
        return packed(copies) if copies else b""

    written = {path: own for path, own in backup.written.items() if path not in restored}
    own_start = [path for path in backup.uncleaned_paths if path not in uncleaned]
    return replace(
        backup,
        written=written,
        source=rest(backup.source, restored, written),
        edited=[path for path in backup.edited if path not in restored],
        cleaned=[path for path in backup.cleaned if path not in uncleaned],
        uncleaned=rest(backup.uncleaned, uncleaned, own_start),
        uncleaned_paths=own_start,
    )
