"""Renormalising: taking rounding drift out of rotations, and leaving deliberate scale alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import TINY, Array, Mask, as_matrices, determinant, length
from .diagnosis import collapsed_axes
from .goldman import gram_schmidt
from .orthogonal import polar


@dataclass(frozen=True)
class Renormalized:
    values: Array
    """The input, with the repaired items replaced."""
    drift: Array
    """`(...)`: how far each item was from a rotation with an even scale, as a share of 1."""
    repaired: Mask
    """`(...)`: false where the deviation was taken as deliberate."""


def renormalize(
    m: ArrayLike, threshold: float = 1e-3, keep_axis: str | None = None, rigid: bool = False
) -> Renormalized:
    """Replace `(..., 3, 3)` or `(..., 4, 4)` matrices by their nearest rotations.

    Mirrors, translation and an even scale that is not within `threshold` of 1 all survive.
    A matrix further off than `threshold` is left alone, unless `rigid`; a singular one always.
    With `keep_axis` ("X", "Y" or "Z"), that axis keeps its exact direction instead.
    """
    if keep_axis not in (None, "X", "Y", "Z"):
        raise ValueError(f"keep_axis must be X, Y, Z or None, got {keep_axis!r}")
    matrices = as_matrices(m)
    linear = matrices[..., :3, :3].reshape(-1, 3, 3)
    q, s = polar(linear)
    size, drift = _even_size(np.linalg.eigvalsh(s), threshold, rigid)
    if keep_axis is not None:
        order = (np.arange(3) + "XYZ".index(keep_axis)) % 3
        frame, _ = gram_schmidt(linear, np.tile(order, (len(linear), 1)))
        frame[:, :, 2] *= np.sign(determinant(q))[:, None]
        q = frame[:, :, np.argsort(order)]
    repaired = ((drift <= threshold) | rigid) & (collapsed_axes(linear) == 0)

    shape, result = matrices.shape[:-2], matrices.copy()
    fixed = np.where(repaired[:, None, None], q * size[:, None, None], linear)
    result[..., :3, :3] = fixed.reshape(*shape, 3, 3)
    return Renormalized(result, drift.reshape(shape), repaired.reshape(shape))


def renormalize_scales(scales: Array, threshold: float, rigid: bool) -> Renormalized:
    """`renormalize` for scales `(n, 3)`. Of an uneven scale, each axis near 1 becomes 1."""
    sizes = np.abs(scales)
    size, drift = _even_size(sizes, threshold, rigid)
    even = ((drift <= threshold) | rigid) & (sizes.min(axis=-1) > 0)
    off_one = np.abs(sizes - 1) * (np.abs(sizes - 1) <= threshold)
    snapped = np.where(off_one > 0, 1.0, sizes)
    partly = ~even & off_one.any(axis=-1)
    values = np.copysign(np.where(even[:, None], size[:, None], snapped), scales)
    return Renormalized(values, np.where(partly, off_one.max(axis=-1), drift), even | partly)


def renormalize_stretches(stretches: Array, threshold: float, rigid: bool) -> Renormalized:
    """Take the shear out of stretch keys `(n, 6)`: out of all of them, or of none."""
    sizes = np.maximum(np.abs(stretches[:, :3]), TINY)
    drift = np.abs(stretches[:, 3:] / np.minimum(sizes[:, [0, 0, 1]], sizes[:, [1, 2, 2]])).max(
        axis=1
    )
    is_drift = rigid or bool(drift.max() <= threshold)
    values = stretches * np.repeat([1.0, 0.0], 3) if is_drift else stretches
    return Renormalized(values, drift, np.full(len(drift), is_drift))


def leaves_one_gradually(scales: Array, threshold: float) -> bool:
    """Whether scale keys `(n, 3)` ramp away from 1, so that the first small steps are no drift."""
    near = np.abs(np.abs(scales) - 1) <= threshold
    return bool(((near[1:] != near[:-1]) & (np.abs(np.diff(scales, axis=0)) < 4 * threshold)).any())


def renormalize_quaternions(quaternions: Array, threshold: float, rigid: bool) -> Renormalized:
    sizes = length(quaternions)
    repaired = ((np.abs(sizes - 1) <= threshold) | rigid) & (sizes > 0)
    values = quaternions / np.where(repaired, sizes, 1.0)[:, None]
    return Renormalized(values, np.abs(sizes - 1), repaired)


def _even_size(factors: Array, threshold: float, rigid: bool) -> tuple[Array, Array]:
    """The even scale that `(n, 3)` scale factors stand for, and how far they are from it."""
    mean = np.maximum(factors.mean(axis=-1), TINY)
    unevenness = np.abs(factors / mean[:, None] - 1).max(axis=-1)
    # When forced, a size that is off by no more than the axes disagree is part of the fault.
    near_one = np.abs(np.log(mean)) <= np.maximum(threshold, unevenness * rigid)
    size = np.where(near_one, 1.0, mean)
    return size, np.abs(factors / size[:, None] - 1).max(axis=-1)
