"""The full decomposition M = P T R N S (Shoemake and Duff, "Conclusions")."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Array, affine, as_matrices, blocks, determinant, dot, transposed
from .orthogonal import polar
from .quaternion import quaternion_from_matrix

_BLOCK = 32768
_AFFINE_ROW = (0.0, 0.0, 0.0, 1.0)
# Without a pivot, P's entries may grow to the inverse of this, and rounding error with them.
_SMALLEST_PIVOT = 1e-3


@dataclass(frozen=True)
class Factors:
    """The factors of `(..., 4, 4)` or `(..., 3, 3)` matrices."""

    perspective: Array
    """`(..., 4)`: the last row of P, which is (0, 0, 0, 1) for an affine matrix."""
    pivot: NDArray[np.int8]
    """`(...)`: the row that trades places with the last, left of P; 3 means none."""
    translation: Array
    """`(..., 3)`"""
    rotation: Array
    """`(..., 3, 3)`, with determinant +1."""
    sign: Array
    """`(...)`: N is this times the identity, -1 for a mirrored matrix."""
    stretch: Array
    """`(..., 3, 3)`, symmetric positive semi-definite."""
    size: int = 4
    """3 or 4: the size of the matrices that were decomposed."""

    @property
    def quaternion(self) -> Array:
        return quaternion_from_matrix(self.rotation)

    def affine_matrix(self) -> Array:
        """T R N S as `(..., 4, 4)`: the matrices without their perspective."""
        return affine(self.rotation @ self.stretch * self.sign[..., None, None], self.translation)

    def matrix(self) -> Array:
        """Multiply the factors back together."""
        matrices = self.affine_matrix()
        if self.size == 3:
            return matrices[..., :3, :3]
        matrices[..., 3, :] = np.einsum("...i,...ij->...j", self.perspective, matrices)
        return _swap_last_row(matrices, self.pivot)


def decompose(m: ArrayLike) -> Factors:
    """Factor `(..., 4, 4)` or `(..., 3, 3)` matrices of any rank as P T R N S."""
    matrices = as_matrices(m)
    shape, size = matrices.shape[:-2], matrices.shape[-1]
    flat = matrices.reshape(-1, size, size)
    count = len(flat)
    perspective, pivot = np.tile(_AFFINE_ROW, (count, 1)), np.full(count, 3, np.int8)
    translation, sign = np.zeros((count, 3)), np.empty(count)
    rotation, stretch = np.empty((count, 3, 3)), np.empty((count, 3, 3))

    for block in blocks(count, _BLOCK):
        part = flat[block]
        if size == 4:
            part = _without_perspective(part, perspective[block], pivot[block])
            translation[block] = part[:, :3, 3]
        q, stretch[block] = polar(part[:, :3, :3])
        sign[block] = np.sign(determinant(q))
        np.multiply(q, sign[block, None, None], out=rotation[block])

    return Factors(
        perspective.reshape(*shape, 4),
        pivot.reshape(shape),
        translation.reshape(*shape, 3),
        rotation.reshape(*shape, 3, 3),
        sign.reshape(shape),
        stretch.reshape(*shape, 3, 3),
        size,
    )


def _without_perspective(matrices: Array, perspective: Array, pivot: NDArray[np.int8]) -> Array:
    """Fill in P and the pivot, and return matrices whose first three rows are T R N S."""
    perspective[:, 3] = matrices[:, 3, 3]
    projective = np.flatnonzero(matrices[:, 3, :3].any(axis=-1))
    if not projective.size:
        return matrices

    # Of the four rows of the left 4x3 block, one is always a combination of the other three.
    # The block's left null space says which, and with what weights.
    u, sigma, _ = np.linalg.svd(matrices[projective, :, :3])
    u[:, :, :3] *= (sigma <= 4e-16 * sigma[:, :1])[:, None, :]
    null_projector = u @ transposed(u)
    strength = np.einsum("nii->ni", null_projector)
    row = np.where(strength[:, 3] >= _SMALLEST_PIVOT**2, 3, strength.argmax(axis=-1))
    pivot[projective] = row

    each = np.arange(len(row))
    combination = null_projector[each, :, row] / strength[each, row, None]
    weights = -_swap_last_row(combination[:, :, None], pivot[projective])[:, :3, 0]
    matrices = _swap_last_row(matrices, pivot)
    last_column = matrices[projective, :, 3]
    perspective[projective, :3] = weights
    perspective[projective, 3] = last_column[:, 3] - dot(weights, last_column[:, :3])
    return matrices


def _swap_last_row(matrices: Array, row: NDArray[np.int8]) -> Array:
    if np.all(row == 3):
        return matrices
    orders = np.array([[3, 1, 2, 0], [0, 3, 2, 1], [0, 1, 3, 2], [0, 1, 2, 3]])
    return np.take_along_axis(matrices, orders[row][..., None], axis=-2)
