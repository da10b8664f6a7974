"""Files of particular programs, rewritten as the plain tables that all else here reads.

Every line stays on its number, so that an error can name it.
"""

import re
from itertools import pairwise

from .number_table import MatrixFileError, cells_of

_BLOCK_NUMBERS = re.compile(r"^[ \t]*\d+[ \t]+\d+[ \t]+\d+[ \t]*$", re.MULTILINE)
_MOTIVE_TYPES = re.compile(r'^[,;\t"]+Type"?[,;\t]"?(Rigid Body|Bone)', re.MULTILINE)
_MOTIVE_HEADER_WITHIN = 20


def as_plain_table(text: str, body: str) -> tuple[str, list[str]]:
    """And what was chosen. `body` names one of several that the file may hold."""
    if "Format Version" in text[:2000] or _MOTIVE_TYPES.search(text[:5000]):
        return _motive(text, body)
    lines = text.split("\n", 11)[:11]
    widths = [len(line.split()) for line in lines if line.strip()]
    if widths[:5] == [3, 4, 4, 4, 4] and _BLOCK_NUMBERS.match(text.lstrip()):
        # Open3D puts three numbers above each matrix.
        return _BLOCK_NUMBERS.sub("", text), []
    return text, []


def _motive(text: str, body: str) -> tuple[str, list[str]]:
    """OptiTrack's Motive names each column over several lines: its type, its body, and its axis."""
    *lines, rest = (text + "\n").split("\n", _MOTIVE_HEADER_WITHIN)
    delimiter = next((mark for mark in ";\t" if re.search(f'Frame"?{mark}', "".join(lines))), ",")
    rows = [[cell.strip() for cell in cells_of(line, delimiter)] for line in lines]
    last = next((number for number, row in enumerate(rows) if row[0] == "Frame"), 0)
    labelled = {row[1]: row for row in rows[1:last] if len(row) > 2}
    if not {"Type", "Name", ""} <= labelled.keys():
        raise MatrixFileError("this export of Motive has no header: export it again with one")
    columns = list(zip(labelled["Type"], labelled["Name"], labelled[""], rows[last], strict=False))[
        2:
    ]
    bodies = list(dict.fromkeys(name for _, name, part, _ in columns if part == "Rotation"))
    if not bodies:
        raise MatrixFileError("it has only markers: export a rigid body or a bone from Motive")
    if (body := body or bodies[0]) not in bodies:
        raise MatrixFileError(f'there is no "{body}": set Body to one of {", ".join(bodies[:8])}')

    settings = dict(pair for row in rows[:last] for pair in pairwise(row))
    is_quaternion = settings.get("Rotation Type", "Quaternion") == "Quaternion"
    names = {
        "Position": f"pos_{{}} ({settings.get('Length Units', 'Meters')})",
        "Rotation": "q{}" if is_quaternion else "rot_{} (deg)",
    }
    header = ["sample", "time (s)"] + [
        names[part].format(axis)
        if name == body and part in names and "Marker" not in kind
        else "other"
        for kind, name, part, axis in columns
    ]
    others = f". For one of {', '.join(n for n in bodies[:8] if n != body)}, set Body"
    note = f'Read "{body}"{others if len(bodies) > 1 else ""}'
    if not is_quaternion:
        note += f". Its angles are listed as {settings['Rotation Type']}: check Euler Order"
    return "\n".join([""] * last + [delimiter.join(header), *lines[last + 1 :], rest]), [note]
