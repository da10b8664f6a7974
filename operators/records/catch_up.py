"""Catching up with what the user has done since the last job. Every job begins with this."""

from collections import defaultdict
from collections.abc import Iterable

from bpy.types import Object, Scene

from ..clips.backups import backups_of
from ..clips.bone_names import rename_in_backups
from ..clips.clip import Clips
from ..clips.kept_edits import reveal_played
from ..clips.originals import disown_copies, follow_moved_slots
from ..clips.slots import assigned_slots
from ..clips.stand_ins import is_stand_in
from ..rig.repair import separate_duplicates
from ..scene.channel_state import read_channels
from ..scene.journal import Journal
from ..scene.stored import BONE_NAME, RESTORE, load, stamped
from ..scene.targets import Target, pose_bones, split_path
from .applied_names import rename_in_applied_steps
from .records import has_record, save_record, save_target_record, target_record


def catch_up(journal: Journal, scene: Scene, owners: Iterable[Object]) -> Clips:
    """Follow copied objects, actions and bones, moved slots and renamed bones."""
    reveal_played(owners := list(owners))
    separate_duplicates(journal, scene)
    disown_copies(journal)
    follow_moved_slots(journal)
    clips = Clips()
    for owner in owners:
        if owner.pose and not owner.override_library:
            _follow_bones(journal, clips, owner)
    return clips


def _follow_bones(journal: Journal, clips: Clips, owner: Object) -> None:
    """A bone carries the name that it has in the backups. Blender copies that along with it."""
    claims: dict[str, list[Target]] = defaultdict(list)
    for bone in pose_bones(owner):
        target = Target(owner, bone.name)
        if tag := load(bone, BONE_NAME):
            claims[tag["name"]].append(target)
        elif has_record(target):
            claims[target_record(target)[0].bone].append(target)
    renamed = {}
    for name, claimants in claims.items():
        if [bone.bone for bone in claimants] == [name]:
            continue
        # Blender renames a bone's curves with it, and gives a copy none.
        curves = (curve for slot in assigned_slots(owner) for curve in slot.curves())
        keyed = {split_path(curve.data_path)[0] for curve in curves}
        changed = _changed_bones(clips, owner)
        original, *copies = sorted(
            claimants, key=lambda t: (t.bone != name, t.bone not in keyed, t.bone in changed)
        )
        if original.bone != name:
            renamed[name] = original.bone
            _relabel(journal, original, is_copy=False)
        for copy in copies:
            if copy.bone in changed:
                _relabel(journal, copy, is_copy=True)
            else:
                journal.set_property(copy.holder, BONE_NAME, None)
                save_record(journal, copy, RESTORE, None)
    if renamed:
        rename_in_backups(journal, clips, owner, renamed)
        rename_in_applied_steps(journal, owner, renamed)


def _changed_bones(clips: Clips, owner: Object) -> set[str]:
    paths = []
    for slot in clips.of(owner):
        paths += [path for backup in backups_of(slot) for path in backup.written]
        paths += [curve.data_path for curve in slot.curves()] if is_stand_in(slot.action) else []
    return {split_path(path)[0] for path in paths}


def _relabel(journal: Journal, bone: Target, is_copy: bool) -> None:
    """It `is_copy` if it has a source of its own, but Symmetrize has overwritten its marks."""
    if bone.holder.get(BONE_NAME):
        journal.set_property(bone.holder, BONE_NAME, stamped(name=bone.bone))
    if has_record(bone):
        record, parent = target_record(bone)
        record.bone = bone.bone
        if is_copy:
            # Its constraints and rotation mode are now the other bone's, but its pose is its own.
            mode = record.channels["rotation_mode"]
            pose = {n: v for n, v in read_channels(bone).items() if not n.startswith("rotation")}
            record.channels = {"rotation_mode": mode, **pose}
        save_target_record(journal, bone, record, parent)
