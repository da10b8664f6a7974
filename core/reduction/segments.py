"""Fitting the two handles of many Bezier segments at once, their keys being fixed."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..motion.keys import bezier_parameter

# Segments of up to this many samples are checked halfway between them too: only a short one
# can meet its samples and still overshoot in between.
_SHORT_SEGMENT = 12
# Handles of uneven length put a curve's bend in one part of its segment. That part needs four
# points, as the shortest segment with even handles has, or the curve overshoots between them.
_LEAST_POINTS_PER_BEND = 3.9
_NEAR_FOR_LENGTHS = 150.0
_POINTS_PER_PASS = 40_000


class Refinement(NamedTuple):
    """How to try other handle lengths on a segment whose first fit is not good enough."""

    near_miss: float
    """Only segments whose squared error is below this many allowances are tried again."""
    reaches: Array
    """`(k, 2)`: the handle lengths to try, as shares of the segment."""
    reweightings: int


class Samples(NamedTuple):
    """Samples at the even places, and the points halfway between them at the odd ones."""

    times: Array
    values: Array
    """`(curves, n)`"""
    weight: Array
    """One over the square of the error allowed."""


def all_pairs(*reaches: float) -> Array:
    return np.array(list(product(reaches, repeat=2)))


def fit_segments(
    samples: Samples, start: Indices, end: Indices, refinement: Refinement, good_enough: float = 1.0
) -> tuple[Array, Array]:
    """Return each segment's worst squared error over its allowance, and its handles.

    The handles `(2, 2, segments, curves)` are the slopes and the lengths (as shares of the
    segment), each leaving and arriving. A segment with no sample inside it gets zeros.
    """
    worst, handles = np.zeros(len(start)), np.zeros((2, 2, len(start), len(samples.values)))
    for part in _passes(np.flatnonzero(end - start > 2), end - start):
        worst[part], handles[:, :, part] = _Segments(samples, start[part], end[part]).plain()
    roomy = (end - start) * _slowest_pace(refinement.reaches.T).max() >= _LEAST_POINTS_PER_BEND
    near = np.flatnonzero(roomy & (worst > good_enough) & (worst < refinement.near_miss))
    for part in _passes(near, (end - start) * len(refinement.reaches)):
        segments = _Segments(samples, start[part], end[part])
        for errors, options in segments.refined(refinement):
            better = errors < worst[part]
            worst[part[better]], handles[:, :, part[better]] = errors[better], options[:, :, better]
    return worst, handles


def fit_lengths(
    samples: Samples,
    start: Indices,
    end: Indices,
    slopes: Array,
    steps: int,
    good_enough: float = 1.0,
) -> tuple[Array, Array]:
    """As `fit_segments`, for handles whose `slopes` `(2, curves, segments)` are given."""
    worst = np.zeros(len(start))
    reach = np.full(slopes.shape, 1 / 3)
    for part in _passes(np.flatnonzero(end - start > 2), end - start):
        worst[part] = _Segments(samples, start[part], end[part]).with_thirds(slopes[..., part])
    near = np.flatnonzero((end - start > 4) & (worst > good_enough) & (worst < _NEAR_FOR_LENGTHS))
    for part in _passes(near, (end - start) * len(samples.values) // 2):
        segments = _Segments(samples, start[part], end[part])
        for errors, options in segments.with_lengths(slopes[..., part], steps):
            better = errors < worst[part]
            worst[part[better]], reach[..., part[better]] = errors[better], options[..., better]
    return worst, np.array([slopes, reach]).swapaxes(2, 3)


def consecutive(starts: Indices, counts: Indices) -> Indices:
    """`arange(start, start + count)` for each pair, end to end."""
    return np.arange(counts.sum()) + (starts - np.cumsum(counts) + counts).repeat(counts)


def _slowest_pace(reaches: Array) -> Array:
    """The least that time advances per unit of a Bezier's parameter, which is 1 for thirds."""
    u = np.linspace(0, 1, 9)[:, None]
    first, last = reaches
    return 3 * (first * (1 - u) ** 2 + (1 - first - last) * 2 * u * (1 - u) + last * u * u).min(0)


def _passes(chosen: Indices, sizes: Indices) -> list[Indices]:
    """Split the `chosen` segments into parts small enough to stay in the processor's cache."""
    passes = np.cumsum(sizes[chosen]) // _POINTS_PER_PASS
    return np.split(chosen, np.flatnonzero(np.diff(passes)) + 1) if len(chosen) else []


