"""Keying objects from matrices that come from outside, through the Re-key pipeline."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.channels import compose
from .bake import Bake
from .context import Context
from .journal import Journal
from .options import BakeOptions, Steps, within
from .rig_repair import part_duplicates
from .schedule import Schedule
from .takes import Cast
from .targets import Target
from .verify import Movement, largest_movement

# Beyond this many keys, in-betweens follow the samples, which is much cheaper than slerp.
_MOST_SPARSE_KEYS = 50_000


@dataclass(frozen=True)
class Poses:
    frames: Array
    matrices: Array
    """`(n, 4, 4)`, within the parent."""
    in_world: bool
    """Whether they are in the world instead, so that the parent must go."""


def pose_objects(
    context: Context,
    journal: Journal,
    poses: Mapping[Target, Poses],
    stretch: str,
    keyed: bool = True,
) -> Steps[Bake]:
    """Without `keyed`, each object has one pose, and takes it without keys."""
    times = np.unique(np.concatenate([own.frames for own in poses.values()]))
    schedule = Schedule(times if keyed else np.array([context.scene.frame_current_final]))
    for target, own in poses.items() if keyed else ():
        schedule.picks[target] = np.searchsorted(times, own.frames)
        if len(own.frames) <= _MOST_SPARSE_KEYS:
            schedule.sparse.add(target)
    options = BakeOptions("KEYS" if keyed else "CURRENT", stretch=stretch, interpolation="LINEAR")
    part_duplicates(journal, context.scene)
    bake = Bake(context, list(poses), options, [Cast(list(poses))])
    yield from within(bake.sample(schedule=schedule), 0.0, 0.3)
    bake.takes[0].given = {target: (own.matrices, own.in_world) for target, own in poses.items()}
    yield from within(bake.decompose(), 0.3, 0.6)
    if stretch == "DISCARD":
        bake.loss = max(_loss(bake, target, own) for target, own in poses.items())
    yield from within(bake.write(journal), 0.6, 0.9)
    yield from within(bake.verify(), 0.9, 1.0)
    return bake


def _loss(bake: Bake, target: Target, poses: Poses) -> Movement:
    """How far the keyed poses are from the given ones, within the parent."""
    values = {
        group: keys.evaluate(poses.frames) for group, keys in bake.takes[0].curves[target].items()
    }
    keyed, _ = compose(values, bake.plans[target].layout)
    return largest_movement({target: keyed}, {target: poses.matrices}, {}, poses.frames)
