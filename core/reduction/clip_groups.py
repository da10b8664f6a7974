"""The groups of curves of one clip as whole arrays, ready to be fitted.

Most groups stand still, and need no more work than is done here for all of them at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array, Indices, Mask, length, unit
from ..motion.channels import Group
from ..motion.hierarchy import Node, OfNodes
from ..motion.keys import Frames, Keys, without_overshoot
from ..motion.stillness import ROUNDING
from .meter import Curves, MovementMeter
from .settled import Settled

_FIRST_SHARE = 1.7
"""A group's first share is this many tolerances, over the root of the groups on its chain."""
_STILL_BELOW = 0.05
"""In tolerances: a group that moves points less than this counts as still."""


@dataclass(frozen=True)
class Clip(OfNodes[Node]):
    """What is to get few keys."""

    meter: MovementMeter[Node]
    dense: Curves[Node]
    """A key on every sample, as the meter has them."""
    ranges: Mapping[Node, Frames | Mapping[Group, Frames]]
    """Keys are kept at these ends."""
    settled: Mapping[tuple[Node, Group], Settled] = field(default_factory=dict)
    """A group that is wholly settled gets no keys. In the others, such parts come back straight."""


class ClipGroups(OfNodes[Node]):
    """Arrays have a row for each slot of the meter."""

    def __init__(self, clip: Clip[Node], tolerance: float) -> None:
        self.meter = meter = clip.meter
        self._dense = [clip.dense[node][group] for node, group in meter.slots]
        self.times = self._dense[0].times
        self.goal = meter.true_values.copy()
        """The samples to be fitted."""
        self.is_settled = np.zeros(self.goal.shape, bool)
        self.settled_values = np.zeros_like(self.goal)
        self.is_fitted = np.ones(len(self.goal), bool)
        self.corners: dict[int, Mask] = {}
        """`(n, curves)`: the samples that must get a key, in groups that are partly settled."""
        for at, part in clip.settled.items():
            self._settle(meter.slots[at], part)
        self.can_rest = self.is_fitted.copy()
        self.can_rest[list(self.corners)] = False

        is_scale = np.array([group is Group.SCALE for _, group in meter.slots])
        self.rest = _rest_values(self.goal, meter.widths, is_scale)
        """The values to hold if a group need not move at all."""
        ranges = ((clip.ranges[node], group) for node, group in meter.slots)
        frames = np.array([own if isinstance(own, tuple) else own[g] for own, g in ranges])
        self.start, self.stop = _spans(self.times, self.goal, *frames.T)
        """The samples that get keys; beyond them nothing changes."""
        for slot, corners in self.corners.items():
            # These are fitted whole, with keys at which to cut off what lies beyond.
            ends = {self.start[slot], self.stop[slot] - 1} - {0, len(self.times) - 1}
            corners[list(ends)] = True
            self.start[slot], self.stop[slot] = 0, len(self.times)
        self.first_share = self._first_shares(tolerance)
        """The world-space distance that each group may cause, to begin with."""
        self._moves = self._flatten_noise(tolerance)
        self.error_at_rest = self._error_at_rest()

    def dense(self, slot: int) -> Keys:
        """A group's samples as they are to be fitted."""
        keys, width = self._dense[slot], self.meter.widths[slot]
        if not (moves := self._moves[slot, :width]).all():
            keys = replace(keys, leaving=keys.leaving * moves, arriving=keys.arriving * moves)
            keys = replace(keys, values=self.goal[slot, :, :width])
        # Quaternions are exempt: turning at an even pace takes their curves past the samples.
        return keys if width == 4 else without_overshoot(keys)

    def curves(self, keys: Mapping[int, Keys]) -> dict[Node, dict[Group, Keys]]:
        """With these keys for some slots, and a single key for the other fitted ones."""
        curves: dict[Node, dict[Group, Keys]] = {node: {} for node in self.meter.layouts}
        starts, widths = self.start.tolist(), self.meter.widths.tolist()
        for (node, group), slot in self.meter.slots.items():
            if slot in keys:
                curves[node][group] = keys[slot]
            elif self.is_fitted[slot]:
                time = self.times[starts[slot] : starts[slot] + 1]
                value = self.rest[slot : slot + 1, : widths[slot]]
                curves[node][group] = Keys(time, value, value[:0], value[:0])
        return curves

    def every_key(self) -> dict[int, Keys]:
        """Rounding can keep a tolerance near zero out of reach. Every key is kept then."""
        return {slot: self._dense[slot] for slot in np.flatnonzero(self.is_fitted).tolist()}

    def _settle(self, slot: int, part: Settled) -> None:
        columns = slice(0, part.values.shape[1])
        self.settled_values[slot, :, columns] = part.values
        if part.intervals.all():
            self.is_settled[slot], self.is_fitted[slot] = True, False
        else:
            self.is_settled[slot, :, columns] = part.samples
            self._dense[slot] = part.hidden_in(self._dense[slot])
            if (borders := part.borders).any():
                self.corners[slot] = borders
            self.goal[slot, :, columns] = self._dense[slot].values

    def _error_at_rest(self) -> Array:
        return length(self.goal - self.rest[:, None]) * self.meter.levers

    def _first_shares(self, tolerance: float) -> Array:
        """By the number of moving groups on the longest chain through each group."""
        tree, rows = self.meter.tree, self.meter.row_of_slot
        moves = self.is_fitted & (self._error_at_rest().max(axis=1) > _STILL_BELOW * tolerance)
        longest = np.bincount(rows[moves], minlength=tree.count + 1)
        for level in tree.levels:
            longest[level] += longest[tree.carrier[level]]
        for level in reversed(tree.levels):
            np.maximum.at(longest, tree.carrier[level], longest[level])
        return tolerance * np.minimum(_FIRST_SHARE / np.sqrt(np.maximum(longest[rows], 1)), 0.98)

    def _flatten_noise(self, tolerance: float) -> Mask:
        """Make constants of the single curves that hardly move. Returns the others."""
        meter, tree = self.meter, self.meter.tree
        # No later round undoes this, so it must stay small summed over a whole chain.
        above = np.zeros(tree.count)
        above[tree.levels[0]] = [
            len(meter.hierarchy.ancestors(tree.nodes[row])) for row in tree.levels[0]
        ]
        depth = 1 + tree.depth + above[tree.levels[0]].repeat(tree.sizes[tree.levels[0]])
        least = _STILL_BELOW * tolerance / depth[meter.row_of_slot]
        movement = (np.abs(self.goal - self.rest[:, None]) * meter.levers[..., None]).max(axis=1)
        moves = (movement > least[:, None]) | (meter.widths != 3)[:, None]
        self.goal = np.where(moves[:, None], self.goal, self.rest[:, None])
        return moves


