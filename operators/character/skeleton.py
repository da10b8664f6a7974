"""An armature's bones at rest, as plain values that can be changed, stored and put back."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from bpy.types import Armature, Object

from ...core.arrays import Array
from ..scene.data_edit import editing

_ROUNDING = 1e-3


class RestBone(NamedTuple):
    parent: str
    """Empty for a top bone."""
    matrix: Array
    """In the armature's space."""
    length: float
    connected: bool

    @property
    def head(self) -> Array:
        return self.matrix[:3, 3]


Skeleton = Mapping[str, RestBone]
"""Parents come before their children."""


def skeleton_of(rig: Object) -> Skeleton:
    bones = sorted(cast(Armature, rig.data).bones, key=lambda bone: len(bone.parent_recursive))
    return {
        bone.name: RestBone(
            bone.parent.name if bone.parent else "",
            np.array(bone.matrix_local, np.float64),
            bone.length,
            bone.use_connect,
        )
        for bone in bones
    }


def children_of(skeleton: Skeleton, name: str) -> list[str]:
    return [child for child, bone in skeleton.items() if bone.parent == name]


def ancestors_of(skeleton: Skeleton, name: str) -> Iterator[str]:
    """The parent first."""
    while name := skeleton[name].parent:
        yield name


def seen_from(skeleton: Skeleton, upper: str, name: str) -> Array:
    """A bone at rest, in the axes of one above it, or with no name in the armature's."""
    matrix = skeleton[name].matrix
    return np.linalg.solve(skeleton[upper].matrix, matrix) if upper else matrix


def size_of(skeleton: Skeleton) -> float:
    heads = np.array([bone.head for bone in skeleton.values()])
    return float(np.linalg.norm(np.ptp(heads, axis=0))) or max(b.length for b in skeleton.values())


def set_skeleton(armature: Armature, new: Skeleton, old: Skeleton) -> None:
    """Change the bones in which `new` differs from `old`. All others stay exactly as they are."""
    with editing(armature):
        bones = armature.edit_bones
        connected = {bone.name: bone.use_connect for bone in bones}
        for bone in bones:
            bone.use_connect = False
        for name in old.keys() - new.keys():
            bones.remove(bones[name])
        for name, rest in new.items():
            bone = bones.get(name) or bones.new(name)
            if name not in old or not _lies_alike(rest, old[name]):
                bone.head = rest.head.tolist()
                bone.tail = (rest.head + rest.length * rest.matrix[:3, 1]).tolist()
                # `align_roll` goes through an arc cosine, which loses half the digits.
                x, _, z = np.array(bone.matrix)[:3, :3].T @ rest.matrix[:3, 2]
                bone.roll += np.arctan2(x, z)
            bone.parent = bones.get(rest.parent)
            connected[name] = rest.connected
        for bone in bones:
            if connected[bone.name] and bone.parent:
                bone.use_connect = (bone.parent.tail - bone.head).length < 1e-4 * bone.parent.length


def as_plain_values(skeleton: Skeleton) -> dict[str, list[Any]]:
    return {n: [b.parent, b.matrix.tolist(), b.length, b.connected] for n, b in skeleton.items()}


def from_plain_values(stored: Mapping[str, list[Any]]) -> Skeleton:
    return {
        name: RestBone(parent, np.array(matrix), length, connected)
        for name, (parent, matrix, length, connected) in stored.items()
    }


def bones_that_differ(first: Skeleton, second: Skeleton) -> list[str]:
    """Of those in both. A visit to Edit Mode rounds all bones, which does not count."""
    limit = _ROUNDING * np.array([1, 1, 1, size := size_of(first)])
    return [
        name
        for name, bone in first.items()
        if (other := second.get(name)) is not None
        and not (
            bone.parent == other.parent
            and abs(bone.length - other.length) <= _ROUNDING * size
            and np.allclose(bone.matrix, other.matrix, 0, limit)
        )
    ]


def _lies_alike(first: RestBone, second: RestBone) -> bool:
    return first.length == second.length and np.array_equal(first.matrix, second.matrix)
