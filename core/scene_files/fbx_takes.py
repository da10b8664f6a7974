"""Adding takes to an FBX file that has none.

Blender's exporter writes either one take of the whole scene, or takes of one object each. A clip
needs one take of just what it moves, helper parents and shape keys included.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import count

import numpy as np

from ..arrays import Array, Mask
from .fbx_elements import Element, FbxFile, array, many_elements, number, text
from .fbx_scene import COMPONENTS, LOCATION, ROTATION, SCALE, TICKS_PER_SECOND, FbxScene, Link

_NODE_NAMES = {LOCATION: b"T", ROTATION: b"R", SCALE: b"S"}
_KEY_VERSION = Element(b"KeyVer", [number("I", 4008)])
# Linear keys, with the tangent flags and weights that Blender gives them.
_LINEAR = [
    Element(b"KeyAttrFlags", [array("i", np.array([0x6104]))]),
    Element(b"KeyAttrDataFloat", [array("f", np.array([0, 0, 9.419963346924634e-30, 0]))]),
]


@dataclass(frozen=True)
class Take:
    name: str
    seconds: Array
    channels: Mapping[Link, Array]
    """`(len(seconds), curves)` for each property that it moves."""


def baked_channels(baked: FbxScene) -> dict[Link, Array]:
    """Of a file's one take, which has a key on every frame."""
    channels = {}
    for take in baked.of_kind(b"AnimationStack"):
        for node, moved in baked.curve_nodes(take):
            curves = sorted(baked.below[node], key=lambda link: link.property)
            values = [baked.objects[c.other].child(b"KeyValueFloat").value() for c in curves]
            channels[moved] = np.stack(values, axis=1)
    return channels


def add_takes(scene: FbxScene, takes: Sequence[Take], optional: Set[Link]) -> list[int]:
    """Return the takes' ids. An `optional` channel is left out if no take changes it.

    If one take has a channel, all that move its object keep it. Some readers would otherwise
    leave it as the last take did.
    """
    own = {link: scene.own_value(link) for link in optional}
    changed = {
        link
        for take in takes
        for link, values in take.channels.items()
        if link in optional and (values != own[link]).any()
    }
    writer = _TakeWriter(scene)
    with many_elements():
        ids = [writer.add(take, left_out=optional - changed) for take in takes]
    _define(scene.file)
    return ids


class _TakeWriter:
    def __init__(self, scene: FbxScene) -> None:
        self._root = scene.file.root
        self._objects = self._root.child(b"Objects").children
        self._connections = self._root.child(b"Connections").children
        self._free = (key for key in count(1_000_000_000) if key not in scene.objects)
        self._timings: dict[bytes, tuple[Element, Element]] = {}

    def add(self, take: Take, left_out: Set[Link]) -> int:
        ticks = np.round(take.seconds * TICKS_PER_SECOND).astype(np.int64)
        stack, layer = self._add_stack(take.name.encode(), int(ticks[0]), int(ticks[-1]))
        for moved, values in take.channels.items():
            if moved not in left_out:
                self._add_channel(layer, moved, ticks, values.T.astype(np.float32))
        return stack

    def _add_stack(self, name: bytes, start: int, stop: int) -> tuple[int, int]:
        ends = {b"Start": number("L", start), b"Stop": number("L", stop)}
        times = [
            _property(kind + end, b"KTime", b"Time", b"", ticks)
            for kind in (b"Local", b"Reference")
            for end, ticks in ends.items()
        ]
        stack = self._add(b"AnimationStack", name + b"\0\1AnimStack", [_table(times)])
        layer = self._add(b"AnimationLayer", name + b"\0\1AnimLayer", [], Link(stack, b""))
        details = [Element(b"FileName", [text(name + b".tak")])]
        details += [Element(kind, [*ends.values()]) for kind in (b"LocalTime", b"ReferenceTime")]
        self._root.child(b"Takes").children.append(Element(b"Take", [text(name)], details))
        return stack, layer

    def _add_channel(self, layer: int, moved: Link, ticks: Array, curves: Array) -> None:
        names = COMPONENTS if moved.property in _NODE_NAMES else [b"d|" + moved.property]
        firsts = [number("D", first) for first in curves[:, 0].tolist()]
        defaults = [
            _property(name, b"Number", b"", b"A", first)
            for name, first in zip(names, firsts, strict=True)
        ]
        label = _NODE_NAMES.get(moved.property, moved.property) + b"\0\1AnimCurveNode"
        node = self._add(b"AnimationCurveNode", label, [_table(defaults)], Link(layer, b""), moved)
        for name, first, values, kept in zip(names, firsts, curves, _needed(curves), strict=True):
            times, key_count = self._timing(ticks[kept])
            keys = [times, Element(b"KeyValueFloat", [array("f", values[kept])])]
            children = [Element(b"Default", [first]), _KEY_VERSION, *keys, *_LINEAR, key_count]
            self._add(b"AnimationCurve", b"\0\1AnimCurve", children, Link(node, name))

    def _timing(self, ticks: Array) -> tuple[Element, Element]:
        """Most curves have the times of another, which are then compressed only once."""
        if (key := ticks.tobytes()) not in self._timings:
            self._timings[key] = (
                Element(b"KeyTime", [array("l", ticks)]),
                Element(b"KeyAttrRefCount", [array("i", np.array([len(ticks)]))]),
            )
        return self._timings[key]

    def _add(self, kind: bytes, name: bytes, children: list[Element], *above: Link) -> int:
        """Add an object under a new id."""
        own = number("L", key := next(self._free))
        self._objects.append(Element(kind, [own, text(name), text(b"")], children, closed=True))
        for link in above:
            ends = [own, number("L", link.other)]
            if link.property:
                self._connections.append(Element(b"C", [text(b"OP"), *ends, text(link.property)]))
            else:
                self._connections.append(Element(b"C", [text(b"OO"), *ends]))
        return key


