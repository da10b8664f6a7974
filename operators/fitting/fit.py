"""Few keys in place of one on every sample, within a world-space distance."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, Indices
from ...core.motion.channels import Group, Layout
from ...core.motion.keys import Keys, join
from ...core.reduction.budget import Frames, Reduction
from ...core.reduction.fitting import CurveFitter
from ...core.reduction.meter import MovementMeter
from ...core.reduction.poses import PoseReduction
from ...core.reduction.smooth import SmoothFitter
from ..bake.plans import GROUP_CHANNELS, Bake, KeyedTake, Plan
from ..bake.prediction import carried_children
from ..clips.slots import ClipSlot, curves_by_path
from ..sampling.motion import BASIS, Motion
from ..sampling.movement import Movement, worst_of
from ..scene.steps import Steps, share_of
from ..scene.targets import Target, by_owner, ordered_set
from .own_curves import group_curves, key_range

Weights = Sequence[Mapping[Target, Array]]
"""For each take: how many times over a target's movement counts, at each sample."""
_NOISE = 2e-6


@dataclass(frozen=True)
class Fit:
    bake: Bake
    errors: Sequence[Mapping[Target, Array]]
    """For each take: the movement expected of each target, in tolerances."""
    movement: Movement
    """The largest of those."""


@dataclass(frozen=True)
class Fitting:
    """What the keys are to be like."""

    tolerances: Mapping[Target, float]
    curves: str = "FEWEST"
    """FEWEST, SMOOTH or POSES."""
    window: Frames | None = None
    """The frames to work on, if not all."""
    draft: bool = False
    """Whether to search only briefly, for a preview."""


def fit(bake: Bake, fitting: Fitting, weights: Weights) -> Steps[Fit]:
    takes, errors, worst = [], [], Movement()
    for index, take in enumerate(bake.takes):
        own: dict[Target, Array] = {}
        if take.keyed:
            steps = _fit_take(bake, take, fitting, weights[index])
            take, own, movement = yield from share_of(steps, index, len(bake.takes))
            worst = max(worst, movement)
        takes.append(take)
        errors.append(own)
    return Fit(replace(bake, takes=takes), errors, worst)


def twins_in(take: KeyedTake, plans: Mapping[Target, Plan]) -> dict[Target, Target]:
    """Targets that move by the very curves of an earlier one, and so can go on sharing them."""
    firsts: dict[tuple[ClipSlot, str, Layout], list[Target]] = defaultdict(list)
    twins = {}
    for owner, own in by_owner(take.keyed).items():
        if (source := take.source_of(owner)) is None:
            continue
        for target in own:
            others = firsts[source, target.bone, plans[target].layout]
            same = (
                first for first in others if _move_alike(take.curves[first], take.curves[target])
            )
            if first := next(same, None):
                twins[target] = first
            else:
                others.append(target)
    return twins


def _fit_take(
    bake: Bake, take: KeyedTake, fitting: Fitting, gains: Mapping[Target, Array]
) -> Steps[tuple[KeyedTake, dict[Target, Array], Movement]]:
    times, twins = take.source.times, twins_in(take, bake.plans)
    leading = replace(take, keyed=ordered_set(t for t in take.keyed if t not in twins))
    samples = np.delete(np.arange(len(times)), take.schedule.before_steps)
    asked = _inside(times[samples], fitting.window)
    # One frame's segment joins the keys outside. It has no sample within, so any slope will do.
    inside = slice(
        asked.start + (asked.start > 0), max(asked.stop - (asked.stop < len(samples)), 0)
    )
    edges, samples = times[samples[asked]], samples[inside]
    kept = {t: bake.plans[t].kept | take.kept.get(t, set()) for t in take.keyed}
    if fitting.window and len(samples) < 3:
        # There is no key to take out, so whatever may keep its own curves does.
        unfitted = {
            t: {g: keys for g, keys in take.curves[t].items() if g not in own}
            for t, own in kept.items()
        }
        nowhere = replace(take.schedule, window=(times[0], times[0]))
        return replace(take, curves=unfitted, dense=take.curves, schedule=nowhere), {}, Movement()
    part = _at_samples(leading, samples) if len(samples) < len(times) else leading

    # Blender plays the curves in float32, which needs some of the room.
    rounding = bake.extent.rounding
    rooms = {
        t: max(0.995 * own - rounding, 0.5 * own, 0.1 * rounding, 1e-20)
        for t, own in fitting.tolerances.items()
    }
    room = max(rooms.values())
    weights = {t: np.full(len(samples), room / own) for t, own in rooms.items() if own < room}
    weights |= {t: weights.get(t, 1.0) * own[samples] for t, own in gains.items()}

    layouts = {target: bake.plans[target].layout for target in leading.keyed}
    carried = carried_children(part)
    meter = MovementMeter(part.hierarchy, part.goal, carried, bake.extent.points, layouts, weights)
    dense = {t: {g: keys.between(inside) for g, keys in take.curves[t].items()} for t in layouts}
    search = PoseReduction if fitting.curves == "POSES" else Reduction
    reduction = search(
        meter, CurveFitter if fitting.curves == "FEWEST" else SmoothFitter, fitting.draft
    )
    curves = yield from reduction.run(
        dense, _ranges(bake, leading), room, {t: kept[t] for t in layouts}
    )
    for target, groups in curves.items() if fitting.window else ():
        curves[target] = {
            g: _set_into(take.curves[target][g], keys, inside) for g, keys in groups.items()
        }
    for twin, first in twins.items():
        curves[twin] = {
            group: _offset(keys, take.curves[first][group], take.curves[twin][group])
            for group, keys in curves.get(first, {}).items()
        }

    risk, errors, distances = np.zeros(len(times)), {}, {}
    for node, own in meter.errors.items():
        errors[node], distances[node] = np.zeros((2, len(times)))
        errors[node][samples], distances[node][samples] = own / room, own / weights.get(node, 1.0)
        risk = np.maximum(risk, errors[node])
    fitted = {target: curves.get(target, {}) for target in take.keyed}
    take = replace(take, curves={**take.curves, **fitted}, dense=take.curves, risk=risk)
    if fitting.window:
        window = float(edges[0]), float(edges[-1])
        take = replace(take, schedule=replace(take.schedule, window=window))
    return take, errors, worst_of(distances, times)


