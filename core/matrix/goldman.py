"""Scales, shears, rotation and projection (Goldman, Graphics Gems III).

The paper's row-vector product, transposed for column vectors, is M = T O H2 H1 R S.
One form serves every rank: O is the identity at rank 3, and each lost rank sets one
scale to 1 and lets O project that axis away.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import (
    TINY,
    Array,
    Indices,
    affine,
    as_matrices,
    as_vectors,
    axis_lengths,
    determinant,
    diagonal,
    dot,
    length,
    perpendicular,
    reject,
    require_affine,
    transposed,
    unit,
)
from .euler import axis_indices

_ORDERS = np.array(list(permutations(range(3))))


@dataclass(frozen=True)
class Shear:
    """H = I + tan(angle) direction normal^T: points slide along `direction` in a plane."""

    normal: Array
    """`(..., 3)`: the unit normal of the plane."""
    direction: Array
    """`(..., 3)`: a unit vector in the plane."""
    tangent: Array
    """`(...)`: tan(angle), which keeps its digits near 90 degrees where the angle does not."""

    @property
    def angle(self) -> Array:
        return np.arctan(self.tangent)

    def matrix(self) -> Array:
        outer = self.direction[..., :, None] * self.normal[..., None, :]
        return np.eye(3) + self.tangent[..., None, None] * outer


@dataclass(frozen=True)
class GoldmanFactors:
    translation: Array
    """`(..., 3)`"""
    rotation: Array
    """`(..., 3, 3)`, with determinant +1."""
    scale: Array
    """`(..., 3)` along x, y, z. A mirror makes the last one in `order` negative."""
    first_shear: Shear
    second_shear: Shear
    rank: Indices
    """`(...)`"""
    order: Indices
    """`(..., 3)`: the axes in Gram-Schmidt order, the independent ones first."""
    size: int
    """3 or 4: the size of the matrices that were decomposed."""

    def orthogonal_projection(self) -> Array:
        """O `(..., 3, 3)`: onto the plane, line or point that the matrix maps into."""
        kept = self._frame() * (np.arange(3) < self.rank[..., None])[..., None, :]
        return kept @ transposed(kept)

    def parallel_projection(self) -> Array:
        """P = O H2 `(..., 3, 3)`, so that M = T P H1 R S: the paper's form for rank 2."""
        return self.orthogonal_projection() @ self.second_shear.matrix()

    def matrix(self) -> Array:
        """Multiply the factors back together.

        In the rotated frame the product is triangular. Forming it there keeps a steep
        shear from magnifying the rounding error of the other factors.
        """
        frame, second = self._frame(), self.second_shear
        upper = np.zeros_like(frame) + np.eye(3)
        upper[..., 0, 1] = self.first_shear.tangent
        slide = np.einsum("...ij,...i->...j", frame[..., :2], second.direction)
        upper[..., :2, 2] = second.tangent[..., None] * slide
        upper *= np.take_along_axis(self.scale, self.order, axis=-1)[..., None, :]
        upper *= (np.arange(3) < self.rank[..., None])[..., :, None]
        linear = _columns(frame @ upper, np.argsort(self.order, axis=-1))
        return linear if self.size == 3 else affine(linear, self.translation)

    def _frame(self) -> Array:
        return _columns(self.rotation, self.order)


