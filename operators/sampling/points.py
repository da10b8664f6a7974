"""The points by which movement is measured, in each target's own space."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...core.arrays import TINY, Array, axis_lengths, length
from ...core.motion.hierarchy import transform_points
from ..scene.targets import Target

_CORNERS = np.array(list(product((-1.0, 1.0), repeat=3)))
# Head, tail, and four points around the middle so that twist counts; in bone lengths.
_BONE = np.array(
    [[0, 0, 0], [0, 1, 0], [0.25, 0.5, 0], [-0.25, 0.5, 0], [0, 0.5, 0.25], [0, 0.5, -0.25]]
)
_STAND_IN_SHARE = 0.05
_MOST_FRAMES_MEASURED = 32


@dataclass(frozen=True)
class Extent:
    points: dict[Target, Array]
    size: float
    """The diagonal of the box around all points, at the frame where that is largest."""
    rounding: float
    """How far float32 alone may move a point, this far from the origin."""


def own_points(target: Target) -> Array:
    """A bone's head and tail, an object's bounding box, or a stand-in of its display size."""
    if target.bone:
        return _BONE * target.node.length
    box = _box(target)
    return _CORNERS * target.owner.empty_display_size if box is None else box


def measure(worlds: Iterable[tuple[Target, Array]], skins: Mapping[Target, Array]) -> Extent:
    """Points and size for targets with these world matrices, and the vertices they deform."""
    points, shapeless, lows, highs = {}, {}, [], []
    for target, world in worlds:
        world = world[:: -(-len(world) // _MOST_FRAMES_MEASURED)]
        real = own_points(target) if target.bone else _box(target)
        if real is None:
            shapeless[target], real = axis_lengths(world).max(), np.zeros((1, 3))
        points[target] = np.vstack([real, skins[target]]) if target in skins else real
        placed = transform_points(world, points[target])
        lows.append(placed.min(axis=0))
        highs.append(placed.max(axis=0))
    low, high = np.min(lows, axis=0), np.max(highs, axis=0)
    size = float(length((high - low).T).max())

    displayed = 0.0
    for target, scale in shapeless.items():
        radius = target.owner.empty_display_size
        displayed = max(displayed, 2 * radius * scale)
        least = _STAND_IN_SHARE * size / scale if scale > TINY else 0.0
        points[target] = _CORNERS * max(radius, least)
    if len(shapeless) == len(points):
        size = max(size, displayed)
    return Extent(points, size, 2e-6 * float(max(np.abs([low, high]).max(), displayed)))


def _box(target: Target) -> Array | None:
    box = np.array(target.owner.bound_box, np.float64)
    return box if np.isfinite(box).all() and (box != box[0]).any() else None
