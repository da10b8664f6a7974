"""Handing the groups of one take to the core, which searches for few keys within the tolerance."""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Array, Indices
from ...core.motion.channels import Group
from ...core.motion.cutting import part_of
from ...core.motion.keys import Keys, join
from ...core.reduction.budget import Frames, Reduction
from ...core.reduction.fitting import CurveFitter
from ...core.reduction.group_keys import GroupKeys
from ...core.reduction.meter import MovementMeter
from ...core.reduction.poses import PoseReduction
from ...core.reduction.settled import Settled, as_they_are
from ...core.reduction.smooth import SmoothFitter
from ...core.reduction.unbake import Unbaking
from ..bake.outcomes import GroupOf
from ..bake.plans import KeyedTake
from ..bake.prediction import carried_children
from ..sampling.motion import BASIS, Motion
from ..sampling.movement import Movement, worst_of
from ..scene.steps import Steps, share_of
from ..scene.targets import Target
from .groups import CurvesToFit, Density, Fitting
from .reading import FEWEST_SAMPLES, samples_in
from .twins import following


@dataclass(frozen=True)
class Found:
    keys: Mapping[GroupOf, GroupKeys] = field(default_factory=dict)
    """For the groups that were fitted."""
    errors: Mapping[Target, Array] = field(default_factory=dict)
    """The movement expected of each target at each sample, in tolerances."""
    movement: Movement = field(default_factory=Movement)
    """The largest, as a distance."""


@dataclass(frozen=True)
class Asked:
    take: int
    left: Set[GroupOf]
    """The groups that keep their samples."""
    emphasis: Mapping[Target, Array]
    """Makes a target's movement count for more."""


def search(work: CurvesToFit, asked: Sequence[Asked], fitting: Fitting) -> Steps[list[Found]]:
    found = []
    for done, own in enumerate(asked):
        steps = _search(work, own.take, fitting, own.left, own.emphasis)
        found.append((yield from share_of(steps, done, len(asked))))
    return found


def _search(
    work: CurvesToFit,
    number: int,
    fitting: Fitting,
    left: Set[GroupOf],
    emphasis: Mapping[Target, Array],
) -> Steps[Found]:
    """The `left` groups keep their samples. `emphasis` makes a target's movement count for more."""
    take, clip = work.bake.takes[number], work.clips[number]
    times, inside = take.source.times, samples_in(take, clip.window)[1]
    samples = np.delete(np.arange(len(times)), take.schedule.before_steps)[inside]
    if clip.groups.keys() <= left or (clip.window and len(samples) < FEWEST_SAMPLES):
        return Found()

    dense: dict[Target, dict[Group, Keys]] = defaultdict(dict)
    ranges: dict[Target, dict[Group, Frames]] = defaultdict(dict)
    kept: dict[GroupOf, Settled] = {}
    baked: dict[GroupOf, bool] = {}
    for at, channels in clip.groups.items():
        target, group = at
        if target in clip.twins:
            continue
        dense[target][group] = samples_of_group = channels.dense.between(inside)
        ranges[target][group] = channels.frames
        wanted = () if at in left else channels.components
        if columns := [c for c in range(channels.dense.values.shape[1]) if c not in wanted]:
            kept[at] = as_they_are(samples_of_group, columns)
        density = channels.source.density if channels.source else Density.BAKED
        if wanted and density is not Density.KEYED:
            baked[at] = density is Density.THINNED

    room, weights = _room_and_weights(work, fitting, len(samples))
    weights |= {t: weights.get(t, 1.0) * factor[samples] for t, factor in emphasis.items()}
    part = _at_samples(replace(take, keyed=dense.keys()), samples)
    meter = MovementMeter(
        part.hierarchy,
        part.goal,
        carried_children(part),
        work.bake.extent.points,
        {target: work.layouts[target] for target in dense},
        weights,
    )
    kind = PoseReduction if fitting.curves == "POSES" else Reduction
    fitter = CurveFitter if fitting.curves == "FEWEST" else SmoothFitter
    meter.calibrate(dense)
    unbaking = Unbaking(meter, dense, kept, room)
    unbaking.find(baked, clip.searched, as_poses=fitting.curves == "POSES")
    keys = yield from unbaking.run(
        lambda settled: kind(meter, fitter, fitting.draft).run(dense, ranges, room, settled)
    )
    for at, channels in clip.groups.items():
        # A group of which no curve is wanted gets no keys, but it is not left either.
        if at not in keys and at not in left and at[0] not in clip.twins:
            keys[at] = GroupKeys([channels.dense.between(slice(inside.start, inside.start + 1))])
    for at, found in keys.items():
        # The end keys of a curve that repeats say how long its cycle is.
        if clip.groups[at].repeats and not clip.window:
            ends = clip.groups[at].frames
            keys[at] = replace(found, parts=[_within(part, ends) for part in found.parts])
    for at, found in keys.items() if clip.window else ():
        samples_of_group = clip.groups[at].dense
        parts = [
            _between_samples(samples_of_group.columns(columns), part, inside)
            for part, columns in found.with_columns()
        ]
        keys[at] = replace(found, parts=parts)
    for (twin, group), channels in clip.groups.items():
        if twin in clip.twins and (leader := (clip.twins[twin], group)) in keys:
            keys[twin, group] = following(keys[leader], clip.groups[leader].dense, channels.dense)
    errors, distances = {}, {}
    for node, weighted in meter.errors.items():
        errors[node], distances[node] = np.zeros((2, len(times)))
        errors[node][samples] = weighted / room
        distances[node][samples] = weighted / weights.get(node, 1.0)
    return Found(keys, errors, worst_of(distances, times))


