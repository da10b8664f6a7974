"""Apply Transform: static rotation, scale and shear go into the data, and nothing moves."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from bpy.types import Armature, Object

from ...core.arrays import Array, affine
from ...core.matrix.euler import ORDERS
from ..bake.decompose import decompose
from ..bake.options import BakeOptions
from ..bake.sample import (
    ROTATION_VALUES,
    Sampled,
    require_running_drivers,
    sample_takes,
    schedule_takes,
)
from ..bake.write import write
from ..clips.editing import ActionEditor
from ..clips.slots import ClipSlot
from ..rig.helpers import HelperFactory
from ..rig.leftovers import Leftovers
from ..rig.repair import separate_duplicates
from ..rig.stretch_rig import STRETCH_CHANNEL, set_rig
from ..sampling.joints import hierarchy_of, with_ancestors, with_descendants
from ..sampling.movement import FAULT, WouldMove
from ..sampling.schedule import Sampling
from ..sampling.snapshot import Snapshot
from ..sampling.takes import takes_for
from ..scene.context import Context
from ..scene.data_edit import edit_data, is_shared
from ..scene.errors import TransformError
from ..scene.journal import Journal, temporarily, transaction
from ..scene.parenting import IDENTITY, Parenting, set_parenting
from ..scene.report import About, Notice, Outcome, counted, listed, naming
from ..scene.steps import Steps, share_of, within
from ..scene.stored import STRETCH
from ..scene.targets import Target, with_bones
from .choice import SCALE_CHANNELS, Choice, NotApplicable, choose, rotation_channels
from .data import (
    bone_changes,
    correct_pose,
    keeps_bone_axes,
    map_channel,
    rest_matrices,
    transform_data,
)
from .dependents import Dependents, forget_bakes

_NEUTRAL = {
    "rotation_euler": (0, 0, 0),
    "rotation_quaternion": (1, 0, 0, 0),
    "rotation_axis_angle": (0, 0, 1, 0),
    "scale": (1, 1, 1),
    STRETCH_CHANNEL: (1, 1, 1, 0, 0, 0),
}


def apply_transforms(
    context: Context, selection: list[Target], copy_shared: bool, force: bool
) -> Steps[Outcome]:
    chosen = {target.owner for target in selection}
    parents_first = with_ancestors(Target(target.owner) for target in selection)
    owners = [node.owner for node in parents_first if not node.bone and node.owner in chosen]
    snapshot = Snapshot(context, owners)
    with transaction() as journal:
        separate_duplicates(journal, context.scene)
        yield from within(snapshot.record(), 0.0, 0.3)
        work = _Application(context, journal, owners, copy_shared)
        for done, owner in enumerate(owners):
            yield from within(share_of(work.apply(owner), done, len(owners)), 0.3, 0.7)
        if not work.applied:
            if work.passed_over:
                raise TransformError(f"Nothing was applied: {listed(work.passed_over)}")
            return Outcome("Nothing to apply: the transforms are neutral already")
        steps = snapshot.compare(work.changes, work.replaced | work.editor.copies)
        moved = yield from within(steps, 0.7, 1.0)
        if moved.distance > FAULT * snapshot.extent.size + snapshot.extent.rounding and not force:
            advice = "Apply or bake the modifier, constraint or driver that reads its axes"
            raise WouldMove(moved, advice)
        applied = counted(len(work.applied), "object")
        summary = f"Applied the transform of {applied}. Largest error {moved.distance:.2g}"
        warnings = work.warnings + naming(About.LEFT_ALONE, "Passed over: {}", work.passed_over)
        return Outcome(summary, warnings, {"error": moved.distance})


class _Application:
    def __init__(
        self, context: Context, journal: Journal, owners: list[Object], copy_shared: bool
    ) -> None:
        self._context, self._journal = context, journal
        self._owners, self._copy_shared = owners, copy_shared
        self._leftovers, self._helpers = Leftovers(), HelperFactory(journal, context.scene)
        journal.on_success(self._leftovers.sweep)
        self.editor = ActionEditor(journal, context.scene.objects, "unapplied")
        self._dependents = Dependents(journal, self.editor)
        self.applied: set[Object] = set()
        self.changes: dict[Target, Array] = {}
        """From the new axes of each object and bone to its old ones."""
        self.replaced: dict[tuple[Object, ClipSlot], ClipSlot] = {}
        self.passed_over: list[str] = []
        self.warnings: list[Notice] = []

    def apply(self, owner: Object) -> Steps[None]:
        if owner in self.applied or (choice := self._choice(owner, note=True)) is None:
            return
        sharers = self._sharers(owner, choice)
        rest = rest_matrices(owner) if owner.pose else {}
        bakes = (yield from self._sampled_if_distorted(sharers, choice.linear)) if rest else {}
        if owner.data is not None:
            edit_data(self._journal, list(sharers), partial(transform_data, linear=choice.linear))
        else:
            size = float(np.cbrt(abs(np.linalg.det(choice.linear))))
            self._journal.set(owner, "empty_display_size", owner.empty_display_size * size)
        bones = bone_changes(rest, rest_matrices(owner), choice.linear) if rest else {}

        for sharer, own in sharers.items():
            self.applied.add(sharer)
            self._reset_channels(sharer, own)
            self.changes[Target(sharer)] = np.linalg.inv(choice.linear)
            self.changes |= {Target(sharer, name): change for name, change in bones.items()}
            if sharer in bakes:
                yield from self._rebake(bakes[sharer], choice.linear, bones)
            elif bones:
                correct_pose(self._journal, self.editor, sharer, bones, choice.linear)
            self._dependents.hold(sharer, self.changes)
            if forget_bakes(self._journal, sharer) and sharer not in bakes:
                text = f'"{sharer.name}" can no longer be restored; its source is kept'
                self.warnings.append(Notice(About.BACKUP, text))
        self._context.view_layer.update()

    def _choice(self, owner: Object, note: bool) -> Choice | None:
        try:
            return choose(owner, self.editor, owner.parent in self.applied)
        except NotApplicable as reason:
            self.passed_over += [f'"{owner.name}" {reason}'] * note
            return None

    def _sharers(self, owner: Object, choice: Choice) -> dict[Object, Choice]:
        """The selected objects that can go on sharing the data, because they apply the same."""
        sharers = {owner: choice}
        if owner.data is None or not is_shared(owner.data, [owner]):
            return sharers
        for other in self._owners:
            if other.data == owner.data and other != owner and other not in self.applied:
                theirs = self._choice(other, note=False)
                noise = 1e-6 * np.abs(choice.linear).max()
                if theirs and np.abs(theirs.linear - choice.linear).max() <= noise:
                    sharers[other] = theirs
        if is_shared(owner.data, list(sharers)) and not self._copy_shared:
            raise TransformError(
                f'"{owner.name}" shares its data: turn on Copy Shared Data to give it its own'
            )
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
        if not keeps_bone_axes(bone_changes(rest_matrices(first), after, linear)):
            for sharer in sharers:
                bones = [target for target in with_bones([sharer]) if target.bone]
                takes = schedule_takes(context.scene, bones, takes_for(bones, True), Sampling())
                bakes[sharer] = yield from sample_takes(
                    context, bones, with_descendants(bones), takes, Sampling(), ROTATION_VALUES
                )
                require_running_drivers(bakes[sharer])
        return bakes

    def _rebake(self, sampled: Sampled, linear: Array, changes: dict[str, Array]) -> Steps[None]:
        scene, bones, takes = self._context.scene, sampled.targets, []
        owner = bones[0].owner
        for take in sampled.takes:
            poses = {t: affine(linear) @ take.goal[t] @ affine(changes[t.bone]) for t in bones}
            hierarchy = hierarchy_of(list(take.hierarchy.joints), take.source)
            takes.append(replace(take, goal={**take.goal, **poses}, hierarchy=hierarchy))
        modes = {t: "EULER" for t in bones if t.holder.rotation_mode in ORDERS}
        sampled, now = replace(sampled, takes=takes), scene.frame_current_final
        bake = yield from decompose(sampled, BakeOptions(), now, modes)
        sources = [take.source_of(owner) for take in takes]
        written = yield from write(self._journal, scene, bake, constant_keys=2)
        for slots, source in zip(written, sources, strict=True):
            if source and owner in slots:
                self.replaced[owner, source] = slots[owner]
        text = f'Uneven scale reshapes the bones of "{owner.name}", so its poses were baked'
        self.warnings.append(Notice(About.IN_BETWEENS, text))

    def _reset_channels(self, owner: Object, choice: Choice) -> None:
        target = Target(owner)
        for channel in (*SCALE_CHANNELS, *(rotation_channels(owner) if choice.rotation else ())):
            if channel != STRETCH_CHANNEL or owner.get(STRETCH):
                neutral = np.array(_NEUTRAL[channel.removeprefix("delta_")], np.float64)
                zero = np.zeros((len(neutral), len(neutral)))
                map_channel(self._journal, self.editor, target, channel, zero, neutral)
        set_rig(self._helpers, self._leftovers, target, None)
        if choice.inverse is not None:
            linear, shift = choice.inverse[:3, :3], choice.inverse[:3, 3]
            map_channel(self._journal, self.editor, target, "location", linear, shift)
            map_channel(self._journal, self.editor, target, "delta_location", linear)
            set_parenting(self._journal, owner, replace(Parenting.of(owner), inverse=IDENTITY))
