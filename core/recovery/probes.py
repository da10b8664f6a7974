"""Fitting one segment to each of many pairs of samples, judged by a few samples between them.

The search spends most of its time here. So arrays have the pairs last, which makes every step one
long loop. Both fits return the misses, and the slopes `(pairs, 2, width)`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..motion.keys import bezier_parameter
from .samples import Samples

_PROBES = 9
# The equations for a quaternion's two handles are symmetric, in the handles and in the curves.
_ROWS, _COLUMNS = np.triu_indices(4)
_ENTRY = np.zeros((4, 4), np.intp)
_ENTRY[_ROWS, _COLUMNS] = _ENTRY[_COLUMNS, _ROWS] = np.arange(10)
_ALL_ENTRIES = np.block([[_ENTRY, _ENTRY + 10], [_ENTRY + 10, _ENTRY + 20]])
_LEAST_PIVOT = 1e-14


class _Table(NamedTuple):
    """The last axis is the length of a segment."""

    offsets: Indices
    """`(probes, lengths)`: the samples to look at."""
    along: Array
    """The Bezier's parameter there."""
    shapes: Array
    """`(2, probes, lengths)`: what each handle adds."""
    solver: Array
    """The same shape: least squares for the two."""


class _Probed:
    def __init__(self, samples: Samples, start: Indices, end: Indices, rate: float) -> None:
        self.span, self._turning = end - start, samples.are_quaternions
        self.table = _table(1 << int(self.span.max()).bit_length(), rate)
        first = samples.columns.take(start, axis=1)
        self.points = samples.columns.take(start + self.table.offsets.take(self.span, 1), axis=1)
        """`(width, probes, pairs)`"""
        self.rise = samples.columns.take(end, axis=1) - first
        self.off_line = self.points - first[:, None]
        self.turn = _longest(self.off_line) if self._turning else 0.0
        self.off_line -= self.table.along.take(self.span, 1) * self.rise[:, None]

    def miss(self, residual: Array, limit: Array) -> Array:
        if not self._turning:
            return _longest(residual)
        outward = np.einsum("cps,cps->ps", residual, self.points)
        residual -= outward * self.points
        # Handles that took the curve far from unit length would fit too much.
        most = np.minimum(self.turn + _longest(self.rise[:, None]) + limit, 0.8)
        return np.where(np.abs(outward).max(axis=0) > most, 2.0, _longest(residual))


def fit_lines(samples: Samples, start: Indices, end: Indices, limit: Array) -> tuple[Array, Array]:
    probed = _Probed(samples, start, end, 1.0)
    return probed.miss(probed.off_line, limit), (probed.rise / probed.span).T[:, None]


def fit_beziers(
    samples: Samples, start: Indices, end: Indices, limit: Array, rate: float
) -> tuple[Array, Array]:
    """`rate` is three times the share of the segment that a handle spans."""
    probed = _Probed(samples, start, end, rate)
    shapes = probed.table.shapes.take(probed.span, axis=2)
    if samples.are_quaternions:
        bends = _bends_of_rotations(probed, shapes, limit)
    else:
        solver = probed.table.solver.take(probed.span, axis=2)
        bends = np.einsum("hps,cps->hcs", solver, probed.off_line)
    residual = probed.off_line - np.einsum("hps,hcs->cps", shapes, bends)
    slopes = np.array([probed.rise + bends[0], probed.rise - bends[1]]) / (probed.span * rate)
    return probed.miss(residual, limit), slopes.transpose(2, 0, 1)


def _bends_of_rotations(probed: _Probed, shapes: Array, limit: Array) -> Array:
    """A bake has made the quaternions unit, so an error along a sample hardly counts."""
    points, off_line = probed.points, probed.off_line
    turn = _longest(points - points[:, :1]) + _longest(off_line)
    ignored = 1 - np.clip(0.2 * limit / (turn + limit), 1e-6, 1.0) ** 2
    outward = points * np.sqrt(ignored)
    across = -outward[_ROWS] * outward[_COLUMNS]
    across[_ROWS == _COLUMNS] += 1
    overlaps = shapes[[0, 0, 1]] * shapes[[0, 1, 1]]
    entries = np.einsum("hps,eps->hes", overlaps, across).reshape(30, -1)
    counted = off_line - outward * np.einsum("cps,cps->ps", off_line, outward)
    wanted = np.einsum("hps,cps->hcs", shapes, counted).reshape(8, -1)
    return _solved(entries[_ALL_ENTRIES], wanted).reshape(2, 4, -1)


def _solved(normal: Array, wanted: Array) -> Array:
    """Gauss's elimination, in place, for symmetric matrices `(size, size, pairs)`.

    `np.linalg.solve` takes such small ones one at a time, which is several times as slow.
    """
    size = len(wanted)
    for row in range(size):
        normal[row, row] = np.maximum(normal[row, row], 0.0) + _LEAST_PIVOT
        factors = normal[row, row + 1 :] / normal[row, row]
        wanted[row + 1 :] -= factors * wanted[row]
        for lower, factor in enumerate(factors, row + 1):
            normal[lower, lower:] -= factor * normal[row, lower:]
    for row in reversed(range(size)):
        wanted[row] /= normal[row, row]
        wanted[:row] -= normal[:row, row] * wanted[row]
    return wanted


def _longest(vectors: Array) -> Array:
    """Of `(width, probes, pairs)`, for each pair."""
    return np.sqrt(np.einsum("cps,cps->ps", vectors, vectors).max(axis=0))


@cache
def _table(longest: int, rate: float) -> _Table:
    spans = np.maximum(np.arange(longest), 1)[:, None]
    # They crowd toward the ends, where a key that is a frame off shows.
    places = (1 - np.cos(np.linspace(0, np.pi, _PROBES))) / 2
    order = np.arange(_PROBES)
    spread = np.rint(places * np.maximum(spans - 1 - _PROBES, 0)).astype(np.intp)
    offsets = np.where(order < spans - 1, 1 + order + spread, 0)
    along = bezier_parameter(offsets / spans, np.array(rate), np.array(rate))
    shapes = np.stack([along * (1 - along) ** 2, along**2 * (1 - along)], axis=-1)
    solver = np.linalg.pinv(shapes).transpose(1, 2, 0)
    return _Table(offsets.T.copy(), along.T.copy(), shapes.T.copy(), solver.copy())
