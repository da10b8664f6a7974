"""Unit quaternions `(..., 4)` as `(w, x, y, z)`, and turn vectors (axis times angle)."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import (
    Array,
    as_float_array,
    as_matrices,
    as_vectors,
    dot,
    length,
    perpendicular,
    reject,
    unit,
)

# Each formula below is bilinear, so it is one matrix product with a table of signs. On short
# sequences that is several times as fast as spelling it out component by component.
_UNITS = np.eye(4)
_PRODUCTS = np.array(
    [
        [
            np.r_[a[0] * b[0] - a[1:] @ b[1:], a[0] * b[1:] + b[0] * a[1:] + np.cross(a[1:], b[1:])]
            for b in _UNITS
        ]
        for a in _UNITS
    ]
)
"""`[i, j]`: the product of the units i and j, out of 1, x, y and z."""
_TO_MATRIX = np.einsum("icm,mjr,j->ijrc", _PRODUCTS, _PRODUCTS, [1, -1, -1, -1])[
    ..., 1:, 1:
].reshape(16, 9)
"""From the entries of q q^T to those of the rotation v -> q v q*."""
_FROM_MATRIX = (_TO_MATRIX + _TO_MATRIX.reshape(4, 4, 9).swapaxes(0, 1).reshape(16, 9)).T / 2
"""From the entries of a rotation to those of 4 q q^T - I."""


def quaternion_from_matrix(rotation: ArrayLike) -> Array:
    """Quaternions with `w >= 0` for `(..., 3, 3)` rotation matrices."""
    matrices = as_matrices(rotation, (3,))
    outer = matrices.reshape(-1, 9) @ _FROM_MATRIX + _UNITS.ravel()
    # Each row of q q^T is a multiple of q; the one with the largest diagonal is safest.
    quaternions = outer.reshape(-1, 4, 4)[np.arange(len(outer)), outer[:, ::5].argmax(axis=-1)]
    quaternions /= np.copysign(length(quaternions), quaternions[:, 0])[:, None]
    return quaternions.reshape(*matrices.shape[:-2], 4)


def matrix_from_quaternion(quaternion: ArrayLike) -> Array:
    """Rotation matrices `(..., 3, 3)`; the quaternions are normalised first."""
    quaternions = _as_unit(quaternion)
    return _bilinear(quaternions, quaternions, _TO_MATRIX).reshape(*quaternions.shape[:-1], 3, 3)


def slerp(start: ArrayLike, end: ArrayLike, fraction: ArrayLike) -> Array:
    """Turn from `start` to `end` at constant speed, the short way; arguments broadcast."""
    first, last = _as_unit(start), _as_unit(end)
    part = as_float_array(fraction, "fraction")
    reject(~np.isfinite(part), "fraction", "is NaN or infinite")
    return turned(first, turn_between(first, last) * part[..., None])


def multiply(a: Array, b: Array) -> Array:
    """The rotation `b` followed by `a`."""
    return _bilinear(a, b, _PRODUCTS.reshape(16, 4))


def conjugate(quaternion: Array) -> Array:
    return quaternion * (1.0, -1.0, -1.0, -1.0)


def quaternion_from_turn(turn: Array) -> Array:
    half_angle = 0.5 * length(turn)[..., None]
    return np.concatenate([np.cos(half_angle), 0.5 * np.sinc(half_angle / np.pi) * turn], axis=-1)


def turned(quaternion: Array, turn: Array) -> Array:
    """`quaternion` followed by a turn about a fixed (parent-space) axis."""
    return multiply(quaternion_from_turn(turn), quaternion)


def turn_between(start: Array, end: Array) -> Array:
    """The shortest turn vector that takes `start` to `end`."""
    relative = multiply(end, conjugate(start))
    real, imaginary = relative[..., 0], relative[..., 1:]
    angle = np.copysign(2.0 * np.arctan2(length(imaginary), np.abs(real)), real)
    return unit(imaginary) * angle[..., None]


def with_consistent_signs(quaternions: Array) -> Array:
    """Negate members of `(..., n, 4)` sequences so that each step goes the short way."""
    flips = dot(quaternions[..., 1:, :], quaternions[..., :-1, :]) < 0
    result = quaternions.copy()
    if flips.any():
        result[..., 1:, :] *= np.where(flips, -1.0, 1.0).cumprod(axis=-1)[..., None]
    return result


def rotation_between(start: Array, end: Array) -> Array:
    """The smallest rotation matrices that take unit vectors `start` to `end`."""
    start, end = np.broadcast_arrays(start, end)
    halfway = start + end
    # Opposite vectors have no halfway direction of their own; any perpendicular serves.
    halfway = unit(np.where(length(halfway)[..., None] < 1e-8, perpendicular(start), halfway))
    real = dot(start, halfway)[..., None]
    return matrix_from_quaternion(np.concatenate([real, np.cross(start, halfway)], axis=-1))


def _as_unit(quaternion: ArrayLike) -> Array:
    quaternions = as_vectors(quaternion, 4, "quaternion")
    size = length(quaternions)
    reject(size == 0, "quaternion", "is zero")
    return quaternions / size[..., None]


def _bilinear(a: Array, b: Array, table: Array) -> Array:
    if a.shape != b.shape:
        a, b = np.broadcast_arrays(a, b)
    # With the samples last, NumPy's inner loops are long ones.
    first, second = (np.ascontiguousarray(own.reshape(-1, 4).T) for own in (a, b))
    outer = (first[:, None] * second).reshape(16, -1)
    return (outer.T @ table).reshape(*a.shape[:-1], table.shape[-1])


def blend(start: Array, end: Array, fraction: Array) -> Array:
    """Slerp between `(n, 4)` unit quaternions, without checks.

    The result has the sign of `start`.
    """
    cos = dot(start, end)
    angle = np.arccos(np.minimum(np.abs(cos), 1.0)) / np.pi
    # sin(f a) / sin(a), in a form that holds as the angle goes to zero.
    early, late = (
        share * np.sinc(share * angle) / np.sinc(angle) for share in (1 - fraction, fraction)
    )
    return early[:, None] * start + np.copysign(late, cos)[:, None] * end
