"""Taking back Root Motion, Change Rest or Import Clips, whichever came last."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import bpy
import numpy as np
from bpy.types import Action, Object

from ..apply.record import put_back_records, states_of
from ..clips.backups import backups_of
from ..clips.bone_names import forget_bone_names
from ..clips.bringing_back import Restorer
from ..clips.clip import Clips
from ..clips.curve_copies import checksum_of
from ..clips.edits import make_edit, undoable
from ..clips.kept_edits import KEPT_EDITS
from ..clips.nla import all_strips
from ..clips.slots import play_slot, slots_in
from ..scene.channel_state import set_channels
from ..scene.errors import TransformError
from ..scene.journal import Journal
from ..scene.report import About, Outcome, counted, listed, naming
from ..scene.stored import ANIMATION, APPLIED, load
from ..scene.targets import CHANNELS, Target, pose_bones
from .change import RigChange
from .new_keys import keys_of_matrices
from .rest import movements
from .skeleton import (
    Skeleton,
    bones_that_differ,
    children_of,
    from_plain_values,
    size_of,
    skeleton_of,
)
from .skinning import pose_skins
from .tracks import Tracks, moments_of

_JOBS = {
    "EXTRACT": "root motion",
    "IN_PLACE": "root motion",
    "CHILDREN": "change of rest",
    "POSE": "change of rest",
}


def was_last_changed_as_rig(owner: Object) -> bool:
    return "job" in next(states_of(owner), {})


def undo_rig_change(journal: Journal, rig: Object) -> Outcome:
    record, state = load(rig, APPLIED) or {}, next(states_of(rig))
    if state["job"] == "IMPORT":
        outcome = _remove_clips(journal, rig, record, state)
    else:
        outcome = _bring_bones_back(journal, rig, state)
        journal.set_property(rig, ANIMATION, None)
        put_back_records(journal, rig, record["records"])
    journal.set_property(rig, APPLIED, record.get("earlier"))
    if not any(map(backups_of, Clips().of(rig))):
        forget_bone_names(journal, rig)
    return outcome


def _remove_clips(
    journal: Journal, rig: Object, record: Mapping[str, Any], state: Mapping[str, Any]
) -> Outcome:
    """Those that the user has edited or put to use stay."""
    going: list[Action] = []
    staying: list[Action] = []
    clips = Clips()
    for place, checksum in enumerate(state["checksums"]):
        if (action := record["actions"].get(str(place))) is None:
            continue
        slots = slots_in(action)
        is_used = any(strip.action == action for strip in all_strips(rig)) or any(
            player != rig for slot in slots for player in clips.players(slot)
        )
        is_as_added = len(slots) == 1 and checksum_of(slots[0].curves()) == checksum
        (going if is_as_added and not is_used else staying).append(action)
    if rig.animation_data and rig.animation_data.action in going:
        play_slot(journal, rig.animation_data, None)
    journal.on_success(partial(bpy.data.batch_remove, going))
    text, names = "Kept {}, which you have edited or used", (f'"{own.name}"' for own in staying)
    summary = f'Removed {counted(len(going), "imported clip")} from "{rig.name}"'
    return Outcome(summary, naming(About.BACKUP, text, names))


def _bring_bones_back(journal: Journal, rig: Object, state: Mapping[str, Any]) -> Outcome:
    """Clips get their source. Those that were made since are corrected back."""
    before, left = from_plain_values(state["bones"]), from_plain_values(state["left"])
    if missing := listed(f'"{name}"' for name in before if name not in pose_bones(rig)):
        raise TransformError(f"Restore needs the bones {missing}: give them those names again")
    # The skin and the clips can only go back from where the job left the bones that it moved.
    edited, moved = skeleton_of(rig), set(bones_that_differ(before, left))
    undone = [name for name in bones_that_differ(left, edited) if name in moved]
    change = RigChange(journal, rig, {**edited, **{name: left[name] for name in undone}})
    now = change.old
    root = (left.keys() - before.keys()) & now.keys()
    # The job did not touch the other bones that were edited since, so those stay as they are.
    stored = {**before, **{n: now[n] for n in bones_that_differ(left, now) if n in before}}
    added = {n: b._replace(parent="" if b.parent in root else b.parent) for n, b in now.items()}
    wanted = {**stored, **{n: b for n, b in added.items() if n not in stored and n not in root}}
    later = [own for own in change.clips if own.clip and not _has_backup(own)]
    for tracks in later if root else ():
        _fold_root_in(change, tracks, next(iter(root)), stored)
    if state["job"] != "IN_PLACE":
        change.set_skeleton(wanted)
    if turns := {n: np.array(turn) for n, turn in state.get("turns", {}).items()}:
        if state["job"] == "POSE":
            pose_skins(journal, rig, movements(before, left, turns), backward=True)
        change.correct_for({name: np.linalg.inv(turn) for name, turn in turns.items()}, later)

    for (_, clip), edit in change.writer.taken_edits().items():
        if clip is not None:
            undoable(journal, clip)
            make_edit(clip, edit)
    restorer = Restorer(journal, change.editor.clips)
    for tracks in filter(_has_backup, change.clips):
        if clip := tracks.clip:
            restorer.restore(clip, backups_of(clip)[-1].written.keys(), applied=True)
    restorer.join_splits()
    for name, pose in state.get("poses", {}).items():
        set_channels(journal, Target(rig, name), pose)
    warnings = naming(About.BACKUP, KEPT_EDITS, (f'"{name}"' for name in restorer.kept_edits))
    text = "Your changes to {} in Edit Mode went back too. To keep them, undo the Restore"
    warnings += naming(About.BACKUP, text, (Target(rig, name).label for name in undone))
    return Outcome(f'Took back the {_JOBS[state["job"]]} of "{rig.name}"', warnings)


def _has_backup(tracks: Tracks) -> bool:
    backups = backups_of(tracks.clip) if tracks.clip else []
    return bool(backups and backups[-1].applied)


def _fold_root_in(change: RigChange, tracks: Tracks, root: str, without_root: Skeleton) -> None:
    """Give the root's motion back to the bones that it carries."""
    if not tracks.all_curves([root]):
        return
    for name in children_of(without_root, ""):
        moments = moments_of(tracks.all_curves([root, name]))
        basis = np.linalg.solve(without_root[name].matrix, tracks.pose(name, moments.times))
        keys = keys_of_matrices(basis, moments, tracks.mode(name), size_of(without_root))
        change.set_keys(tracks, name, keys)
    change.writer.edit(change.rig, tracks.clip).baked |= set(
        map(Target(change.rig, root).path, CHANNELS)
    )
