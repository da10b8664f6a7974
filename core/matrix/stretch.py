"""The stretch S: its six values, and its factored form U K U^T.

See Shoemake and Duff, "Direct Stretch Animation" and "Factored Stretch Animation".
"""

from itertools import permutations, product

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import (
    TINY,
    Array,
    Indices,
    as_float_array,
    as_matrices,
    determinant,
    diagonal,
    dot,
    reject,
    running_product,
    transposed,
)
from .quaternion import rotation_between

STRETCH_ENTRIES = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
"""Row and column of the six values of S: xx, yy, zz, xy, xz, yz."""

EQUAL_STRETCH = 4e-6
"""Scale factors this close, relative to the largest, count as equal: above float32 noise."""

_SIGNED_PERMUTATIONS = np.array(
    [
        np.eye(3)[:, order] * signs
        for order in permutations(range(3))
        for signs in product((1.0, -1.0), repeat=3)
    ]
)
_AXIS_RELABELINGS = _SIGNED_PERMUTATIONS[determinant(_SIGNED_PERMUTATIONS) > 0]


def values_from_stretch(stretch: Array) -> Array:
    rows, columns = zip(*STRETCH_ENTRIES, strict=True)
    return stretch[..., rows, columns]


def stretch_from_values(values: Array) -> Array:
    return values[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def interpolate_stretch(start: ArrayLike, end: ArrayLike, fraction: ArrayLike) -> Array:
    """Blend `(..., 3, 3)` stretches entry by entry, which keeps them symmetric and positive."""
    part = as_float_array(fraction, "fraction")
    reject(~np.isfinite(part), "fraction", "is NaN or infinite")
    part = part[..., None, None]
    return (1.0 - part) * as_matrices(start, (3,)) + part * as_matrices(end, (3,))


def factor_stretch(
    s: ArrayLike, start: ArrayLike | None = None, tolerance: float = EQUAL_STRETCH
) -> tuple[Array, Array]:
    """Return `(u, k)` with `s = u @ diag(k) @ u.T`, for one stretch or a sequence `(n, 3, 3)`.

    Each rotation `u` is the nearest to the one before it, beginning with `start` (the
    identity). Factors that differ by less than `tolerance` times the largest count as
    equal, and the product then matches `s` only to that tolerance.
    """
    stretches = as_matrices(s, (3,))
    if stretches.ndim > 3:
        raise ValueError(f"expected one sequence of shape (n, 3, 3), got {stretches.shape}")
    sequence = stretches.reshape(-1, 3, 3)
    asymmetry = np.abs(sequence - transposed(sequence)).max(axis=(1, 2))
    reject(asymmetry > 1e-5 * np.abs(sequence).max(axis=(1, 2)), "matrix", "is not symmetric")
    first = np.eye(3) if start is None else as_matrices(start, (3,))

    frames, distinct = _eigenframes(sequence, tolerance)
    shaped = distinct > 1
    steadied = np.concatenate([[first], _greedy_frames(first, frames[shaped], distinct[shaped])])
    # A uniform scale has no axes of its own, and keeps the ones before it.
    u = steadied[np.cumsum(shaped)]
    k = diagonal(transposed(u) @ sequence @ u)
    return u.reshape(stretches.shape), k.reshape(stretches.shape[:-1]).copy()


def steady_stretch_axes(stretches: Array) -> tuple[Array, Array]:
    """`factor_stretch` with a look ahead: U turns while the scale is uniform, which hides it."""
    _, distinct = _eigenframes(stretches, EQUAL_STRETCH)
    start, _ = factor_stretch(stretches[np.argmax(distinct)])
    u, k = factor_stretch(stretches, start)
    uniform = distinct == 1
    about_to_leave = np.flatnonzero(uniform[:-2] & uniform[1:-1] & ~uniform[2:]) + 1
    u[about_to_leave] = u[about_to_leave + 1]
    return u, k


def _eigenframes(stretches: Array, tolerance: float) -> tuple[Array, Indices]:
    """Right-handed eigenvectors and the count of distinct values; a lone value comes last."""
    size = np.maximum(np.abs(stretches).max(axis=(1, 2), keepdims=True), TINY)
    values, frames = np.linalg.eigh(stretches / size)
    gaps = np.diff(values, axis=-1)
    equal = gaps <= tolerance * np.abs(values).max(axis=-1, keepdims=True)
    lone_first = equal[:, 1] & ~equal[:, 0]
    frames[lone_first] = frames[lone_first][:, :, ::-1]
    frames[:, :, 0] *= np.sign(determinant(frames))[:, None]
    return frames, 3 - equal.sum(axis=-1)


def _greedy_frames(previous: Array, frames: Array, distinct: Indices) -> Array:
    """Take each U nearest to the one before, a run with equally many distinct values at a time."""
    if not len(frames):
        return frames
    lone_axis = frames[:, :, 2]
    # Past 45 degrees, a new lone axis may be nearer to another column of U than to the old one.
    jumps = (distinct[1:] == 2) & (np.abs(dot(lone_axis[1:], lone_axis[:-1])) < np.sqrt(0.5))
    starts = np.flatnonzero(jumps | (distinct[1:] != distinct[:-1])) + 1
    runs = []
    for run, case in zip(np.split(frames, starts), distinct[np.r_[0, starts]], strict=True):
        runs.append(_relabel_run(previous, run) if case == 3 else _spin_run(previous, run))
        previous = runs[-1][-1]
    return np.concatenate(runs)


def _relabel_run(previous: Array, frames: Array) -> Array:
    """Three distinct values: the best of 24 ways to name the axes.

    The 24 form a group, so each choice can be made between the raw neighbours and
    multiplied onto those before it.
    """
    relative = transposed(frames) @ np.concatenate([[previous], frames[:-1]])
    traces = relative.reshape(-1, 9) @ _AXIS_RELABELINGS.reshape(-1, 9).T
    steps = _AXIS_RELABELINGS[traces.argmax(axis=-1)]
    return frames @ transposed(running_product(transposed(steps)))


def _spin_run(previous: Array, frames: Array) -> Array:
    """Two equal values: swing the nearest axis onto the lone one, with no spin about it."""
    lone = frames[:, :, 2]
    nearest = previous[:, np.argmax(np.abs(lone[0] @ previous))]
    path = np.concatenate([[nearest], lone])
    path[1:] *= np.cumprod(np.where(dot(path[1:], path[:-1]) < 0, -1.0, 1.0))[:, None]
    swings = rotation_between(path[:-1], path[1:])
    return transposed(running_product(transposed(swings))) @ previous
