"""Checking a result against Blender's own evaluation."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Indices
from ...core.hierarchy import displacement
from .context import Context
from .errors import TransformError
from .motion import MATRIX, Samples
from .options import Steps
from .playback import revealed, visit
from .points import own_points
from .takes import Take
from .targets import Target

FAULT = 1e-4
"""Ten times the promised share of the size: past this it is a fault, not rounding."""
_WORST_FRAMES = 2


@dataclass(frozen=True, order=True)
class Movement:
    distance: float = 0.0
    frame: float = 0.0
    label: str = ""

    def __str__(self) -> str:
        return f"{self.label} by {self.distance:.3g} at frame {self.frame:g}"


def largest_movement(
    first: Mapping[Target, Array],
    second: Mapping[Target, Array],
    points: Mapping[Target, Array],
    times: Array,
) -> Movement:
    """Between two sets of world matrices, over the targets of the first."""
    worst = Movement()
    for target, matrices in first.items():
        other = second[target]
        if not np.array_equal(matrices, other):
            own = points[target] if target in points else own_points(target)
            distances = np.nan_to_num(displacement(matrices, other, own), nan=np.inf)
            at = int(distances.argmax())
            if distances[at] > worst.distance:
                worst = Movement(float(distances[at]), float(times[at]), target.label)
    return worst


def in_world(
    matrices: Mapping[Target, Array],
    targets: Collection[Target],
    samples: Indices | slice = slice(None),
) -> dict[Target, Array]:
    """World matrices from the object and armature-space ones."""
    objects = {Target(target.owner) for target in targets}
    placed = {owner: matrices[owner][samples] for owner in objects}
    return {
        target: placed[Target(target.owner)] @ matrices[target][samples]
        if target.bone
        else placed[target]
        for target in targets
    }


def check_take(
    context: Context,
    take: Take,
    expected: Mapping[Target, Array],
    checked: Collection[Target],
    points: Mapping[Target, Array],
    live: bool,
    driver_slack: float,
) -> Steps[tuple[Movement, Movement, str]]:
    """How far the `checked` are from `expected`, how far all else moved, and any changed driver.

    Blender evaluates the worst predicted frames and a spread across the range.
    """
    motion, candidates = take.source, take.schedule.checkable
    worst = candidates[:0] if take.risk is None else candidates[np.argsort(-take.risk[candidates])]
    samples = np.union1d(
        motion.spread, candidates if take.check_every_frame else worst[:_WORST_FRAMES]
    )
    others = list(motion.bystanders)
    actual = Samples([*take.hierarchy.joints, *others], MATRIX, len(samples))
    drivers = []

    def read(index: int) -> None:
        actual.read(index)
        if motion.driven and samples[index] in motion.spread:
            position = int(np.searchsorted(motion.spread, samples[index]))
            drivers.append(motion.driven.changed(position, driver_slack))

    with revealed({node.owner for node in take.hierarchy.joints}):
        yield from visit(context, motion.times[samples], read, live)

    found, wanted = in_world(actual, checked), in_world(expected, checked, samples)
    at_spread = np.searchsorted(samples, motion.spread)
    before = {
        **{n: expected[n][motion.spread] for n in take.hierarchy.joints if n.owner.pose},
        **motion.bystanders,
    }
    return (
        largest_movement(found, wanted, points, motion.times[samples]),
        largest_movement(
            in_world(actual, others, at_spread),
            in_world(before, others),
            {},
            motion.times[motion.spread],
        ),
        max(drivers, default=""),
    )


class WouldMove(TransformError):
    def __init__(self, movement: Movement, advice: str) -> None:
        super().__init__(
            f"Nothing was changed, because this would move {movement}. "
            f"{advice}, or turn on Accept Movement"
        )
