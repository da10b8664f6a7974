"""A glTF 2.0 file: its JSON, and the arrays in its first buffer."""

import base64
import json
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ..arrays import Array

_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_DRACO = "KHR_draco_mesh_compression"
_EMBEDDED = "data:application/octet-stream;base64,"


class UnreadableGltf(ValueError):
    """The file keeps its data in a way that only an extension can read."""


class Gltf:
    def __init__(self, path: Path) -> None:
        content = path.read_bytes()
        self._binary = content[:4] == b"glTF"
        self._data = bytearray()
        if self._binary:
            (size,) = struct.unpack_from("<I", content, 12)
            content, self._data = content[20 : 20 + size], bytearray(content[28 + size :])
        self.json: dict[str, Any] = json.loads(content)
        buffers = self.json.get("buffers", [])
        if len(buffers) > 1:
            raise UnreadableGltf("its data is compressed")
        self._uri: str = buffers[0].get("uri", "") if buffers else ""
        if self._uri.startswith("data:"):
            self._data = bytearray(base64.b64decode(self._uri.partition(",")[2]))
        elif self._uri:
            self._data = bytearray((path.parent / unquote(self._uri)).read_bytes())
        self._added: dict[tuple[bytes, str, str], int] = {}

    @property
    def nodes(self) -> list[dict[str, Any]]:
        return self.json.get("nodes", [])

    def parents(self, nodes: Collection[int] | None = None) -> dict[int, int | None]:
        """The parent of each node, or of these and all above them. Parents come first."""
        children = {child for node in self.nodes for child in node.get("children", ())}
        parents: dict[int, int | None] = dict.fromkeys(
            n for n in range(len(self.nodes)) if n not in children
        )
        pending = list(parents)
        for index in pending:  # It grows as it goes.
            pending += self.nodes[index].get("children", ())
            parents.update(dict.fromkeys(self.nodes[index].get("children", ()), index))
        if nodes is None:
            return parents
        wanted: set[int | None] = set(nodes)
        for index, parent in reversed(parents.items()):
            if index in wanted:
                wanted.add(parent)
        return {index: parent for index, parent in parents.items() if index in wanted}

    def array(self, index: int) -> Array | None:
        """An accessor's `(count, width)` values; None where an extension holds them."""
        accessor = self.json["accessors"][index]
        kind, width = np.dtype(_TYPES[accessor["componentType"]]), _WIDTHS[accessor["type"]]
        if "bufferView" in accessor:
            values = self._read(accessor, kind, accessor["count"], width)
        elif "sparse" in accessor or _DRACO not in self.json.get("extensionsUsed", ()):
            values = np.zeros((accessor["count"], width))
        else:
            return None
        if sparse := accessor.get("sparse"):
            row_kind = np.dtype(_TYPES[sparse["indices"]["componentType"]])
            rows = self._read(sparse["indices"], row_kind, sparse["count"], 1)[:, 0].astype(np.intp)
            values[rows] = self._read(sparse["values"], kind, sparse["count"], width)
        return (
            np.maximum(values / np.iinfo(kind).max, -1.0) if accessor.get("normalized") else values
        )

    def _read(self, place: dict[str, Any], kind: np.dtype[Any], count: int, width: int) -> Array:
        view = self.json["bufferViews"][place["bufferView"]]
        offset = view.get("byteOffset", 0) + place.get("byteOffset", 0)
        strides = view.get("byteStride", kind.itemsize * width), kind.itemsize
        return np.ndarray((count, width), kind, self._data, offset, strides).astype(np.float64)

    def add_array(self, values: np.ndarray, shape: str, with_range: bool = False) -> int:
        """Store float32 or normalized int16 values, once however often they are given."""
        key = values.tobytes(), values.dtype.str, shape
        if key not in self._added:
            self._data += bytes(-len(self._data) % 4)
            views = self.json.setdefault("bufferViews", [])
            views.append({"buffer": 0, "byteOffset": len(self._data), "byteLength": values.nbytes})
            self._data += key[0]
            accessor = {
                "bufferView": len(views) - 1,
                "count": values.size // _WIDTHS[shape],
                "type": shape,
            }
            whole = values.dtype.kind == "i"
            accessor |= (
                {"componentType": 5122, "normalized": True} if whole else {"componentType": 5126}
            )
            self.json.setdefault("accessors", []).append(accessor)
            self._added[key] = len(self.json["accessors"]) - 1
        if with_range:
            ends = {"min": [float(values.min())], "max": [float(values.max())]}
            self.json["accessors"][self._added[key]] |= ends
        return self._added[key]

    def write(self, path: Path) -> None:
        """A .gltf's buffer goes beside it, unless it was embedded."""
        self._drop_unused()
        data, buffer = bytes(self._data), {"byteLength": len(self._data)}
        uri = {}
        if data and self._uri.startswith("data:"):
            uri = {"uri": _EMBEDDED + base64.b64encode(data).decode()}
        elif data and not self._binary:
            uri = {"uri": self._uri or quote(f"{path.stem}.bin")}
            (path.parent / unquote(uri["uri"])).write_bytes(data)
        self.json["buffers"] = [buffer | uri] if data else []
        document = {name: value for name, value in self.json.items() if value != []}
        if not self._binary:
            path.write_text(json.dumps(document, indent="\t") + "\n", encoding="utf-8")
            return
        text = json.dumps(document, separators=(",", ":")).encode()
        chunks = [
            (text + b" " * (-len(text) % 4), b"JSON"),
            (data + bytes(-len(data) % 4), b"BIN\0"),
        ]
        body = b"".join(struct.pack("<I", len(own)) + kind + own for own, kind in chunks if own)
        path.write_bytes(b"glTF" + struct.pack("<II", 2, 12 + len(body)) + body)

    def _drop_unused(self) -> None:
        """Take out the arrays of the curves that were replaced."""
        self._added.clear()
        self._renumber("accessors", list(self._accessor_uses()))
        self._renumber("bufferViews", list(_uses(self.json, "bufferView")))
        data = bytearray()
        for view in self.json["bufferViews"]:
            start = view.get("byteOffset", 0)
            data += bytes(-len(data) % 4)
            view["byteOffset"] = len(data)
            data += self._data[start : start + view["byteLength"]]
        self._data = data

    def _accessor_uses(self) -> Iterator[tuple[dict[str, Any], str]]:
        for name in ("input", "output"):
            yield from _uses(self.json.get("animations", []), name)
        yield from _uses(self.json.get("skins", []), "inverseBindMatrices")
        primitives = [own for mesh in self.json.get("meshes", ()) for own in mesh["primitives"]]
        yield from ((own, "indices") for own in primitives if "indices" in own)
        tables = [
            table for own in primitives for table in (own["attributes"], *own.get("targets", ()))
        ]
        instancing = (
            node.get("extensions", {}).get("EXT_mesh_gpu_instancing") for node in self.nodes
        )
        tables += [own["attributes"] for own in instancing if own]
        yield from ((table, name) for table in tables for name in table)

    def _renumber(self, kind: str, uses: list[tuple[dict[str, Any], str]]) -> None:
        used = sorted({holder[name] for holder, name in uses})
        numbers = {old: new for new, old in enumerate(used)}
        self.json[kind] = [self.json[kind][old] for old in used]
        for holder, name in uses:
            holder[name] = numbers[holder[name]]


def _uses(value: Any, name: str) -> Iterator[tuple[dict[str, Any], str]]:
    """Every object below `value` that has this property. The user's own extras do not count."""
    if isinstance(value, dict):
        if name in value:
            yield value, name
        value = [own for key, own in value.items() if key != "extras"]
    for own in value if isinstance(value, list) else ():
        yield from _uses(own, name)
