"""How much a file of poses may hold, checked before it is parsed."""

import re
from pathlib import Path

from .number_table import LONGEST_LINE, MatrixFileError

MOST_MATRICES = 1_048_574
"""One for each frame that Blender has."""
MOST_BYTES = 1_000_000_000
_LINES_OF_A_BLOCK = 6
_NUMBER = re.compile(rb"[\d.]+")


def check_size(rows: int, width: int) -> None:
    if (count := rows // width if width < 5 else rows) > MOST_MATRICES:
        raise MatrixFileError(f"{count:,} matrices is past the limit of {MOST_MATRICES:,}")


def check_lines(path: Path) -> None:
    """Refuse a text with far too many lines, without holding it in memory."""
    with open(path, "rb") as file:
        start = file.read(LONGEST_LINE)
        if start.lstrip()[:1] in (b"{", b"[") and b'"' in start:
            return
        # A line of six numbers or more is a whole pose.
        sample = start.replace(b"\0", b"").split(b"\n")[-20:-1]
        is_wide = all(len(_NUMBER.findall(line)) > 5 for line in sample)
        lines = start.count(b"\n")
        while block := file.read(1 << 22):
            lines += block.count(b"\n")
    if lines > MOST_MATRICES * (1.1 if is_wide else _LINES_OF_A_BLOCK):
        raise MatrixFileError(f"{lines:,} lines is past the limit of {MOST_MATRICES:,} matrices")
