"""A model of parents and children, to predict what Blender will evaluate."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from types import GenericAlias
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from ..arrays import Array, Indices
from .inheritance import Frame, Inheritance, inherited_frame

Node = TypeVar("Node", bound=Hashable)
Local = tuple[Array, Array | None]
"""The `(n, 4, 4)` matrices of a joint's channels, and the shear of its stretch rig."""


class OfNodes(Generic[Node]):
    # `Generic` without its cache, which would keep `Joint[Target]` alive, and `bpy` with it.
    # The `bpy` wheels before 5.0 then hang or crash as the process exits.
    if not TYPE_CHECKING:
        __class_getitem__ = classmethod(GenericAlias)


@dataclass(frozen=True)
class Joint(OfNodes[Node]):
    """How an object or bone hangs from its parent.

    An object's matrices are in world space, and a bone's in the space of its `armature`.
    """

    parent: Node | None = None
    offset: Array = field(default_factory=lambda: np.eye(4))
    """`(4, 4)` or `(n, 4, 4)`: from the parent to where this joint's own channels begin."""
    armature: Node | None = None
    inheritance: Inheritance = field(default_factory=Inheritance)
    parent_rest: Array = field(default_factory=lambda: np.eye(4))

    @property
    def carrier(self) -> Node | None:
        """The nearest joint that takes this one along when it moves."""
        return self.armature if self.parent is None else self.parent


@dataclass
class Hierarchy(OfNodes[Node]):
    joints: dict[Node, Joint[Node]]
    """Parents come before their children."""
    count: int
    """The number of samples."""

    def world(self, node: Node, matrices: Mapping[Node, Array]) -> Array:
        armature = self.joints[node].armature
        return matrices[node] if armature is None else matrices[armature] @ matrices[node]

    def frame(self, joint: Joint[Node], matrices: Mapping[Node, Array]) -> Frame:
        """The space that the joint's channels are in, given its ancestors' `matrices`."""
        if joint.parent is None:
            parent = np.broadcast_to(np.eye(4), (self.count, 4, 4))
        elif joint.armature is None:
            parent = self.world(joint.parent, matrices)
        else:
            parent = matrices[joint.parent]
        return inherited_frame(parent, joint.offset, joint.inheritance, joint.parent_rest)

    def pose(self, local: Mapping[Node, Local], others: Mapping[Node, Array]) -> dict[Node, Array]:
        """The matrices of all joints: from `local` where it has them, or else from `others`."""
        matrices: dict[Node, Array] = {}
        for node, joint in self.joints.items():
            if node in local:
                matrices[node] = self.frame(joint, matrices).apply(*local[node])
            else:
                matrices[node] = others[node]
        return matrices

    def at(self, samples: Indices, nodes: Iterable[Node]) -> "Hierarchy[Node]":
        """The joints of these nodes, at only these samples."""
        joints = {node: self.joints[node] for node in nodes}
        moving = (node for node, joint in joints.items() if joint.offset.ndim == 3)
        joints |= {n: replace(joints[n], offset=joints[n].offset[samples]) for n in moving}
        return Hierarchy(joints, len(samples))

    def ancestors(self, node: Node) -> list[Node]:
        """Nearest first."""
        chain = []
        while (carrier := self.joints[node].carrier) is not None:
            chain.append(carrier)
            node = carrier
        return chain


def displacement(first: Array, second: Array, points: Array) -> Array:
    """How far apart `(n,)` two sets of `(n, 4, 4)` matrices put the farthest of `(p, 3)` points."""
    moved = transform_points(first - second, points)
    return np.sqrt(np.einsum("pin,pin->pn", moved, moved).max(axis=0))


def transform_points(matrices: Array, points: Array) -> Array:
    """Apply `(n, 4, 4)` matrices to `(p, 3)` points, as `(p, 3, n)`: a product for each axis."""
    homogeneous = np.ones((len(points), 4))
    homogeneous[:, :3] = points
    return (homogeneous @ matrices[:, :3].transpose(1, 2, 0)).swapaxes(0, 1)
