"""Tables whose header names the columns of a pose. Other columns are skipped, text or not."""

import re
from collections.abc import Callable, Container
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

import numpy as np

from ..arrays import Array
from .column_names import UNITS, Column, column_named
from .column_roles import entries_of, most_numbered, places_of, with_numbered_axes
from .number_table import COMMENT, NEGATIVE_IN_BRACKETS, NUMBER, MatrixFileError, bad_cell, cells_of

_HEADER_WITHIN = 100
_DELIMITERS = (";", "\t", "|", ",", " ")
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d\d?):(\d\d(?:\.\d{1,12})?)")
_DATE = re.compile(r"[\d-]{10}[T ]\d\d:\d\d:\d\d(\.\d{1,12})?(Z|[+-][\d:]{2,5})?")
_POSE_KINDS = ("location", "quaternion", "rotation", "scale", "bare")


@dataclass(frozen=True)
class NamedTable:
    values: dict[str, Array]
    """Of those there are: `frame` or `time` `(n, 1)`, `location`, `quaternion` (w first),
    `rotation`, `scale`, and `matrix`: `(n, rows, columns)`, or `(n, width)` if numbered through."""
    units: dict[str, str]
    lines: list[int]
    skipped: list[str]
    w_assumed_last: bool
    """Whether the quaternion is numbered 1 to 4, which programs do in either order."""
    names: list[str]


def read_named_table(
    lines: list[str], check_size: Callable[[int], None], entries_as_listed: bool
) -> NamedTable | None:
    """None if no line is such a header."""
    start, names = _find_header(lines)
    if not names:
        return None
    body = list(enumerate(lines[start:], start + 1))
    below = body[0][1].lstrip("#%/ ") if body else ""
    if set(re.findall(r"[^\s,;|()\[\]-]+", below.lower())) <= UNITS and below.strip():
        body[0] = start + 1, below  # The units may be a comment too.
    body = [(number, line) for number, line in body if COMMENT.sub("", line).strip(' \t,;|"')]
    if not body:
        raise MatrixFileError("there are no rows of numbers")
    check_size(len(body))
    columns = [column_named(name) for name in names]
    if not any(NUMBER.fullmatch(word) for word in re.split(r'[\s,;|"]+', body[0][1])) and body[1:]:
        units = [cell.strip(" []()").lower() for cell in _splitter(body[0], len(names))(body[0][1])]
        units = [""] * (len(names) - len(units)) * (not names[0]) + units + [""] * len(names)
        columns = [c._replace(unit=c.unit or unit) for c, unit in zip(columns, units, strict=False)]
        body = body[1:]

    split = _splitter(body[0], len(names))
    if len(split(body[0][1])) == len(names) + 1:
        names, columns = ["", *names], [Column(), *columns]  # An index has no name of its own.
    places = places_of(columns, names, entries_as_listed)
    used = sorted({int(index) for own in places.values() for index in own.ravel()})
    table = np.zeros((len(body), len(names)))
    # The last part of a timecode counts frames, at a rate that the file does not give.
    clocks = [index for index in places.get("time", ()) if "code" not in names[index].lower()]
    table[:, used] = _numbers(body, split, used, len(names), clocks)
    skipped = [name.strip() or f"column {i + 1}" for i, name in enumerate(names) if i not in used]
    for kind, own in places.items():
        if len({columns[index].unit for index in own.ravel()} & UNITS) > 1 and kind != "matrix":
            raise MatrixFileError(f"the columns of the {kind} have different units")
    values = {kind: table[:, own] for kind, own in places.items()}
    if (rest := values.pop("nanoseconds", None)) is not None and not (rest >= 1e9).any():
        values["time"] = np.floor(values["time"]) + 1e-9 * rest
    return NamedTable(
        values,
        {kind: max(columns[i].unit for i in own.ravel()) for kind, own in places.items()},
        [number for number, _ in body],
        skipped,
        "quaternion" in places and columns[places["quaternion"][0]].part == "4",
        [name.strip() for name in names],
    )


