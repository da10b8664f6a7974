"""Tracks of matrices in text, CSV, .npy and NeRF's transforms.json."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array, affine, axis_lengths, transposed
from ..matrix.diagnosis import collapsed_axes, shear_amount
from .number_table import MatrixFileError, decode, read_table

MOST_MATRICES = 1_048_574
"""One for each frame that Blender has."""
MOST_BYTES = 1_000_000_000
_WIDTHS = (4, 9, 10, 12, 13, 16, 17)
_AFFINE_ROW = (0.0, 0.0, 0.0, 1.0)

Place = Callable[[int], str]


@dataclass(frozen=True)
class MatrixFile:
    matrices: Array
    """`(n, 4, 4)`, for column vectors."""
    stamps: Array | None
    """The leading frame or time of each, if the file has them."""
    stamp_name: str
    """The header above the stamps, in lower case."""
    order: str
    """ROWS or COLUMNS, as read."""
    settled: bool
    """False if the other order would have made as much sense, and given other matrices."""
    place: Place
    """Where in the file a matrix is, for messages."""


def read_matrices(path: str | Path, order: str = "AUTO") -> MatrixFile:
    """Read a file, or raise `MatrixFileError`. `order` is AUTO, ROWS or COLUMNS."""
    if order not in ("AUTO", "ROWS", "COLUMNS"):
        raise ValueError(f"order must be AUTO, ROWS or COLUMNS, got {order!r}")
    path = Path(path)
    try:
        return _interpret(*_read_rows(path), order)
    except OSError as error:
        raise MatrixFileError(f"{path.name}: {error.strerror or error}") from error
    except MatrixFileError as error:
        raise MatrixFileError(f"{path.name}: {error}") from None


def write_matrices(path: str | Path, matrices: Array, frames: Array) -> None:
    """Write `(n, 4, 4)` by rows, in the format that the suffix names. Only text keeps `frames`."""
    suffix = Path(path).suffix.lower()
    with open(path, "wb") as file:
        if suffix == ".npy":
            np.save(file, matrices, allow_pickle=False)
        elif suffix == ".json":
            entries = [{"transform_matrix": matrix} for matrix in matrices.tolist()]
            file.write(json.dumps({"frames": entries}).encode())
        else:
            delimiter, comment = (",", "") if suffix == ".csv" else (" ", "# ")
            names = ["frame", *(f"m{row}{column}" for row in range(4) for column in range(4))]
            table = np.column_stack([frames, matrices.reshape(-1, 16)])
            np.savetxt(
                file, table, "%.9g", delimiter, header=delimiter.join(names), comments=comment
            )


def _read_rows(path: Path) -> tuple[Array, Place, list[str]]:
    if path.stat().st_size > MOST_BYTES:
        raise MatrixFileError(f"the file is larger than the limit of {MOST_BYTES // 10**6:,} MB")
    with open(path, "rb") as file:
        start = file.read(6)
        if start == b"\x93NUMPY":
            return _npy_rows(path), lambda index: f"row {index + 1}", []
        if path.suffix.lower() in (".npy", ".npz", ".pkl") or start[:4] == b"PK\x03\x04":
            raise MatrixFileError(
                "not a plain .npy array or text; pickles and archives are never read"
            )
        text = decode(start + file.read())
    if text[:200].lstrip().startswith("{") or path.suffix.lower() == ".json":
        return _json_rows(text), lambda index: f"frames[{index}]", []
    table = read_table(text, _WIDTHS, _check_size)
    return table.values, lambda index: f"line {table.lines[index]}", table.header


def _check_size(rows: int, width: int) -> None:
    if (count := rows // 4 if width == 4 else rows) > MOST_MATRICES:
        raise MatrixFileError(f"{count:,} matrices is past the limit of {MOST_MATRICES:,}")


def _npy_rows(path: Path) -> Array:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise MatrixFileError(
            "the array is cut short, or holds pickled objects, which are never read"
        ) from error
    if array.dtype.kind not in "fiu":
        raise MatrixFileError(f"the array holds {array.dtype}, not real numbers")
    if array.shape[-2:] in ((3, 3), (3, 4), (4, 4)) and array.ndim <= 3:
        shape = (-1, array.shape[-2] * array.shape[-1])
    elif array.ndim in (1, 2) and array.shape[-1] in _WIDTHS:
        shape = (-1, array.shape[-1])
    else:
        raise MatrixFileError(f"an array of shape {array.shape} is not a list of matrices")
    _check_size(array.size // shape[1], shape[1])
    return np.array(array, np.float64).reshape(shape)


def _json_rows(text: str) -> Array:
    _check_size(text.count('"transform_matrix"'), 16)
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise MatrixFileError(f"line {error.lineno}: {error.msg}") from error
    except (RecursionError, ValueError) as error:
        raise MatrixFileError("the JSON cannot be read") from error
    frames = document.get("frames") if isinstance(document, dict) else None
    if not isinstance(frames, list):
        raise MatrixFileError('there is no "frames" list')
    rows = np.tile(np.eye(4).ravel(), (len(frames), 1))
    for index, frame in enumerate(frames):
        try:
            matrix = np.array(frame["transform_matrix"], np.float64)
        except (KeyError, TypeError, ValueError, OverflowError):
            matrix = np.empty(0)
        if matrix.shape not in ((4, 4), (3, 4), (16,)):
            raise MatrixFileError(f'frames[{index}] has no 4x4 "transform_matrix"')
        rows[index, : matrix.size] = matrix.ravel()
    return rows


def _interpret(rows: Array, place: Place, header: list[str], order: str) -> MatrixFile:
    if not len(rows):
        raise MatrixFileError("there are no matrices")
    # Blender holds transforms in float32.
    if (bad := ~(np.abs(rows) < 1e38).all(axis=-1)).any():
        raise MatrixFileError(
            f"{place(int(bad.argmax()))} holds NaN, infinity or too large a number"
        )
    if rows.shape[1] == 4:
        rows, place = _stacked(rows, place)

    stamps = None
    if rows.shape[1] in (10, 13, 17):
        stamps, rows = rows[:, 0], rows[:, 1:]
        if (late := np.diff(stamps) <= 0).any():
            raise MatrixFileError(
                f"{place(int(late.argmax()) + 1)}: the first column must be a rising frame or time"
            )
    by_rows, by_columns = _readings(rows)
    settled = order != "AUTO"
    if not settled:
        order, settled = _detect_order(by_rows, by_columns, rows.shape[1], header, place)
    matrices = by_rows if order == "ROWS" else by_columns
    return MatrixFile(matrices, stamps, header[0].lower() if header else "", order, settled, place)


def _stacked(rows: Array, place: Place) -> tuple[Array, Place]:
    blocks = rows[: len(rows) // 4 * 4].reshape(-1, 4, 4)
    square = len(rows) % 4 == 0 and (_is_affine(blocks) | _is_affine(transposed(blocks))).all()
    if not square and len(rows) % 3 == 0 and _is_similarity(rows.reshape(-1, 3, 4)).all():
        return rows.reshape(-1, 12), lambda index: place(3 * index)
    if len(rows) % 4:
        start = len(rows) - len(rows) % 4
        raise MatrixFileError(
            f"the 4x4 block that begins at {place(start)} has only {len(rows) % 4} rows"
        )
    return rows.reshape(-1, 16), lambda index: place(4 * index)


def _readings(rows: Array) -> tuple[Array, Array]:
    if rows.shape[1] == 12:
        tops = rows.reshape(-1, 3, 4), transposed(rows.reshape(-1, 4, 3))
        by_rows, by_columns = (affine(top[:, :, :3], top[:, :, 3]) for top in tops)
        return by_rows, by_columns
    square = rows.reshape(-1, 4, 4) if rows.shape[1] == 16 else affine(rows.reshape(-1, 3, 3))
    return square, transposed(square)


def _detect_order(
    by_rows: Array, by_columns: Array, width: int, header: list[str], place: Place
) -> tuple[str, bool]:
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
    names = [name[-2:] for name in header[-width:][:2]]
    if names in (["00", "01"], ["11", "12"]):
        return "ROWS", True
    if names in (["00", "10"], ["11", "21"]):
        return "COLUMNS", True
    return "ROWS", bool(np.allclose(by_rows, by_columns))


def _is_affine(matrices: Array) -> np.ndarray:
    return np.abs(matrices[:, 3] - _AFFINE_ROW).max(axis=-1) <= 1e-6


def _is_similarity(matrices: Array) -> np.ndarray:
    lengths = axis_lengths(matrices)
    even = np.ptp(lengths, axis=-1) < 0.01 * lengths.max(axis=-1)
    return even & (shear_amount(matrices) < 0.01)
