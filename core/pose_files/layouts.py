"""From rows of numbers to matrices: by the names of the columns, or else by how many there are."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Mask, affine, axis_lengths, length, transposed
from ..matrix.diagnosis import collapsed_axes, shear_amount
from ..matrix.euler import ORDERS, quaternion_from_euler
from ..matrix.quaternion import matrix_from_quaternion, quaternion_from_turn
from .column_names import ANGLE_UNITS, LENGTH_UNITS, TIME_UNITS, UNITS
from .named_table import NamedTable
from .number_table import NUMBER, MatrixFileError

WIDTHS = (3, 4, 7, 8, 9, 10, 12, 13, 16, 17)
NUKE = (
    "this looks like Nuke's .chan format, which Blender's extension "
    '"Nuke Animation Format (.chan)" imports'
)
PROJECTION = (
    "this looks like a camera's projection matrix, with the lens in it: take the pose out first, "
    "as OpenCV's decomposeProjectionMatrix does"
)
_AFFINE_ROW = (0.0, 0.0, 0.0, 1.0)
_NANOSECONDS_SINCE_1970 = 1e17

Place = Callable[[int], str]


@dataclass(frozen=True)
class Reading:
    """How to read what a file leaves open. Each AUTO goes by the file, and says what it assumed."""

    order: str = "AUTO"
    angles: str = "AUTO"
    euler_order: str = "XYZ"
    quaternion: str = "AUTO"
    rotations: str = "AUTO"
    body: str = ""


@dataclass(frozen=True)
class Rows:
    """Every pose that a file lists. A lost one is not finite."""

    matrices: Array
    place: Place
    stamps: Array | None = None
    stamp_name: str = ""
    order: str = "ROWS"
    settled: bool = True
    length_unit: float = 1.0
    notes: tuple[str, ...] = ()


def by_name(table: NamedTable, reading: Reading) -> Rows:
    values, count = table.values, len(table.lines)
    notes: list[str] = []

    def place(index: int) -> str:
        return f"line {table.lines[index]}"

    for own in values.values():
        _require_storable(own.reshape(count, -1), place)
    found = Rows(np.tile(np.eye(4), (count, 1, 1)), place)
    if (entries := values.get("matrix")) is not None:
        found = _from_entries(entries, place, reading.order)
        if "rotation" in values and reading.order == "AUTO":
            found = checked_against_angles(found, values["rotation"])
            notes += found.notes
    elif "quaternion" in values:
        w_first = table.w_assumed_last and reading.quaternion == "WXYZ"
        found = Rows(
            _from_quaternions(np.roll(values["quaternion"], -w_first, axis=1), place), place
        )
        if table.w_assumed_last and reading.quaternion == "AUTO":
            notes.append("Assumed that W is last: see Quaternion")
    elif "rotation" in values:
        turns, note = _from_three_columns(table, reading)
        found, notes = Rows(_from_quaternions(turns, place), place), [*notes, *note]
    elif table.skipped:
        notes.append("The header names no rotation")
    matrices = found.matrices.copy()
    with np.errstate(invalid="ignore"):
        matrices[:, :3, :3] *= values.get("scale", np.ones((1, 3)))[:, None, :] / (
            100 if table.units.get("scale") == "%" else 1
        )
    if "location" in values:
        matrices[:, :3, 3] = values["location"]
    elif table.skipped and (entries is None or entries[0].size == 9):
        notes.append("The header names no location")
    for kind in ("location", "time"):
        if table.units.get(kind, "") not in (*UNITS, "", "-"):
            notes.append(
                f'The unit "{table.units[kind]}" of the {kind} is not known, and was ignored'
            )
    if table.skipped:
        notes.append(
            f"Skipped {', '.join(table.skipped[:12])}{' and more' * (len(table.skipped) > 12)}"
        )

    kind = "frame" if "frame" in values else "time"
    in_seconds = TIME_UNITS.get(table.units.get("time", ""))
    unit_name = {1.0: "_s", 1e-3: "_ms", 1e-6: "_us", 1e-9: "_ns"}.get(in_seconds or 0, "")
    return replace(
        found,
        matrices=matrices,
        stamps=values[kind][:, 0] if kind in values else None,
        stamp_name=kind + unit_name if kind in values else "",
        length_unit=LENGTH_UNITS.get(
            table.units.get("location") or table.units.get("matrix", ""), 1.0
        ),
        notes=tuple(notes),
    )


def _from_three_columns(table: NamedTable, reading: Reading) -> tuple[Array, list[str]]:
    """Quaternions from Euler angles or a rotation vector, and what was assumed."""
    angles, names = table.values["rotation"], [name.lower() for name in table.names]
    unit = reading.angles if reading.angles != "AUTO" else ANGLE_UNITS.get(table.units["rotation"])
    is_vicon = "sub frame" in names
    is_vector = reading.rotations == "VECTOR" or (reading.rotations == "AUTO" and is_vicon)
    # Surveyors turn by omega, then phi, then kappa, each about the camera's own axis.
    order = "ZYX" if "kappa" in names and reading.euler_order == "XYZ" else reading.euler_order
    notes = []
    if unit is None:
        real = angles[np.isfinite(angles)]
        small = np.abs(real).max(initial=0) < 6.3 and (real % 1).any()
        unit = "RADIANS" if small else "DEGREES"
        notes.append(
            f"Assumed {unit.lower()}: see Angles"
            if is_vector
            else f"Assumed {unit.lower()} and {order}: see Angles and Euler Order"
        )
    elif (
        reading.rotations == "AUTO"
        and not is_vector
        and reading.angles == "AUTO"
        and unit == "RADIANS"
    ):
        notes.append(
            f"Assumed Euler angles in the order {order}, and no rotation vector: see Rotations"
        )
    if is_vector and reading.rotations == "AUTO":
        notes.append("Assumed a rotation vector, which is Vicon's default: see Rotations")
    lost = ~np.isfinite(angles).all(axis=1, keepdims=True)
    angles = np.where(lost, 0.0, np.radians(angles) if unit == "DEGREES" else angles)
    turns = quaternion_from_turn(angles) if is_vector else quaternion_from_euler(angles, order)
    return np.where(lost, np.nan, turns), notes


def by_width(
    rows: Array, place: Place, header: list[str], reading: Reading, printed: bool = False
) -> Rows:
    if not len(rows):
        raise MatrixFileError("there are no matrices")
    _require_storable(rows, place)
    if rows.shape[1] in (3, 4):
        rows, place = _stacked(rows, place, printed)
    width, stamps = rows.shape[1], None
    euroc = width in (8, 17) and rows[0, 0] > _NANOSECONDS_SINCE_1970
    if width in (8, 10, 13, 17):
        stamps, rows = rows[:, 0], rows[:, 1:]
    if width in (7, 8) or (
        euroc and _are_unit(rows[:, 3:7]) and not _is_affine(rows.reshape(-1, 4, 4)).any()
    ):
        found = _from_tracker(rows, place, reading.quaternion, euroc)
    else:
        found = _from_entries(rows, place, reading.order)
    unknown = len(header) == width and not any(NUMBER.fullmatch(name) for name in header)
    if (
        unknown
        and width in (9, 10)
        and reading.order == "AUTO"
        and not _is_similarity(np.nan_to_num(found.matrices, posinf=0, neginf=0)).any()
    ):
        raise MatrixFileError(
            "the header's names are not known, and the numbers are no rotations: name the columns "
            "tx, rx, sx and so on, or set Order to read them as a 3x3 matrix"
        )
    note = f"The header's names are not known, so the {width} columns were read by their number"
    return replace(
        found,
        stamps=stamps,
        stamp_name=header[0].lower() if header else "",
        notes=(*found.notes, *[note] * unknown),
    )


def from_llff(rows: Array, place: Place) -> Rows | None:
    """LLFF lists a pose, the image's size and two depths. Its axes point down, right and back."""
    if rows.shape[1] != 17 or not len(rows) or not np.isfinite(rows).all():
        return None
    poses = rows[:, :15].reshape(-1, 3, 5)
    if not (_is_similarity(poses[..., :3]).all() and (poses[..., 4] > 1).all()):
        return None
    matrices = affine(poses[..., [1, 0, 2]] * [1, -1, 1], poses[..., 3])
    return Rows(
        matrices, place, notes=("Read as LLFF's poses_bounds, with a Blender camera's axes",)
    )


