"""Measures of what can be wrong with transforms and their keys."""

import numpy as np

from ..arrays import TINY, Array, Mask, axis_lengths, determinant, dot, length, transposed
from .euler import quaternion_from_euler
from .quaternion import turn_between

COLLAPSED = 1e-6
"""A singular value below this share of the largest is zero, as far as float32 can tell."""
SHEAR_NOISE = 3e-5
"""Float32 rounding leaves clean rigs with up to this much shear."""
_SHEAR_IN_FILES = 2e-4
"""Dropping less shear than this moves a point by under 1e-4 of its object's size."""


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


def shear_amount(matrices: Array) -> Array:
    """The largest |cos| `(...)` between two axes; collapsed axes do not count."""
    linear, lengths = matrices[..., :3, :3], axis_lengths(matrices)
    alive = lengths > COLLAPSED * lengths.max(axis=-1, keepdims=True)
    axes = linear * (alive / np.maximum(lengths, TINY))[..., None, :]
    return np.abs((transposed(axes) @ axes)[..., [0, 0, 1], [1, 2, 2]]).max(axis=-1)


def needs_helper_parents(local: Array, parents: Array) -> bool:
    """Whether a file would lose more than rounding, were it to drop the shear of these matrices.

    `local` `(n, 4, 4)` was worked out from world matrices in float32, and dividing by the
    `parents` enlarged their rounding by as much as those are uneven.
    """
    amount = shear_amount(local)
    doubtful = amount > _SHEAR_IN_FILES
    sigma = np.linalg.svd(parents[doubtful, :3, :3], compute_uv=False)
    return bool((amount[doubtful] * sigma[:, 2] > COLLAPSED * sigma[:, 0]).any())


def keeps_shape(matrices: Array) -> bool:
    """Whether all of the matrices only turn, mirror and scale evenly."""
    lengths = axis_lengths(matrices)
    uneven = np.ptp(lengths, axis=-1) > SHEAR_NOISE * lengths.max(axis=-1)
    return not uneven.any() and bool(shear_amount(matrices).max() <= SHEAR_NOISE)
