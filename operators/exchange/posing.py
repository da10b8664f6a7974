"""Keying objects from matrices that come from a file, through the same passes as Re-key."""

from collections.abc import Mapping
from dataclasses import replace

import bpy
import numpy as np

from ...core.motion.channels import compose
from ..bake.all_keys import with_all_keys
from ..bake.decompose import decompose
from ..bake.options import BakeOptions, Stretch
from ..bake.plans import Bake
from ..bake.prediction import predict
from ..bake.sample import Poses, require_repeatable, sample_takes
from ..bake.verify import verify
from ..bake.write import write
from ..clips.keeping import BackupKind, keeper_for
from ..clips.slots import assigned_slots
from ..clips.writer import ClipWriter
from ..records.catch_up import catch_up
from ..restore.dropping import forget_sources
from ..sampling.joints import with_descendants
from ..sampling.movement import Movement, in_world, largest_movement
from ..scene.context import Context
from ..scene.journal import Journal
from ..scene.report import Notice
from ..scene.steps import Steps, within
from ..scene.targets import Target, by_owner
from ..timing.schedule import Sampling, Schedule
from ..timing.takes import scene_take

# Beyond this many keys, in-betweens follow the samples, which is much cheaper than slerp.
_MOST_SPARSE_KEYS = 50_000


def pose_objects(
    context: Context,
    journal: Journal,
    poses: Mapping[Target, Poses],
    stretch: Stretch,
    keyed: bool,
    backup: BackupKind | None,
) -> Steps[tuple[Bake, Movement, list[Notice]]]:
    """Return the bake and the check's results. Without `keyed`, each object takes its one pose.

    Objects that the import has made get no `backup`, so the poses are what Restore brings back.
    """
    scene, targets, earlier_actions = context.scene, list(poses), set(bpy.data.actions)
    schedule = Schedule(np.array([scene.frame_current_final]), present=True)
    if keyed:
        times = np.unique(np.concatenate([own.frames for own in poses.values()]))
        samples = {target: np.searchsorted(times, own.frames) for target, own in poses.items()}
        sparse = {target for target, own in samples.items() if len(own) <= _MOST_SPARSE_KEYS}
        schedule = Schedule(times, own_samples=samples, sparse=sparse)
    options = BakeOptions(stretch=stretch, interpolation="LINEAR")
    catch_up(journal, scene, by_owner(targets))
    takes, sampling = [(scene_take(targets), schedule)], Sampling("KEYS" if keyed else "CURRENT")
    steps = sample_takes(context, targets, with_descendants(targets), takes, sampling)
    sampled = yield from within(steps, 0.0, 0.3)
    require_repeatable(sampled)
    sampled = replace(sampled, takes=[replace(sampled.takes[0], given=poses)])
    bake = yield from within(decompose(sampled, options, scene.frame_current_final), 0.3, 0.6)
    if stretch == "DISCARD":
        bake = replace(bake, loss=max(_loss(bake, target, own) for target, own in poses.items()))
    bake = with_all_keys(bake, constant_keys=0)
    writer = ClipWriter(journal, keeper_for(backup or "HIDDEN"))
    written = yield from within(write(writer, scene, bake), 0.6, 0.9)
    error, warnings = yield from within(verify(context, bake, written, options), 0.9, 1.0)
    if backup is None:
        owners = by_owner(targets)
        played = {slot.action for owner in owners for slot in assigned_slots(owner)}
        forget_sources(journal, owners, played | (set(bpy.data.actions) - earlier_actions))
    return bake, error, warnings


def _loss(bake: Bake, target: Target, poses: Poses) -> Movement:
    """How far the keyed poses are from the given ones, within the parent."""
    values = {
        group: keys.evaluate(poses.frames) for group, keys in bake.takes[0].curves[target].items()
    }
    keyed, _ = compose(values, bake.plans[target].layout)
    if poses.keeps_parent:
        take = bake.takes[0]
        keyed = in_world(predict(take, bake.plans), [target])[target]
    return largest_movement({target: keyed}, {target: poses.matrices}, {}, poses.frames)
