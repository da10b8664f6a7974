"""Tracks of matrices in text, CSV, .npy and NeRF's transforms.json."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ..arrays import Array, Indices
from ..matrix.euler import ORDERS
from .dialects import as_plain_table
from .json_poses import in_natural_order, read_json
from .layouts import NUKE, PROJECTION, WIDTHS, Place, Reading, Rows, by_name, by_width, from_llff
from .limits import MOST_BYTES, check_lines, check_size
from .named_table import read_named_table
from .number_table import MatrixFileError, decode, lines_of, read_table
from .printed import looks_printed, plain_rows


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
    numbers: Indices | None = None
    """The position of each among the poses listed, if some of those were lost."""
    first_stamp: float | None = None
    """That of the first pose listed, which may be lost."""
    length_unit: float = 1.0
    """In metres, if the header gives one."""
    notes: tuple[str, ...] = ()
    """What was assumed, skipped or lost."""


def read_matrices(
    path: str | Path | Sequence[str | Path],
    order: str = "AUTO",
    angles: str = "AUTO",
    euler_order: str = "XYZ",
    quaternion: str = "AUTO",
    sort: bool = False,
    rotations: str = "AUTO",
    body: str = "",
) -> MatrixFile:
    """Read a file, or several with one pose each. Raise `MatrixFileError` if that cannot be done.

    `order` is AUTO, ROWS or COLUMNS, `angles` AUTO, DEGREES or RADIANS, and `quaternion` AUTO,
    XYZW or WXYZ. `sort` orders JSON frames by the number in their `file_path`. `rotations` says
    whether three columns are EULER angles or a rotation VECTOR, and `body` names one of several.
    """
    choices = {
        "order": (order, ("AUTO", "ROWS", "COLUMNS")),
        "angles": (angles, ("AUTO", "DEGREES", "RADIANS")),
        "euler_order": (euler_order, tuple(ORDERS)),
        "quaternion": (quaternion, ("AUTO", "XYZW", "WXYZ")),
        "rotations": (rotations, ("AUTO", "EULER", "VECTOR")),
    }
    for name, (value, known) in choices.items():
        if value not in known:
            raise ValueError(
                f"{name} must be {', '.join(known[:-1])} or {known[-1]}, got {value!r}"
            )
    reading = Reading(order, angles, euler_order, quaternion, rotations, body)
    paths = (
        [Path(path)]
        if isinstance(path, str | PathLike)
        else sorted(map(Path, path), key=lambda own: in_natural_order(own.name))
    )
    if not paths:
        raise MatrixFileError("no file was given")
    listed = []
    for own in paths:
        with _named(own.name):
            listed.append(_read_file(own, reading, sort))
            if len(paths) > 1 and (count := len(listed[-1].matrices)) != 1:
                raise MatrixFileError(
                    f"it has {count} poses, and of several files each must have one"
                )
    rows = listed[0]
    if len(paths) > 1:
        rows = replace(
            rows,
            matrices=np.concatenate([own.matrices for own in listed]),
            place=lambda index: paths[index].name,
            stamps=None,
            settled=all(own.settled for own in listed),
        )
    with _named(paths[0].name):
        return _without_lost(rows, sort)


def matrices_in_text(text: str) -> MatrixFile:
    """As `read_matrices`, for what is on the clipboard."""
    return _without_lost(_read_text(decode(text.encode(errors="replace")), Reading(), False), False)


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


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MatrixFileError(f"{name}: {error.strerror or error}") from error
    except MatrixFileError as error:
        raise MatrixFileError(f"{name}: {error}") from None


def _read_file(path: Path, reading: Reading, sort: bool) -> Rows:
    suffix = path.suffix.lower()
    if path.stat().st_size > MOST_BYTES:
        raise MatrixFileError(f"the file is larger than the limit of {MOST_BYTES // 10**6:,} MB")
    if suffix == ".chan":
        raise MatrixFileError(NUKE)
    with open(path, "rb") as file:
        start = file.read(6)
        if start == b"\x93NUMPY":
            rows = _npy_rows(path)
            return from_llff(rows, _row_number) or by_width(rows, _row_number, [], reading)
        if suffix in (".npy", ".npz", ".pkl") or start[:4] == b"PK\x03\x04":
            raise MatrixFileError(
                "not a plain .npy array or text; pickles and archives are never read"
            )
        if suffix != ".json":
            check_lines(path)
        text = decode(start + file.read())
    return read_json(text, reading, sort) if suffix == ".json" else _read_text(text, reading, sort)


def _read_text(text: str, reading: Reading, sort: bool) -> Rows:
    if re.match(r"\s*(\[\s*)?\{", text[:200]):
        return read_json(text, reading, sort)
    text, notes = as_plain_table(text, reading.body)
    rows = _read_table(text, reading)
    if notes:
        # The columns of other bodies are no news.
        notes += [note for note in rows.notes if not note.startswith("Skipped")]
    return replace(rows, notes=tuple(notes) or rows.notes)


def _row_number(index: int) -> str:
    return f"row {index + 1}"


def _read_table(text: str, reading: Reading) -> Rows:
    lines, start = lines_of(text), text[:2000]
    if "POINTS2D" in start or (
        re.search(r"^\d+( \S+){7} \d+ \S+\.[A-Za-z]{3,4}$", start, re.MULTILINE)
        and "#" not in start
    ):
        raise MatrixFileError(
            "this looks like COLMAP's images.txt, whose poses run from the world to the camera: "
            "convert it to a NeRF transforms.json, as Nerfstudio does"
        )
    if re.search(r"^P(_rect_0)?\d: ", start, re.MULTILINE):
        raise MatrixFileError(PROJECTION)
    named = read_named_table(lines, partial(check_size, width=16), reading.order != "AUTO")
    if named:
        return by_name(named, reading)
    printed = looks_printed(text)
    table = read_table(plain_rows(text) if printed else text, WIDTHS, check_size)
    return by_width(
        table.values, lambda i: f"line {table.lines[i]}", table.header, reading, printed
    )


def _without_lost(rows: Rows, sort: bool) -> MatrixFile:
    stamps, notes, first = rows.stamps, list(rows.notes), None
    real = np.isfinite(rows.matrices).all(axis=(1, 2)) & (stamps is None or np.isfinite(stamps))
    kept, lost = np.flatnonzero(real), np.flatnonzero(~real)
    if not len(kept):
        raise MatrixFileError(f"{rows.place(0)} holds NaN or infinity, and so does every pose")
    if len(lost):
        places = ", ".join(rows.place(index) for index in lost[:3])
        more = f" and {len(lost) - 3:,} more" * (len(lost) > 3)
        notes.append(f"Left a gap for the lost pose at {places}{more}")
    numbers = kept if len(lost) else None
    if stamps is not None:
        first = float(stamps[np.isfinite(stamps)].min())
        late = np.diff(stamps[kept]) < 0
        # Without a name, values that go up and down may be no times at all.
        trusted = (
            sort or rows.stamp_name.startswith(("frame", "time")) or not (stamps[kept] % 1).any()
        )
        if late.any() and trusted:
            notes.append(
                f"Sorted the poses, which are out of order at {rows.place(kept[late.argmax() + 1])}"
            )
            kept = kept[np.argsort(stamps[kept], kind="stable")]
            late = np.diff(stamps[kept]) < 0
        if late.any():
            raise MatrixFileError(
                f"{rows.place(kept[late.argmax() + 1])}: the first column must be a rising frame "
                "or time, unless you turn on Sort"
            )
        repeats = np.r_[False, np.diff(stamps[kept]) == 0]
        if 2 * repeats.sum() > len(kept):
            notes.append("The first column is mostly the same, so it is no time and was ignored")
            return _without_lost(replace(rows, stamps=None, notes=(*rows.notes, notes[-1])), sort)
        if repeats.any():
            more = f" and {repeats.sum() - 1:,} more" * bool(repeats.sum() > 1)
            notes.append(
                f"Left out the repeated time at {rows.place(kept[repeats.argmax()])}{more}"
            )
            kept = kept[~repeats]
        stamps = stamps[kept]
    return MatrixFile(
        rows.matrices[kept],
        stamps,
        rows.stamp_name,
        rows.order,
        rows.settled,
        lambda index: rows.place(kept[index]),
        numbers,
        first,
        rows.length_unit,
        tuple(notes),
    )


def _npy_rows(path: Path) -> Array:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, TypeError, TokenError) as error:
        raise MatrixFileError(
            "the array is cut short, or holds pickled objects, which are never read"
        ) from error
    if array.dtype.kind not in "fiu":
        raise MatrixFileError(f"the array holds {array.dtype}, not real numbers")
    if array.shape[-2:] in ((3, 3), (3, 4), (4, 4)) and array.ndim <= 3:
        shape = (-1, array.shape[-2] * array.shape[-1])
    elif array.ndim in (1, 2) and array.shape[-1] in WIDTHS:
        shape = (-1, array.shape[-1])
    else:
        raise MatrixFileError(f"an array of shape {array.shape} is not a list of matrices")
    check_size(array.size // shape[1], shape[1])
    return np.array(array, np.float64).reshape(shape)