def checked_against_angles(found: Rows, angles: Array) -> Rows:
    """Some programs list the rotation from the world to the camera, beside the camera's angles."""
    real = np.isfinite(angles).all(axis=1) & np.isfinite(found.matrices).all(axis=(1, 2))
    listed, angles = found.matrices[real, :3, :3][:200], angles[real][:200]
    readings = (
        quaternion_from_euler(angles * unit, o) for o in ORDERS for unit in (np.pi / 180, 1)
    )
    options = np.array([matrix_from_quaternion(own) for own in readings])
    as_listed, reversed_ = (
        np.abs(options - own).max(axis=(1, 2, 3), initial=0).min() < 0.02
        for own in (listed, transposed(listed))
    )
    if as_listed:
        return found
    if not reversed_:
        return replace(found, notes=("The matrix does not agree with the angles, and was trusted",))
    matrices = affine(transposed(found.matrices[:, :3, :3]), found.matrices[:, :3, 3])
    note = "The angles show that the matrix runs from the world to the camera, so it was reversed"
    return replace(found, matrices=matrices, notes=(f"{note}: see Order",))


def _from_tracker(rows: Array, place: Place, order: str, euroc: bool) -> Rows:
    notes = []
    if not _are_unit(rows[:, 3:7]) and _are_unit(rows[:, :4]):
        rows = rows[:, [4, 5, 6, 0, 1, 2, 3]]
        notes.append("Took the first four columns for the quaternion, as they have unit length")
    if not _are_unit(rows[:, 3:7]):
        raise MatrixFileError(
            f"the last four columns are no quaternion, as in TUM's layout: {NUKE}. "
            "If it is something else, add a header that names the columns"
        )
    if order == "AUTO":
        order = "WXYZ" if euroc else "XYZW"
        source = "EuRoC" if euroc else "TUM"
        notes += [f"Assumed a location and a quaternion as {order}, as in {source}: see Quaternion"]
    matrices = _from_quaternions(np.roll(rows[:, 3:7], int(order == "XYZW"), axis=1), place)
    matrices[:, :3, 3] = rows[:, :3]
    return Rows(matrices, place, notes=tuple(notes))


