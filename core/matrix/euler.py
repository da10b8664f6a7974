"""Euler angles `(..., 3)` as Blender has them: stored x, y, z and applied in `order`."""

import numpy as np

from ..arrays import Array, last_true

ORDERS = ("XYZ", "XZY", "YXZ", "YZX", "ZXY", "ZYX")
# Below this cosine of the middle angle, float32 noise decides how the outer two split.
_GIMBAL_LOCK = 2e-6
_TURN = 2.0 * np.pi


def axis_indices(order: str) -> list[int]:
    if order not in ORDERS:
        raise ValueError(f"order must be one of {', '.join(ORDERS)}, got {order!r}")
    return ["XYZ".index(axis) for axis in order]


def quaternion_from_euler(angles: Array, order: str) -> Array:
    axes = axis_indices(order)
    half, handedness = 0.5 * angles.T[axes], _handedness(axes)
    (c1, c2, c3), (s1, s2, s3) = np.cos(half), np.sin(half)
    s2 = s2 * handedness
    cc, cs, sc, ss = c1 * c2, c1 * s2, s1 * c2, s1 * s2
    quaternions = np.empty((4, *half.shape[1:]))
    quaternions[0] = cc * c3 + ss * s3
    quaternions[1 + axes[0]] = sc * c3 - cs * s3
    quaternions[1 + axes[1]] = (cs * c3 + sc * s3) * handedness
    quaternions[1 + axes[2]] = cc * s3 - ss * c3
    return quaternions.T


def continuous_euler(rotations: Array, order: str, near: Array | None = None) -> Array:
    """Angles `(n, 3)` without flips for a sequence of `(n, 3, 3)` rotation matrices.

    Of all the angles that give the first rotation, those nearest to `near` are taken.
    """
    axes = axis_indices(order)
    handedness = _handedness(axes)
    # In axes renamed to x, y, z the order is XYZ; an odd renaming reverses every angle.
    m = rotations[:, axes][:, :, axes]
    start = np.zeros(3) if near is None else handedness * near[axes]

    cos_middle = np.hypot(m[:, 2, 1], m[:, 2, 2])
    first = np.arctan2(m[:, 2, 1], m[:, 2, 2])
    free = cos_middle < _GIMBAL_LOCK
    if free.all():
        first[:] = start[0]
    elif free.any():
        first = first[last_true(~free)]

    sin, cos = np.sin(first), np.cos(first)
    middle = np.arctan2(-m[:, 2, 0], sin * m[:, 2, 1] + cos * m[:, 2, 2])
    third = np.arctan2(sin * m[:, 0, 2] - cos * m[:, 0, 1], cos * m[:, 1, 1] - sin * m[:, 1, 2])
    angles = np.vstack([start, np.stack([first, middle, third], axis=-1)])

    # Each rotation has a twin set of angles. Swapping both of two neighbours for their twins
    # keeps their distance, so every choice is relative and a running parity settles them all.
    twins = angles * (1.0, -1.0, 1.0) + np.pi
    swap = _distance(twins[1:], angles[:-1]) < _distance(angles[1:], angles[:-1])
    angles[1:] = np.where((np.cumsum(swap) % 2 == 1)[:, None], twins[1:], angles[1:])
    return handedness * np.unwrap(angles, axis=0)[1:, np.argsort(axes)]


def _handedness(axes: list[int]) -> float:
    return 1.0 if (axes[1] - axes[0]) % 3 == 1 else -1.0


def _distance(a: Array, b: Array) -> Array:
    return np.abs((a - b + np.pi) % _TURN - np.pi).sum(axis=-1)
