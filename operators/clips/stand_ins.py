"""New actions. A source action is never changed: a generated one stands in for it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import bpy
from bpy.types import ID, Action, ActionGroup, FCurve, Object

from ..scene import compat
from ..scene.curves import RawKeys, checksum, copy_settings, read_keys, write_keys
from ..scene.journal import Journal
from ..scene.stored import MADE_FOR, RETIRED, SOURCE, stamped
from .backups import source_slot
from .slots import ClipSlot

_ACTION_SETTINGS = ("use_fake_user", "use_frame_range", "frame_start", "frame_end", "use_cyclic")


@dataclass
class _Draft:
    action: Action
    name: str
    original: Action | None
    source_slots: dict[str, int] = field(default_factory=dict)
    checksum: int = 0


class SlotWriter:
    """One object's curves in a generated action."""

    def __init__(self, draft: _Draft, name: str) -> None:
        self.draft = draft
        action_slot, self._container = compat.add_slot(draft.action, name)
        self.slot = ClipSlot(draft.action, action_slot)
        self._groups: dict[str, ActionGroup] = {}

    def add(self, path: str, index: int, raw: RawKeys, group: str) -> None:
        self._fill(self._new_curve(path, index, group), path, index, raw)

    def copy(self, source: FCurve, raw: RawKeys | None = None) -> None:
        """Copy a curve whole, or with other keys."""
        path, index = source.data_path, source.array_index
        curve = self._new_curve(path, index, source.group.name if source.group else "")
        # Settings come first, because changing them makes Blender move the handles.
        copy_settings(source, curve)
        self._fill(curve, path, index, raw or read_keys(source))
        self.draft.checksum += len(curve.modifiers) + curve.mute

    def _new_curve(self, path: str, index: int, group: str) -> FCurve:
        curve = self._container.fcurves.new(path, index=index)
        if group:
            if group not in self._groups:
                self._groups[group] = self._container.groups.new(group)
            curve.group = self._groups[group]
        return curve

    def _fill(self, curve: FCurve, path: str, index: int, raw: RawKeys) -> None:
        write_keys(curve, raw)
        self.draft.checksum += checksum(path, index, raw)


class ActionWriter:
    """Makes the actions of one run. Objects that shared an action share its stand-in."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._drafts: list[_Draft] = []
        self._by_source: dict[Action, _Draft] = {}

    def stand_in(
        self,
        owner: Object,
        source: ClipSlot | None,
        kept: Iterable[FCurve] = (),
        shared: bool = True,
    ) -> SlotWriter:
        """Begin the stand-in for `source`, with copies of the `kept` curves."""
        original = source and source_slot(source)
        can_share = shared and compat.HAS_SLOTS
        draft = self._by_source.get(source.action) if source and can_share else None
        if draft is None or (original and draft.original != original.action):
            name = f"{(original.action if original else owner).name}.polar"
            draft = self._draft(name, original.action if original else None)
            if source:
                _copy_action_settings(source.action, draft.action)
                if shared:
                    self._by_source[source.action] = draft
        writer = SlotWriter(draft, owner.name)
        if original:
            handle = str(compat.slot_handle(writer.slot.action_slot))
            draft.source_slots[handle] = compat.slot_handle(original.action_slot)
        for curve in kept:
            writer.copy(curve)
        return writer

    def companion(self, name: str, beside: SlotWriter) -> SlotWriter:
        """A writer for a helper, in its object's action where Blender has slots."""
        draft = beside.draft if compat.HAS_SLOTS else self._draft(f"{name}.polar", None)
        return SlotWriter(draft, name)

    def finish(self) -> list[tuple[ID, str]]:
        """Tag the actions, and return them with the names that they should end up with."""
        for draft in self._drafts:
            draft.action[SOURCE] = stamped(
                action=draft.original, slots=draft.source_slots, checksum=str(draft.checksum)
            )
        return [(draft.action, draft.name) for draft in self._drafts]

    def _draft(self, name: str, original: Action | None) -> _Draft:
        action = self._journal.created(bpy.data.actions.new(name))
        self._drafts.append(_Draft(action, name, original))
        return self._drafts[-1]


def _copy_action_settings(source: Action, copy: Action) -> None:
    for name in _ACTION_SETTINGS:
        setattr(copy, name, getattr(source, name))
    for marker in source.pose_markers:
        copy.pose_markers.new(marker.name).frame = marker.frame
    for key, value in source.items():
        if key not in (SOURCE, RETIRED, MADE_FOR):
            copy[key] = value