def drop_properties(file: FbxFile, unwanted: Callable[[str], bool]) -> None:
    """Take these custom properties off every object in the file."""
    for element in file.root.child(b"Objects").children:
        for table in element.named(b"Properties70"):
            table.children = [
                entry
                for entry in table.children
                if not unwanted(entry.value().decode(errors="replace"))
            ]


def _needed(curves: Array) -> Mask:
    """All keys of `(curves, n)` but those inside a hold."""
    kept = np.ones(curves.shape, bool)
    changes = curves[:, 1:] != curves[:, :-1]
    kept[:, 1:-1] = changes[:, 1:] | changes[:, :-1]
    return kept


def _define(file: FbxFile) -> None:
    """A file lists how many objects of each kind it has, each kind with its defaults."""
    definitions = file.root.child(b"Definitions")
    present = Counter(element.name for element in file.root.child(b"Objects").children)
    for kind, templates in _templates().items():
        if present[kind]:
            children = [Element(b"Count", [number("I", present[kind])]), *templates]
            definitions.children.append(Element(b"ObjectType", [text(kind)], children))
    total = sum(own.child(b"Count").value() for own in definitions.named(b"ObjectType"))
    definitions.child(b"Count").values[0] = number("I", total)


def _templates() -> dict[bytes, list[Element]]:
    def template(name: bytes, entries: list[Element]) -> list[Element]:
        return [Element(b"PropertyTemplate", [text(name)], [_table(entries)])]

    zero = number("I", 0)
    stack = [_property(b"Description", b"KString", b"", b"", text(b""))] + [
        _property(name, b"KTime", b"Time", b"", number("L", 0))
        for name in (b"LocalStart", b"LocalStop", b"ReferenceStart", b"ReferenceStop")
    ]
    modes = (b"BlendMode", b"RotationAccumulationMode", b"ScaleAccumulationMode")
    layer = [
        _property(b"Weight", b"Number", b"", b"A", number("D", 100)),
        *(_property(name, b"bool", b"", b"", zero) for name in (b"Mute", b"Solo", b"Lock")),
        _property(b"Color", b"ColorRGB", b"Color", b"", *[number("D", 0.8)] * 3),
        *(_property(name, b"enum", b"", b"", zero) for name in modes),
        _property(b"BlendModeBypass", b"ULongLong", b"", b"", number("L", 0)),
    ]
    node = [_property(b"d", b"Compound", b"", b"")]
    return {
        b"AnimationStack": template(b"FbxAnimStack", stack),
        b"AnimationLayer": template(b"FbxAnimLayer", layer),
        b"AnimationCurveNode": template(b"FbxAnimCurveNode", node),
        b"AnimationCurve": [],
    }


def _property(name: bytes, kind: bytes, label: bytes, flags: bytes, *values: bytes) -> Element:
    return Element(b"P", [text(name), text(kind), text(label), text(flags), *values])


def _table(properties: list[Element]) -> Element:
    return Element(b"Properties70", [], properties)
