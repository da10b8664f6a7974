"""The maths of Polar Transform, in NumPy alone.

Functions take whole arrays, `(..., 3, 3)` or `(..., 4, 4)`, in float64, with column
vectors and quaternions as `(w, x, y, z)`. The names below are the public interface.
"""

from .matrix.diagnosis import shear_amount
from .matrix.drift import Renormalized, renormalize
from .matrix.goldman import GoldmanFactors, Shear, decompose_goldman, split_projection
from .matrix.orthogonal import polar, polar_2x2, renormalize_step
from .matrix.ptrns import Factors, decompose
from .matrix.quaternion import matrix_from_quaternion, quaternion_from_matrix, slerp
from .matrix.stretch import factor_stretch, interpolate_stretch
from .motion.interpolation import interpolate
from .motion.track import Track, decompose_track
from .pose_files.matrix_files import MatrixFile, read_matrices, write_matrices
from .pose_files.number_table import MatrixFileError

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
