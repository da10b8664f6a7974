"""Asking Blender where a rig's joints are in some clips."""

from collections.abc import Mapping, Sequence

import numpy as np
from bpy.types import Object

from ...core.arrays import Array, Indices, length
from ..clips.slots import ClipSlot
from ..sampling.motion import MATRIX, Samples
from ..sampling.movement import Movement, worst_of
from ..sampling.playback import playing_alone, revealed, visit
from ..scene.context import Context
from ..scene.steps import Steps, share_of
from ..scene.targets import Target

_FRAMES_CHECKED = 7

Joints = tuple[ClipSlot, Array, Mapping[str, Array]]
"""A clip, some times, and where bones should have their heads then, in the armature's space."""


def some_of(count: int) -> Indices:
    return np.unique(np.linspace(0, count - 1, _FRAMES_CHECKED).astype(np.intp))


def matrices_in(
    context: Context, rig: Object, clip: ClipSlot, names: Sequence[str], times: Array
) -> Steps[dict[str, Array]]:
    """The name "" is the object's."""
    found = Samples([Target(rig, name) for name in names], MATRIX, len(times))
    with playing_alone({rig: clip}), revealed([rig]):
        yield from visit(context, times, found.read, present=False)
    return {name: found[Target(rig, name)] for name in names}


def joint_error(context: Context, rig: Object, wanted: Sequence[Joints]) -> Steps[Movement]:
    """The furthest that any is off, in the world."""
    worst, to_world = Movement(), np.array(rig.matrix_world)[:3, :3]
    for done, (clip, times, places) in enumerate(wanted):
        rows = some_of(len(times))
        steps = matrices_in(context, rig, clip, list(places), times[rows])
        found = yield from share_of(steps, done, len(wanted))
        gaps = {Target(rig, n): found[n][:, :3, 3] - own[rows] for n, own in places.items()}
        distances = {target: length(gap @ to_world.T) for target, gap in gaps.items()}
        worst = max(worst, worst_of(distances, times[rows]))
    return worst