def _rest_values(values: Array, widths: Indices, is_scale: Mask) -> Array:
    """The middle of the values, or the neutral value that they only jitter around."""
    low, high = values.min(axis=1), values.max(axis=1)
    middle = (low + high) / 2
    neutral = np.sign(middle) * is_scale[:, None]
    jitters = np.abs(middle - neutral) <= (high - low) / 2 + 1e-6 * np.abs(neutral)
    rest = np.where(jitters & (widths == 3)[:, None], neutral, middle)
    return np.where((widths == 4)[:, None], unit(middle), rest)


def _spans(times: Array, values: Array, first: Array, last: Array) -> tuple[Indices, Indices]:
    """The samples in each range, and beyond it on a side where the values still change."""
    count = len(times)
    start = np.maximum(times.searchsorted(first, side="right") - 1, 0)
    end = np.minimum(times.searchsorted(last), count - 1)
    short = np.flatnonzero((start > 0) | (end < count - 1))
    if len(short):
        own, samples = values[short], np.arange(count)
        noise = ROUNDING * np.abs(own).max(axis=(1, 2))
        moves = np.abs(np.diff(own, axis=1)).max(axis=-1) > noise[:, None]
        early = np.minimum(start[short], np.where(moves, samples[:-1], count).min(axis=1))
        late = np.maximum(end[short], np.where(moves, samples[1:], 0).max(axis=1))
        drift = sum(
            np.ptp(np.take_along_axis(own, beyond[..., None], axis=1), axis=1)
            for beyond in (np.minimum(samples, early[:, None]), np.maximum(samples, late[:, None]))
        )
        holds = np.max(drift, axis=-1) <= 2 * noise
        start[short], end[short] = np.where(holds, early, 0), np.where(holds, late, count - 1)
    return start, end + 1
