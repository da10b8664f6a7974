"""Drop Backups: keep what plays, and delete all that only Restore needs."""

from collections.abc import Iterable
from functools import partial

import bpy
from bpy.types import Action, Object

from ..clips.bone_names import forget_bone_names
from ..clips.clip import Clips
from ..clips.originals import disown_copies
from ..clips.stand_ins import is_stand_in
from ..records.records import has_record, save_record
from ..rig.leftovers import Leftovers
from ..scene.journal import Journal, transaction
from ..scene.report import About, Outcome, counted, listed, naming
from ..scene.steps import Steps
from ..scene.stored import ANIMATION, APPLIED, BACKUP, RESTORE, RETIRED, SOURCE, load
from ..scene.targets import with_bones


def has_backups() -> bool:
    if any(action.get(key) for action in bpy.data.actions for key in (BACKUP, SOURCE, RETIRED)):
        return True
    owners = list(bpy.data.objects)
    return any(owner.get(APPLIED) for owner in owners) or any(map(has_record, with_bones(owners)))


def drop_backups() -> Steps[Outcome]:
    with transaction() as journal:
        disown_copies(journal)
        actions, clips = [action for action in bpy.data.actions if action.is_editable], Clips()
        sources = {a: source for a in actions if (source := (load(a, SOURCE) or {}).get("action"))}
        retired = {action for action in actions if action.get(RETIRED)}
        unwanted = {
            a for a in {*sources.values(), *retired} if a.is_editable and not clips.is_played(a)
        }
        edits = {action for action in unwanted if _holds_edits(action)}
        unwanted -= edits
        names = [
            (a, source.name)
            for a, source in sources.items()
            if source in unwanted and a not in unwanted
        ]
        hidden = [action for action in actions if action.get(BACKUP) and action not in unwanted]
        owners = [owner for owner in bpy.data.objects if owner.is_editable]
        forget_sources(journal, owners, set(actions) - edits)
        yield 1.0
        for stand_in, source in sources.items():
            if source in unwanted and source.asset_data and stand_in not in unwanted | edits:
                journal.on_success(partial(_hand_over_asset, source, stand_in))
        journal.on_success(partial(bpy.data.batch_remove, list(unwanted)))
        journal.on_success(Leftovers(names=list(names)).sweep)
        summary = f"Dropped the backups of {counted(len({*hidden, *sources} - unwanted), 'clip')}"
        if unwanted:
            summary += ", and deleted " + listed(sorted(f'"{action.name}"' for action in unwanted))
        kept = sorted(f'"{action.name}"' for action in edits)
        return Outcome(summary, naming(About.BACKUP, "Kept your edits in {}", kept))


def forget_sources(journal: Journal, owners: Iterable[Object], actions: Iterable[Action]) -> None:
    """What these hold now becomes their source."""
    for action in actions:
        for key in (BACKUP, SOURCE):
            journal.set_property(action, key, None)
    for owner in owners:
        journal.set_property(owner, APPLIED, None)
        forget_bone_names(journal, owner)
        for target in with_bones([owner]):
            for key in (RESTORE, ANIMATION):
                save_record(journal, target, key, None)


def _hand_over_asset(source: Action, heir: Action) -> None:
    """Blender does not copy the asset mark with an action."""
    heir.asset_mark()
    heir.asset_data = source.asset_data
    if (old := source.preview) and old.image_size[0] and (new := heir.preview_ensure()):
        new.image_size, new.image_pixels = old.image_size, old.image_pixels


def _holds_edits(action: Action) -> bool:
    """Whether it was kept because the user had changed it, and not as a source."""
    tag = load(action, RETIRED)
    return tag is not None and bool(tag.get("edited") or is_stand_in(action))
