"""A hierarchy as rows of one array, so that all the nodes at one depth are posed at once.

Matrices here are `(rows, 3, 4, samples)`. With the samples last, a product is a few long loops.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from ..arrays import Array, Indices, Mask, consecutive
from ..motion.hierarchy import Hierarchy, Node, OfNodes
from ..motion.inheritance import PLAIN, inherited_frame


class Tree(OfNodes[Node]):
    """The first rows are the moving nodes in the world. Each is followed by all that it moves.

    The rest are what those hang from: nodes that stay put, and bones in their armature's space.
    """

    def __init__(self, hierarchy: Hierarchy[Node], moving: Collection[Node]) -> None:
        self.joints = joints = hierarchy.joints
        self.nodes = _parents_then_descendants(hierarchy, moving)
        self.row = {node: row for row, node in enumerate(self.nodes)}
        self.count = count = len(self.nodes)
        carriers = [joints[node].carrier for node in self.nodes]
        self.carrier = np.array([count if c is None else self.row.get(c, count) for c in carriers])
        """The row of each node's carrier, or `count` if that does not move."""
        depth, sizes = [0] * count + [-1], [1] * (count + 1)
        for row, carrier in enumerate(self.carrier.tolist()):
            depth[row] = depth[carrier] + 1
        for row, carrier in reversed(list(enumerate(self.carrier.tolist()))):
            sizes[carrier] += sizes[row]
        self.depth, self.sizes = np.array(depth[:-1]), np.array(sizes[:-1])
        self.levels = [np.flatnonzero(self.depth == level) for level in range(max(depth) + 1)]

        self._places: dict[tuple[Node | None, bool], int] = {
            (node, True): row for node, row in self.row.items()
        }
        self.carrier_in_world = np.array([self._place(c, in_world=True) for c in carriers])
        self._origin = self._place(None, in_world=False)
        """What a root bone hangs from, in its armature's space."""
        self.is_special = np.array([joints[node].inheritance != PLAIN for node in self.nodes])
        """Whether a bone is not just its parent times one matrix."""
        # The rules for such bones hold in the armature's space, so all its bones are posed there.
        rigs = {joints[self.nodes[row]].armature for row in np.flatnonzero(self.is_special)}
        self._above, self._own = self.carrier_in_world.copy(), np.arange(count)
        self._armature = np.full(count, -1)
        for node, row in self.row.items() if rigs else ():
            if (joint := joints[node]).armature in rigs:
                self._above[row] = self._place(joint.parent, in_world=False)
                self._own[row] = self._place(node, in_world=False)
                self._armature[row] = self._place(joint.armature, in_world=True)

    def starting_matrices(self, hierarchy: Hierarchy[Node], given: Mapping[Node, Array]) -> Array:
        """For all rows. Those of moving nodes are left for `pose` to fill."""
        matrices = np.zeros((len(self._places), 3, 4, hierarchy.count))
        for (node, in_world), row in self._places.items():
            if node is None:
                matrices[row] = np.eye(3, 4)[..., None]
            elif node not in self.row:
                own = hierarchy.world(node, given) if in_world else given[node]
                matrices[row] = samples_last(own)
        return matrices

    def with_descendants(self, rows: Indices) -> Indices:
        return consecutive(rows, self.sizes[rows])

    def places_of(self, rows: Indices) -> list[Indices]:
        """Where `pose` puts the matrices of these rows."""
        return [rows, self._own[rows]] if self.is_special.any() else [rows]

    def places_above(self, rows: Indices) -> Indices:
        """What `pose` reads for these rows and all below them, besides their own places."""
        armatures = self._armature[rows]
        return np.concatenate([self._above[rows], armatures[armatures >= 0], [self._origin]])

    def pose(self, placed: Array, local: Array, shear: Array | None, which: Mask) -> None:
        """Bring some rows of `placed` up to date. Only special bones have their `shear` apart."""
        for level in self.levels:
            if not len(rows := level[which[level]]):
                continue
            above = placed[self._above[rows]]
            matrices = product(above, local[rows])
            for index in np.flatnonzero(self.is_special[rows]):
                row, joint = rows[index], self.joints[self.nodes[rows[index]]]
                parent, basis = _samples_first(above[index]), _samples_first(local[row])
                frame = inherited_frame(parent, joint.offset, joint.inheritance, joint.parent_rest)
                own_shear = None if shear is None else shear[row].transpose(2, 0, 1)
                matrices[index] = samples_last(frame.apply(basis, own_shear))
            placed[self._own[rows]] = matrices
            if len(bones := rows[self._armature[rows] >= 0]):
                placed[bones] = product(placed[self._armature[bones]], placed[self._own[bones]])

    def _place(self, node: Node | None, in_world: bool) -> int:
        return self._places.setdefault((node, in_world), len(self._places))


def product(first: Array, second: Array) -> Array:
    matrices: Array = np.einsum("kijn,kjln->kiln", first[:, :, :3], second)
    matrices[:, :, 3] += first[:, :, 3]
    return matrices


def samples_last(matrices: Array) -> Array:
    """From `(..., samples, 4, 4)`."""
    return np.moveaxis(matrices[..., :3, :], -3, -1)


def _samples_first(matrices: Array) -> Array:
    whole = np.zeros((matrices.shape[-1], 4, 4))
    whole[:, :3], whole[:, 3, 3] = matrices.transpose(2, 0, 1), 1.0
    return whole


def _parents_then_descendants(hierarchy: Hierarchy[Node], moving: Collection[Node]) -> list[Node]:
    children: dict[Node | None, list[Node]] = defaultdict(list)
    for node, joint in hierarchy.joints.items():
        if node in moving:
            children[joint.carrier if joint.carrier in moving else None].append(node)
    ordered, pending = [], children[None][::-1]
    while pending:
        ordered.append(pending.pop())
        pending += children[ordered[-1]][::-1]
    return ordered
