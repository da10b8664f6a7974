"""Fitting the two handles of many Bezier segments at once, their keys being fixed."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..motion.keys import bezier_parameter, newton_step, time_terms

# Segments of up to this many samples are checked halfway between them too: only a short one
# can meet its samples and still overshoot in between.
_SHORT_SEGMENT = 12
# Handles of uneven length put a curve's bend in one part of its segment. That part needs four
# points, as the shortest segment with even handles has, or the curve overshoots between them.
_LEAST_POINTS_PER_BEND = 3.9
_NEAR_FOR_LENGTHS = 150.0
# As shares of a segment, for even handles and at the limit: the shortest, the longest, and the
# two together. Beyond those, time nearly stands still somewhere along the curve.
_REACH_LIMITS = ((1 / 3, 0.0533), (1 / 3, 0.8533), (2 / 3, 1.3667))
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
        errors, options = segments.with_lengths(slopes[..., part], steps)
        better = errors < worst[part]
        worst[part[better]], reach[..., part[better]] = errors[better], options[..., better]
    return worst, np.array([slopes, reach]).swapaxes(2, 3)


def _slowest_pace(reaches: Array) -> Array:
    """The least that time advances per unit of a Bezier's parameter, which is 1 for thirds."""
    u = np.linspace(0, 1, 9)[:, None]
    first, last = reaches
    return 3 * (first * (1 - u) ** 2 + (1 - first - last) * 2 * u * (1 - u) + last * u * u).min(0)


def _passes(chosen: Indices, sizes: Indices) -> list[Indices]:
    """Split the `chosen` segments into parts small enough to stay in the processor's cache."""
    if not len(chosen):
        return []
    passes = sizes[chosen].cumsum() // _POINTS_PER_PASS
    return np.split(chosen, np.flatnonzero(np.diff(passes)) + 1) if passes[-1] else [chosen]


class _Segments:
    """The points of some segments, end to end along the last axis."""

    def __init__(self, samples: Samples, start: Indices, end: Indices) -> None:
        times, values, weights = samples
        stride = np.where(end - start > 2 * _SHORT_SEGMENT, 2, 1)
        self._counts = (end - start) // stride
        self._offsets = self._counts.cumsum() - self._counts
        points = self._each(stride)
        points *= np.arange(len(points))
        points += self._each(start - self._offsets * stride)
        self._span = times[end] - times[start]
        self._fraction = (times[points] - self._each(times[start])) * self._each(1 / self._span)
        first = values.take(start, axis=1)
        self._rise = values.take(end, axis=1) - first
        self._height = values.take(points, axis=1)
        self._height -= self._each(first)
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

    def with_lengths(self, slopes: Array, steps: int) -> tuple[Array, Array]:
        """The best of some Gauss-Newton steps toward handle lengths, the slopes being fixed.

        This only chooses lengths, so float32 will do once the line between the keys is taken
        out and all is measured in allowances.
        """
        strictest = np.maximum.reduceat(self._weight, self._offsets)
        unit, weight = np.sqrt(strictest), _single(self._weight / self._each(strictest))
        off_line = self._height - self._each(self._rise) * self._fraction
        goal, fraction = _single(off_line * self._each(unit)), _single(self._fraction)
        ends = self._each(_single((slopes * self._span - self._rise) * unit))
        # Uneven handles need enough points to show what they do in between.
        freedom = np.minimum(np.maximum(self._counts / 16, 0.4), 1.0)
        shortest, longest, together = (
            3 * (even + (limit - even) * freedom) for even, limit in _REACH_LIMITS
        )

        rates, emphasis = np.ones(slopes.shape), weight
        least, best = np.full(len(unit), np.inf), rates
        curve = _AlignedCurves(goal, ends, fraction)
        for step in range(steps):
            early, late = curve.effects()
            change, _ = self._solve(curve.residual, early, late, emphasis, 1e-3)
            rates = rates + np.minimum(np.maximum(change, -0.75), 0.75)
            rates = np.minimum(np.maximum(rates, shortest), longest)
            rates /= np.maximum((rates[0] + rates[1]) / together, 1.0)
            curve.set_rates(self._each(_single(rates)))
            error = np.einsum("cn,cn->n", curve.residual, curve.residual) * weight
            worst = np.maximum.reduceat(error, self._offsets)
            least, best = np.fmin(worst, least), np.where(worst < least, rates, best)
            if 0 < step < steps - 1:
                emphasis = emphasis * (np.sqrt(error) + 0.1)
        return least, best / 3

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
        return np.add.reduceat(per_point, self._offsets, axis=-1).astype(np.float64, copy=False)


class _AlignedCurves:
    """Beziers with fixed end slopes, beside their samples, as their handles change length.

    A rate is three times a handle's share of its segment. All start at 1.
    """

    def __init__(self, goal: Array, slopes: Array, fraction: Array) -> None:
        self._goal, self._slopes, self._fraction = goal, slopes, fraction
        self._rates = np.ones((2, 1, 1), goal.dtype)
        self._move_to(fraction)

    def effects(self) -> Array:
        """How the curves rise as either rate grows: by how far its slope is off the curve's."""
        return self._shapes * (self._slopes - self._slope)

    def set_rates(self, rates: Array) -> None:
        delay = _both(rates - self._rates, self._shapes)
        u = np.minimum(np.maximum(self._u - delay / self._pace, 0), 1)
        self._rates, terms = rates, time_terms(*rates)
        for _ in range(2):
            u, _step = newton_step(u, self._fraction, *terms)
        self._move_to(u)

    def _move_to(self, u: Array) -> None:
        rest = 1 - u
        arch = u * rest
        # What each handle adds along its own slope, and how fast that changes with u.
        self._shapes = np.array([arch * rest, arch * -u]).reshape(2, -1, u.shape[-1])
        arch *= 3
        changes = np.array([rest - arch, u - arch]).reshape(self._shapes.shape)
        lifts, delays = self._rates * self._slopes, self._rates - 1
        self._u, self._pace = u, 1 + _both(delays, changes)
        self._slope = _both(lifts, changes) / self._pace
        # What is left of the miss in time is made up for along the slope.
        late = u - self._fraction + _both(delays, self._shapes)
        self.residual = self._goal - _both(lifts, self._shapes) + late * self._slope


def _both(factors: Array, shapes: Array) -> Array:
    """The sum over the two handles."""
    products = factors * shapes
    return products[0] + products[1]


def _single(values: Array) -> Array:
    return values.astype(np.float32)
