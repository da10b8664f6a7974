"""Which pairs of samples one segment of a Blender curve joins, through all samples between."""

from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask, blocks, length
from ..motion.auto_handles import REACHES
from ..motion.keys import bezier_parameter
from .samples import Samples


class Kind(IntEnum):
    BEZIER = 0
    OLD_BEZIER = 1
    """With the longer handles of older files."""
    LINEAR = 2
    CONSTANT = 3


RATES = np.array([3 * REACHES["CONT_ACCEL"], 3 * REACHES["NONE"], 1.0, 1.0])
"""For each kind: three times the share of the segment that a handle spans."""
_PROBES = 9
_BEND_IN_A_SEGMENT = 400
"""Its fourth difference is at most this times its top speed, over the cube of its length."""
_PAIRS_PER_PASS = 4000


class Segments(NamedTuple):
    start: Indices
    end: Indices
    kind: Indices
    miss: Array
    """How far it is from the samples."""
    slopes: Array
    """`(segments, 2, width)`: leaving and arriving."""

    def where(self, chosen: Mask | Indices | slice) -> "Segments":
        return Segments(*(field[chosen] for field in self))

    @property
    def span(self) -> Indices:
        return self.end - self.start


def together(parts: Sequence[Segments]) -> Segments:
    return Segments(*map(np.concatenate, zip(*parts, strict=True)))


def shortest_provable(samples: Samples) -> int:
    """A shorter Bezier segment has so few samples that some handles always fit them."""
    return 5 if samples.are_quaternions else 4


def provable_segments(
    samples: Samples, keys: Indices, most_passed: int, allowed: Array
) -> Segments:
    """Those that have more samples than freedom, and miss them by no more than is `allowed`.

    They begin and end on `keys`, with fewer than `most_passed` others between.
    """
    start, end = _pairs(samples, keys, most_passed, allowed)
    limit = allowed[samples.curve[start]]
    lines = fit_kind(samples, start, end, Kind.LINEAR, limit)
    is_line = lines.miss <= limit
    found = [lines.where(is_line)]
    curved = ~is_line & (end - start >= shortest_provable(samples))
    for kind in (Kind.BEZIER, Kind.OLD_BEZIER):
        fitted = fit_kind(samples, start[curved], end[curved], kind, limit[curved])
        found.append(fitted.where(fitted.miss <= limit[curved]))
    return together(found)


def fit_kind(samples: Samples, start: Indices, end: Indices, kind: Kind, limit: Array) -> Segments:
    """The best segments of one kind, judged by a few of their samples."""
    miss, slopes = np.zeros(len(start)), np.zeros((len(start), 2, samples.values.shape[1]))
    for block in blocks(len(start), _PAIRS_PER_PASS):
        miss[block], slopes[block] = _fit(samples, start[block], end[block], kind, limit[block])
    return Segments(start, end, np.full(len(start), int(kind)), miss, slopes)


def _pairs(
    samples: Samples, keys: Indices, most_passed: int, allowed: Array
) -> tuple[Indices, Indices]:
    """Pairs of possible keys with no sharp bend between them. In a capture there are few."""
    speed, bend = samples.top_speed_and_bend
    top_speed = np.maximum.reduceat(samples.speed, samples.first)
    active, pairs = np.arange(len(keys)), []
    for passed in range(1, most_passed + 1):
        active = active[active + passed < len(keys)]
        active = active[samples.curve[keys[active]] == samples.curve[keys[active + passed]]]
        start, end = keys[active], keys[active + passed]
        curve = samples.curve[start]
        excess = bend.of(start + 2, end - 1) - 16 * allowed[curve]
        least_speed = excess * (end - start) ** 3.0 / _BEND_IN_A_SEGMENT
        gentle = (least_speed <= speed.of(start, end)) & (end - start > 1)
        pairs.append((start[gentle], end[gentle]))
        if not len(active := active[least_speed <= top_speed[curve]]):
            break
    starts, ends = zip(*pairs, strict=True)
    return np.concatenate(starts), np.concatenate(ends)


