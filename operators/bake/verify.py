"""The last pass: check the result against Blender's own evaluation."""

from collections.abc import Mapping

import numpy as np

from ...core.arrays import Array
from ..sampling.influences import Influences, is_simulated
from ..sampling.motion import MATRIX, Samples
from ..sampling.movement import FAULT, Movement, WouldMove, in_world, largest_movement
from ..sampling.playback import playing_alone, revealed, visit
from ..sampling.points import measure
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.parenting import Parenting
from ..scene.report import About, Notice
from ..scene.steps import Steps
from ..scene.targets import Target
from .options import BakeOptions
from .plans import Bake, KeyedTake
from .prediction import predict
from .write import Written

_WORST_FRAMES = 2
_DRIVER_SLACK, _DRIVER_SLACK_IN_TOLERANCE = 1e-3, 0.05


def verify(
    context: Context,
    bake: Bake,
    written: Written,
    options: BakeOptions,
    tolerance: float | None = None,
) -> Steps[tuple[Movement, list[Notice]]]:
    """Return the largest departure from the goal. Raise if it is past `tolerance`, or rounding."""
    simulating = any(
        owner.rigid_body and is_simulated(owner) and not owner.rigid_body.kinematic
        for owner in context.scene.objects
    )
    # If the motion is meant to change, so may whatever follows it by a constraint or a collision.
    reshaped = bake.sampling.source == "KEYS" or bool(bake.takes[0].given)
    others_may_move = simulating or reshaped or bake.loss.distance > 0
    inexact, extent, error, warnings = tolerance is not None, bake.extent, Movement(), []
    predictable = _predictable(bake) if others_may_move or inexact else bake.watched
    for take, slots in zip(bake.takes, written, strict=True):
        expected = predict(take, bake.plans) if reshaped else take.goal
        if take.given:
            extent = measure(in_world(expected, bake.watched).items(), {})
        mixed = not take.keyed >= set(bake.targets)
        # Constraints and blended clips can magnify small errors, so check those on every frame.
        every_frame = inexact and (mixed or len(predictable) < len(bake.watched))
        checked = {t: extent.points[t] for t in (predictable if others_may_move else bake.watched)}
        slack = _DRIVER_SLACK_IN_TOLERANCE if inexact else _DRIVER_SLACK
        present = bake.sampling.source == "CURRENT"
        with playing_alone({owner: slots.get(owner, old) for owner, old in take.alone.items()}):
            own, others, driver = yield from _check_take(
                context, take, expected, checked, every_frame, present, slack
            )
        error, limit = max(error, own), extent.rounding + (tolerance or FAULT * extent.size)
        if own.distance > limit and not options.force:
            clearing = " and clear parents" if options.space == "LOCAL" else ""
            advice = f"Select its parents and children too{clearing}"
            raise WouldMove(own, "Re-key it first, to bake how strips blend" if mixed else advice)
        if others.distance > limit and not (options.force or others_may_move):
            raise WouldMove(others, "It reads the channels of the selection: select it too")
        if driver and not (options.force or others_may_move):
            raise TransformError(
                f"Nothing was changed, because {driver} reads channels that would change. "
                "Have it read Local Space, or turn on Accept Movement"
            )
        if driver:
            warnings.append(Notice(About.MOVED, f"This changed {driver}"))
        if (worst := max(own, others)).distance > limit:
            warnings.append(Notice(About.MOVED, f"This moved {worst}"))
    return error, warnings


def _predictable(bake: Bake) -> list[Target]:
    """The watched objects and bones that only keys and parents move, after the bake."""
    influences, free, watched = Influences(), set(), set(bake.watched)
    for node, joint in bake.takes[0].hierarchy.joints.items():
        riding = not node.bone and Parenting.of(node.top).follows_geometry
        constrained = node not in bake.plans and node in watched and influences.is_constrained(node)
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
    present: bool,
    driver_slack: float,
) -> Steps[tuple[Movement, Movement, str]]:
    """How far the `checked` points are off, how far all else moved, and any changed driver.

    Blender evaluates the worst predicted frames and a few more across the range.
    """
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
        yield from visit(context, motion.times[samples], read, present)

    found, wanted = in_world(actual, checked), in_world(expected, checked, samples)
    positions = np.searchsorted(samples, motion.spot_checks)
    before = {
        **{n: expected[n][motion.spot_checks] for n in take.hierarchy.joints if n.owner.pose},
        **motion.others,
    }
    others_now, others_before = in_world(actual, others, positions), in_world(before, others)
    return (
        largest_movement(found, wanted, checked, motion.times[samples]),
        largest_movement(others_now, others_before, {}, motion.times[motion.spot_checks]),
        max(drivers, default=""),
    )