def decompose_goldman(m: ArrayLike, order: str = "XYZ", tolerance: float = 1e-13) -> GoldmanFactors:
    """Factor `(..., 3, 3)` or affine `(..., 4, 4)` matrices of any rank.

    The first axis in `order` keeps its direction and the second its plane. Where those
    are not independent, others take their place. Singular values below `tolerance`
    times the largest count as zero; use about 1e-6 for float32 data.
    """
    matrices = as_matrices(m)
    require_affine(matrices)
    shape = matrices.shape[:-2]
    linear = matrices[..., :3, :3].reshape(-1, 3, 3)
    magnitude = np.maximum(np.abs(linear).max(axis=(1, 2)), TINY)
    linear = linear / magnitude[:, None, None]

    sigma = np.linalg.svd(linear, compute_uv=False)
    negligible = tolerance * sigma[:, :1]
    rank = (sigma > negligible).sum(axis=-1)
    orders = np.tile(axis_indices(order), (len(linear), 1))
    frame, upper = gram_schmidt(linear, orders)
    kept = np.arange(3) < rank[:, None]
    pivots_hold = np.where(kept, np.abs(diagonal(upper)) > negligible, True).all(axis=-1)
    rest_is_empty = np.where(kept, True, length(upper) <= 3 * negligible).all(axis=-1)
    unfit = ~(pivots_hold & rest_is_empty)
    orders[unfit] = _independent_first(linear[unfit], rank[unfit])
    frame[unfit], upper[unfit] = gram_schmidt(linear[unfit], orders[unfit])

    upper *= magnitude[:, None, None] * kept[:, :, None]
    scale = np.where(kept, diagonal(upper), 1.0)
    slide = upper[:, :2, 2] / scale[:, 2:]
    heading = np.arctan2(slide[:, 1:], slide[:, :1])
    u, v, w = (frame[:, :, axis].reshape(*shape, 3) for axis in range(3))
    heading = heading.reshape(*shape, 1)
    by_axis = np.argsort(orders, axis=-1)
    return GoldmanFactors(
        translation=matrices[..., :3, 3].copy() if matrices.shape[-1] == 4 else np.zeros_like(u),
        rotation=_columns(frame, by_axis).reshape(*shape, 3, 3),
        scale=np.take_along_axis(scale, by_axis, axis=-1).reshape(*shape, 3),
        first_shear=Shear(v, u, (upper[:, 0, 1] / scale[:, 1]).reshape(shape)),
        second_shear=Shear(
            w, np.cos(heading) * u + np.sin(heading) * v, np.hypot(*slide.T).reshape(shape)
        ),
        rank=rank.reshape(shape),
        order=orders.reshape(*shape, 3),
        size=matrices.shape[-1],
    )


def split_projection(normal: ArrayLike, direction: ArrayLike) -> tuple[Array, Shear]:
    """Write the projection along `direction` onto a plane as `orthogonal @ shear.matrix()`.

    Both arguments are `(..., 3)`; the plane goes through the origin.
    """
    n, along = np.broadcast_arrays(
        unit(as_vectors(normal, 3, "normal")), unit(as_vectors(direction, 3, "direction"))
    )
    height = dot(n, along)
    reject(np.abs(height) < 1e-15, "direction", "lies in the plane")
    slide = n - along / height[..., None]
    upright = length(slide)[..., None] < 1e-15
    in_plane = unit(np.where(upright, perpendicular(n), slide))
    return np.eye(3) - n[..., :, None] * n[..., None, :], Shear(n, in_plane, length(slide))


def gram_schmidt(linear: Array, orders: Indices) -> tuple[Array, Array]:
    """Return the frame u*, v*, w* and the upper triangle, both with columns in `orders`.

    Householder QR gives the paper's frame, and stays orthogonal for any condition number.
    """
    frame, upper = np.linalg.qr(_columns(linear, orders))
    signs = np.where(diagonal(upper) < 0, -1.0, 1.0)
    handedness = np.where((orders[:, 1] - orders[:, 0]) % 3 == 1, 1.0, -1.0)
    signs[:, 2] = handedness * np.sign(determinant(frame)) * signs[:, 0] * signs[:, 1]
    return frame * signs[:, None, :], upper * signs[:, :, None]


def _independent_first(linear: Array, rank: Indices) -> Indices:
    """The order that starts with the widest pair of axes, or at rank 1 the longest axis."""
    axes = transposed(linear)
    area = length(np.cross(axes[:, _ORDERS[:, 0]], axes[:, _ORDERS[:, 1]]))
    reach = axis_lengths(linear)[:, _ORDERS[:, 0]]
    return _ORDERS[np.where(rank[:, None] >= 2, area, reach).argmax(axis=-1)]


def _columns(matrices: Array, order: Indices) -> Array:
    return np.take_along_axis(matrices, order[..., None, :], axis=-1)
