"""The ways of keeping the source of a clip that is changed. The writer asks one of these."""

from typing import Literal

from bpy.types import Action

from ..scene.journal import Journal
from .backups import Backup, backups_of
from .edits import Edit
from .slots import ClipSlot
from .stand_ins import is_stand_in, keep_copy, stands_in

BackupKind = Literal["ACTION", "HIDDEN"]


class ActionKeeper:
    """The clip stays as it is, and a changed copy stands in for it. The others build on this."""

    hides_source = False
    """Whether a changed clip is still the user's own, with its source inside it."""
    new_action_suffix = ".polar"

    def make_way(self, journal: Journal, action: Action, others_need_it: bool) -> bool:
        """Prepare to change this action itself, or return False to have a stand-in made."""
        return False

    def backups_for(self, slot: ClipSlot, edit: Edit) -> list[Backup]:
        """The slot's backups, with the one that is to note this edit last. Empty for none."""
        backups = backups_of(slot)
        # The source action has the old curves. Only a later fit needs to know more.
        has_no_source = is_stand_in(slot.action) and not stands_in(slot)
        needed = self.hides_source or edit.reduced or backups or has_no_source
        has_open_one = backups and not backups[-1].applied
        return backups if has_open_one or not needed else [*backups, Backup()]


class CopyKeeper(ActionKeeper):
    """The clip is changed in place, and an unchanged copy stays in the file."""

    new_action_suffix = "Action"

    def make_way(self, journal: Journal, action: Action, others_need_it: bool) -> bool:
        if not others_need_it:
            keep_copy(journal, action, "unapplied")
        return not others_need_it


class HiddenKeeper(ActionKeeper):
    """The clip is changed in place, and holds its old curves as bytes."""

    hides_source = True
    new_action_suffix = "Action"

    def make_way(self, journal: Journal, action: Action, others_need_it: bool) -> bool:
        return True


class NewAxesKeeper(HiddenKeeper):
    """For edits that change what the keys are measured in. They get a backup of their own."""

    def __init__(self) -> None:
        self._begun: set[ClipSlot] = set()

    def backups_for(self, slot: ClipSlot, edit: Edit) -> list[Backup]:
        new = [] if slot in self._begun else [Backup(applied=True)]
        self._begun.add(slot)
        return [*backups_of(slot), *new]


def keeper_for(kind: BackupKind) -> ActionKeeper:
    return HiddenKeeper() if kind == "HIDDEN" else ActionKeeper()
