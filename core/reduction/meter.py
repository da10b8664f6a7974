"""Posing a hierarchy from channel values, and measuring how far its points have moved."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import reduce
from typing import Self

import numpy as np

from ..arrays import Array, Indices, Mask, affine, axis_lengths, length
from ..motion.channels import QUATERNION, ROTATION_GROUPS, Group, Layout, compose
from ..motion.hierarchy import Hierarchy, Local, Node, OfNodes, displacement
from ..motion.inheritance import PLAIN, Frame
from ..motion.keys import Keys

Values = dict[Group, Array]


class MovementMeter(OfNodes[Node]):
    """Poses `layouts` nodes from values. `carried` ones follow their parents; others stay put."""

    def __init__(
        self,
        hierarchy: Hierarchy[Node],
        matrices: Mapping[Node, Array],
        carried: Mapping[Node, Local],
        points: Mapping[Node, Array],
        layouts: Mapping[Node, Layout],
        weights: Mapping[Node, Array] | None = None,
    ) -> None:
        """`weights` `(n,)` make a node's movement count for more."""
        self.weights = weights or {}
        self.hierarchy, self.layouts = hierarchy, layouts
        self.moving = [node for node in hierarchy.joints if node in layouts or node in carried]
        self.errors = {node: np.zeros(hierarchy.count) for node in self.moving}
        """How far each moving node's points are from where they were, at each sample."""
        self.levers: dict[tuple[Node, Group], Array] = {}
        """How far points move in the world for a unit of change in a group, at each sample."""
        self._points = points
        self._matrices = {node: matrices[node] for node in hierarchy.joints}
        # Where a child is its parent times one matrix, it is posed in the world by one product.
        special = {j.armature for j in hierarchy.joints.values() if j.inheritance != PLAIN}
        self._plain = {n for n, j in hierarchy.joints.items() if j.armature not in special}
        self._world = {node: hierarchy.world(node, matrices) for node in hierarchy.joints}
        self._local = {node: self._in_carrier(node, local) for node, local in carried.items()}
        self._true_world: dict[Node, Array] = {}
        self._below: dict[Node, list[Node]] = {node: [] for node in layouts}
        for node in self.moving:
            for upper in (node, *hierarchy.ancestors(node)):
                self._below.get(upper, []).append(node)

    def calibrate(self, dense: Mapping[Node, Mapping[Group, Keys]]) -> None:
        """Take the poses of these samples as the true ones."""
        self._set_values(
            {n: {g: keys.values for g, keys in own.items()} for n, own in dense.items()}
        )
        for node in self.moving:
            self._true_world[node] = self._pose(node)
        for node, reach in self._reaches().items():
            for group, keys in dense[node].items():
                lever = self._lever(node, group, keys, reach) * self.weights.get(node, 1.0)
                self.levers[node, group] = np.maximum(lever, 1e-3 * lever.max() + 1e-30)

    @property
    def largest_error(self) -> float:
        return max(float(error.max()) for error in self.errors.values())

    def play(self, values: Mapping[Node, Values]) -> None:
        """Give some nodes other values, and update the errors of all that they move."""
        self._set_values(values)
        moved = {node for upper in values for node in self._below[upper]}
        self._measure(node for node in self.moving if node in moved)

    def try_out(
        self, node: Node, values: Values, samples: Indices, judge: Callable[[Array], Mask]
    ) -> Indices:
        """Play other values at some samples. Keep and return those that `judge` picks by error."""
        below = self._below[node]
        part = self._at(samples, below)
        part._set_values({node: {g: own.take(samples, axis=0) for g, own in values.items()}})
        part._measure(below)
        picked = np.flatnonzero(judge(reduce(np.maximum, (part.errors[lower] for lower in below))))
        kept = samples[picked]
        for ours, theirs in zip(self._state(below), part._state(below), strict=True):
            if ours is not None and theirs is not None:
                ours[kept] = theirs.take(picked, axis=0)
        return kept

    def characters(self) -> list[list[Node]]:
        """The moving nodes, by the armature or the topmost keyed node that they hang from."""
        members: dict[Node, list[Node]] = {}
        for node in self.moving:
            chain = [node, *self.hierarchy.ancestors(node)]
            top = next((upper for upper in reversed(chain) if upper in self.layouts), node)
            members.setdefault(self.hierarchy.joints[top].armature or top, []).append(node)
        return list(members.values())

    def _lever(self, node: Node, group: Group, keys: Keys, reach: Array) -> Array:
        if group in ROTATION_GROUPS:
            # A quaternion changes by half the angle.
            return reach * (2.0 if self.layouts[node].mode_of(group) == QUATERNION else 1.0)
        if group is Group.SCALE:
            return np.full_like(reach, reach.max() / max(np.abs(keys.values).max(), 1e-30))
        return self._magnification(node)

    def _reaches(self) -> dict[Node, Array]:
        """The distance from each keyed node to the farthest point that it moves."""
        places, radii = {}, {}
        for node, world in self._true_world.items():
            places[node] = world[:, :3, 3]
            centered = affine(world[:, :3, :3])
            radii[node] = displacement(centered, np.zeros((4, 4)), self._points[node])
        return {
            upper: reduce(np.maximum, (length(places[n] - places[upper]) + radii[n] for n in below))
            for upper, below in self._below.items()
        }

    def _magnification(self, node: Node) -> Array:
        """How far a node moves in the world for a unit of its location."""
        joint = self.hierarchy.joints[node]
        plain = node in self._plain
        placement = joint.offset if plain else self.hierarchy.frame(joint, self._matrices).placement
        if (above := joint.carrier if plain else joint.armature) is not None:
            placement = self._world[above] @ placement
        return np.broadcast_to(axis_lengths(placement).max(axis=-1), self.hierarchy.count)

    def _at(self, samples: Indices, below: list[Node]) -> Self:
        """A meter for only these samples, of a node and all that it moves."""

        def some(store: Mapping[Node, Array], nodes: Iterable[Node | None]) -> dict[Node, Array]:
            return {
                n: store[n].take(samples, axis=0) for n in nodes if n is not None and n in store
            }

        part, top = copy(self), self.hierarchy.joints[below[0]]
        part.hierarchy = self.hierarchy.at(samples, below)
        part._world = some(self._world, {top.parent, top.armature})
        part._matrices = {} if below[0] in self._plain else some(self._matrices, [top.parent])
        part._true_world, part.weights = some(self._true_world, below), some(self.weights, below)
        part.errors, part._local = {}, {}
        for node in below[1:]:
            basis, shear = self._local[node]
            part._local[node] = (
                basis.take(samples, axis=0),
                None if shear is None else shear[samples],
            )
        return part

    def _state(self, below: list[Node]) -> list[Array | None]:
        """All that other values for the first of these nodes change."""
        own = (self._matrices[lower] for lower in below if lower not in self._plain)
        placed = (store[lower] for store in (self._world, self.errors) for lower in below)
        return [*self._local[below[0]], *own, *placed]

    def _set_values(self, values: Mapping[Node, Values]) -> None:
        for node, own in values.items():
            self._local[node] = self._in_carrier(node, compose(own, self.layouts[node]))

    def _in_carrier(self, node: Node, local: Local) -> Local:
        """For a plain node, the one matrix that its carrier's is multiplied by."""
        if node not in self._plain:
            return local
        offset = np.broadcast_to(self.hierarchy.joints[node].offset, local[0].shape)
        return Frame(offset).apply(*local), None

    def _measure(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            world = self._pose(node)
            distance = displacement(world, self._true_world[node], self._points[node])
            self.errors[node] = distance * self.weights.get(node, 1.0)

    def _pose(self, node: Node) -> Array:
        joint = self.hierarchy.joints[node]
        if node not in self._plain:
            frame = self.hierarchy.frame(joint, self._matrices)
            self._matrices[node] = frame.apply(*self._local[node])
        own = self._local[node][0] if node in self._plain else self._matrices[node]
        above = joint.carrier if node in self._plain else joint.armature
        self._world[node] = own.copy() if above is None else self._world[above] @ own
        return self._world[node]
