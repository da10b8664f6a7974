"""The models and takes of an FBX file that Blender wrote, and how they play.

Blender writes no pivots, XYZ Euler angles and linear keys, so nothing else is read.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, affine
from ..matrix.euler import quaternion_from_euler
from ..matrix.quaternion import matrix_from_quaternion
from .fbx_elements import Element, FbxFile

TICKS_PER_SECOND = 46_186_158_000
LOCATION, ROTATION, SCALE = b"Lcl Translation", b"Lcl Rotation", b"Lcl Scaling"
COMPONENTS = (b"d|X", b"d|Y", b"d|Z")
_DEFAULTS = {LOCATION: 0.0, ROTATION: 0.0, SCALE: 1.0}
_CHANNELS = tuple(_DEFAULTS)


class Part(Enum):
    """What of an object a curve moves."""

    TRANSFORM = auto()
    BONES = auto()
    SHAPE_KEYS = auto()
    LENS = auto()


class Link(NamedTuple):
    """One end of a connection."""

    other: int
    property: bytes


class FbxScene:
    def __init__(self, file: FbxFile) -> None:
        self.file = file
        self.objects: dict[int, Element] = {
            element.value(): element for element in file.root.child(b"Objects").children
        }
        self.above: dict[int, list[Link]] = defaultdict(list)
        self.below: dict[int, list[Link]] = defaultdict(list)
        for connection in file.root.child(b"Connections").children:
            lower, upper = connection.value(1), connection.value(2)
            name = connection.value(3) if len(connection.values) > 3 else b""
            self.above[lower].append(Link(upper, name))
            self.below[upper].append(Link(lower, name))
        self._own: dict[int, Array] = {}

    def of_kind(self, kind: bytes) -> list[int]:
        return [key for key, element in self.objects.items() if element.name == kind]

    def name(self, key: int) -> str:
        return self.objects[key].value(1).partition(b"\0\1")[0].decode(errors="replace")

    def subkind(self, key: int) -> bytes:
        return self.objects[key].value(2)

    def is_bone(self, key: int) -> bool:
        return self.objects[key].name == b"Model" and self.subkind(key) == b"LimbNode"

    @property
    def centimetres_per_unit(self) -> float:
        return self.file.root.child(b"GlobalSettings").properties()[b"UnitScaleFactor"].value(4)

    @cached_property
    def parents(self) -> dict[int, int | None]:
        """Each model's parent. Parents come before their children."""
        models = set(self.of_kind(b"Model"))
        parents: dict[int, int | None] = {}
        pending = [0]  # The scene's root.
        for parent in pending:  # It grows as it goes.
            children = [link.other for link in self.below[parent] if link.other in models]
            parents |= dict.fromkeys(children, parent or None)
            pending += children
        return parents

    def owner_of(self, key: int) -> int:
        """The model of the object to which a bone, a shape key or a lens belongs."""
        while key not in self.parents or self.is_bone(key):
            upper = self.parents[key] if key in self.parents else self.above[key][0].other
            if upper is None:
                break
            key = upper
        return key

    def part_of(self, key: int) -> Part:
        if key in self.parents:
            return Part.BONES if self.is_bone(key) else Part.TRANSFORM
        return Part.SHAPE_KEYS if self.objects[key].name == b"Deformer" else Part.LENS

    def curve_nodes(self, take: int) -> Iterator[tuple[int, Link]]:
        """Each group of curves in a take, with the property that it moves."""
        for layer in self.below[take]:
            for node in self.below[layer.other]:
                yield from ((node.other, link) for link in self.above[node.other] if link.property)

    def play(self, take: int | None, seconds: Array, models: Collection[int]) -> dict[int, Array]:
        """The world matrices `(n, 4, 4)` of these models and of all above them."""
        keyed = {link: node for node, link in self.curve_nodes(take)} if take else {}
        wanted = set(models)
        for model, parent in reversed(self.parents.items()):
            if model in wanted and parent is not None:
                wanted.add(parent)
        ordered = [model for model in self.parents if model in wanted]
        values = self.own_values(ordered)[:, None].repeat(len(seconds), axis=1)
        for row, model in enumerate(ordered):
            for place, name in enumerate(_CHANNELS):
                node = keyed.get(Link(model, name))
                for link in self.below[node] if node else ():
                    column = COMPONENTS.index(link.property)
                    values[row, :, place, column] = self._evaluate(link.other, seconds)
        worlds: dict[int, Array] = {}
        for model, local in zip(ordered, local_matrices(values), strict=True):
            parent = self.parents[model]
            worlds[model] = local if parent is None else worlds[parent] @ local
        return worlds

    def own_values(self, models: Sequence[int]) -> Array:
        """`(models, 3, 3)`: the location, degrees and scale that each has while no take plays."""
        for model in set(models) - self._own.keys():
            found = self.objects[model].properties()
            self._own[model] = np.array(
                [
                    [found[name].value(at) if name in found else default for at in (4, 5, 6)]
                    for name, default in _DEFAULTS.items()
                ]
            )
        return np.array([self._own[model] for model in models]).reshape(-1, 3, 3)

    def own_value(self, channel: Link) -> Array:
        return self.own_values([channel.other])[0, _CHANNELS.index(channel.property)]

    def _evaluate(self, curve: int, seconds: Array) -> Array:
        keys = self.objects[curve]
        times = keys.child(b"KeyTime").value() / TICKS_PER_SECOND
        return np.interp(seconds, times, keys.child(b"KeyValueFloat").value())


def local_matrices(values: Array) -> Array:
    """`(..., 4, 4)` from `(..., 3, 3)`: a location, Euler angles in degrees, and a scale."""
    location, degrees, scale = np.moveaxis(values, -2, 0)
    rotation = matrix_from_quaternion(quaternion_from_euler(np.radians(degrees), "XYZ"))
    return affine(rotation * scale[..., None, :], location)
