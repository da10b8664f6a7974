"""Writing clips: collect each object's edits, then make them so that what was shared stays so."""

import zlib
from collections import defaultdict
from dataclasses import replace
from functools import partial

import bpy
from bpy.types import ID, Action, Object

from ..scene import compat
from ..scene.journal import Journal
from ..scene.report import About, Notice, naming
from ..scene.steps import Steps
from ..scene.stored import BACKUP, MADE_FOR, RETIRED, SOURCE, load, stamped
from ..scene.targets import split_path
from .backups import backups_of, checksums, save_backups, with_old_curves
from .bone_names import note_bone_names
from .clip import Clips, keep_unassigned, replace_everywhere
from .curve_copies import copy_of, set_curves
from .edits import Edit, make_edit, undoable_edit
from .keeping import ActionKeeper
from .originals import mark_as_originals
from .slots import ClipSlot, animation_data, play_slot, remove_slot, slot_in, slots_in
from .stand_ins import is_stand_in, is_unedited, rename_if_free, stamp_stand_in

Sharers = tuple[list[Object], Edit]
"""Objects that play one slot, and need the same edit to it."""


class ClipWriter:
    def __init__(self, journal: Journal, keeper: ActionKeeper) -> None:
        self.journal, self.keeper = journal, keeper
        self._edits: dict[tuple[Object, ClipSlot | None], Edit] = {}
        self.moved: dict[tuple[Object, ClipSlot | None], ClipSlot] = {}
        """Where each edited slot is now, once written."""
        self.replaced: set[Action] = set()
        """Stand-ins that may no longer be needed."""
        self.names: list[tuple[ID, str]] = []
        """New actions, and the names to give them once those are deleted."""
        self._splits: list[str] = []

    def edit(self, owner: Object, slot: ClipSlot | None) -> Edit:
        """The edit to fill in. Without a slot, the object gets a new active action."""
        return self._edits.setdefault((owner, slot), Edit())

    @property
    def warnings(self) -> list[Notice]:
        text = "Split {}, because the objects that shared it now need different curves"
        return naming(About.OTHER_CLIPS, text, self._splits)

    def taken_edits(self) -> dict[tuple[Object, ClipSlot | None], Edit]:
        edits, self._edits = self._edits, {}
        return edits

    def write(self) -> Steps[None]:
        edits, clips = self.taken_edits(), Clips()
        by_action: dict[Action, dict[ClipSlot, list[Sharers]]] = defaultdict(dict)
        for done, ((owner, slot), edit) in enumerate(edits.items()):
            if slot is None:
                self._write_new(owner, edit)
                yield done / len(edits)
                continue
            groups = by_action[slot.action].setdefault(slot, [])
            if same := next((group for group in groups if group[1].same_as(edit)), None):
                same[0].append(owner)
            else:
                groups.append(([owner], edit))
        for done, (action, slots) in enumerate(by_action.items()):
            self._write_clip(clips, action, slots)
            yield done / len(by_action)
        names = dict(self.names)
        written = {
            slot.action: names.get(slot.action, slot.action.name) for slot in self.moved.values()
        }
        first_curves = (next(iter(edit.keys.values()), None) for edit in edits.values())
        content = sum(zlib.crc32(raw["co"].tobytes()) for raw in first_curves if raw)
        mark_as_originals(self.journal, written, content)

    def _write_new(self, owner: Object, edit: Edit) -> None:
        name = owner.name + self.keeper.new_action_suffix
        action = self._new_action(None, name)
        slot = self.moved[owner, None] = ClipSlot(action, compat.add_slot(action, owner.name))
        self._make(slot, edit, [owner], fresh=True)
        handles = {str(slot.handle): 0}
        stamp_stand_in(self.journal, action, None, handles, None if edit.helpers else edit.keys)
        play_slot(self.journal, animation_data(self.journal, owner), slot)

    def _write_clip(
        self, clips: Clips, action: Action, slots: dict[ClipSlot, list[Sharers]]
    ) -> None:
        edited = {slot: {o for owners, _ in own for o in owners} for slot, own in slots.items()}
        # Players that were not asked to change must go on playing the curves as they are.
        needed = {slot for slot, owners in edited.items() if set(clips.players(slot)) - owners}
        if clips[action].constraints:
            needed = set(slots)
        editable = action.is_editable and not action.override_library
        in_place = editable and self.keeper.make_way(self.journal, action, bool(needed))
        home = action if in_place else self._stand_in(action)
        unedited = is_unedited(action) or not is_stand_in(action)
        tag = load(home, SOURCE)
        handles = dict(tag["slots"]) if tag else {}

        for slot, groups in slots.items():
            first, *others = sorted(groups, key=lambda group: -len(group[0]))
            own = slot_in(home, slot.handle)
            stays = in_place and slot in needed
            for owners, edit in [first, *others] if stays else others:
                split = self._split(own, owners[0], handles)
                self._move(clips, owners, slot, split)
                self._make(split, edit, owners, fresh=True, origin=own)
                if split.action != home and tag:
                    stamp_stand_in(self.journal, split.action, tag.get("action"), handles)
            if not stays:
                self._move(clips, first[0], slot, own)
                self._make(own, first[1], first[0], fresh=not in_place)
            if others or slot in needed:
                self._splits.append(f'"{action.name}"')

        for slot in slots_in(action) if not in_place else ():
            if slot not in slots and not needed:
                for data in clips.players(slot):
                    if data.is_editable:
                        replace_everywhere(self.journal, data, slot, slot_in(home, slot.handle))
        if tag and (unedited or not in_place):
            stamp_stand_in(self.journal, home, tag.get("action"), handles)
        elif tag:
            self.journal.set_property(home, SOURCE, tag | {"slots": handles})

    def _stand_in(self, action: Action) -> Action:
        tag = load(action, SOURCE)
        source = tag.get("action") if tag else action
        copy = self._new_action(action, f"{source.name}.polar" if source else action.name)
        copy.use_fake_user = action.use_fake_user
        for key in (RETIRED, MADE_FOR):
            copy.pop(key, None)
        if tag:
            self.replaced.add(action)
        else:
            copy.pop(BACKUP, None)
            handles = {str(slot.handle): slot.handle for slot in slots_in(action)}
            copy[SOURCE] = stamped(action=action, slots=handles)
        return copy

    def _split(self, slot: ClipSlot, owner: Object, handles: dict[str, int]) -> ClipSlot:
        """A copy of the slot: in the same action where Blender has slots, so one clip stays one."""
        action = slot.action
        if not compat.HAS_SLOTS:
            return ClipSlot(self._new_action(action, f"{action.name}.{owner.name}"))
        split = self._add_slot(action, owner)
        set_curves(split, map(copy_of, slot.curves()))
        save_backups(self.journal, split, backups_of(slot))
        if str(slot.handle) in handles or "0" in handles:
            handles[str(split.handle)] = handles.get(str(slot.handle), handles.get("0", 0))
        return split

    def _add_slot(self, action: Action, owner: Object) -> ClipSlot:
        slot = ClipSlot(action, compat.add_slot(action, owner.name))
        self.journal.on_rollback(partial(remove_slot, slot))
        return slot

    def _move(self, clips: Clips, owners: list[Object], old: ClipSlot, new: ClipSlot) -> None:
        for owner in owners:
            self.moved[owner, old] = new
            if new.action != old.action and old in clips.unassigned(owner):
                keep_unassigned(new, owner)
            replace_everywhere(self.journal, owner, old, new)

    def _make(
        self,
        slot: ClipSlot,
        edit: Edit,
        owners: list[Object],
        fresh: bool,
        origin: ClipSlot | None = None,
    ) -> None:
        """A `fresh` slot is new in this run, so a rollback takes it away whole."""
        before = None if fresh else undoable_edit(self.journal, slot, edit)
        backups = self.keeper.backups_for(slot, edit)
        backup = with_old_curves(slot, backups[-1], edit, before) if backups else None
        make_edit(slot, edit)
        if backup is not None:
            paths = edit.paths
            backup = replace(backup, written=backup.written | checksums(slot, paths, edit.keys))
            if origin is not None:
                other = origin.action if origin.action != slot.action else None
                backup = replace(backup, split_slot=origin.handle, split_action=other)
            save_backups(self.journal, slot, [*backups[:-1], backup])
            for owner in owners:
                note_bone_names(self.journal, owner, (split_path(path)[0] for path in paths))
        for helper, keys in edit.helpers.items():
            self._write_helper(slot.action, helper, Edit(keys=keys))

    def _write_helper(self, action: Action, helper: Object, edit: Edit) -> None:
        if compat.HAS_SLOTS:
            slot = self._add_slot(action, helper)
        else:
            name = f"{helper.name}.polar"
            slot = ClipSlot(self._new_action(None, name))
        make_edit(slot, edit)
        if not compat.HAS_SLOTS:
            stamp_stand_in(self.journal, slot.action, None, {})
        play_slot(self.journal, helper.animation_data_create(), slot)

    def _new_action(self, model: Action | None, name: str) -> Action:
        action = self.journal.created(model.copy() if model else bpy.data.actions.new(name))
        self.names.append((action, name))
        rename_if_free(action, name)
        return action