def _are_unit(quaternions: Array) -> bool:
    sizes = length(quaternions)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return bool(len(sizes) and (np.abs(sizes - 1) < 0.02).all())


def _from_quaternions(quaternions: Array, place: Place) -> Array:
    sizes = length(quaternions)
    lost = ~np.isfinite(sizes) | (sizes == 0)
    if (odd := ~lost & (np.abs(sizes - 1) > 0.5)).any():
        raise MatrixFileError(
            f"the quaternion at {place(int(odd.argmax()))} is far from unit length"
        )
    matrices = affine(matrix_from_quaternion(np.where(lost[:, None], (1.0, 0, 0, 0), quaternions)))
    matrices[lost] = np.nan
    return matrices


def _from_entries(entries: Array, place: Place, order: str) -> Rows:
    """`(n, width)` as listed, or `(n, rows, columns)` where names give each entry its place."""
    named, rows = entries.ndim == 3, entries.reshape(len(entries), -1)
    by_rows, by_columns = _readings(rows)
    settled, real = order != "AUTO", np.flatnonzero(np.isfinite(rows).all(axis=1))
    if named and rows.shape[1] != 16:
        order, settled = "COLUMNS" if entries.shape[1] == 4 else "ROWS", True
    elif not settled and len(real):
        order, settled = _detect_order(
            by_rows[real], by_columns[real], rows.shape[1], lambda index: place(real[index])
        )
        if order == "ROWS" and _is_projection(by_rows[real]).all():
            raise MatrixFileError(f"{PROJECTION}. If it is a pose, set Order")
    order = "ROWS" if order == "AUTO" else order
    return Rows(
        by_rows if order == "ROWS" else by_columns, place, order=order, settled=settled or named
    )


