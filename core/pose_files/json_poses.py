"""Poses in JSON, as NeRF and Nerfstudio write them."""

import json
import re
from dataclasses import replace

import numpy as np

from .layouts import Reading, Rows, by_width
from .limits import check_size
from .number_table import MatrixFileError

_DEEPEST_JSON = 64
_LISTS = ("frames", "camera_path")
_MATRICES = ("transform_matrix", "camera_to_world", "transform")


def in_natural_order(name: str) -> list[tuple[int, str]]:
    """So that frame 2 comes before frame 10."""
    parts = (part.lstrip("0") if part.isdecimal() else part for part in re.split(r"(\d+)", name))
    return [(len(part) * part.isdecimal(), part.lower()) for part in parts]


def read_json(text: str, reading: Reading, sort: bool) -> Rows:
    check_size(max(text.count(f'"{name}"') for name in _MATRICES), 16)
    letters = np.frombuffer(text.encode(errors="replace"), np.uint8)
    opening, closing = (np.isin(letters, list(own)) for own in (b"[{", b"]}"))
    if np.cumsum(np.where(opening[opening | closing], 1, -1)).max(initial=0) > _DEEPEST_JSON:
        raise MatrixFileError(f"the JSON is nested past the limit of {_DEEPEST_JSON} levels")
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise MatrixFileError(f"line {error.lineno}: {error.msg}") from error
    except (RecursionError, ValueError) as error:
        raise MatrixFileError("the JSON cannot be read") from error
    document = document if isinstance(document, dict) else {"frames": document}
    listed = next((name for name in _LISTS if name in document), "frames")
    frames = document.get(listed)
    if not isinstance(frames, list):
        raise MatrixFileError('there is no "frames" list')
    rows = np.tile(np.eye(4).ravel(), (len(frames), 1))
    for index, frame in enumerate(frames):
        try:
            matrix = np.array(frame[next(name for name in _MATRICES if name in frame)], np.float64)
        except (StopIteration, TypeError, ValueError, OverflowError):
            matrix = np.empty(0)
        if matrix.shape not in ((4, 4), (3, 4), (16,), (12,)):
            raise MatrixFileError(f'{listed}[{index}] has no 4x4 "transform_matrix"')
        rows[index, : matrix.size] = matrix.ravel()
    names = [in_natural_order(str(frame.get("file_path", ""))) for frame in frames]
    order = sorted(range(len(names)), key=names.__getitem__)
    unsorted = order != list(range(len(names))) and not sort
    order = order if sort else list(range(len(names)))
    found = by_width(rows[order], lambda index: f"{listed}[{order[index]}]", [], reading)
    rate = str(document.get("fps")) if listed == "camera_path" else ""
    if re.fullmatch(r"[1-9]\d{0,5}(\.\d*)?", rate):
        found = replace(found, stamps=np.arange(len(frames)) / float(rate), stamp_name="time_s")
    note = "The frames are not listed in the order of their file_path: Sort puts them so"
    return replace(found, notes=(*found.notes, *[note] * unsorted))
