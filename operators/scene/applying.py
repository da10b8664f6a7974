"""Apply Transform: static rotation, scale and shear go into the data, and nothing moves."""

from collections import ChainMap
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from bpy.types import Object

from ...core.arrays import Array, affine
from ...core.euler import ORDERS
from .action_edit import ActionEditor
from .actions import Binding
from .apply_choice import SCALE_CHANNELS, Choice, NotApplicable, choose, rotation_channels
from .apply_data import (
    bone_changes,
    correct_pose,
    keeps_bone_axes,
    map_channel,
    rest_matrices,
    transform_data,
)
from .apply_dependents import Dependents, forget_bakes
from .bake import Bake
from .context import Context
from .data_edit import edit_data, is_shared
from .errors import TransformError, listed
from .helpers import HelperFactory
from .joints import hierarchy_of, with_ancestors
from .journal import Journal, temporarily, transaction
from .leftovers import Leftovers
from .options import Outcome, Steps, counted, within
from .parenting import Parenting, set_parenting
from .rig_repair import part_duplicates
from .shear_rig import STRETCH_CHANNEL, set_rig
from .stored import STRETCH
from .takes import cast_takes
from .targets import Target, with_bones
from .verify import FAULT, WouldMove
from .witness import ALL_ACTIONS, Witness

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
    owners = [
        n.owner
        for n in with_ancestors(Target(t.owner) for t in selection)
        if not n.bone and n.owner in chosen
    ]
    witness = Witness(context, owners)
    with transaction() as journal:
        part_duplicates(journal, context.scene)
        yield from within(witness.record(), 0.0, 0.3)
        work = _Application(context, journal, owners, copy_shared)
        for done, owner in enumerate(owners):
            yield from within(
                work.apply(owner),
                0.3 + 0.4 * done / len(owners),
                0.3 + 0.4 * (done + 1) / len(owners),
            )
        if not work.applied:
            if work.passed_over:
                raise TransformError(f"Nothing was applied: {listed(work.passed_over)}")
            return Outcome("Nothing to apply: the transforms are neutral already")
        moved = yield from within(
            witness.compare(work.changes, work.replaced | work.editor.copies), 0.7, 1.0
        )
        if moved.distance > FAULT * witness.extent.size + witness.extent.rounding and not force:
            raise WouldMove(
                moved, "Apply or bake the modifier, constraint or driver that reads its axes"
            )
        applied = counted(len(work.applied), "object")
        summary = f"Applied the transform of {applied}. Largest error {moved.distance:.2g}"
        warnings = work.warnings + (
            [f"Passed over: {listed(work.passed_over)}"] if work.passed_over else []
        )
        return Outcome(summary, warnings, {"error": moved.distance})


class _Application:
    def __init__(
        self, context: Context, journal: Journal, owners: list[Object], copy_shared: bool
    ) -> None:
        self._context, self._journal, self._owners, self._copy_shared = (
            context,
            journal,
            owners,
            copy_shared,
        )
        self._leftovers, self._helpers = Leftovers(), HelperFactory(journal, context.scene)
        journal.on_success(self._leftovers.sweep)
        self.editor = ActionEditor(journal, context.scene.objects, "unapplied")
        self._dependents = Dependents(journal, self.editor)
        self.applied: set[Object] = set()
        self.changes: dict[Target, Array] = {}
        """From the new axes of each object and bone to its old ones."""
        self.replaced: dict[tuple[Object, Binding], Binding] = {}
        self.passed_over: list[str] = []
        self.warnings: list[str] = []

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
                self.warnings.append(
                    f'"{sharer.name}" can no longer be restored; its source is kept'
                )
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
    ) -> Steps[dict[Object, Bake]]:
        """Uneven scale turns and shears bones, so no change to the old keys can match: bake."""
        first: Any = next(iter(sharers))
        with temporarily() as journal:
            trial: Any = journal.created(first.data.copy())
            transform_data(trial, linear)
            after = {bone.name: np.array(bone.matrix_local, np.float64) for bone in trial.bones}
        bakes = {}
        if not keeps_bone_axes(bone_changes(rest_matrices(first), after, linear)):
            for sharer in sharers:
                bones = [target for target in with_bones([sharer]) if target.bone]
                bakes[sharer] = Bake(
                    self._context, bones, ALL_ACTIONS, cast_takes(bones, ALL_ACTIONS)
                )
                yield from bakes[sharer].sample()
        return bakes

    def _rebake(self, bake: Bake, linear: Array, bones: dict[str, Array]) -> Steps[None]:
        owner = bake.targets[0].owner
        for take in bake.takes:
            poses = {t: affine(linear) @ take.goal[t] @ affine(bones[t.bone]) for t in bake.targets}
            take.goal = ChainMap(poses, dict(take.goal))
            take.hierarchy = hierarchy_of(list(take.hierarchy.joints), take.source)
        modes = {
            t: "EULER" if t.holder.rotation_mode in ORDERS else "QUATERNION" for t in bake.targets
        }
        yield from bake.decompose(modes)
        sources = [take.cast.source_of(owner) for take in bake.takes]
        yield from bake.write(self._journal)
        for take, source in zip(bake.takes, sources, strict=True):
            if source and owner in take.written:
                self.replaced[owner, source] = take.written[owner]
        self.warnings.append(
            f'Uneven scale reshapes the bones of "{owner.name}", so its poses were baked'
        )

    def _reset_channels(self, owner: Object, choice: Choice) -> None:
        target = Target(owner)
        for channel in (*SCALE_CHANNELS, *(rotation_channels(owner) if choice.rotation else ())):
            if channel != STRETCH_CHANNEL or owner.get(STRETCH):
                neutral = np.array(_NEUTRAL[channel.removeprefix("delta_")], np.float64)
                map_channel(
                    self._journal,
                    self.editor,
                    target,
                    channel,
                    np.zeros((len(neutral),) * 2),
                    neutral,
                )
        set_rig(self._helpers, self._leftovers, target, None)
        if choice.inverse is not None:
            linear, shift = choice.inverse[:3, :3], choice.inverse[:3, 3]
            map_channel(self._journal, self.editor, target, "location", linear, shift)
            map_channel(self._journal, self.editor, target, "delta_location", linear)
            set_parenting(
                self._journal, owner, replace(Parenting.of(owner), inverse=Parenting().inverse)
            )
