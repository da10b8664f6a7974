"""The maths of Polar Transform, in NumPy alone.

Functions take whole arrays, `(..., 3, 3)` or `(..., 4, 4)`, in float64, with column
vectors and quaternions as `(w, x, y, z)`. The names below are the public interface.
"""

from .drift import Renormalized, renormalize
from .goldman import GoldmanFactors, Shear, decompose_goldman, split_projection
from .interpolation import interpolate
from .matrix_files import MatrixFile, read_matrices, write_matrices
from .number_table import MatrixFileError
from .orthogonal import polar, polar_2x2, renormalize_step
from .ptrns import Factors, decompose
from .quaternion import matrix_from_quaternion, quaternion_from_matrix, slerp
from .stretch import factor_stretch, interpolate_stretch
from .track import Track, decompose_track, shear_amount

__all__ = [
    "Factors",
    "GoldmanFactors",
    "MatrixFile",
    "MatrixFileError",
    "Renormalized",
    "Shear",
    "Track",
    "decompose",
    "decompose_goldman",
    "decompose_track",
    "factor_stretch",
    "interpolate",
    "interpolate_stretch",
    "matrix_from_quaternion",
    "polar",
    "polar_2x2",
    "quaternion_from_matrix",
    "read_matrices",
    "renormalize",
    "renormalize_step",
    "shear_amount",
    "slerp",
    "split_projection",
    "write_matrices",
]
