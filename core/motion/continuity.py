"""A rotation that stays continuous through mirrors and zero scale.

Polar decomposition sees one matrix at a time, so Q jumps when a scale changes sign and is
arbitrary where two scales vanish. Here a sequence becomes M = R D S, where the signs D
take up those jumps.
"""

from itertools import product

import numpy as np

from ..arrays import (
    Array,
    Indices,
    Mask,
    axis_lengths,
    determinant,
    diagonal,
    dot,
    last_true,
    running_product,
    transposed,
)
from ..matrix.diagnosis import COLLAPSED
from ..matrix.quaternion import (
    matrix_from_quaternion,
    quaternion_from_matrix,
    rotation_between,
    slerp,
)

VANISHED = 1e-9
"""A sample this much smaller than the largest of its sequence has shrunk to a point."""

# Fewest negatives first, so that a tie goes to the simplest choice.
_SIGNS = np.array(sorted(product((1.0, -1.0), repeat=3), key=lambda signs: (-sum(signs), signs)))
_PARITY = _SIGNS.prod(axis=-1)


def steady_rotation(
    linear: Array, times: Array, authored: Array | None, fallback: Array, dense: bool
) -> tuple[Array, Array]:
    """Return R `(n, 3, 3)` and the signs D `(n, 3)` for a sequence `(n, 3, 3)`.

    `authored` holds the signs (-1, 0 or 1) of the scale channels behind the matrices, where
    known. `fallback` is the rotation to stay near if no sample determines one. Only `dense`
    samples show by their trend that a scale passed through zero between two of them.
    """
    u, sigma, vt = np.linalg.svd(linear)
    rank = (sigma > COLLAPSED * sigma[:, :1]).sum(axis=-1)
    rank[sigma[:, 0] <= VANISHED * sigma[:, 0].max()] = 0
    rotation = np.tile(fallback, (len(linear), 1, 1))
    signs = np.ones((len(linear), 3)) if authored is None else np.where(authored < 0, -1.0, 1.0)
    if not rank.any():
        return rotation, signs

    # Anchors are the samples that say most about the rotation. The rest are interpolated.
    anchors = np.flatnonzero(rank >= min(rank.max(), 2))
    if rank.max() == 1:
        rotation[anchors] = _carry_along(u[anchors, :, 0], (vt[:, 0] * signs)[anchors], fallback)
    else:
        q = _orthogonal_factors(u[anchors], vt[anchors], rank[anchors] == 3)
        first = _first_signs(q[0], None if authored is None else authored[anchors[0]])
        crossing = _passes_through_zero(axis_lengths(linear), anchors[:-1], anchors[1:], dense)
        flips = best_flips(q, _possible_flips(q, crossing, anchors, authored))
        signs[anchors] = np.cumprod(np.vstack([first, flips]), axis=0)
        rotation[anchors] = q * signs[anchors, None, :]

    free = np.setdiff1d(np.arange(len(linear)), anchors)
    following = np.searchsorted(anchors, free)
    before, after = (anchors[np.clip(following + i, 0, len(anchors) - 1)] for i in (-1, 0))
    gap = np.where(after > before, times[after] - times[before], 1)
    fraction = (times[free] - times[before]) / gap
    signs[free] = signs[np.where(fraction <= 0.5, before, after)]
    start, end = (quaternion_from_matrix(rotation[side]) for side in (before, after))
    rotation[free] = matrix_from_quaternion(slerp(start, end, fraction))

    rank_one = free[rank[free] == 1]
    pointing = np.einsum("nij,nj->ni", rotation[rank_one], vt[rank_one, 0] * signs[rank_one])
    rotation[rank_one] = rotation_between(pointing, u[rank_one, :, 0]) @ rotation[rank_one]
    return rotation, signs


