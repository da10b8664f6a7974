"""The last pass: check the result against Blender's own evaluation."""

from collections.abc import Mapping

import numpy as np

from ...core.arrays import Array, Mask
from ..sampling.motion import MATRIX, Samples
from ..sampling.movement import (
    FAULT,
    Movement,
    WouldMove,
    distances_between,
    in_world,
    largest_movement,
    worst_of,
)
from ..sampling.playback import playing_alone, revealed, visit
from ..sampling.points import measure
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.parenting import Parenting
from ..scene.report import About, Notice
from ..scene.steps import Steps
from ..scene.targets import Target, by_owner
from ..timing.drivers import DRIVER_SLACK
from ..timing.influences import Influences, is_simulated
from .options import BakeOptions
from .other_clips import is_fading
from .plans import Bake, KeyedTake
from .prediction import predict
from .write import Written

_WORST_FRAMES = 2
_DRIVER_SLACK_IN_TOLERANCE = 0.05


Measured = tuple[Mapping[Target, Array], Movement, str]
"""In one take: how far the checked points are off, how far all else moved, and a changed driver."""


class OverTolerance(WouldMove):
    def __init__(self, movement: Movement, advice: str, excess: list[dict[Target, Array]]) -> None:
        super().__init__(movement, advice)
        self.excess = excess
        """For each take and target that strays: its movement at each sample, in tolerances."""


def verify(
    context: Context,
    bake: Bake,
    written: Written,
    options: BakeOptions,
    tolerances: Mapping[Target, float] | None = None,
    known: dict[int, Measured] | None = None,
) -> Steps[tuple[Movement, list[Notice]]]:
    """Return the largest departure from the goal.

    Raise if one is past its tolerance, or rounding. Blender is not asked again about the takes that
    are `known`, by number, and the others are added to those.
    """
    simulating = any(
        owner.rigid_body and is_simulated(owner) and not owner.rigid_body.kinematic
        for owner in context.scene.objects
    )
    inexact, extent, warnings = tolerances is not None, bake.extent, []
    error, stray, advice, excess = Movement(), Movement(), "", []
    predictable: list[Target] = []
    known = {} if known is None else known
    for number, (take, slots) in enumerate(zip(bake.takes, written, strict=True)):
        # If the motion is meant to change, so may whatever follows it by a constraint or a
        # collision.
        reshaped = (bake.sampling.source == "KEYS" and not number) or bool(take.given)
        others_may_move = simulating or reshaped or bake.loss.distance > 0
        if others_may_move or inexact:
            predictable = predictable or _predictable(bake)
        expected = predict(take, bake.plans) if reshaped else take.goal
        if take.given:
            extent = measure(in_world(expected, bake.watched).items(), {})
        mixed = not take.keyed >= set(bake.changed)
        # Constraints and blended clips can magnify small errors, so check those on every frame.
        doubtful = mixed or bake.estimated or len(predictable) < len(bake.watched)
        checked = {t: extent.points[t] for t in (predictable if others_may_move else bake.watched)}
        slack = _DRIVER_SLACK_IN_TOLERANCE if inexact else DRIVER_SLACK
        if number not in known:
            with playing_alone({o: slots.get(o, old) for o, old in take.alone.items()}):
                known[number] = yield from _check_take(
                    context, take, expected, checked, bool(inexact and doubtful), slack
                )
        distances, (others, driver) = dict(known[number][0]), known[number][1:]
        times = take.source.times
        elsewhere = _baked_elsewhere(bake, take) if number else {}
        if elsewhere:
            promised = _is_promised(bake.takes[0], times)
            distances |= {n: distances[n] * promised for n in elsewhere if n in distances}
        if not number and (fading := _changed_fades(bake, times)).any():
            fade = worst_of({target: own * fading for target, own in distances.items()}, times)
            distances = {target: own * ~fading for target, own in distances.items()}
            if fade.distance > extent.rounding + max((tolerances or {}).values(), default=0):
                text = f"The fade between strips changed with the rotation mode: it moved {fade}"
                warnings.append(Notice(About.MOVED, text))

        exact = FAULT * extent.size
        limits = {t: extent.rounding + ((tolerances or {}).get(t) or exact) for t in distances}
        over = {t: own for t, own in distances.items() if own.max() > limits[t]}
        excess.append({target: own / limits[target] for target, own in over.items()})
        error = max(error, worst_of(distances, times))
        if (worst := worst_of(over, times)) > stray:
            cut_off = _cut_off(bake, elsewhere, worst)
            stray, advice = worst, _advice(mixed and not number, cut_off, bake, options)
        if others.distance > max(limits.values(), default=extent.rounding + exact):
            if not (options.force or others_may_move or over):
                raise WouldMove(others, "It reads the channels of the selection: select it too")
            warnings.append(Notice(About.MOVED, f"This moved {others}"))
        if driver and not (options.force or others_may_move or over):
            raise TransformError(
                f"Nothing was changed, because {driver} reads channels that would change. "
                "Have it read Local Space, or turn on Accept Movement"
            )
        warnings += [Notice(About.MOVED, f"This changed {driver}")] if driver else []
    if stray.distance and not options.force:
        raise OverTolerance(stray, advice, excess)
    return error, warnings + (
        [Notice(About.MOVED, f"This moved {stray}")] if stray.distance else []
    )


