"""Fitting the two handles of many Bezier segments at once, their keys being fixed."""

from itertools import product
from typing import NamedTuple

import numpy as np

from .arrays import Array, Indices
from .keys import bezier_parameter

# Only a short segment has the freedom to meet its samples and still swing out between them.
_SHORT = 12


class Effort(NamedTuple):
    """The second look that a segment gets when plain least squares nearly holds."""

    near_miss: float
    reaches: Array
    """`(k, 2)`: the handle lengths to try."""
    reweightings: int


THOROUGH = Effort(36.0, np.array(list(product((0.12, 0.22, 1 / 3, 0.48, 0.65), repeat=2))), 3)
BRISK = Effort(3.0, np.array([[0.2, 0.2], [0.5, 0.5]]), 0)


class Samples(NamedTuple):
    """Samples at the even places, and the points halfway between them at the odd ones."""

    times: Array
    values: Array
    """`(curves, n)`"""
    weight: Array
    """One over the square of the error allowed."""


def fit_segments(
    samples: Samples, start: Indices, end: Indices, effort: Effort
) -> tuple[Array, Array]:
    """Return each segment's worst squared error over its allowance, and its handles.

    The handles `(2, segments, curves + 1)` are the slopes, followed by the reach.
    """
    worst, handles = _least_squares(samples, start, end, None, 0)
    near = np.flatnonzero((worst > 1) & (worst < effort.near_miss))
    if len(near):
        first, last = (a[near].repeat(len(effort.reaches)) for a in (start, end))
        errors, options = _least_squares(
            samples, first, last, np.tile(effort.reaches, (len(near), 1)), effort.reweightings
        )
        best = np.arange(len(near)) * len(effort.reaches) + errors.reshape(len(near), -1).argmin(
            axis=-1
        )
        worst[near], handles[:, near] = errors[best], options[:, best]
    return worst, handles


def ranges(starts: Indices, counts: Indices) -> Indices:
    """`arange(start, start + count)` for each pair, end to end."""
    return np.arange(counts.sum()) + (starts - np.cumsum(counts) + counts).repeat(counts)


def _least_squares(
    samples: Samples, start: Indices, end: Indices, reach: Array | None, reweightings: int
) -> tuple[Array, Array]:
    times, values, weights = samples
    stride = np.where(end - start > 2 * _SHORT, 2, 1)
    counts = (end - start) // stride
    offsets = np.cumsum(counts) - counts

    def each(per_segment: np.ndarray) -> np.ndarray:
        return per_segment.repeat(counts, axis=-1)

    def total(per_point: Array) -> Array:
        return np.add.reduceat(per_point, offsets, axis=-1)

    points = each(start) + ranges(np.zeros_like(start), counts) * each(stride)
    span = times[end] - times[start]
    u = (times[points] - each(times[start])) * each(1 / span)
    rates = np.ones((2, len(start))) if reach is None else 3 * reach.T
    if reach is not None:
        u = bezier_parameter(u, *each(rates))
    rise = values[:, end] - values[:, start]
    offset = values.take(points, axis=1) - each(values[:, start]) - each(rise) * u
    # What the two handles add to the straight line between the keys.
    early, late = u * (1 - u) ** 2, u * u * (1 - u)

    weight = emphasis = weights[points]
    for remaining in range(reweightings, -1, -1):
        by_early, by_late = emphasis * early, emphasis * late
        ee, el, ll = total(by_early * early), total(by_early * late), total(by_late * late)
        ee, ll = ee + 1e-12 * (ee + ll), ll + 1e-12 * (ee + ll)
        re, rl = total(offset * by_early), total(offset * by_late)
        lift, drop = np.array([ll * re - el * rl, ee * rl - el * re]) / (ee * ll - el * el)
        residual = offset - each(lift) * early - each(drop) * late
        error = np.einsum("cn,cn->n", residual, residual) * weight
        if remaining:
            # Lawson's reweighting leans the fit from the least mean error toward the least worst.
            emphasis = emphasis * (np.sqrt(error) + 0.02)

    slopes = np.array([rise + lift, rise - drop]) / (span * rates)[:, None]
    handles = np.concatenate([slopes, rates[:, None] / 3], axis=1).swapaxes(1, 2)
    return np.maximum.reduceat(error, offsets), handles
