"""Tables of numbers from text, however people, Windows or a spreadsheet saved it."""

import codecs
import csv
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {
    "\u2212": "-",
    "\u00a0": " ",
    "\u202f": " ",
    "\ufeff": "",
    "\x1a": "",
    "\r\n": "\n",
    "\r": "\n",
    # How older Windows programs print infinity and NaN.
    "1.#INF": "inf",
    "1.#IND": "nan",
    "1.#QNAN": "nan",
}
# A spreadsheet's error, such as #DIV/0! or #N/A, is a bad value and no comment.
COMMENT = re.compile(r"(^```|#(?![A-Z/0]+[!?]|N/A)|//|^[ \t]*%).*", re.MULTILINE)
NEGATIVE_IN_BRACKETS = re.compile(r"\((\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)\)")
NUMBER = re.compile(
    r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII
)
_BRACKETS = str.maketrans("[]()", "    ")
_LINES_TO_JUDGE_BY = 200
LONGEST_LINE = 100_000


class MatrixFileError(ValueError):
    """A file that cannot be read. The message gives the place and the cause."""


@dataclass(frozen=True)
class Table:
    values: Array
    """`(rows, columns)`"""
    lines: list[int]
    """The line number of each row."""
    header: list[str]
    """The cells of the last line above the numbers."""


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:400]:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    # Numbers are ASCII, so an unknown code page can only garble titles and comments.
    text = data.decode(encoding or "utf-8", errors="replace")
    for odd, plain in _LOOKALIKES.items():
        text = text.replace(odd, plain)
    return text


def lines_of(text: str) -> list[str]:
    lines = text.split("\n")
    if max(map(len, lines)) > LONGEST_LINE:
        number = next(n for n, line in enumerate(lines, 1) if len(line) > LONGEST_LINE)
        raise MatrixFileError(f"line {number} is past the limit of {LONGEST_LINE:,} characters")
    return lines


def bad_cell(line: int, cell: str) -> MatrixFileError:
    cause = f'"{cell.strip()[:30]}" is not a number' if cell.strip() else "a value is missing"
    return MatrixFileError(f"line {line}: {cause}")


def read_table(text: str, widths: tuple[int, ...], check_size: Callable[[int, int], None]) -> Table:
    """Rows of one of these `widths`. `check_size(rows, width)` runs before they are parsed."""
    if "#" in text or "//" in text or "%" in text:
        commented = re.findall(r"^\s*#(.*)", text[:4000], re.MULTILINE)
        text = COMMENT.sub("", text)
    else:
        commented = []
    if "[" in text or "(" in text:
        text = NEGATIVE_IN_BRACKETS.sub(r"-\1", text).translate(_BRACKETS)
    lines = text.split("\n")
    numbers = [number for number, line in enumerate(lines, 1) if line.strip(' \t,;|"')]
    rows = [lines[number - 1] for number in numbers]

    start = next((index for index, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        raise MatrixFileError("there are no rows of numbers")
    split = _splitter(rows[start : start + _LINES_TO_JUDGE_BY], widths)
    if _counts_columns(split(rows[start])) and len(rows) > start + 1:
        start += 1
    header = re.findall(r"[^\s,;|\"]+", "".join((rows[:start] or commented)[-1:]))
    rows, numbers = rows[start:], numbers[start:]
    width = len(split(rows[0]))
    if width not in widths:
        expected = ", ".join(map(str, widths))
        raise MatrixFileError(
            f"line {numbers[0]} has {width} values; expected one of {expected}, "
            "or a header that names them"
        )
    stamped = len(header) > 9 and re.fullmatch(r"frame\w*|time\w*|t", header[0].lower())
    if stamped and width in (9, 12, 16):
        raise MatrixFileError(
            f'line {numbers[0]} has {width} values, too few for "{header[0]}" and a matrix'
        )
    check_size(len(rows), width)

    values = np.empty((len(rows), width))
    for index, row in enumerate(rows):
        cells = split(row)
        if len(cells) != width:
            raise MatrixFileError(
                f"line {numbers[index]} has {len(cells)} values, but line {numbers[0]} has {width}"
            )
        try:
            values[index] = cells
        except ValueError:
            bad = next(
                (cell for cell in cells if "," in cell or not NUMBER.fullmatch(cell.strip())), row
            )
            raise bad_cell(numbers[index], bad) from None
    return Table(values, numbers, header)


def cells_of(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


def _is_data(row: str) -> bool:
    """Mostly numbers. So a first row with a typo is an error, and is not skipped as a title."""
    cells = re.findall(r"[^\s,;|\"]+", row)
    numeric = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
    return numeric == len(cells) > 2 or (numeric > 2 and numeric > 0.7 * len(cells))


def _counts_columns(cells: list[str]) -> bool:
    """A header of 0, 1, 2 and so on, as data frames write."""
    names = [cell.strip() for cell in cells if cell.strip()]
    return len(names) > 3 and names == [str(index) for index in range(len(names))]


def _splitter(rows: list[str], widths: tuple[int, ...]) -> Callable[[str], list[str]]:
    """A function from a line to its cells, with decimal points."""
    sample = "\n".join(rows)
    words = rows[0].split()
    # Commas are decimal if something else already parts the values, and never mixes with them.
    spaced = len(words) in widths and all(NUMBER.fullmatch(word.strip('"')) for word in words)
    inner = rows[0].strip().rstrip(";")
    delimiter = next((mark for mark in (";", "|") if mark in inner), None)
    if delimiter is None and not spaced:
        delimiter = "," if "," in inner else None
    if delimiter is None and re.search(r"\d *\t *\t *[-\d]", sample) and not spaced:
        delimiter = "\t"

    # Beside decimal points, a comma in a number would mark thousands, and is left to fail.
    point = "," if "." in sample else "."

    def split(row: str) -> list[str]:
        row = row.strip().strip(";" if delimiter != ";" else "").rstrip(f" \t{delimiter or ''}")
        if delimiter is None:
            return row.replace('"', "").replace(",", point).split()
        if '"' in row:
            return [cell.replace(",", point) for cell in cells_of(row, delimiter)]
        return (row if delimiter == "," else row.replace(",", point)).split(delimiter)

    return split