def best_flips(q: Array, allowed: Mask | None = None) -> Array:
    """Column signs `(n - 1, 3)` that bring each orthogonal matrix nearest to the one before.

    Only flips that undo a change of handedness are considered, and of those the `allowed`.
    """
    agreement = diagonal(transposed(q[:-1]) @ q[1:]) @ _SIGNS.T
    usable = _keeps_handedness(q) if allowed is None else allowed
    return _SIGNS[np.where(usable, agreement, -np.inf).argmax(axis=-1)]


def _keeps_handedness(q: Array) -> Mask:
    handedness = np.sign(determinant(q))
    return (handedness[:-1] * handedness[1:])[:, None] == _PARITY


def _orthogonal_factors(u: Array, vt: Array, regular: Mask) -> Array:
    """Q = U V^T. A singular sample fits either handedness, and takes its neighbour's."""
    handedness = np.sign(determinant(u) * determinant(vt))
    wanted = handedness[last_true(regular)] if regular.any() else 1.0
    u[:, :, 2] *= (wanted * handedness)[:, None]
    return u @ vt


def _first_signs(q: Array, authored: Array | None) -> Array:
    """The scale channels' signs if they fit the handedness, or else those that turn least."""
    usable = np.sign(determinant(q)) == _PARITY
    as_authored = usable & (False if authored is None else (_SIGNS * authored >= 0).all(axis=-1))
    usable = as_authored if as_authored.any() else usable & (_SIGNS.sum(axis=-1) > 0)
    return _SIGNS[np.where(usable, _SIGNS @ diagonal(q), -np.inf).argmax()]


def _possible_flips(q: Array, crossing: Mask, anchors: Indices, authored: Array | None) -> Mask:
    """Which sign changes `(steps, 8)` there is evidence for.

    Two axes changing sign look like a half turn, so that needs more evidence than a change
    of handedness: otherwise any fast spin would come out as a mirror.
    """
    start, end = anchors[:-1], anchors[1:]
    usable = _keeps_handedness(q)
    allowed = usable & ((_PARITY < 0) | (crossing[:, None, :] | (_SIGNS > 0)).all(axis=-1))
    if authored is None:
        return allowed
    change = authored[start] * authored[end]
    zeros_so_far = np.cumsum((authored == 0).any(axis=-1))
    telling = (change <= 0).any(axis=-1) | (zeros_so_far[end] > zeros_so_far[start])
    as_authored = usable & (change[:, None, :] * _SIGNS >= 0).all(axis=-1)
    return np.where((telling & as_authored.any(axis=-1))[:, None], as_authored, allowed)


def _passes_through_zero(lengths: Array, start: Indices, end: Indices, dense: bool) -> Mask:
    """Whether each axis's length `(steps, 3)` runs on more smoothly with its sign changed."""
    last = len(lengths) - 1
    a, b = lengths[start], lengths[end]
    rate_before = np.where((start > 0)[:, None], a - lengths[start - 1], np.nan)
    rate_after = np.where((end < last)[:, None], lengths[np.minimum(end + 1, last)] - b, np.nan)
    as_is = np.nansum(np.abs([b - a - rate_before, rate_after - (b - a)]), axis=0)
    negated = np.nansum(np.abs([-b - a - rate_before, -rate_after + b + a]), axis=0)
    gone = lengths <= COLLAPSED * lengths.max()
    steps = (end - start)[:, None]
    between = np.where(steps == 1, dense & (negated < 0.5 * as_is), (steps == 2) & gone[start + 1])
    return between | gone[start] | gone[end]


def _carry_along(pointing: Array, axis: Array, rotation: Array) -> Array:
    """Rotations that take each `axis` to its `pointing` and never twist about it."""
    steps = np.where(dot(axis[1:], axis[:-1]) < 0, -1.0, 1.0)
    same_way = np.cumprod(np.r_[1.0, steps])[:, None]
    axis, pointing = axis * same_way, pointing * same_way
    outer = rotation_between(pointing, np.vstack([rotation @ axis[0], pointing[:-1]]))
    inner = rotation_between(axis, np.vstack([axis[0], axis[:-1]]))
    return transposed(running_product(outer)) @ rotation @ running_product(inner)
