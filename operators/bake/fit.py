"""The third pass: few keys in place of one on every sample, within a world-space distance."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Indices
from ...core.motion.hierarchy import Hierarchy
from ...core.reduction.budget import Reduction
from ...core.reduction.meter import MovementMeter
from ..sampling.motion import BASIS, Motion
from ..sampling.movement import Movement
from ..scene.steps import Steps, share_of
from ..scene.targets import Target, by_owner
from .plans import Bake, KeyedTake
from .prediction import carried_children


def fit(bake: Bake, tolerance: float) -> Steps[tuple[Bake, Movement]]:
    """The bake with few keys, and the largest movement that they are expected to cause."""
    takes, worst = [], Movement()
    for index, take in enumerate(bake.takes):
        if take.keyed:
            steps = _fit_take(bake, take, tolerance)
            take, movement = yield from share_of(steps, index, len(bake.takes))
            worst = max(worst, movement)
        takes.append(take)
    return replace(bake, takes=takes), worst


def _fit_take(bake: Bake, take: KeyedTake, tolerance: float) -> Steps[tuple[KeyedTake, Movement]]:
    times = take.source.times
    ranges: dict[Target, tuple[float, float]] = {}
    for owner, own in by_owner(take.keyed).items():
        source = take.source_of(owner)
        first, last = source.action.curve_frame_range[:] if source else times[[0, -1]]
        ranges |= dict.fromkeys(own, (first, last))
    samples = np.delete(np.arange(len(times)), take.schedule.before_steps)
    part = _at_samples(take, samples) if len(samples) < len(times) else take
    layouts = {target: bake.plans[target].layout for target in take.keyed}
    points, rounding = bake.extent.points, bake.extent.rounding
    meter = MovementMeter(part.hierarchy, part.goal, carried_children(part), points, layouts)
    # Blender plays the curves in float32, which needs some of the room.
    room = max(0.995 * tolerance - rounding, 0.5 * tolerance, 0.1 * rounding, 1e-20)
    dense = {target: take.curves[target] for target in layouts}
    kept = {target: bake.plans[target].kept for target in layouts}
    curves = yield from Reduction(meter).run(dense, ranges, room, kept)

    risk, worst = np.zeros(len(times)), Movement()
    for node, errors in meter.errors.items():
        risk[samples] = np.maximum(risk[samples], errors)
        frame = times[samples[errors.argmax()]]
        worst = max(worst, Movement(float(errors.max()), frame, node.label))
    return replace(take, curves={**take.curves, **curves}, risk=risk), worst


def _at_samples(take: KeyedTake, samples: Indices) -> KeyedTake:
    joints = {
        node: replace(joint, offset=joint.offset[samples]) if joint.offset.ndim == 3 else joint
        for node, joint in take.hierarchy.joints.items()
    }
    goal = {node: take.goal[node][samples] for node in joints}
    channels = {BASIS: {node: take.source.channels[BASIS][node][samples] for node in joints}}
    source = Motion(take.source.times[samples], goal, channels)
    return replace(take, source=source, hierarchy=Hierarchy(joints, len(samples)), goal=goal)
