"""From the matrices in a file to poses that an object can take, and their frames."""

import numpy as np

from ..arrays import Array, affine
from .limits import MOST_MATRICES
from .matrix_files import MatrixFile
from .number_table import MatrixFileError

Y_UP_TO_Z_UP = affine(np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]))
_CAMERA_FLIP = np.diag([1.0, -1, -1, 1])
# For each convention: the change of world axes (on the left) and of local axes (on the right).
_CONVENTIONS = {
    "Z_UP": (np.eye(4), np.eye(4)),
    "Y_UP": (Y_UP_TO_Z_UP, np.eye(4)),
    "OPENCV": (Y_UP_TO_Z_UP @ _CAMERA_FLIP, _CAMERA_FLIP),
}
TIME_UNITS = {"SECONDS": 1.0, "MILLISECONDS": 1e-3, "MICROSECONDS": 1e-6, "NANOSECONDS": 1e-9}
_IN_NAMES = dict(zip(("_s", "_ms", "_us", "_ns"), TIME_UNITS, strict=True))
_DATES = 9e8, 4e9
"""In seconds since 1970: from 1998 to 2096."""
_SLOWEST_TRACKER = 100.0
"""Seconds from pose to pose."""
_MOST_FRAMES_APART = 2000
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


def frames_of(
    file: MatrixFile, timing: str, frames_per_second: float, time_unit: str = "AUTO"
) -> Array:
    """Frames from 1. `timing` reads the first column as FRAMES or SECONDS, AUTO, or not (ROWS)."""
    stamps = file.stamps
    if stamps is None or timing == "ROWS":
        return 1.0 + (np.arange(len(file.matrices)) if file.numbers is None else file.numbers)
    first = stamps[0] if file.first_stamp is None else file.first_stamp
    unit, _ = time_unit_of(file, timing, time_unit)
    frames = 1 + (stamps - first) * (frames_per_second * TIME_UNITS[unit] if unit else 1.0)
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


def time_unit_of(file: MatrixFile, timing: str, time_unit: str = "AUTO") -> tuple[str, list[str]]:
    """The unit of the first column, or an empty name for frames. And what was assumed."""
    stamps, name = file.stamps, file.stamp_name
    if stamps is None or timing in ("ROWS", "FRAMES"):
        return "", []
    named = [unit for end, unit in _IN_NAMES.items() if name.endswith(end)]
    if time_unit != "AUTO" or named:
        return named[0] if time_unit == "AUTO" else time_unit, []
    interval = float(np.median(np.diff(stamps))) if len(stamps) > 1 else 0.0
    is_time = (
        name.startswith(("time", "sec")) or name == "t" or stamps[0] > 1e8 or (stamps % 1).any()
    )
    if timing == "AUTO" and ("frame" in name or not (is_time or interval > _MOST_FRAMES_APART)):
        return "", []
    dated = (unit for unit, size in TIME_UNITS.items() if _DATES[0] < stamps[0] * size < _DATES[1])
    unit = next(dated, "")
    # A clock that counts from a device's start says nothing by its size. Its interval does.
    has_run_long = stamps[0] > 1000 * interval
    if not unit and (has_run_long or (timing == "AUTO" and interval > _SLOWEST_TRACKER)):
        unit = next((n for n, size in TIME_UNITS.items() if interval * size <= 2), "NANOSECONDS")
    if unit in ("", "SECONDS"):
        return "SECONDS", []
    return unit, [f"Assumed that the times are in {unit.lower()}: see Time Unit"]
