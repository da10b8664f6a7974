"""Posing a hierarchy from channel values, and measuring how far its points have moved.

Each channel group has a slot, which is its row in `values` and `levers`.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from typing import Self

import numpy as np

from ..arrays import Array, Indices, Mask, blocks
from ..motion.channels import ROTATION_GROUPS, Form, Group, Layout, compose
from ..motion.hierarchy import Hierarchy, Local, Node, OfNodes
from ..motion.keys import Keys
from .tree import Tree, product, samples_last

Curves = Mapping[Node, Mapping[Group, Keys]]

_NUMBERS_PER_PASS = 60_000
"""Arrays of this size stay in the processor's cache."""
_SAMPLE_AXES = {
    **dict.fromkeys(("values", "true_values"), 1),
    **dict.fromkeys(("levers", "errors", "weights"), -1),
    **dict.fromkeys(("_offsets", "_local", "_shear", "_placed", "_true_world"), -1),
}


class MovementMeter(OfNodes[Node]):
    """Poses `layouts` nodes from values. `carried` ones follow their parents; others stay put."""

    def __init__(
        self,
        hierarchy: Hierarchy[Node],
        matrices: Mapping[Node, Array],
        carried: Mapping[Node, Local],
        points: Mapping[Node, Array],
        layouts: Mapping[Node, Layout],
        dense: Curves[Node],
        weights: Mapping[Node, Array] | None = None,
    ) -> None:
        """The poses of `dense` are the true ones. `weights` `(n,)` make movement count for more."""
        self.hierarchy, self.layouts, self.count = hierarchy, layouts, hierarchy.count
        self.tree = tree = Tree(hierarchy, layouts.keys() | carried.keys())
        self.weights = np.ones((tree.count, self.count))
        for node in (weights or {}).keys() & tree.row.keys():
            self.weights[tree.row[node]] = (weights or {})[node]
        self.errors = np.zeros_like(self.weights)
        """How far each row's points are from where they were, at each sample, weighted."""
        self._points = _Points([points[node] for node in tree.nodes])

        self._make_slots(dense)
        self.values = self.true_values.copy()
        """`(slots, samples, curves)`, narrow groups filled up with zeros."""
        self._placed = tree.starting_matrices(hierarchy, matrices)
        self._read_joints(carried)
        self._compose(np.unique(self.row_of_slot))
        tree.pose(self._placed, self._local, self._shear, np.ones(tree.count, bool))
        self._true_world = self._placed[: tree.count].copy()
        self.levers = self._levers()
        """How far points move in the world for a unit of change in a slot, at each sample."""

    @property
    def structure(self) -> Hashable:
        """Meters with the same structure can be joined."""
        return tuple(self.tree.nodes), tuple(self.slots), tuple(self.layouts.values())

    @classmethod
    def joined(cls, meters: Sequence[Self]) -> Self:
        """One meter for the samples of all, end to end. Each goes on showing its own part."""
        if len(meters) == 1:
            return meters[0]
        whole = copy(meters[0])
        ends = np.cumsum([meter.count for meter in meters])
        whole.count = int(ends[-1])
        for name, axis in _SAMPLE_AXES.items():
            if getattr(whole, name) is not None:
                setattr(whole, name, np.concatenate([getattr(m, name) for m in meters], axis))
                parts = np.split(getattr(whole, name), ends[:-1], axis)
                for meter, part in zip(meters, parts, strict=True):
                    setattr(meter, name, part)
        return whole

    @property
    def largest_error(self) -> float:
        return float(self.errors.max())

    def play(self, values: Array, slots: Indices | None = None) -> None:
        """Give these slots, or all, other values, and update the errors of all that they move."""
        slots = np.arange(len(self.values)) if slots is None else slots
        differs = (values != self.values[slots]).any(axis=(1, 2))
        self.values[slots[differs]] = values[differs]
        self._update(np.unique(self.row_of_slot[slots[differs]]))

    def try_out(
        self, slots: Indices, samples: Indices, values: Array, judge: Callable[[Array], Mask]
    ) -> Mask:
        """Play other values in unrelated slots at some samples. Keep those that `judge` picks.

        It is given the largest error below each slot, and its answer is returned.
        """
        tree, rows = self.tree, self.row_of_slot[slots]
        below, sizes = tree.with_descendants(rows), tree.sizes[rows]
        part = self._at(samples, rows, below)
        part.values[slots] = values
        part._update(rows)
        kept = judge(_largest_of_runs(part.errors[below], sizes))

        which, at = np.nonzero(kept)
        self.values[slots[which], samples[at]] = values[which, at]
        for ours, theirs in ((self._local, part._local), (self._shear, part._shear)):
            if ours is not None and theirs is not None:
                ours[rows[which], ..., samples[at]] = theirs[rows[which], ..., at]
        moved, at = tree.with_descendants(rows[which]), at.repeat(sizes[which])
        self.errors[moved, samples[at]] = part.errors[moved, at]
        for placed in tree.places_of(moved):
            self._placed[placed, ..., samples[at]] = part._placed[placed, ..., at]
        return kept

    def characters(self) -> list[list[Node]]:
        """The moving nodes, by the armature or the topmost keyed node that they hang from."""
        members: dict[Node, list[Node]] = {}
        for row in self.tree.levels[0].tolist():
            top = self.tree.nodes[row]
            below = self.tree.nodes[row : row + self.tree.sizes[row]]
            members.setdefault(self.tree.joints[top].armature or top, []).extend(below)
        return list(members.values())

    def _make_slots(self, dense: Curves[Node]) -> None:
        groups = {(node, g): keys for node, own in dense.items() for g, keys in own.items()}
        self.slots = {at: slot for slot, at in enumerate(groups)}
        self.widths = np.array([keys.values.shape[1] for keys in groups.values()])
        self.row_of_slot = np.array([self.tree.row[node] for node, _ in groups])
        self._kinds = np.array([group.value for _, group in groups])
        self.true_values = np.zeros((len(groups), self.count, self.widths.max()))
        for slot, keys in enumerate(groups.values()):
            self.true_values[slot, :, : keys.values.shape[1]] = keys.values
        self._slot_at = np.zeros((self.tree.count, self._kinds.max() + 1), np.intp)
        self._slot_at[self.row_of_slot, self._kinds] = np.arange(len(groups))
        order = self.tree.depth[self.row_of_slot] * len(Group) + self._kinds
        self.unrelated_slots = [np.flatnonzero(order == number) for number in np.unique(order)]
        """All slots, from the top down, in sets of which no two move the same point."""
        rows: dict[Layout, list[Node]] = defaultdict(list)
        for node, layout in self.layouts.items():
            rows[layout].append(node)
        self._with_layout = []
        for layout, nodes in rows.items():
            has_it = np.zeros(self.tree.count, bool)
            has_it[[self.tree.row[node] for node in nodes]] = True
            widths = {group: keys.values.shape[1] for group, keys in dense[nodes[0]].items()}
            self._with_layout.append((layout, has_it, widths))

    def _read_joints(self, carried: Mapping[Node, Local]) -> None:
        tree = self.tree
        self._offsets = np.empty((tree.count, 3, 4, self.count))
        for row, node in enumerate(tree.nodes):
            offset = np.eye(4) if tree.is_special[row] else tree.joints[node].offset
            self._offsets[row] = offset[:3, :, None] if offset.ndim == 2 else samples_last(offset)
        self._local = np.empty_like(self._offsets)
        self._shear: Array | None = None
        is_sheared = any(layout.form is Form.DIRECT for layout in self.layouts.values())
        if is_sheared and tree.is_special.any():
            self._shear = np.tile(np.eye(3)[..., None], (tree.count, 1, 1, self.count))
        if carried:
            rows = np.array([tree.row[node] for node in carried])
            self._put(rows, np.concatenate([basis for basis, _ in carried.values()]), None)

    def _compose(self, rows: Indices) -> None:
        for layout, has_it, widths in self._with_layout:
            own = rows[has_it[rows]]
            for block in blocks(len(own), 1 + _NUMBERS_PER_PASS // (16 * self.count)):
                values = {
                    g: self.values[self._slot_at[own[block], g.value], :, :width].reshape(-1, width)
                    for g, width in widths.items()
                }
                self._put(own[block], *compose(values, layout))

    def _put(self, rows: Indices, basis: Array, shear: Array | None) -> None:
        """`basis` and `shear` have the samples of one row after the other."""
        if shear is not None:
            is_special = self.tree.is_special[rows]
            if self._shear is not None:
                self._shear[rows] = samples_last(shear.reshape(len(rows), -1, 3, 3))
            plain = ~is_special.repeat(self.count) if is_special.any() else slice(None)
            basis[plain, :3, :3] = basis[plain, :3, :3] @ shear[plain]
        matrices = np.ascontiguousarray(samples_last(basis.reshape(len(rows), -1, 4, 4)))
        self._local[rows] = product(self._offsets[rows], matrices)

    def _update(self, rows: Indices) -> None:
        """After the values of these rows have changed."""
        self._compose(rows)
        moves = np.zeros(self.tree.count, bool)
        moves[self.tree.with_descendants(rows)] = True
        self.tree.pose(self._placed, self._local, self._shear, moves)

        def difference(own: Indices) -> Array:
            return self._placed[own] - self._true_world[own]

        moved = np.flatnonzero(moves)
        distances = self._points.farthest(moved, difference, self.count)
        self.errors[moved] = distances * self.weights[moved]

    def _at(self, samples: Indices, rows: Indices, below: Indices) -> Self:
        """A meter for only these samples, with only what it takes to update `rows`."""

        def some(whole: Array, wanted: Indices, axis: int = -1) -> Array:
            picked = whole[wanted].take(samples, axis)
            own = np.empty((len(whole), *picked.shape[1:]))
            own[wanted] = picked
            return own

        part = copy(self)
        part.count, part.errors = len(samples), np.empty((self.tree.count, len(samples)))
        part.values = some(self.values, self._slot_at[rows, 1:].ravel(), axis=1)
        part._offsets, part._local = some(self._offsets, rows), some(self._local, below)
        part._shear = None if self._shear is None else some(self._shear, below)
        part._placed = some(self._placed, self.tree.places_above(rows))
        part._true_world, part.weights = some(self._true_world, below), some(self.weights, below)
        return part

    def _levers(self) -> Array:
        tree, rows = self.tree, self.row_of_slot
        reach = self._reaches()[rows]
        # A quaternion changes by half the angle.
        levers = reach * np.where(self.widths == 4, 2.0, 1.0)[:, None]
        is_scale = self._kinds == Group.SCALE.value
        sizes = np.maximum(np.abs(self.true_values[is_scale]).max(axis=(1, 2)), 1e-30)
        levers[is_scale] = (reach[is_scale].max(axis=1) / sizes)[:, None]
        is_location = ~is_scale & ~np.isin(self._kinds, [g.value for g in ROTATION_GROUPS])
        placed = rows[is_location]
        axes = product(self._placed[tree.carrier_in_world[placed]], self._offsets[placed])[:, :, :3]
        levers[is_location] = np.sqrt(np.einsum("kijn,kijn->kjn", axes, axes).max(axis=1))
        levers *= self.weights[rows]
        return np.maximum(levers, 1e-3 * levers.max(axis=1, keepdims=True) + 1e-30)

    def _reaches(self) -> Array:
        """The distance from each node to the farthest point that it moves."""
        tree, places = self.tree, self._true_world[:, :, 3]

        def centered(own: Indices) -> Array:
            return self._true_world[own] * np.array([1, 1, 1, 0])[:, None]

        radii = self._points.farthest(np.arange(tree.count), centered, self.count)
        reaches = np.empty_like(radii)
        for rows in tree.levels:
            below, sizes = tree.with_descendants(rows), tree.sizes[rows]
            gaps = places[below] - places[rows.repeat(sizes)]
            lengths = np.sqrt(np.einsum("kin,kin->kn", gaps, gaps))
            reaches[rows] = _largest_of_runs(lengths + radii[below], sizes)
        return reaches


class _Points:
    """The points of each row. Rows with as many points are measured together."""

    def __init__(self, points: Sequence[Array]) -> None:
        self._counts = np.array([len(own) for own in points])
        self._index = np.zeros(len(points), np.intp)
        self._stacks: dict[int, Array] = {}
        for count in np.unique(self._counts).tolist():
            rows = np.flatnonzero(self._counts == count)
            self._index[rows] = np.arange(len(rows))
            self._stacks[count] = np.ones((len(rows), 1, count, 4))
            self._stacks[count][:, 0, :, :3] = [points[row] for row in rows.tolist()]

    def farthest(self, rows: Indices, matrices: Callable[[Indices], Array], samples: int) -> Array:
        """`(rows, samples)`: how far from zero the `matrices` of some rows put their points."""
        squares, counts = np.empty((len(rows), samples)), self._counts[rows]
        for count, stack in self._stacks.items():
            places = np.flatnonzero(counts == count)
            for block in blocks(len(places), 1 + _NUMBERS_PER_PASS // (3 * count * samples)):
                own = rows[places[block]]
                moved = stack[self._index[own]] @ matrices(own)
                squares[places[block]] = np.einsum("kipn,kipn->kpn", moved, moved).max(axis=1)
        return np.sqrt(squares, out=squares)


def _largest_of_runs(rows: Array, sizes: Indices) -> Array:
    """For runs of rows that lie end to end. `reduceat` is slow along the first axis."""
    starts = sizes.cumsum() - sizes
    largest = rows[starts]
    for run in np.flatnonzero(sizes > 1).tolist():
        largest[run] = rows[starts[run] : starts[run] + sizes[run]].max(axis=0)
    return largest
