"""Keys that no backup knows of, and that suit the bake but not the source."""

from bpy.types import Object

from ..clips.backups import backups_without_slot, bake_backup
from ..clips.bringing_back import Restorer
from ..clips.clip import Clips
from ..clips.slots import ClipSlot, animation_data, assigned_slots, play_slot, slot_played_by
from ..clips.stand_ins import stands_in
from ..records.outdated import outdated_paths
from ..records.records import animation_record, has_record
from ..scene.errors import TransformError
from ..scene.journal import Journal
from ..scene.report import About, Notice, naming
from ..scene.targets import Target


def settle_later_work(
    journal: Journal, restorer: Restorer, clips: Clips, owner: Object, targets: list[Target]
) -> list[Notice]:
    """Call it before the targets go back. What plays now must not jump, and the rest is named."""
    recorded = filter(has_record, targets)
    paths = {path for target in recorded for path in outdated_paths(target)}
    known = [slot for slot in clips.of(owner) if stands_in(slot) or bake_backup(slot)]
    later = [s for s in clips.of(owner) if s not in known and s.animates(paths.__contains__)]
    if not later:
        return []
    (record, source), active = animation_record(owner), slot_played_by(owner.animation_data)
    if source and str(record.slot) in backups_without_slot(source.action):
        if lost := next((slot for slot in later if slot in assigned_slots(owner)), None):
            raise TransformError(
                f'Nothing was changed. The curves of "{owner.name}" were moved from '
                f'"{source.action.name}" and edited, so their backup does not fit '
                f'"{lost.action.name}". Undo those edits, or use Drop Backups to keep them'
            )
    elif active in later and active and active.action.is_editable:
        if (source is None and not known) or (source == active and record.in_place):
            # The source had no such curves, so these are edits of the bake.
            restorer.take_out(active, paths)
            later.remove(active)
        elif source and not record.in_place and not known:
            _switch_to_source(journal, owner, active, source)
    names = (f'"{slot.action.name}"' for slot in later if slot != source)
    text = "{} was keyed after the bake, for a parent or rotation mode that Restore took away"
    return naming(About.OTHER_CLIPS, text, names)


def _switch_to_source(journal: Journal, owner: Object, active: ClipSlot, source: ClipSlot) -> None:
    """The action that stood in for the source is gone, or has been merged into another."""
    journal.set(active.action, "use_fake_user", True)
    play_slot(journal, animation_data(journal, owner), source)
