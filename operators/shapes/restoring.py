"""Giving shape keys their source curves back."""

from ..clips.backups import bake_backup
from ..clips.bringing_back import Restorer
from ..clips.clip import Clips
from ..clips.kept_edits import KEPT_EDITS
from ..clips.stand_ins import is_stand_in, source_slot
from ..rig.leftovers import Leftovers
from ..scene.journal import Journal
from ..scene.report import About, Outcome, listed, naming
from ..scene.targets import Target
from .renaming import follow_renamed_shapes
from .scope import clips_of, is_shape_path, shape_keys_in


def restore_shapes(journal: Journal, selection: list[Target], all_actions: bool) -> Outcome | None:
    """None if no clip of theirs was cleaned."""
    clips, users, names = Clips(), shape_keys_in(selection), []
    restorer, stand_ins = Restorer(journal, clips), set()
    for keys, meshes in users.items():
        follow_renamed_shapes(journal, keys, clips)
        for slot in clips_of(keys, all_actions, clips):
            backup = bake_backup(slot) if slot.action.is_editable else None
            if paths := set(filter(is_shape_path, backup.written if backup else ())):
                restorer.restore(slot, paths)
                names.append(Target(meshes[0]).label)
                if is_stand_in(slot.action) and source_slot(slot):
                    stand_ins.add(slot.action)
    if not names:
        return None
    # One that still holds cleaned bones stays until those are restored.
    for action in stand_ins:
        restorer.swap_back(action, users)
    journal.on_success(Leftovers(actions=restorer.replaced).sweep)
    edited = (f'"{name}"' for name in restorer.kept_edits)
    return Outcome(
        f"Restored the shape keys of {listed(names)}", naming(About.BACKUP, KEPT_EDITS, edited)
    )