def steps(samples: Samples, allowed: Array) -> Segments:
    """Holds that end in a jump."""
    limit = allowed[samples.curve]
    moves = np.flatnonzero(
        (samples.speed > limit / 4) | np.isin(np.arange(len(limit)), samples.last)
    )
    start = np.r_[0, moves[:-1] + 1]
    jumps = (moves > start) & (samples.speed[moves] > 30 * limit[moves])
    start, end = start[jumps], moves[jumps] + 1
    miss = length(samples.values[end - 1] - samples.values[start])
    level = np.zeros((len(start), 2, samples.values.shape[1]))
    return Segments(start, end, np.full(len(start), int(Kind.CONSTANT)), miss, level)


def _fit(
    samples: Samples, start: Indices, end: Indices, kind: Kind, limit: Array
) -> tuple[Array, Array]:
    span = end - start
    offsets, along, shapes, solver = (
        table[span] for table in _probes(1 << int(span.max()).bit_length(), kind)
    )
    first, points = samples.values[start], samples.values[start[:, None] + offsets]
    rise = samples.values[end] - first
    off_line = points - first[:, None] - along[..., None] * rise[:, None]
    if kind is Kind.LINEAR:
        bends = np.zeros((len(start), 2, rise.shape[1]))
    elif samples.are_quaternions:
        bends = _bends_of_rotations(points, off_line, shapes, limit)
    else:
        bends = solver @ off_line
    residual = off_line - shapes @ bends
    if samples.are_quaternions:
        outward = np.einsum("spc,spc->sp", residual, points)
        residual -= outward[..., None] * points
        # Handles that took the curve far from unit length would fit too much.
        turn = length(points - first[:, None]).max(axis=1) + length(rise)
        residual[np.abs(outward).max(axis=1) > np.minimum(turn + limit, 0.8)] = 1.0
    slopes = (rise[:, None] + bends * [[1.0], [-1.0]]) / (span * RATES[kind])[:, None, None]
    return length(residual).max(axis=1), slopes


def _bends_of_rotations(points: Array, off_line: Array, shapes: Array, limit: Array) -> Array:
    """A bake has made the quaternions unit, so an error along a sample hardly counts."""
    turn = length(points - points[:, :1]).max(axis=1) + length(off_line).max(axis=1)
    ignored = 1 - np.clip(0.2 * limit / (turn + limit), 1e-6, 1.0) ** 2
    outward = (shapes[..., None] * points[:, :, None]).reshape(len(points), -1, 8)
    across = outward.swapaxes(1, 2) * ignored[:, None, None]
    normal = -across @ outward
    overlap = shapes.swapaxes(1, 2) @ shapes + 1e-14 * np.eye(2)
    for column in range(4):
        normal[:, column::4, column::4] += overlap
    wanted = (shapes.swapaxes(1, 2) @ off_line).reshape(-1, 8, 1)
    wanted -= across @ np.einsum("spc,spc->sp", off_line, points)[..., None]
    return np.linalg.solve(normal, wanted).reshape(-1, 2, 4)


@cache
def _probes(longest: int, kind: Kind) -> tuple[Indices, Array, Array, Array]:
    """By length: the samples to look at, their parameters, the handles' shapes, and a solver."""
    spans = np.maximum(np.arange(longest), 1)[:, None]
    # They crowd toward the ends, where a key that is a frame off shows.
    places = (1 - np.cos(np.linspace(0, np.pi, _PROBES))) / 2
    order = np.arange(_PROBES)
    spread = np.rint(places * np.maximum(spans - 1 - _PROBES, 0)).astype(np.intp)
    offsets = np.where(order < spans - 1, 1 + order + spread, 0)
    rate = np.array(RATES[kind])
    along = bezier_parameter(offsets / spans, rate, rate)
    shapes = np.stack([along * (1 - along) ** 2, along**2 * (1 - along)], axis=-1)
    return offsets, along, shapes, np.linalg.pinv(shapes)
