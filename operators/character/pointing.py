"""A skeleton whose bones point at their children, with the same joints."""

import re
from collections.abc import Container
from itertools import permutations, product

import numpy as np

from ...core.arrays import Array, affine, unit
from ...core.matrix.quaternion import rotation_between
from .new_keys import rotation_of
from .skeleton import Skeleton, children_of, size_of

_SIDE = re.compile(r"left|right|(?<![a-z])[lr](?![a-z])|[-_. ]\d+$", re.IGNORECASE)
_SWAPS = np.array(
    [
        np.eye(3)[:, list(order)] * signs
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    ]
)
QUARTER_TURNS = _SWAPS[np.linalg.det(_SWAPS) > 0]
"""The 24 rotations that only swap axes. The first changes nothing."""


def pointing_at_children(old: Skeleton, unturned: Container[str]) -> Skeleton:
    """The `unturned` bones only get another length."""
    new, size = dict(old), size_of(old)
    for name, bone in old.items():
        reach = _tail_of(old, name, size) - bone.head
        length = float(np.linalg.norm(reach))
        if length < 1e-3 * size:
            # An end bone goes on from its parent, unless it lies apart from it, as a control does.
            follows = bone.parent and len(children_of(old, bone.parent)) == 1
            reach = (new[bone.parent] if follows else bone).matrix[:3, 1]
            length = min(0.6 * new[bone.parent].length, 0.1 * size) if bone.parent else 0.1 * size
        axes = bone.matrix[:3, :3] if name in unturned else _aimed(bone.matrix, unit(reach))
        if not np.allclose(axes * length, bone.matrix[:3, :3] * bone.length, 0, 1e-5 * size):
            new[name] = bone._replace(matrix=affine(axes, bone.head), length=length)
    return new


def _tail_of(skeleton: Skeleton, name: str, size: float) -> Array:
    """Hips point at the spine and not between the legs. A hand points between its fingers."""
    head, children = skeleton[name].head, children_of(skeleton, name)
    apart = [
        child for child in children if np.linalg.norm(skeleton[child].head - head) > 1e-3 * size
    ]
    connected = [child for child in apart if skeleton[child].connected]
    stems = [_SIDE.sub("", child) for child in apart]
    single = [child for child, stem in zip(apart, stems, strict=True) if stems.count(stem) == 1]
    chosen = connected or single or apart
    return np.mean([skeleton[child].head for child in chosen], axis=0) if chosen else head


def _aimed(matrix: Array, direction: Array) -> Array:
    """The old axes, renamed so that Y is nearest to the direction, and then swung onto it."""
    renamed = rotation_of(matrix) @ QUARTER_TURNS
    kept = np.trace(QUARTER_TURNS, axis1=1, axis2=2)
    axes = renamed[np.argmax(renamed[:, :, 1] @ direction + 1e-4 * kept)]
    return rotation_between(axes[:, 1], direction) @ axes