def _require_storable(rows: Array, place: Place) -> None:
    """Blender holds transforms in float32."""
    if (bad := (np.isfinite(rows) & (np.abs(rows) >= 1e38)).any(axis=-1)).any():
        raise MatrixFileError(f"{place(int(bad.argmax()))} holds too large a number")


def _stacked(rows: Array, place: Place, printed: bool) -> tuple[Array, Place]:
    def blocks(height: int) -> Array:
        whole = rows[: len(rows) // height * height].reshape(-1, height, rows.shape[1])
        return whole[np.isfinite(whole).all(axis=(1, 2))]

    in_threes = len(rows) % 3 == 0 and _is_similarity(blocks(3)).all()
    if rows.shape[1] == 3:
        if len(rows) % 3 or not (in_threes or printed):
            raise MatrixFileError(f"{place(0)} has 3 values: for locations, add a header of x y z")
        return rows.reshape(-1, 9), lambda index: place(3 * index)
    square = (
        len(rows) % 4 == 0 and (_is_affine(blocks(4)) | _is_affine(transposed(blocks(4)))).all()
    )
    if in_threes and not square:
        return rows.reshape(-1, 12), lambda index: place(3 * index)
    if not square and len(rows) % 3 == 0 and (len(rows) == 3 or _is_projection(blocks(3)).all()):
        if not _is_projection(blocks(3)).all() and printed:
            return rows.reshape(-1, 12), lambda index: place(3 * index)
        raise MatrixFileError(f"{PROJECTION}. If it is a pose, add the row 0 0 0 1")
    if len(rows) % 4:
        start = len(rows) - len(rows) % 4
        raise MatrixFileError(
            f"the 4x4 block that begins at {place(start)} has only {len(rows) % 4} rows"
        )
    return rows.reshape(-1, 16), lambda index: place(4 * index)


def _is_projection(matrices: Array) -> Mask:
    """Two rows are in pixels, and lean toward the third by the image's center."""
    rows = matrices[:, :3, :3]
    sizes, leaning = length(rows), np.abs((rows[:, :2] * rows[:, 2:]).sum(axis=-1))
    return ((sizes[:, :2] > 50 * sizes[:, 2:]) & (leaning > 0.1 * sizes[:, :2] * sizes[:, 2:])).all(
        axis=1
    ) & (np.abs(sizes[:, 2] - 1) < 0.01)


def _readings(rows: Array) -> tuple[Array, Array]:
    if rows.shape[1] == 12:
        tops = rows.reshape(-1, 3, 4), transposed(rows.reshape(-1, 4, 3))
        by_rows, by_columns = (affine(top[:, :, :3], top[:, :, 3]) for top in tops)
        return by_rows, by_columns
    square = rows.reshape(-1, 4, 4) if rows.shape[1] == 16 else affine(rows.reshape(-1, 3, 3))
    return square, transposed(square)


def _detect_order(by_rows: Array, by_columns: Array, width: int, place: Place) -> tuple[str, bool]:
    """Rows, unless only columns give matrices that are affine, or rigid, or regular."""
    tests = [_is_similarity, lambda m: collapsed_axes(m) == 0] if width == 12 else [_is_affine]
    for test in tests:
        rows_fit, columns_fit = test(by_rows), test(by_columns)
        if rows_fit.all() != columns_fit.all() and (
            width != 12 or test is _is_similarity or not (rows_fit & columns_fit).any()
        ):
            return ("ROWS" if rows_fit.all() else "COLUMNS"), True
        if width == 16 and (rows_fit ^ columns_fit).all() and not rows_fit.all():
            other = int((rows_fit != rows_fit[0]).argmax())
            raise MatrixFileError(
                f"{place(0)} and {place(other)} disagree on row or column order: set Order"
            )
    return "ROWS", bool(np.allclose(by_rows, by_columns))


def _is_affine(matrices: Array) -> Mask:
    return np.abs(matrices[:, 3] - _AFFINE_ROW).max(axis=-1) <= 1e-6


def _is_similarity(matrices: Array) -> Mask:
    lengths = axis_lengths(matrices)
    even = np.ptp(lengths, axis=-1) < 0.01 * lengths.max(axis=-1)
    return even & (shear_amount(matrices) < 0.01)
