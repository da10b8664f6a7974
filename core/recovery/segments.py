"""Which pairs of samples one segment of a Blender curve joins, through all samples between."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask, blocks, dot, length
from ..motion.auto_handles import REACHES
from .probes import fit_beziers, fit_lines
from .samples import Samples


class Kind(IntEnum):
    BEZIER = 0
    OLD_BEZIER = 1
    """With the longer handles of older files."""
    LINEAR = 2
    CONSTANT = 3


RATES = np.array([3 * REACHES["CONT_ACCEL"], 3 * REACHES["NONE"], 1.0, 1.0])
"""For each kind: three times the share of the segment that a handle spans."""
_BEND_IN_A_SEGMENT = 400
"""Its fourth difference is at most this times its top speed, over the cube of its length."""
_PAIRS_PER_PASS = 1000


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


def provable_segments(samples: Samples, start: Indices, end: Indices, allowed: Array) -> Segments:
    """Those that have more samples than freedom, and miss them by no more than is `allowed`."""
    limit = allowed[samples.curve[start]]
    maybe = np.flatnonzero(_off_line_at_once(samples, start, end) <= limit)
    lines = fit_kind(samples, start[maybe], end[maybe], Kind.LINEAR, limit[maybe])
    found = [lines.where(is_line := lines.miss <= limit[maybe])]
    curved = end - start >= shortest_provable(samples)
    curved[maybe[is_line]] = False
    for kind in (Kind.BEZIER, Kind.OLD_BEZIER):
        fitted = fit_kind(samples, start[curved], end[curved], kind, limit[curved])
        found.append(fitted.where(fitted.miss <= limit[curved]))
    return together(found)


def _off_line_at_once(samples: Samples, start: Indices, end: Indices) -> Array:
    """How far the first inner sample is from the line. That rules out most lines."""
    first, second = samples.values[start], samples.values[start + 1]
    off = second - first - (samples.values[end] - first) / (end - start)[:, None]
    return length(off - dot(off, second)[:, None] * second if samples.are_quaternions else off)


def fit_kind(samples: Samples, start: Indices, end: Indices, kind: Kind, limit: Array) -> Segments:
    """The best segments of one kind, judged by a few of their samples."""
    miss, slopes = np.zeros(len(start)), np.zeros((len(start), 2, samples.values.shape[1]))
    for block in blocks(len(start), _PAIRS_PER_PASS):
        ends = start[block], end[block]
        miss[block], slopes[block] = (
            fit_lines(samples, *ends, limit[block])
            if kind is Kind.LINEAR
            else fit_beziers(samples, *ends, limit[block], float(RATES[kind]))
        )
    return Segments(start, end, np.full(len(start), int(kind)), miss, slopes)


def gentle_pairs(
    samples: Samples, keys: Indices, most_passed: int, allowed: Array
) -> tuple[Indices, Indices]:
    """Pairs of `keys` with no sharp bend between them, and fewer than `most_passed` other keys.

    In a capture there are few.
    """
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