def _room_and_weights(
    work: CurvesToFit, fitting: Fitting, count: int
) -> tuple[float, dict[Target, Array]]:
    """The core takes one distance, so a target with a finer tolerance gets a weight."""
    # Blender plays the curves in float32, which needs some of the room.
    rounding = work.bake.extent.rounding
    rooms = {
        target: max(0.995 * tolerance - rounding, 0.5 * tolerance, 0.1 * rounding, 1e-20)
        for target, tolerance in fitting.tolerances.items()
    }
    room = max(rooms.values())
    return room, {t: np.full(count, room / finer) for t, finer in rooms.items() if finer < room}


def _within(keys: Keys, frames: Frames) -> Keys:
    first, last = max(frames[0], keys.times[0]), min(frames[1], keys.times[-1])
    return part_of(keys, first, last) if first < last else keys


def _between_samples(dense: Keys, fitted: Keys, inside: slice) -> Keys:
    """The dense keys, with the fitted ones in place of those inside."""
    edge = dense.between(inside)
    level = 0 * edge.values[:1]
    parts = [dense.between(slice(0, inside.start + 1)), fitted]
    # Where nothing moves, the fitted keys stop short of the edges.
    if fitted.times[0] != edge.times[0]:
        times, values = [edge.times[0], fitted.times[0]], [edge.values[0], fitted.values[0]]
        parts.insert(1, Keys(np.array(times), np.array(values), level, level))
    if fitted.times[-1] != edge.times[-1]:
        times, values = [fitted.times[-1], edge.times[-1]], [fitted.values[-1], edge.values[-1]]
        parts.append(Keys(np.array(times), np.array(values), level, level))
    return join([*parts, dense.between(slice(inside.stop - 1, len(dense.times)))])


def _at_samples(take: KeyedTake, samples: Indices) -> KeyedTake:
    if len(samples) == len(take.source.times):
        return take
    joints = take.hierarchy.joints
    goal = {node: take.goal[node][samples] for node in joints}
    channels = {BASIS: {node: take.source.channels[BASIS][node][samples] for node in joints}}
    source = Motion(take.source.times[samples], goal, channels)
    return replace(take, source=source, hierarchy=take.hierarchy.at(samples, joints), goal=goal)
