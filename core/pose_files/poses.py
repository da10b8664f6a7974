"""From the matrices in a file to poses that an object can take, and their frames."""

import numpy as np

from ..arrays import Array, affine
from .matrix_files import MOST_MATRICES, MatrixFile
from .number_table import MatrixFileError

Y_UP_TO_Z_UP = affine(np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]))
_CAMERA_FLIP = np.diag([1.0, -1, -1, 1])
# For each convention: the change of world axes (on the left) and of local axes (on the right).
_CONVENTIONS = {
    "Z_UP": (np.eye(4), np.eye(4)),
    "Y_UP": (Y_UP_TO_Z_UP, np.eye(4)),
    "OPENCV": (Y_UP_TO_Z_UP @ _CAMERA_FLIP, _CAMERA_FLIP),
}
_TIME_UNITS = {"_s": 1.0, "_ms": 1e-3, "_us": 1e-6, "_ns": 1e-9}
_SINCE_1970 = {1e17: 1e-9, 1e14: 1e-6, 1e11: 1e-3, 1e8: 1.0}
"""A time stamp above each of these can only be in that unit."""
_CLOSEST_KEYS = 0.02


def poses_of(file: MatrixFile, axes: str, unit_scale: float, drop_perspective: bool) -> Array:
    """Affine `(n, 4, 4)` matrices in Blender's axes; `unit_scale` overrules the file's unit."""
    matrices = file.matrices.copy()
    weight = matrices[:, 3, 3]
    # A last row of (0, 0, 0, w) is no perspective, only an overall factor.
    projective = (np.abs(matrices[:, 3, :3]).max(axis=-1) > 1e-6) | (weight == 0)
    if projective.any() and not drop_perspective:
        raise MatrixFileError(
            f"{file.place(int(projective.argmax()))} has perspective, which an object cannot "
            "hold: turn on Drop Perspective to import the rest"
        )
    matrices /= np.where(projective, 1.0, weight)[:, None, None]
    unit_scale = file.length_unit if unit_scale == 1 else unit_scale
    world, own = _CONVENTIONS[axes]
    return world @ affine(matrices[:, :3, :3], matrices[:, :3, 3] * unit_scale) @ own


def frames_of(file: MatrixFile, timing: str, frames_per_second: float) -> Array:
    """Frames from 1. `timing` reads the first column as FRAMES or SECONDS, AUTO, or not (ROWS)."""
    stamps, name = file.stamps, file.stamp_name
    if stamps is None or timing == "ROWS":
        return 1.0 + (np.arange(len(file.matrices)) if file.numbers is None else file.numbers)
    first = stamps[0] if file.first_stamp is None else file.first_stamp
    units = [size for end, size in _TIME_UNITS.items() if name.endswith(end)]
    units += [size for least, size in _SINCE_1970.items() if first > least]
    unit = units[0] if units else 1.0
    if timing == "AUTO":
        named_time = name.startswith(("time", "sec")) or name == "t" or bool(units)
        counted = "frame" in name or (not named_time and (stamps % 1 == 0).all())
        timing = "FRAMES" if counted else "SECONDS"
    frames = 1 + (stamps - first) * (1.0 if timing == "FRAMES" else frames_per_second * unit)
    # Times are often printed with too few digits to land on their frames.
    if np.abs(frames - frames.round()).max() < 0.03 and (np.diff(frames.round()) > 0).all():
        frames = frames.round()

    frames = np.minimum(frames, 1e30).astype(np.float32).astype(np.float64)
    faults = {
        "is past Blender's last frame": frames > MOST_MATRICES,
        "is too close to the one before": np.diff(frames, prepend=-1.0) < _CLOSEST_KEYS,
    }
    for fault, bad in faults.items():
        if bad.any():
            raise MatrixFileError(
                f"the time at {file.place(int(bad.argmax()))} {fault}: set Timing to One per Frame"
            )
    return frames
