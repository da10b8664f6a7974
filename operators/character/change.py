"""What the jobs that change a rig's bones share: the backup, the clips, and the check."""

from collections.abc import Collection, Iterable, Mapping
from functools import partial

import bpy
import numpy as np
from bpy.types import Object

from ...core.arrays import Array, affine
from ..apply.dependents import Dependents
from ..apply.record import push_state
from ..clips.bone_names import note_bone_names
from ..clips.editing import ActionEditor
from ..clips.keeping import NewAxesKeeper
from ..clips.slots import ClipSlot
from ..clips.writer import ClipWriter
from ..rig.constraints import live_constraints
from ..rig.leftovers import Leftovers
from ..sampling.movement import FAULT, Movement
from ..sampling.snapshot import Snapshot
from ..scene.channel_state import set_channels
from ..scene.data_edit import edit_data
from ..scene.errors import TransformError
from ..scene.journal import Journal
from ..scene.report import listed
from ..scene.steps import Steps
from ..scene.targets import Target, require_editable, split_path, with_bones
from ..timing.influences import constraint_targets, driven_by_transforms
from .new_keys import BoneKeys, NewAxes, keys_for_unkeyed, keys_in_axes, new_values
from .skeleton import Skeleton, as_plain_values, seen_from, set_skeleton, size_of, skeleton_of
from .tracks import Tracks

Turns = Mapping[str, Array]
"""For each bone, the `(3, 3)` map from its new axes to its old ones."""


class RigChange:
    """Reads the clips as they are, collects new keys for them, and writes those at the end."""

    def __init__(self, journal: Journal, rig: Object, old: Skeleton | None = None) -> None:
        """`old` is the rest that the clips were made for, if the bones have left it since."""
        require_editable([Target(rig)])
        if rig.override_library:
            raise TransformError(
                f'"{rig.name}" is a library override, whose bones are in another file'
            )
        self.journal, self.rig, self.old = journal, rig, old or skeleton_of(rig)
        if not self.old:
            raise TransformError(f'"{rig.name}" has no bones')
        self.writer = ClipWriter(journal, NewAxesKeeper())
        self.editor = ActionEditor(self.writer)
        self.clips = [self.tracks(slot) for slot in self.editor.slots(rig)]
        self.new = self.old

    def tracks(self, clip: ClipSlot | None) -> Tracks:
        return Tracks(self.rig, self.old, clip, self.editor.clips)

    def set_keys(self, tracks: Tracks, name: str, keys: BoneKeys) -> None:
        paths = {(Target(self.rig, name).path(c), index): raw for (c, index), raw in keys.items()}
        self.writer.edit(self.rig, tracks.clip).keys.update(paths)

    def set_skeleton(self, skeleton: Skeleton) -> None:
        change = partial(set_skeleton, new=skeleton, old=skeleton_of(self.rig))
        edit_data(self.journal, [self.rig], change)
        self.new = skeleton_of(self.rig)

    def correct_for(self, turns: Turns, clips: Iterable[Tracks]) -> None:
        """Have these clips, the pose and all children play as before, with the new skeleton."""
        present, poses, size = self.tracks(None), {}, size_of(self.new)
        clips = list(clips)
        for name in turns:
            parent, mode = self.old[name].parent, present.mode(name)
            old_place = np.linalg.solve(
                affine(turns.get(parent, np.eye(3))), seen_from(self.old, parent, name)
            )
            axes = NewAxes(
                np.linalg.solve(seen_from(self.new, parent, name), old_place), turns[name]
            )
            if axes.changes_nothing and self.old[name].connected <= self.new[name].connected:
                continue
            for tracks in clips:
                keys = keys_in_axes(tracks, name, axes, mode, size)
                # Where a clip leaves a posed bone at the old rest, it must now say so.
                held = keys_for_unkeyed(tracks, name, axes, mode, size)
                posed = {
                    c
                    for c in present.channels(name)
                    if (tracks.held(name, c) != present.held(name, c)).any()
                }
                self.set_keys(
                    tracks, name, {at: raw for at, raw in held.items() if at[0] in posed} | keys
                )
            values = new_values(present, name, axes, mode, np.zeros(1))
            poses[name] = {
                c: v[0].tolist() for c, v in zip(present.channels(name), values, strict=True)
            }
        for name, pose in poses.items():
            set_channels(self.journal, Target(self.rig, name), pose)
        Dependents(self.journal, self.editor).hold_by(self.rig, partial(self._for_children, turns))

    def write(self, job: str, **state: object) -> Steps[None]:
        """Every clip gets a backup, so that Restore can tell those that were made later."""
        for tracks in self.clips:
            self.writer.edit(self.rig, tracks.clip)
        yield from self.writer.write()
        skeletons = {"bones": as_plain_values(self.old), "left": as_plain_values(self.new)}
        push_state(self.journal, self.rig, {"job": job, **skeletons, **state})
        note_bone_names(self.journal, self.rig, self.new)
        self.journal.on_success(Leftovers(names=self.writer.names).sweep)

    def _for_children(self, turns: Turns, bone: str, is_parent: bool = True) -> Array:
        if bone not in turns:
            return np.eye(4)
        back, old, new = affine(np.linalg.inv(turns[bone])), self.old[bone], self.new[bone]
        if not is_parent:
            return back
        if Target(self.rig, bone).node.use_relative_parent:
            return new.matrix @ back @ np.linalg.inv(old.matrix)
        # A child hangs from the tail.
        to_tail, from_tail = (affine(np.eye(3), (0, y, 0)) for y in (old.length, -new.length))
        return from_tail @ back @ to_tail


def require_unmoved(snapshot: Snapshot, moved: Movement) -> None:
    if moved.distance > FAULT * snapshot.extent.size + snapshot.extent.rounding:
        raise TransformError(
            f"Nothing was changed, because this would move {moved}. Bake the constraint, driver or "
            "curve modifier that moves it. In the bones' Relations, turn on Inherit Rotation and "
            "set Inherit Scale to Full"
        )


def require_no_readers(rig: Object, names: Collection[str]) -> None:
    """Refuse if a constraint or a driver relies on the axes of these bones."""
    bones, readers = {Target(rig, name) for name in names}, []
    for node in with_bones(bpy.data.objects):
        for constraint in live_constraints(node):
            reads = any(Target(*pair) in bones for pair in constraint_targets(constraint))
            if node in bones or (reads and constraint.type != "CHILD_OF"):
                readers.append(f'the constraint "{constraint.name}" of {node.label}')
        for curve, read in driven_by_transforms(node.owner) if not node.bone else ():
            if read in bones:
                readers.append(f"the driver of {curve.data_path} on {node.label}")
    for curve in rig.animation_data.drivers if rig.animation_data else ():
        bone, channel = split_path(curve.data_path)
        if bone in names and channel.startswith(("location", "rotation", "scale")):
            readers.append(f"the driver of {curve.data_path}")
    readers += [f"the helper parents of {bone.label}" for bone in bones if bone.helper_parents]
    if readers:
        raise TransformError(
            f"Nothing was changed, because these rely on the axes of bones: {listed(readers)}. "
            "Bake them with Re-key, or remove them"
        )
