"""Matrices as Blender's console, NumPy and MATLAB print them, turned into plain rows."""

import re

from .number_table import NUMBER, MatrixFileError

_SIGNS = re.compile(r"Matrix ?[(\d]|array\(|tensor\(|\[|= *$|\d *\* *$|Columns? 1\b", re.MULTILINE)
_WRAPPING = re.compile(
    r"^>>>? .*|^[ \t]*(?!dtype|device)[A-Za-z_][\w.]{0,60}(\([:,\d ]{1,30}\))? ?=|<Matrix \dx\d|>"
    r"|\b(mathutils\.|np\.|numpy\.)?(Matrix|matrix|array|tensor)(?=\()|(dtype|device|grad_fn|requires_grad)=[^,)]*"
    r"|^Out\[\d+\]:|^[A-Za-z_][\w ]{0,60}: *(?=\[)",
    re.MULTILINE,
)
_COLUMNS = re.compile(r"Columns? (\d{1,4})( (through|and) \d{1,4})?:?")
_FACTOR = re.compile(r"\s*(1\.0e[+-]\d{1,3}) \*\s*")


def looks_printed(text: str) -> bool:
    return bool(_SIGNS.search(text[:2000]))


def plain_rows(text: str) -> str:
    """Each line stays where it was, so that messages can name it."""
    if re.search(r"(?<![\d.])\.\.\.,? *$|^ *\.\.\.", text, re.MULTILINE):
        raise MatrixFileError('the printout leaves rows out at "...": save the whole array')
    # NumPy wraps a long row. The line breaks go after it.
    text = re.sub(
        r"\[[^\[\]]*\],?", lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text
    )
    lines, factor = [], 1.0
    for line in text.split("\n"):
        if found := _FACTOR.fullmatch(line):
            factor, line = float(found[1]), ""
        elif "=" in line:
            factor = 1.0  # MATLAB gives each matrix of a stack its own.
        line = _WRAPPING.sub("", line)
        if "[" in line or "]" in line:
            line = line.replace(";", " ")
        if factor != 1 and not _COLUMNS.fullmatch(line.strip()):
            words = line.split()
            line = " ".join(
                repr(float(w) * factor) if NUMBER.fullmatch(w) and "," not in w else w
                for w in words
            )
        lines.append(line)
    return "\n".join(_with_columns_joined(lines))


def _with_columns_joined(lines: list[str]) -> list[str]:
    """MATLAB prints a wide matrix in pieces, each under a line such as "Columns 1 through 3"."""
    pieces: list[tuple[int, list[int]]] = []
    cells = [[line] for line in lines]
    for number, line in enumerate(lines):
        if found := _COLUMNS.fullmatch(line.strip()):
            pieces.append((int(found[1]), []))
            cells[number] = []
        elif line.strip() and pieces:
            pieces[-1][1].append(number)
    firsts: list[int] = []
    width = 0
    for column, rows in pieces:
        if column == 1:
            firsts, width = rows, 0
        elif not rows or len(rows) != len(firsts) or column != width + 1:
            raise MatrixFileError(f"the rows from column {column} on do not match those before")
        else:
            for first, row in zip(firsts, rows, strict=True):
                cells[first].append(cells[row].pop())
        width += len(lines[rows[0]].split()) if rows else 0
    return [" ".join(own) for own in cells]
