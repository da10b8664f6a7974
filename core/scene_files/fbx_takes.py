"""Cutting takes out of an FBX file's one long take, and adding them to a file of the same scene.

Blender's exporter writes either one take of the whole scene, or takes of one object each. A clip
needs one take of just what it moves, helper parents and shape keys included.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from ..arrays import Array, Indices
from .fbx_elements import Element, FbxFile, array, number, text
from .fbx_scene import TICKS_PER_SECOND, FbxScene, Link, Part

_ANIMATION = (b"AnimationStack", b"AnimationLayer", b"AnimationCurveNode", b"AnimationCurve")


class TakeWriter:
    """Adds takes to a file. Models have the same ids in all files of one Blender session."""

    def __init__(self, file: FbxFile) -> None:
        self._root = file.root
        self._objects = file.root.child(b"Objects").children
        self._connections = file.root.child(b"Connections").children
        self._known = {element.value() for element in self._objects}
        self._free = (key for key in count(1_000_000_000) if key not in self._known)

    def add(
        self,
        name: str,
        baked: FbxScene,
        rows: Indices,
        seconds: Array,
        wanted: Callable[[str, Part], bool],
    ) -> int | None:
        """Add the keys `rows` of each wanted curve, at these times. Return the take's id, if any.

        `wanted` is given the name of an object and the part of it that the curve moves.
        """
        nodes = [
            (node, moved)
            for take in baked.of_kind(b"AnimationStack")
            for node, moved in baked.curve_nodes(take)
            if moved.other in self._known
            and wanted(baked.name(baked.owner_of(moved.other)), baked.part_of(moved.other))
        ]
        if not nodes:
            return None
        ticks = np.round(seconds * TICKS_PER_SECOND).astype(np.int64)
        stack, layer = self._add_stack(name.encode(), int(ticks[0]), int(ticks[-1]))
        for node, moved in nodes:
            copy = self._add(baked.objects[node], Link(layer, b""), moved)
            for link in baked.below[node]:
                self._add(_cut(baked.objects[link.other], rows, ticks), Link(copy, link.property))
        self._count_again(baked.file)
        return stack

    def put_in_order(self, takes: list[int]) -> None:
        """Importers play the first take."""
        places = {take: place for place, take in enumerate(takes, 1)}
        self._objects.sort(key=lambda element: places.get(element.value(), 0))

    def _add_stack(self, name: bytes, start: int, stop: int) -> tuple[int, int]:
        ends = {b"Start": number("L", start), b"Stop": number("L", stop)}
        times = [
            Element(b"P", [*map(text, (kind + end, b"KTime", b"Time", b"")), ticks])
            for kind in (b"Local", b"Reference")
            for end, ticks in ends.items()
        ]
        stack = self._add(
            Element(
                b"AnimationStack",
                [b"", text(name + b"\0\1AnimStack"), text(b"")],
                [Element(b"Properties70", [], times)],
            )
        )
        names = [b"", text(name + b"\0\1AnimLayer"), text(b"")]
        layer = self._add(Element(b"AnimationLayer", names, closed=True), Link(stack, b""))
        details = [Element(b"FileName", [text(name + b".tak")])]
        details += [Element(kind, [*ends.values()]) for kind in (b"LocalTime", b"ReferenceTime")]
        self._root.child(b"Takes").children.append(Element(b"Take", [text(name)], details))
        return stack, layer

    def _add(self, element: Element, *above: Link) -> int:
        """Add the element under a new id."""
        key = next(self._free)
        self._objects.append(replace(element, values=[number("L", key), *element.values[1:]]))
        for link in above:
            ends = [number("L", key), number("L", link.other)]
            if link.property:
                self._connections.append(Element(b"C", [text(b"OP"), *ends, text(link.property)]))
            else:
                self._connections.append(Element(b"C", [text(b"OO"), *ends]))
        return key

    def _count_again(self, baked: FbxFile) -> None:
        """A file lists how many objects of each kind it has, each kind with its defaults."""
        definitions = self._root.child(b"Definitions")
        kinds = {own.value(): own for own in definitions.named(b"ObjectType")}
        for definition in baked.root.child(b"Definitions").named(b"ObjectType"):
            if (kind := definition.value()) in _ANIMATION:
                if kind not in kinds:
                    kinds[kind] = definition
                    definitions.children.append(definition)
                present = sum(element.name == kind for element in self._objects)
                kinds[kind].child(b"Count").values[0] = number("I", present)
        total = sum(definition.child(b"Count").value() for definition in kinds.values())
        definitions.child(b"Count").values[0] = number("I", total)


def drop_properties(file: FbxFile, unwanted: Callable[[str], bool]) -> None:
    """Take these custom properties off every object in the file."""
    for element in file.root.child(b"Objects").children:
        for table in element.named(b"Properties70"):
            table.children = [
                entry
                for entry in table.children
                if not unwanted(entry.value().decode(errors="replace"))
            ]


def _cut(curve: Element, rows: Indices, ticks: Array) -> Element:
    values = curve.child(b"KeyValueFloat").value()[rows]
    if len(values) > 2 and not np.ptp(values):
        values, ticks = values[[0, -1]], ticks[[0, -1]]
    changed = {
        b"KeyTime": array("l", ticks),
        b"KeyValueFloat": array("f", values),
        b"KeyAttrRefCount": array("i", np.array([len(values)])),
    }
    children = [
        Element(child.name, [changed[child.name]]) if child.name in changed else child
        for child in curve.children
    ]
    return replace(curve, children=children)