class _Segments:
    """The points of some segments, end to end along the last axis."""

    def __init__(self, samples: Samples, start: Indices, end: Indices) -> None:
        times, values, weights = samples
        stride = np.where(end - start > 2 * _SHORT_SEGMENT, 2, 1)
        self._counts = (end - start) // stride
        self._offsets = np.cumsum(self._counts) - self._counts
        steps = consecutive(np.zeros_like(start), self._counts)
        points = self._each(start) + steps * self._each(stride)
        self._span = times[end] - times[start]
        self._fraction = (times[points] - self._each(times[start])) * self._each(1 / self._span)
        self._rise = values[:, end] - values[:, start]
        self._height = values.take(points, axis=1) - self._each(values[:, start])
        self._weight = weights[points]

    def plain(self) -> tuple[Array, Array]:
        """Least squares, with handles that span a third."""
        offset, early, late = self._off_the_line(self._fraction)
        (lift, drop), _ = self._solve(offset, early, late, self._weight)
        error = self._error(offset - self._each(lift) * early - self._each(drop) * late)
        return self._result(error, lift, drop, np.full((2, *lift.shape), 1 / 3))

    def refined(self, refinement: Refinement) -> Iterator[tuple[Array, Array]]:
        """Fits in which each curve takes the handle lengths that suit it."""
        reaches, emphasis = refinement.reaches.T, self._weight
        choices = bezier_parameter(self._fraction, *3 * reaches[..., None])
        offset, early, late = self._off_the_line(choices[:, None])
        squares, points = offset * offset, np.arange(len(emphasis))
        too_sharp = _slowest_pace(reaches)[:, None, None] * self._counts < _LEAST_POINTS_PER_BEND
        for _ in range(refinement.reweightings + 1):
            bends, explained = self._solve(offset, early, late, emphasis)
            left = self._total(squares * emphasis) - explained
            best = np.where(too_sharp, np.inf, left).argmin(axis=0)
            lift, drop = np.take_along_axis(bends, best[None, None], axis=1)[:, 0]
            own = self._off_the_line(choices[self._each(best), points])
            error = self._error(own[0] - self._each(lift) * own[1] - self._each(drop) * own[2])
            yield self._result(error, lift, drop, reaches[:, best])
            # Lawson's reweighting moves the fit from least squares toward the least worst error.
            emphasis = emphasis * (np.sqrt(error) + 0.02)

    def with_thirds(self, slopes: Array) -> Array:
        """The worst error of handles with these slopes that span a third."""
        offset, early, late = self._off_the_line(self._fraction)
        lift, drop = slopes[0] * self._span - self._rise, self._rise - slopes[1] * self._span
        error = self._error(offset - self._each(lift) * early - self._each(drop) * late)
        return np.maximum.reduceat(error, self._offsets)

    def with_lengths(self, slopes: Array, steps: int) -> Iterator[tuple[Array, Array]]:
        """Gauss-Newton steps toward the handle lengths that suit each curve, its slopes being
        fixed.
        """
        (first, last), rise = self._each(slopes * self._span), self._each(self._rise)
        reach, u, emphasis = np.full(slopes.shape, 1 / 3), self._fraction, self._weight
        # Uneven handles need enough points to show what they do in between.
        freedom = np.clip(self._counts / 16, 0.4, 1.0)
        for step in range(steps + 1):
            ahead, behind = 3 * self._each(reach)
            u = bezier_parameter(self._fraction, ahead, behind) if step else u
            early, late = u * (1 - u) ** 2, u * u * (1 - u)
            lift, drop = ahead * first - rise, rise - behind * last
            residual = self._height - rise * u - lift * early - drop * late
            if step:
                error = self._error(residual)
                yield np.maximum.reduceat(error, self._offsets), reach
                emphasis = emphasis * (np.sqrt(error) + 0.1) if step > 1 else emphasis
            if step == steps:
                return
            # A handle that grows along its own slope moves the curve by how far that is off its
            # own.
            d_early, d_late = (1 - u) * (1 - 3 * u), u * (2 - 3 * u)
            pace = 1 + (ahead - 1) * d_early + (1 - behind) * d_late
            slope = (rise + lift * d_early + drop * d_late) / pace
            change, _ = self._solve(
                residual, 3 * early * (first - slope), 3 * late * (slope - last), emphasis, 1e-3
            )
            reach = reach + np.clip(change, -0.25, 0.25)
            reach = np.clip(reach, 1 / 3 - 0.28 * freedom, 1 / 3 + 0.52 * freedom)
            reach = reach / np.maximum(reach.sum(axis=0) / (2 / 3 + 0.7 * freedom), 1.0)

    def _off_the_line(self, u: Array) -> tuple[Array, Array, Array]:
        """The samples' offsets from the line between the keys, and the shape each handle adds."""
        arch = u * (1 - u)
        late = arch * u
        return self._height - self._each(self._rise) * u, arch - late, late

    def _solve(
        self, offset: Array, early: Array, late: Array, emphasis: Array, damping: float = 1e-12
    ) -> tuple[Array, Array]:
        """How much of each shape fits best, and how much squared error that takes away."""
        by_early, by_late, total = emphasis * early, emphasis * late, self._total
        ee, el, ll = total(by_early * early), total(by_early * late), total(by_late * late)
        least = damping * (ee + ll) + 1e-100
        ee, ll = ee + least, ll + least
        re, rl = total(offset * by_early), total(offset * by_late)
        bends = np.array([ll * re - el * rl, ee * rl - el * re]) / (ee * ll - el * el)
        return bends, bends[0] * re + bends[1] * rl

    def _error(self, residual: Array) -> Array:
        return np.einsum("cn,cn->n", residual, residual) * self._weight

    def _result(self, error: Array, lift: Array, drop: Array, reach: Array) -> tuple[Array, Array]:
        slopes = np.array([self._rise + lift, self._rise - drop]) / (3 * self._span * reach)
        return np.maximum.reduceat(error, self._offsets), np.array([slopes, reach]).swapaxes(2, 3)

    def _each(self, per_segment: np.ndarray) -> np.ndarray:
        return per_segment.repeat(self._counts, axis=-1)

    def _total(self, per_point: Array) -> Array:
        return np.add.reduceat(per_point, self._offsets, axis=-1)
