"""Which of a header's columns hold each part of a pose."""

import re
from collections import defaultdict

import numpy as np

from ..arrays import Indices
from .column_names import Column, column_named
from .number_table import MatrixFileError

Parts = dict[str, dict[str, int]]
"""For each kind of column: which column holds each of its axes."""


def places_of(columns: list[Column], names: list[str], as_listed: bool) -> dict[str, Indices]:
    """Which columns hold each part of the pose."""
    entries = entries_of(columns)
    if (count := most_numbered(columns, entries)) > entries.size:
        raise MatrixFileError(f"the header names {count} entries, which make no whole matrix")
    parts = _named_parts(with_numbered_axes(columns, entries), names)

    wanted = {"frame": [""]} if parts["frame"] else {"time": [""], "nanoseconds": [""]}
    if entries.size < 12:
        wanted["location"] = [*"xyz"]
        wanted["scale"] = [""] * 3 if parts["scale"].keys() == {""} else [*"xyz"]
    if not entries.size:
        wanted |= {"quaternion": [*"wxyz"]} if parts["quaternion"] else {"rotation": [*"xyz"]}
    elif entries.size == 9 and parts["rotation"].keys() == {*"xyz"}:
        wanted["rotation"] = [*"xyz"]  # They show which way the matrix runs.
    places = {"matrix": np.sort(entries.ravel()) if as_listed else entries} if entries.size else {}
    for kind, axes in wanted.items():
        if parts[kind] and (missing := [axis for axis in axes if axis not in parts[kind]]):
            raise MatrixFileError(f"the header names no {missing[0].upper()} for the {kind}")
        if parts[kind]:
            places[kind] = np.array([parts[kind][axis] for axis in axes])
    return places


def _named_parts(columns: list[Column], names: list[str]) -> Parts:
    parts: Parts = defaultdict(dict)
    loose: Parts = defaultdict(dict)
    for index, column in enumerate(columns):
        if column.kind == "loose":
            loose[column.stem][column.part] = index
        if column.kind in ("", "entry", "loose"):
            continue
        rival = parts[column.kind].setdefault(column.part, index)
        if rival != index and bool(columns[rival].stem) == bool(column.stem) and column.part:
            both = " and ".join(f'"{names[own].strip()}"' for own in (rival, index))
            raise MatrixFileError(f"{both} name the same value: delete or rename one")
        if columns[rival].stem and not column.stem:
            parts[column.kind][column.part] = index
    for kind in ("rotation", "bare"):
        if "w" in parts[kind] and not parts["quaternion"]:
            parts["quaternion"] = parts.pop(kind)
    triples = [own for own in loose.values() if len(own) == 3]
    parts["location"] = (
        parts["location"] or parts["bare"] or (triples[0] if len(triples) == 1 else {})
    )
    if parts["rotation"] and any(
        re.fullmatch(r"\W*(angle|theta)\b.*", name.lower()) and not column.kind
        for name, column in zip(names, columns, strict=True)
    ):
        raise MatrixFileError("an axis with an angle is not read: save a quaternion instead")
    for pair in _split_stamps(names):
        if parts["time"].get("") in pair:
            parts["time"], parts["nanoseconds"] = ({"": index} for index in pair)
    if parts["time"] and parts["frame"] and columns[parts["frame"][""]].stem:
        parts["frame"] = {}  # In ROS, frame_id names a coordinate system.
    return parts


def _split_stamps(names: list[str]) -> list[tuple[int, int]]:
    """The columns of whole seconds and of the rest, as in ROS's stamp.sec and stamp.nanosec."""
    whole: dict[str, int] = {}
    rest: dict[str, int] = {}
    for index, name in enumerate(names):
        letters = re.sub(r"[\W_]", "", name.lower()[:80])
        if found := re.fullmatch(r"(.*?)(nano|n)?sec(ond)?s?", letters):
            (rest if found[2] else whole)[found[1]] = index
    return [(whole[stem], rest[stem]) for stem in whole if stem in rest]


def _numbered(columns: list[Column]) -> dict[str, dict[str, int]]:
    found: dict[str, dict[str, int]] = defaultdict(dict)
    for index, column in enumerate(columns):
        if column.kind == "entry":
            found[column.stem][column.part] = index
    return found


def most_numbered(columns: list[Column], entries: Indices) -> int:
    """How many columns seem to belong to a matrix, whether or not it is whole."""
    pairs = (
        sum(len(part) == 2 and part < "45" for part in own) for own in _numbered(columns).values()
    )
    most = max(pairs, default=0)
    return max(entries.size, most * (most >= 8))


def entries_of(columns: list[Column]) -> Indices:
    """The columns of a matrix: in its shape, or in a row if they are just numbered through."""
    for own in sorted(_numbered(columns).values(), key=len, reverse=True):
        digits = sorted(own, key=int)
        indices = np.array([own[part] for part in digits])
        if len(own) in (9, 12, 16) and int(digits[-1]) - int(digits[0]) == len(own) - 1:
            return indices
        rows, across = (len({part.zfill(2)[axis] for part in own}) for axis in (0, 1))
        if {rows, across} <= {3, 4} and rows * across == len(own):
            return indices.reshape(rows, across)
    return np.empty(0, np.intp)


def with_numbered_axes(columns: list[Column], entries: Indices) -> list[Column]:
    """t1 to t3 are X to Z. q0 is W, and so is q4."""
    named = list(columns)
    for stem, own in _numbered(columns).items():
        kind, digits = column_named(f"{stem}x").kind, "".join(sorted(own))
        axes = {"012": "xyz", "123": "xyz", "0123": "wxyz", "1234": "xyzw"}.get(digits, "")
        for digit, axis in zip(digits, axes, strict=False):
            if own[digit] not in entries:
                named[own[digit]] = columns[own[digit]]._replace(kind=kind, part=axis, stem="")
    return named
