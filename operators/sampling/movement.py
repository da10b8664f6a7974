"""How far points are from where they should be."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Indices
from ...core.motion.hierarchy import displacement
from ..scene.errors import TransformError
from ..scene.report import in_units
from ..scene.targets import Target
from .points import own_points

FAULT = 1e-4
"""Movement past this share of the size is a fault, not rounding. The docs promise a tenth of it."""


@dataclass(frozen=True, order=True)
class Movement:
    distance: float = 0.0
    frame: float = 0.0
    label: str = ""

    def __str__(self) -> str:
        return f"{self.label} by {in_units(self.distance)} at frame {self.frame:g}"


def distances_between(first: Array, second: Array, points: Array) -> Array:
    return np.nan_to_num(displacement(first, second, points), nan=np.inf)


def worst_of(distances: Mapping[Target, Array], times: Array) -> Movement:
    target = max(distances, key=lambda own: distances[own].max(), default=None)
    if target is None or not distances[target].any():
        return Movement()
    at = int(distances[target].argmax())
    return Movement(float(distances[target][at]), float(times[at]), target.label)


def largest_movement(
    first: Mapping[Target, Array],
    second: Mapping[Target, Array],
    points: Mapping[Target, Array],
    times: Array,
) -> Movement:
    """Between two sets of world matrices, over the targets of the first."""
    distances = {}
    for target, matrices in first.items():
        if not np.array_equal(matrices, other := second[target]):
            own = points[target] if target in points else own_points(target)
            distances[target] = distances_between(matrices, other, own)
    return worst_of(distances, times)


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


class WouldMove(TransformError):
    def __init__(self, movement: Movement, advice: str) -> None:
        super().__init__(
            f"Nothing was changed, because this would move {movement}. "
            f"{advice}, or turn on Accept Movement"
        )