def _find_header(lines: list[str]) -> tuple[int, list[str]]:
    """Its line number and names. The last one counts: a comment above may describe it too."""
    found: tuple[int, list[str]] = 0, []
    for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
        words = re.findall(r'[^\s,;|"]+', COMMENT.sub("", line))
        if len(words) < 3 or 2 * sum(bool(NUMBER.fullmatch(word)) for word in words) <= len(words):
            found = (number, names) if (names := _header(line)) else found
        elif found[1]:
            # A comment that does not fit the numbers is only prose.
            width = len(_splitter((number, line), len(found[1]))(line))
            prose = COMMENT.match(lines[found[0] - 1].lstrip()) and width - len(found[1]) not in (
                0,
                1,
            )
            return (0, []) if prose else found
    return found


def _header(line: str) -> list[str]:
    """The names in the line, if at least three of them are parts of a pose."""
    commented, line = COMMENT.match(line.lstrip()), line.lstrip("#%/ ")
    best: list[str] = []
    line, most = re.sub(r"^[\w ]{1,40}: +(?!0)", "", line) if commented else line, 2
    for delimiter in _DELIMITERS:
        if delimiter == " ":
            names = re.findall(r'[^\s"]+(?: [(\[][^)\]]{0,20}[)\]])?', line)
        else:
            # The comma in R(1,2) parts no names.
            names = cells_of(re.sub(r"(?<=[(\[]\d),(?= ?\d[)\]])", " ", line), delimiter)
        columns = [column_named(name) for name in names[:500]]
        entries = entries_of(columns)
        parts = with_numbered_axes(columns, entries)
        known = sum(c.kind in _POSE_KINDS for c in parts) + most_numbered(columns, entries)
        if known > most and not (commented and delimiter == " " and 2 * known <= len(names) < 15):
            best, most = names, known
    while best and not best[-1].strip():
        best.pop()
    return best


def _splitter(row: tuple[int, str], width: int) -> Callable[[str], list[str]]:
    def split(line: str, delimiter: str) -> list[str]:
        # What looks like a comment may be text in a cell.
        bare = COMMENT.sub("", line)
        if bare != line and len(cells := split(bare, delimiter)) >= width:
            return cells
        if delimiter == " ":
            return line.replace('"', "").split()
        cells = cells_of(line, delimiter)
        while len(cells) > width and not cells[-1].strip():
            cells.pop()
        return cells

    counts = {own: len(split(row[1], own)) for own in _DELIMITERS}
    best = min(_DELIMITERS, key=lambda own: abs(counts[own] - width - 0.25))
    return partial(split, delimiter=best)


def _numbers(
    body: list[tuple[int, str]],
    split: Callable[[str], list[str]],
    used: list[int],
    width: int,
    clocks: Container[int],
) -> Array:
    values = np.empty((len(body), len(used)))
    sample = [cell for _, line in body[:200] for i, cell in enumerate(split(line)) if i in used]
    # Beside decimal points, a comma in a number would mark thousands, and is left to fail.
    point = "," if any("." in cell for cell in sample) else "."
    for index, (number, line) in enumerate(body):
        cells = split(line)
        if not max(used) < len(cells) <= width:
            raise MatrixFileError(f"line {number} has {len(cells)} values, but the header {width}")
        own = [cells[column].replace(",", point) for column in used]
        try:
            values[index] = own
        except ValueError:
            # A tracker leaves the cells of a lost pose empty.
            lost = sum(not cell.strip() for cell in own) >= max(len(own) - 1, 2)
            own = [NEGATIVE_IN_BRACKETS.sub(r"-\1", c.strip(" '")) or "nan" * lost for c in own]
            own = ["nan" if cell.upper() in ("NA", "NULL", "NONE") else cell for cell in own]
            own = [_in_seconds(c) if at in clocks else c for at, c in zip(used, own, strict=True)]
            for cell in (c for c in own if "," in c or not NUMBER.fullmatch(c)):
                raise bad_cell(number, cell) from None
            values[index] = own
    return values


def _in_seconds(cell: str) -> str:
    """From a time such as 0:01:30.5 or 2024-05-01T12:00:00.25Z. Anything else stays as it is."""
    if clock := _CLOCK.fullmatch(cell):
        return repr(3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3]))
    try:
        moment = datetime.fromisoformat(cell if _DATE.fullmatch(cell) else "")
    except ValueError:
        return cell
    return repr(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
