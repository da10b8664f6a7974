"""Starting from the source: an earlier fit is taken back first, so that errors do not add up."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ...core.motion.keys import Frames
from ..clips.backups import backups_of, bake_backup, has_lasting_clean_up
from ..clips.bringing_back import undo_cleaning
from ..clips.clip import Clips
from ..clips.slots import ClipSlot
from ..records.switch_off import baked_paths
from ..scene.journal import Journal
from ..scene.report import About, Notice, naming
from ..scene.targets import Target, by_owner
from ..timing.takes import Take
from .groups import Chosen


@dataclass(frozen=True)
class Restart:
    took_back_a_fit: bool
    warnings: list[Notice]


def can_start_from_source(target: Target) -> bool:
    """The curves of helper objects have no backup."""
    return bool(target.bone) or not target.helper_parents


def start_from_source(
    journal: Journal,
    takes: Sequence[Take],
    clips: Clips,
    window: Frames | None,
    chosen: Chosen | None = None,
) -> Restart:
    members = {owner for take in takes for owner in by_owner(take.keyed)}
    paths: dict[ClipSlot, set[str]] = defaultdict(set)
    for take in takes:
        for owner, targets in by_owner(take.keyed).items():
            if (slot := take.source_of(owner)) and slot.action.is_editable and backups_of(slot):
                paths[slot].update(path for target in targets for path in baked_paths(target))
    took_back, covered, shared = False, [], []
    for slot, wanted in paths.items():
        if members.issuperset(clips.players(slot)):
            only = None if chosen is None else chosen.get(slot, set())
            took_back |= undo_cleaning(journal, slot, wanted, window, only)
        elif (backup := bake_backup(slot)) and not wanted.isdisjoint(backup.cleaned):
            shared.append(f'"{slot.action.name}"')
        if has_lasting_clean_up(slot):
            covered.append(f'"{slot.action.name}"')
    started = "Started from the cleaned keys of {}"
    advice = "press Restore first to start from the source"
    warnings = naming(
        About.BACKUP, f"{started}, as another job changed them since: {advice}", covered
    )
    advice = "select all that play it to start from the source"
    warnings += naming(About.BACKUP, f"{started}, as other objects play them: {advice}", shared)
    return Restart(took_back, warnings)
