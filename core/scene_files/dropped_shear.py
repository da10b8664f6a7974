"""Whether channels are what is left of some matrices once Blender has dropped their shear.

Blender takes the lengths of the axes for the scale. For the rotation it treats the normalized
axes as if they were square, which is not the nearest rotation, so polar decomposition cannot
stand in for it.
"""

import numpy as np

from ..arrays import Array, axis_lengths, determinant, length, transposed, unit
from ..matrix.diagnosis import collapsed_axes
from ..matrix.quaternion import quaternion_from_matrix

_AGREEMENT = 5e-4
"""Well above float32's rounding in a deep rig, and well below a frame of visible motion."""


def gives_scales(matrices: Array, scales: Array) -> bool:
    """The order and signs of the scales are the file's business, and do not count."""
    ours, theirs = np.sort(axis_lengths(matrices)), np.sort(np.abs(scales))
    return bool((np.abs(ours - theirs) <= _AGREEMENT * ours[:, 2:] + 1e-7 * ours.max()).all())


def gives_rotations(matrices: Array, rotations: Array) -> bool:
    """Both are `(n, 3, 3)`. A matrix that flattens space has no rotation to compare."""
    axes = transposed(unit(transposed(matrices)))
    axes = axes * np.where(determinant(axes) < 0, -1.0, 1.0)[:, None, None]
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = np.moveaxis(axes, 0, -1)
    # There are four formulas for a quaternion, which agree only without shear. Where two suit a
    # matrix equally, rounding decides which one Blender takes, so any of them will do.
    formulas = np.array(
        [
            [1 + xx + yy + zz, zy - yz, xz - zx, yx - xy],
            [zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx],
            [xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy],
            [yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz],
        ]
    )
    ours, theirs = unit(formulas.swapaxes(1, 2)), quaternion_from_matrix(rotations)
    gaps = np.minimum(length(ours - theirs), length(ours + theirs)).min(axis=0)
    return bool(((gaps <= _AGREEMENT) | (collapsed_axes(matrices) > 0)).all())
