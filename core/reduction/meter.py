"""Posing a hierarchy from channel values, and measuring how far its points have moved."""

from collections.abc import Callable, Iterable, Mapping
from functools import reduce

import numpy as np

from ..arrays import Array, Mask, affine, axis_lengths, length
from ..motion.channels import Group, Layout, compose
from ..motion.hierarchy import Hierarchy, Local, Node, OfNodes, displacement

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
        self._local, self._points = dict(carried), points
        self._matrices = {node: matrices[node] for node in hierarchy.joints}
        self._true_world: dict[Node, Array] = {}
        self._below: dict[Node, list[Node]] = {node: [] for node in layouts}
        for node in self.moving:
            for upper in (node, *hierarchy.ancestors(node)):
                self._below.get(upper, []).append(node)

    def calibrate(self, values: Mapping[Node, Values]) -> None:
        """Take the poses of these values as the true ones."""
        self._local |= {node: compose(own, self.layouts[node]) for node, own in values.items()}
        for node in self.moving:
            self._true_world[node] = self._pose(node)

    def play(self, values: Mapping[Node, Values]) -> None:
        """Give some nodes other values, and update the errors of all that they move."""
        self._local |= {node: compose(own, self.layouts[node]) for node, own in values.items()}
        moved = {node for upper in values for node in self._below[upper]}
        self._measure(node for node in self.moving if node in moved)

    def try_out(self, node: Node, values: Values, judge: Callable[[Array], Mask]) -> Mask:
        """Play other values, and keep them at the samples that `judge` picks by their errors."""
        below, local = self._below[node], self._local[node]
        before = [(self._matrices[lower], self.errors[lower]) for lower in below]
        self._local[node] = compose(values, self.layouts[node])
        self._measure(below)
        kept = judge(np.max([self.errors[lower] for lower in below], axis=0))
        after = [(self._matrices[lower], self.errors[lower]) for lower in below]
        for new, old in zip([self._local[node], *after], [local, *before], strict=True):
            for ours, theirs in zip(new, old, strict=True):
                if ours is not None and theirs is not None:
                    ours[~kept] = theirs[~kept]
        return kept

    def reaches(self) -> dict[Node, Array]:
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

    def magnification(self, node: Node) -> Array:
        """How far a node moves in the world for a unit of its location."""
        joint = self.hierarchy.joints[node]
        placement = self.hierarchy.frame(joint, self._matrices).placement
        if joint.armature is not None:
            placement = self._matrices[joint.armature] @ placement
        return axis_lengths(placement).max(axis=-1)

    def _measure(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            world = self._pose(node)
            distance = displacement(world, self._true_world[node], self._points[node])
            self.errors[node] = distance * self.weights.get(node, 1.0)

    def _pose(self, node: Node) -> Array:
        frame = self.hierarchy.frame(self.hierarchy.joints[node], self._matrices)
        self._matrices[node] = frame.apply(*self._local[node])
        return self.hierarchy.world(node, self._matrices)
