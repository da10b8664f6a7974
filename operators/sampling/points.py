"""The points by which movement is measured, in each target's own space."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import cast

import numpy as np
from bpy.types import Armature, Object

from ...core.arrays import TINY, Array, axis_lengths, length
from ...core.motion.hierarchy import transform_points
from ..scene.targets import Target
from .skins import armatures_of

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
    sizes: dict[Target, float] = field(default_factory=dict)
    """For each target, the size of its own hierarchy."""


def own_points(target: Target) -> Array:
    """A bone's head and tail, an object's bounding box, or a stand-in of its display size."""
    if target.bone:
        return _BONE * target.node.length
    box = _box(target)
    return _CORNERS * target.owner.empty_display_size if box is None else box


def measure(worlds: Iterable[tuple[Target, Array]], skins: Mapping[Target, Array]) -> Extent:
    """Points and sizes for targets with these world matrices, and the vertices they deform."""
    points, shapeless, boxes = {}, {}, {}
    longest = _longest_bones(skins)
    for target, world in worlds:
        world = world[:: -(-len(world) // _MOST_FRAMES_MEASURED)]
        real = own_points(target) if target.bone else _box(target)
        if real is not None and target.bone and target.owner in longest:
            real = real * min(longest[target.owner] / target.node.length, 1.0)
        if real is None:
            shapeless[target], real = float(axis_lengths(world).max()), np.zeros((1, 3))
        points[target] = np.vstack([real, skins[target]]) if target in skins else real
        placed = transform_points(
            world, skins[target] if target.bone and target in skins else points[target]
        )
        boxes[target] = placed.min(axis=0), placed.max(axis=0)
    displayed = {t: 2 * t.owner.empty_display_size * scale for t, scale in shapeless.items()}

    def size_of(targets: list[Target]) -> float:
        # A character is as large as its skin, however far it has walked from its object's origin.
        counting = [
            t for t in targets if (t.bone and t in skins) or not _is_of_character(t, longest)
        ]
        targets = counting or targets
        lows, highs = zip(*(boxes[target] for target in targets), strict=True)
        size = float(length((np.max(highs, axis=0) - np.min(lows, axis=0)).T).max())
        bare = all(target in shapeless for target in targets)
        return max(size, *(displayed[target] for target in targets)) if bare else size

    sizes = {}
    for members in _hierarchies(points):
        sizes.update(dict.fromkeys(members, size_of(members)))
    for target, scale in shapeless.items():
        least = _STAND_IN_SHARE * sizes[target] / scale if scale > TINY else 0.0
        points[target] = _CORNERS * max(target.owner.empty_display_size, least)
    farthest = max(np.abs(list(boxes.values())).max(), *displayed.values(), 0.0)
    return Extent(points, size_of(list(points)), 2e-6 * float(farthest), sizes)


def _is_of_character(target: Target, rigs: Collection[Object]) -> bool:
    return any(owner in rigs for owner in (target.owner, *armatures_of(target.owner)))


def _longest_bones(skins: Mapping[Target, Array]) -> dict[Object, float]:
    """For each armature with a skin: the most that the length of a bone counts for.

    Importers guess at lengths, and may make bones a hundred times as long as the character.
    """
    corners = defaultdict(list)
    for bone, box in skins.items():
        if bone.bone:
            corners[bone.owner].append(
                transform_points(np.array([bone.node.matrix_local]), box)[..., 0]
            )
    longest = {}
    for rig, own in corners.items():
        size = float(length(np.ptp(np.vstack(own), axis=0)))
        lengths = [bone.length for bone in cast(Armature, rig.data).bones if bone.use_deform]
        longest[rig] = _STAND_IN_SHARE * size if np.median(lengths) > size / 2 else np.inf
    return longest


def _hierarchies(targets: Collection[Target]) -> Iterable[list[Target]]:
    """Targets belong together if they hang from the same topmost one, or from one armature."""
    tops: dict[Object, Object] = {}
    owners = {target.owner for target in targets}
    members = defaultdict(list)
    for target in targets:
        if target.owner not in tops:
            top, above = target.owner, target.owner.parent
            while above is not None:
                top, above = above if above in owners else top, above.parent
            tops[target.owner] = top
        members[tops[target.owner]].append(target)
    return members.values()


def _box(target: Target) -> Array | None:
    box = np.array(target.owner.bound_box, np.float64)
    return box if np.isfinite(box).all() and (box != box[0]).any() else None
