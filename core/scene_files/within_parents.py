"""From world matrices to those within a parent."""

import numpy as np

from ..arrays import Array, affine, determinant, transposed


def within_parents(parents: Array, worlds: Array) -> Array:
    """`inv(parents) @ worlds` for `(..., 4, 4)`, where no parent is flat.

    By cross products, which is several times as fast as `np.linalg.solve`.
    """
    axes = transposed(parents[..., :3, :3])
    inverse = np.cross(axes[..., [1, 2, 0], :], axes[..., [2, 0, 1], :])
    inverse /= determinant(parents)[..., None, None]
    offsets = worlds[..., :3, 3:] - parents[..., :3, 3:]
    return affine(inverse @ worlds[..., :3, :3], (inverse @ offsets)[..., 0])
