"""A binary FBX file, as a tree of elements whose values are decoded only when asked for."""

import gc
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HEADER_SIZE = 27
_SCALARS = {"B": "<?", "C": "<?", "Z": "<b", "Y": "<h", "I": "<i", "F": "<f", "D": "<d", "L": "<q"}
_SCALAR_SIZES = {ord(kind): 1 + struct.calcsize(form) for kind, form in _SCALARS.items()}
_ARRAYS = {"i": "<i4", "l": "<i8", "f": "<f4", "d": "<f8"}
_SMALLEST_COMPRESSED = 128
# The footer is an id, padding that aligns what follows, then the version and a fixed ending.
_FOOTER_ID_SIZE, _FOOTER_END_SIZE = 20, 140


@dataclass(slots=True)
class Element:
    name: bytes
    values: list[bytes]
    """Each as stored, with the letter of its type in front."""
    children: list["Element"] = field(default_factory=list)
    closed: bool = False
    """Whether an empty record ends its children, as it may even with none."""

    def child(self, name: bytes) -> "Element":
        for child in self.children:
            if child.name == name:
                return child
        raise KeyError(name)

    def named(self, name: bytes) -> list["Element"]:
        return [child for child in self.children if child.name == name]

    def value(self, position: int = 0) -> Any:
        """A number, an array, or for text its bytes."""
        stored = self.values[position]
        kind = chr(stored[0])
        if kind in _SCALARS:
            return struct.unpack_from(_SCALARS[kind], stored, 1)[0]
        if kind not in _ARRAYS:
            return stored[5:]
        compressed = struct.unpack_from("<I", stored, 5)[0]
        content = zlib.decompress(stored[13:]) if compressed else stored[13:]
        return np.frombuffer(content, _ARRAYS[kind])

    def properties(self) -> dict[bytes, "Element"]:
        """By name. A property's own values start at position 4."""
        return {
            entry.value(): entry for own in self.named(b"Properties70") for entry in own.children
        }


def text(content: bytes) -> bytes:
    return b"S" + struct.pack("<I", len(content)) + content


def number(kind: str, value: float) -> bytes:
    return kind.encode() + struct.pack(_SCALARS[kind], value)


def array(kind: str, values: NDArray[Any]) -> bytes:
    content = values.astype(_ARRAYS[kind]).tobytes()
    compressed = len(content) > _SMALLEST_COMPRESSED
    content = zlib.compress(content, 1) if compressed else content
    return kind.encode() + struct.pack("<III", len(values), compressed, len(content)) + content


@contextmanager
def many_elements() -> Iterator[None]:
    """Pause Python's search for cycles. Elements form none, and it would take half of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class FbxFile:
    def __init__(self, path: Path) -> None:
        data = path.read_bytes()
        self._header = data[:_HEADER_SIZE]
        wide = struct.unpack_from("<I", data, _HEADER_SIZE - 4)[0] >= 7500
        self._record = struct.Struct("<QQQB" if wide else "<IIIB")
        with many_elements():
            children, end = self._read_list(data, _HEADER_SIZE)
        self.root = Element(b"", [], children, True)
        self._footer = data[end : end + _FOOTER_ID_SIZE], data[-_FOOTER_END_SIZE:]

    def write(self, path: Path) -> None:
        out = bytearray(self._header)
        self._write_children(out, self.root)
        out += self._footer[0]
        out += bytes(16 - len(out) % 16) + self._footer[1]
        path.write_bytes(out)

    def _read_list(self, data: bytes, position: int) -> tuple[list[Element], int]:
        """Elements up to an empty record, and the position after that."""
        elements: list[Element] = []
        while True:
            end, count, _, name_size = self._record.unpack_from(data, position)
            position += self._record.size
            if not end:
                return elements, position
            name, values = data[position : position + name_size], []
            position += name_size
            for _ in range(count):
                values.append(data[position : (position := position + _value_size(data, position))])
            children = self._read_list(data, position)[0] if position < end else []
            elements.append(Element(name, values, children, position < end))
            position = end

    def _write_children(self, out: bytearray, parent: Element) -> None:
        for element in parent.children:
            start, values = len(out), b"".join(element.values)
            out += bytes(self._record.size) + element.name + values
            if element.closed or element.children:
                self._write_children(out, element)
            self._record.pack_into(
                out, start, len(out), len(element.values), len(values), len(element.name)
            )
        out += bytes(self._record.size)


def _value_size(data: bytes, position: int) -> int:
    if size := _SCALAR_SIZES.get(kind := data[position]):
        return size
    # Text and raw bytes begin with their size. An array has its count and encoding before that.
    ahead = 1 if kind in b"SR" else 9
    return ahead + 4 + struct.unpack_from("<I", data, position + ahead)[0]
