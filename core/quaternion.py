"""Unit quaternions `(..., 4)` as `(w, x, y, z)`, and turn vectors (axis times angle)."""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import (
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


def quaternion_from_matrix(rotation: ArrayLike) -> Array:
    """Quaternions with `w >= 0` for `(..., 3, 3)` rotation matrices."""
    matrices = as_matrices(rotation, (3,))
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = np.moveaxis(matrices, (-2, -1), (0, 1))
    # Each row of 4 q q^T is a multiple of q; the one with the largest diagonal is safest.
    wx, wy, wz, x_y, x_z, y_z = zy - yz, xz - zx, yx - xy, xy + yx, xz + zx, yz + zy
    squares = [1 + xx + yy + zz, 1 + xx - yy - zz, 1 - xx + yy - zz, 1 - xx - yy + zz]
    outer = np.array(
        [
            [squares[0], wx, wy, wz],
            [wx, squares[1], x_y, x_z],
            [wy, x_y, squares[2], y_z],
            [wz, x_z, y_z, squares[3]],
        ]
    ).reshape(4, 4, -1)
    best = np.argmax(np.stack(squares, axis=-1), axis=-1).ravel()
    quaternions = unit(outer[best, :, np.arange(best.size)])
    quaternions *= np.where(quaternions[:, :1] < 0, -1.0, 1.0)
    return quaternions.reshape(*matrices.shape[:-2], 4)


def matrix_from_quaternion(quaternion: ArrayLike) -> Array:
    """Rotation matrices `(..., 3, 3)`; the quaternions are normalised first."""
    w, x, y, z = np.moveaxis(_as_unit(quaternion), -1, 0)
    entries = [
        [0.5 - y * y - z * z, x * y - w * z, x * z + w * y],
        [x * y + w * z, 0.5 - x * x - z * z, y * z - w * x],
        [x * z - w * y, y * z + w * x, 0.5 - x * x - y * y],
    ]
    return np.multiply(np.moveaxis(np.array(entries), (0, 1), (-2, -1)), 2.0, order="C")


def slerp(start: ArrayLike, end: ArrayLike, fraction: ArrayLike) -> Array:
    """Turn from `start` to `end` at constant speed, the short way; arguments broadcast."""
    first, last = _as_unit(start), _as_unit(end)
    part = as_float_array(fraction, "fraction")
    reject(~np.isfinite(part), "fraction", "is NaN or infinite")
    return turned(first, turn_between(first, last) * part[..., None])


def multiply(a: Array, b: Array) -> Array:
    """The rotation `b` followed by `a`."""
    aw, ax, ay, az = np.moveaxis(a, -1, 0)
    bw, bx, by, bz = np.moveaxis(b, -1, 0)
    return np.stack(
        [
            aw * bw - ax * bx - ay * by - az * bz,
            aw * bx + ax * bw + ay * bz - az * by,
            aw * by - ax * bz + ay * bw + az * bx,
            aw * bz + ax * by - ay * bx + az * bw,
        ],
        axis=-1,
    )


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
    steps = np.where(dot(quaternions[..., 1:, :], quaternions[..., :-1, :]) < 0, -1.0, 1.0)
    result = quaternions.copy()
    result[..., 1:, :] *= np.cumprod(steps, axis=-1)[..., None]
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