def _baked_elsewhere(bake: Bake, take: KeyedTake) -> dict[Target, Target]:
    """Each node whose place comes from the scene's bake during this take, and whose bake it is.

    Those are the targets that play none of the take's clips, and all that they carry.
    """
    found = {t: t for t in bake.changed if t.owner not in take.alone}
    for node, joint in take.hierarchy.joints.items():
        if joint.carrier is not None and joint.carrier in found:
            found.setdefault(node, found[joint.carrier])
    return found


def _cut_off(bake: Bake, elsewhere: Mapping[Target, Target], stray: Movement) -> Target | None:
    """The target whose bake keeps the node that strays from following another clip, if any."""
    causes = (cause for node, cause in elsewhere.items() if node.label == stray.label)
    return next((c for c in causes if c in bake.plans and bake.plans[c].outdated), None)


def _is_promised(scene_take: KeyedTake, times: Array) -> Mask:
    """Which of another take's times are not mere in-betweens of the scene's bake."""
    own = scene_take.source.times[scene_take.schedule.checkable]
    return np.isin(times, own) | (times < own[0]) | (times > own[-1])


def _advice(blending: bool, cut_off: Target | None, bake: Bake, options: BakeOptions) -> str:
    if cut_off:
        return f"Once baked, {cut_off.label} would not follow the other clips: deselect it"
    if blending and bake.sampling.whole_frames:
        return "A strip plays the clip between its frames: turn off Whole Frames"
    if blending:
        return "Re-key it first, to bake how strips blend"
    return f"Select its parents and children too{' and clear parents' * (options.space == 'LOCAL')}"


def _changed_fades(bake: Bake, times: Array) -> Mask:
    """Strips blend the channels' numbers, so another rotation mode gives another fade."""
    converted = (
        t for t, plan in bake.plans.items() if plan.new_mode and t not in bake.takes[0].keyed
    )
    return np.any(
        [np.zeros(len(times), bool), *(is_fading(o, times) for o in by_owner(converted))], axis=0
    )


def _predictable(bake: Bake) -> list[Target]:
    """The watched objects and bones that only keys and parents move, after the bake."""
    influences, free, watched = Influences(), set(), set(bake.watched)
    for node, joint in bake.takes[0].hierarchy.joints.items():
        riding = not node.bone and Parenting.of(node.top).follows_geometry
        steered = node not in bake.plans and node in watched
        constrained = steered and (influences.is_constrained(node) or influences.is_driven(node))
        simulated = node not in bake.plans and not node.bone and is_simulated(node.owner)
        if riding or constrained or simulated or joint.carrier in free:
            free.add(node)
    return [node for node in bake.watched if node not in free]


def _check_take(
    context: Context,
    take: KeyedTake,
    expected: Mapping[Target, Array],
    checked: Mapping[Target, Array],
    every_frame: bool,
    driver_slack: float,
) -> Steps[Measured]:
    """Blender evaluates the worst predicted frames and a few more across the range."""
    motion, candidates = take.source, take.schedule.checkable
    worst = candidates[np.argsort(-take.risk[candidates])]
    samples = np.union1d(motion.spot_checks, candidates if every_frame else worst[:_WORST_FRAMES])
    others = list(motion.others)
    actual = Samples([*take.hierarchy.joints, *others], MATRIX, len(samples))
    drivers = []

    def read(index: int) -> None:
        actual.read(index)
        if motion.driven and samples[index] in motion.spot_checks:
            position = int(np.searchsorted(motion.spot_checks, samples[index]))
            drivers.append(motion.driven.changed(position, driver_slack))

    with revealed({node.owner for node in take.hierarchy.joints}):
        yield from visit(context, motion.times[samples], read, take.schedule.present)

    found, wanted = in_world(actual, checked), in_world(expected, checked, samples)
    distances = {target: np.zeros(len(motion.times)) for target in checked}
    for target, points in checked.items():
        distances[target][samples] = distances_between(found[target], wanted[target], points)
    positions = np.searchsorted(samples, motion.spot_checks)
    before = {
        **{n: expected[n][motion.spot_checks] for n in take.hierarchy.joints if n.owner.pose},
        **motion.others,
    }
    others_now, others_before = in_world(actual, others, positions), in_world(before, others)
    return (
        distances,
        largest_movement(others_now, others_before, {}, motion.times[motion.spot_checks]),
        max(drivers, default=""),
    )
