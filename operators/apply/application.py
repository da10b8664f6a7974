"""One run of Apply Transform: data, channels, clips and children, then the check."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from bpy.types import ID, Armature, Key, Object

from ...core.arrays import Array, affine
from ...core.matrix.euler import ORDERS
from ..bake.all_keys import with_all_keys
from ..bake.decompose import decompose
from ..bake.options import BakeOptions
from ..bake.sample import ROTATION_VALUES, Sampled, require_repeatable, sample_takes, schedule_takes
from ..bake.write import write
from ..clips.backups import backups_of
from ..clips.clip import Clips
from ..clips.editing import ActionEditor
from ..clips.keeping import ActionKeeper, BackupKind, CopyKeeper, NewAxesKeeper
from ..clips.old_units import note_old_units
from ..clips.slots import ClipSlot
from ..clips.writer import ClipWriter
from ..rig.helpers import HelperFactory
from ..rig.leftovers import Leftovers
from ..rig.stretch_rig import STRETCH_CHANNEL, set_rig
from ..sampling.joints import hierarchy_of, with_ancestors, with_descendants
from ..sampling.movement import FAULT, Movement, WouldMove
from ..sampling.snapshot import Snapshot
from ..scene.context import Context
from ..scene.data_edit import edit_data, is_shared
from ..scene.errors import TransformError
from ..scene.journal import Journal, temporarily
from ..scene.parenting import IDENTITY, Parenting, rows_of, set_parenting
from ..scene.report import About, Notice
from ..scene.steps import Steps, share_of, within
from ..scene.stored import SOURCE, STRETCH
from ..scene.targets import Target, with_bones
from ..timing.drivers import DRIVER_SLACK, DriverValues
from ..timing.schedule import Sampling
from ..timing.takes import takes_for
from .choice import (
    SCALE_CHANNELS,
    Choice,
    HoldsNoShape,
    NotApplicable,
    choose,
    holds_shape,
    rotation_channels,
)
from .data import (
    bone_changes,
    correct_pose,
    keeps_bone_axes,
    map_channel,
    rest_matrices,
    scale_bone_shapes,
    transform_data,
)
from .dependents import Dependents, forget_bakes
from .record import keep_rebake_records, save_applied


@dataclass(frozen=True)
class ApplyOptions:
    copy_shared: bool = False
    force: bool = False
    backup: BackupKind = "ACTION"
    rotation: bool = True
    scale: bool = True


def parents_first(owners: Collection[Object]) -> list[Object]:
    nodes = with_ancestors(map(Target, owners))
    return [node.owner for node in nodes if not node.bone and node.owner in owners]


def _shares_shape(owner: Object, sharers: list[Object]) -> bool:
    """Whether objects besides the `sharers` have its mesh or armature."""
    return holds_shape(owner) and is_shared(cast(ID, owner.data), sharers)


class Application:
    def __init__(
        self, context: Context, journal: Journal, owners: list[Object], options: ApplyOptions
    ) -> None:
        self._context, self._journal, self._owners, self._options = (
            context,
            journal,
            owners,
            options,
        )
        self._leftovers, self._helpers = Leftovers(), HelperFactory(journal, context.scene)
        journal.on_success(self._leftovers.sweep)
        self._hidden = options.backup == "HIDDEN"
        self._writer = ClipWriter(journal, NewAxesKeeper() if self._hidden else CopyKeeper())
        self._editor = ActionEditor(self._writer)
        self._dependents = Dependents(journal, self._editor)
        self._changes: dict[Target, Array] = {}
        """From the new axes of each object and bone to its old ones."""
        self._rebakes: list[tuple[Sampled, Array, dict[str, Array]]] = []
        self.applied: dict[Object, Choice] = {}
        self.passed_over: list[str] = []
        self.refused = False
        self.warnings: list[Notice] = []

    def run(self) -> Steps[Movement]:
        """Return the largest movement, or raise if that is more than rounding."""
        snapshot = Snapshot(self._context, self._owners)
        yield from within(snapshot.record(), 0.0, 0.3)
        # Those on objects and shape keys show in the snapshot.
        drivers = DriverValues(set(self._owners), 1, but_on=(Object, Key))
        drivers.read(0)
        for done, owner in enumerate(self._owners):
            yield from within(share_of(self._apply(owner), done, len(self._owners)), 0.3, 0.6)
        if not self.applied:
            return Movement()
        moved_slots = yield from within(self._write_clips(), 0.6, 0.7)
        moved = yield from within(snapshot.compare(self._changes, moved_slots), 0.7, 1.0)
        limit = FAULT * snapshot.extent.size + snapshot.extent.rounding
        if moved.distance > limit and not self._options.force:
            advice = "Apply or bake the modifier, constraint or driver that reads its axes"
            raise WouldMove(moved, advice)
        if (driver := drivers.changed(0, DRIVER_SLACK)) and not self._options.force:
            raise TransformError(
                f"Nothing was changed, because {driver} reads channels that would change. "
                "Change it, or turn on Accept Movement"
            )
        return moved

    def _write_clips(self) -> Steps[dict[tuple[Object, ClipSlot | None], ClipSlot]]:
        """Return where each edited slot is now."""
        for owner in self.applied if self._hidden else ():
            # Earlier backups are for the old axes, so each gets this one on top.
            for slot in filter(backups_of, self._editor.slots(owner)):
                self._writer.edit(owner, slot)
        yield from self._writer.write()
        moved = dict(self._writer.moved)
        writer = self._writer if self._hidden else ClipWriter(self._journal, ActionKeeper())
        for sampled, linear, changes in self._rebakes:
            takes = [
                replace(take, alone={o: moved.get((o, s), s) for o, s in take.alone.items()})
                for take in sampled.takes
            ]
            yield from self._rebake(writer, replace(sampled, takes=takes), linear, changes)
        moved = writer.moved | {
            (o, old): writer.moved.get((o, new), new) for (o, old), new in moved.items()
        }
        self._leftovers.names += self._writer.names
        self.warnings += self._writer.warnings
        rebaked, clips = {sampled.targets[0].owner for sampled, _, _ in self._rebakes}, Clips()
        for owner in self.applied:
            if self._hidden:
                keep_rebake_records(self._journal, owner)
            elif forget_bakes(self._journal, owner, clips) and owner not in rebaked:
                text = f'"{owner.name}" can no longer be restored; its source is kept'
                self.warnings.append(Notice(About.BACKUP, text))
        for (_, old), new in self._writer.moved.items() if not self._hidden else ():
            if old and new.action != old.action:
                self._journal.set_property(new.action, SOURCE, None)
        return moved

    def _apply(self, owner: Object) -> Steps[None]:
        if owner in self.applied or (choice := self._choice(owner, note=True)) is None:
            return
        sharers = self._sharers(owner, choice)
        if _shares_shape(owner, list(sharers)) and not self._options.copy_shared:
            self._pass_over(owner, "shares its data: turn on Copy Shared Data to give it its own")
            return
        rest = rest_matrices(owner) if owner.pose else {}
        bakes = (yield from self._sampled_if_distorted(sharers, choice.linear)) if rest else {}
        if holds_shape(owner):
            edit_data(self._journal, list(sharers), partial(transform_data, linear=choice.linear))
        else:
            size = float(np.cbrt(abs(np.linalg.det(choice.linear))))
            self._journal.set(owner, "empty_display_size", owner.empty_display_size * size)
        bones = bone_changes(rest, rest_matrices(owner), choice.linear) if rest else {}

        for sharer, own in sharers.items():
            self.applied[sharer] = own
            if self._hidden:
                save_applied(self._journal, sharer, own)
            self._reset_channels(sharer, own)
            self._changes[Target(sharer)] = np.linalg.inv(choice.linear)
            self._changes |= {Target(sharer, name): change for name, change in bones.items()}
            if sharer in bakes:
                self._rebakes.append((bakes[sharer], choice.linear, bones))
            elif bones:
                self._correct_pose(sharer, bones, choice.linear)
            self._scale_bone_shapes(sharer, choice.linear)
            self._dependents.hold(sharer, self._changes)
            self._note_units(sharer)
        self._context.view_layer.update()

    def _note_units(self, owner: Object) -> None:
        note_old_units(self._journal, owner, self._editor.clips)

    def _correct_pose(self, owner: Object, changes: dict[str, Array], linear: Array) -> None:
        correct_pose(self._journal, self._editor, owner, changes, linear)

    def _scale_bone_shapes(self, owner: Object, linear: Array) -> None:
        scale_bone_shapes(self._journal, owner, linear)

    def _choice(self, owner: Object, note: bool) -> Choice | None:
        try:
            return choose(
                owner,
                self._editor,
                owner.parent in self.applied,
                self._options.rotation,
                self._options.scale,
            )
        except NotApplicable as reason:
            self.passed_over += [f'"{owner.name}" {reason}'] * note
            self.refused |= note and not isinstance(reason, HoldsNoShape)
            return None

    def _pass_over(self, owner: Object, reason: str) -> None:
        self.passed_over.append(f'"{owner.name}" {reason}')
        self.refused = True

    def _sharers(self, owner: Object, choice: Choice) -> dict[Object, Choice]:
        """The selected objects that can go on sharing the data, because they apply the same."""
        sharers = {owner: choice}
        if not _shares_shape(owner, [owner]):
            return sharers
        for other in self._owners:
            if other.data == owner.data and other != owner and other not in self.applied:
                theirs = self._choice(other, note=False)
                noise = 1e-6 * np.abs(choice.linear).max()
                if theirs and np.abs(theirs.linear - choice.linear).max() <= noise:
                    sharers[other] = theirs
        return sharers

    def _sampled_if_distorted(
        self, sharers: dict[Object, Choice], linear: Array
    ) -> Steps[dict[Object, Sampled]]:
        """Sample armatures whose bones an uneven scale turns or shears, as they need new keys."""
        context, first = self._context, next(iter(sharers))
        with temporarily() as journal:
            trial = journal.created(cast(Armature, first.data).copy())
            transform_data(trial, linear)
            after = {bone.name: np.array(bone.matrix_local, np.float64) for bone in trial.bones}
        bakes = {}
        if not keeps_bone_axes(bone_changes(rest_matrices(first), after, linear), linear):
            for sharer in sharers:
                bones = [target for target in with_bones([sharer]) if target.bone]
                takes = schedule_takes(
                    context.scene, bones, takes_for(bones, True, self._editor.clips), Sampling()
                )
                bakes[sharer] = yield from sample_takes(
                    context, bones, with_descendants(bones), takes, Sampling(), ROTATION_VALUES
                )
                require_repeatable(bakes[sharer])
        return bakes

    def _rebake(
        self, writer: ClipWriter, sampled: Sampled, linear: Array, changes: dict[str, Array]
    ) -> Steps[None]:
        scene, bones, takes = self._context.scene, sampled.targets, []
        owner = bones[0].owner
        for take in sampled.takes:
            poses = {t: affine(linear) @ take.goal[t] @ affine(changes[t.bone]) for t in bones}
            hierarchy = hierarchy_of(list(take.hierarchy.joints), take.source)
            takes.append(replace(take, goal={**take.goal, **poses}, hierarchy=hierarchy))
        modes = {t: mode for t in bones if (mode := t.holder.rotation_mode) in ORDERS}
        sampled, now = replace(sampled, takes=takes), scene.frame_current_final
        bake = yield from decompose(sampled, BakeOptions(), now, modes)
        yield from write(writer, scene, with_all_keys(bake, constant_keys=2))
        text = f'Uneven scale reshapes the bones of "{owner.name}", so its poses were baked'
        self.warnings.append(Notice(About.IN_BETWEENS, text))

    def _reset_channels(self, owner: Object, choice: Choice) -> None:
        target = Target(owner)
        for channel in (*SCALE_CHANNELS, *(rotation_channels(owner) if choice.rotation else ())):
            if channel != STRETCH_CHANNEL or owner.get(STRETCH):
                result = np.array(choice.result[channel], np.float64)
                zero = np.zeros((len(result), len(result)))
                map_channel(self._journal, self._editor, target, channel, zero, result)
        set_rig(self._helpers, self._leftovers, target, None)
        if choice.inverse is not None:
            linear, shift = choice.inverse[:3, :3], choice.inverse[:3, 3]
            map_channel(self._journal, self._editor, target, "location", linear, shift)
            map_channel(self._journal, self._editor, target, "delta_location", linear)
            link = Parenting.of(owner)
            left = np.array(link.inverse) @ np.linalg.inv(choice.inverse)
            inverse = (
                IDENTITY
                if np.allclose(left, np.eye(4), rtol=0, atol=1e-9)
                else rows_of(left.tolist())
            )
            set_parenting(self._journal, owner, replace(link, inverse=inverse))
