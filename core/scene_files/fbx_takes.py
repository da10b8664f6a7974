"""Gathering the takes of binary FBX files that hold the same scene into one file.

Blender's exporter writes either one take of the whole scene, or takes of one object each. A sheared
object and its helpers need one take together, for each clip.
"""

import struct
from dataclasses import dataclass
from itertools import count
from pathlib import Path

_HEADER_SIZE = 27
_ANIMATION = (b"AnimationStack", b"AnimationLayer", b"AnimationCurveNode", b"AnimationCurve")
_SCALAR_SIZES = {"B": 1, "C": 1, "Z": 1, "Y": 2, "I": 4, "F": 4, "D": 8, "L": 8}
# The footer is an id, padding that aligns what follows, then the version and a fixed ending.
_FOOTER_ID_SIZE, _FOOTER_END_SIZE = 20, 140


@dataclass
class _Element:
    name: bytes
    values: list[bytes]
    """Each as stored, with the letter of its type in front."""
    children: list["_Element"]
    closed: bool
    """Whether an empty record ends its children, as it may even with none."""

    def child(self, name: bytes) -> "_Element":
        return next(child for child in self.children if child.name == name)


class FbxFile:
    def __init__(self, path: Path) -> None:
        data = path.read_bytes()
        self._header = data[:_HEADER_SIZE]
        wide = struct.unpack_from("<I", data, _HEADER_SIZE - 4)[0] >= 7500
        self._record = struct.Struct("<QQQB" if wide else "<IIIB")
        children, end = self._read_list(data, _HEADER_SIZE)
        self._root = _Element(b"", [], children, True)
        self._footer = data[end : end + _FOOTER_ID_SIZE], data[-_FOOTER_END_SIZE:]

    def name_take(self, name: str) -> None:
        """The file must hold one take, or none."""
        for element in self._root.child(b"Objects").children:
            if element.name in _ANIMATION[:2]:
                kind = element.values[1].rpartition(b"\0\1")[2]
                element.values[1] = _text(name.encode() + b"\0\1" + kind)
        for take in self._takes():
            take.values[0] = _text(name.encode())
            take.child(b"FileName").values[0] = _text(f"{name}.tak".encode())

    def add_takes(self, other: "FbxFile") -> None:
        objects = self._root.child(b"Objects").children
        added = [own for own in other._root.child(b"Objects").children if own.name in _ANIMATION]
        used = {
            own.values[0] for file in (self, other) for own in file._root.child(b"Objects").children
        }
        free = (
            new
            for number in count(1_000_000_000)
            if (new := b"L" + struct.pack("<q", number)) not in used
        )
        # The models have the same ids in both files, but so do the curves, which need new ones.
        ids = {element.values[0]: next(free) for element in added}
        for element in added:
            element.values[0] = ids[element.values[0]]
        objects += added
        for connection in other._root.child(b"Connections").children:
            if connection.values[1] in ids:
                connection.values[1:3] = [ids.get(own, own) for own in connection.values[1:3]]
                self._root.child(b"Connections").children.append(connection)
        self._root.child(b"Takes").children += other._takes()
        self._count_again(other)

    def write(self, path: Path) -> None:
        out = bytearray(self._header)
        self._write_children(out, self._root)
        out += self._footer[0]
        out += bytes(16 - len(out) % 16) + self._footer[1]
        path.write_bytes(out)

    def _takes(self) -> list[_Element]:
        return [own for own in self._root.child(b"Takes").children if own.name == b"Take"]

    def _count_again(self, other: "FbxFile") -> None:
        definitions = self._root.child(b"Definitions")
        for kind in _ANIMATION:
            number = sum(own.name == kind for own in self._root.child(b"Objects").children)
            ours, theirs = (
                [d for d in f._root.child(b"Definitions").children if d.values[:1] == [_text(kind)]]
                for f in (self, other)
            )
            definitions.children += [] if ours else theirs
            for definition in ours or theirs:
                definition.child(b"Count").values[0] = b"I" + struct.pack("<i", number)
        counts = (
            own.child(b"Count").values[0]
            for own in definitions.children
            if own.name == b"ObjectType"
        )
        total = sum(struct.unpack("<i", own[1:])[0] for own in counts)
        definitions.child(b"Count").values[0] = b"I" + struct.pack("<i", total)

    def _read_list(self, data: bytes, position: int) -> tuple[list[_Element], int]:
        """Elements up to an empty record, and the position after that."""
        elements: list[_Element] = []
        while True:
            end, number, _, name_size = self._record.unpack_from(data, position)
            position += self._record.size
            if not end:
                return elements, position
            name, values = data[position : position + name_size], []
            position += name_size
            for _ in range(number):
                values.append(data[position : (position := position + _value_size(data, position))])
            children = self._read_list(data, position)[0] if position < end else []
            elements.append(_Element(name, values, children, position < end))
            position = end

    def _write_children(self, out: bytearray, parent: _Element) -> None:
        for element in parent.children:
            start, values = len(out), b"".join(element.values)
            out += bytes(self._record.size) + element.name + values
            self._write_children(out, element)
            self._record.pack_into(
                out, start, len(out), len(element.values), len(values), len(element.name)
            )
        if parent.closed or parent.children:
            out += bytes(self._record.size)


def _value_size(data: bytes, position: int) -> int:
    kind = chr(data[position])
    if kind in _SCALAR_SIZES:
        return 1 + _SCALAR_SIZES[kind]
    # Text and raw bytes begin with their size. An array has its count and encoding before that.
    ahead = 1 if kind in "SR" else 9
    return ahead + 4 + struct.unpack_from("<I", data, position + ahead)[0]


def _text(content: bytes) -> bytes:
    return b"S" + struct.pack("<I", len(content)) + content