def _inside(times: Array, window: Frames | None) -> slice:
    first, last = window or (-np.inf, np.inf)
    return slice(
        int(np.searchsorted(times, first - 1e-4)), int(np.searchsorted(times, last + 1e-4))
    )


def _set_into(dense: Keys, fitted: Keys, inside: slice) -> Keys:
    """The fitted keys in place of those inside. They begin and end on the dense ones."""
    parts = []
    for end, outer in (
        (0, slice(0, inside.start + 1)),
        (-1, slice(inside.stop - 1, len(dense.times))),
    ):
        parts.append(dense.between(outer))
        edge = dense.between(inside)
        if fitted.times[end] != edge.times[end]:
            level = 0 * edge.values[:1]
            ends = slice(None, None, 1 if end else -1)
            times = np.array([fitted.times[end], edge.times[end]])[ends]
            link = Keys(times, np.array([fitted.values[end], edge.values[end]])[ends], level, level)
            fitted = join([fitted, link] if end else [link, fitted])
    return join([parts[0], fitted, parts[1]])


def _ranges(bake: Bake, take: KeyedTake) -> dict[Target, Frames | Mapping[Group, Frames]]:
    """Where keys must stay: at the ends of the clip, or of the curves that only get other keys."""
    ranges: dict[Target, Frames | Mapping[Group, Frames]] = {}
    for owner, own in by_owner(take.keyed).items():
        source = take.source_of(owner)
        first, last = source.action.curve_frame_range[:] if source else take.source.times[[0, -1]]
        curves = curves_by_path([source])
        for target in own:
            ranges[target] = first, last
            if (plan := bake.plans[target]).own_curves:
                ends = {
                    group: key_range(group_curves(plan, group, curves)) for group in GROUP_CHANNELS
                }
                ranges[target] = {group: own or (first, last) for group, own in ends.items()}
    return ranges


def _move_alike(first: Mapping[Group, Keys], second: Mapping[Group, Keys]) -> bool:
    """Whether the values are the same, but for curves that stand still in both."""
    for group, keys in first.items():
        ours, theirs = keys.values, second[group].values
        noise = _NOISE * max(np.abs(ours).max(), 1.0)
        still = np.maximum(np.ptp(ours, axis=0), np.ptp(theirs, axis=0)) <= noise
        if (np.abs(ours - theirs).max(axis=0) > noise)[
            ~still | (len(still) == 4 and not still.all())
        ].any():
            return False
    return True


def _offset(fitted: Keys, first: Keys, twin: Keys) -> Keys:
    shift = twin.values[0] - first.values[0]
    differs = np.abs(shift) > _NOISE * max(np.abs(first.values).max(), 1.0)
    return replace(fitted, values=fitted.values + shift * differs)


def _at_samples(take: KeyedTake, samples: Indices) -> KeyedTake:
    joints = take.hierarchy.joints
    goal = {node: take.goal[node][samples] for node in joints}
    channels = {BASIS: {node: take.source.channels[BASIS][node][samples] for node in joints}}
    source = Motion(take.source.times[samples], goal, channels)
    return replace(take, source=source, hierarchy=take.hierarchy.at(samples, joints), goal=goal)
