"""Measures of what can be wrong with transforms and their keys."""

import numpy as np

from .arrays import TINY, Array, Mask, axis_lengths, determinant, dot, length
from .continuity import COLLAPSED
from .euler import quaternion_from_euler
from .quaternion import turn_between


def collapsed_axes(matrices: Array) -> np.ndarray:
    """How many directions `(...)` each matrix flattens, judged by ratios and not by size."""
    linear = matrices[..., :3, :3]
    count = np.zeros(linear.shape[:-2], int)
    doubtful = np.abs(_relative_determinant(linear)) < 10 * COLLAPSED
    sigma = np.linalg.svd(linear[doubtful], compute_uv=False)
    count[doubtful] = (sigma <= COLLAPSED * sigma[:, :1]).sum(axis=-1)
    return count


def is_mirrored(matrices: Array) -> Mask:
    return (_relative_determinant(matrices[..., :3, :3]) < 0) & (collapsed_axes(matrices) == 0)


def sign_flips(quaternions: Array) -> Mask:
    """Which steps `(n - 1,)` between quaternion keys would go the long way round."""
    return dot(quaternions[1:], quaternions[:-1]) < -1e-6


def euler_flips(times: Array, angles: Array, order: str) -> Mask:
    """Which steps between keys on neighboring frames swing the angles but hardly the pose."""
    quaternions = quaternion_from_euler(angles, order)
    turn = length(turn_between(quaternions[:-1], quaternions[1:]))
    swing = np.abs(np.diff(angles, axis=0)).max(axis=-1, initial=0.0)
    return (np.diff(times) <= 1.5) & (swing > turn + np.pi / 2)


def _relative_determinant(linear: Array) -> Array:
    size = np.maximum(axis_lengths(linear).max(axis=-1), TINY)
    return determinant(linear / size[..., None, None])
