"""The search for keys in curves of one width: single channels, or quaternions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, Mask
from ..motion.keys import Keys
from .evidence import (
    SHORTEST_STRETCH,
    STRONG,
    evidence_for,
    is_likely,
    is_resampled,
    proven_stretches,
)
from .handles import automatic_handles, handles_of, swings_out
from .path import cheapest_chains
from .samples import Samples, longest_runs
from .segments import RATES, Kind, Segments, provable_segments, steps, together

_ROUNDINGS_ALLOWED = 10
_SHARE_OF_RANGE_ALLOWED = 3e-5
_MOST_KEYS_PASSED = 72
_MOST_POSES_PASSED = 12
_POPULAR = 0.15
_FEWEST_STEPS = 3
"""Fewer jumps are cuts, whose in-betweens stay as they are."""
_THINNING = 5e-3
"""How far an exporter's simplifying may move a curve, as a share of its range or of its values."""


@dataclass(frozen=True)
class BakedCurve:
    values: Array
    """`(samples, 1)`, or `(samples, 4)` for unit quaternions."""
    size: float
    """Of the numbers that the values were worked out from, for their rounding."""
    is_thinned: bool = False
    """Whether an exporter has taken keys out, which leaves straight lines that prove nothing."""


@dataclass(frozen=True)
class Recovered:
    keys: Keys
    """Through all the samples."""
    proven: Mask
    """For each segment, whether it is the animator's beyond doubt."""
    is_likely: bool = True
    """Whether the others look like an animator's too."""


def samples_of(curves: Sequence[BakedCurve], grid: Indices) -> Samples:
    return Samples([curve.values[grid] for curve in curves], np.array([c.size for c in curves]))


class Search:
    """Finds the segments as it is made. Then call `chain`, and last `finish`."""

    def __init__(self, curves: Sequence[BakedCurve], grid: Indices) -> None:
        self._samples = samples = samples_of(curves, grid)
        self._allowed = np.maximum(
            _ROUNDINGS_ALLOWED * samples.rounding, _SHARE_OF_RANGE_ALLOWED * samples.range
        )
        self._is_thinned = np.array([curve.is_thinned for curve in curves])
        keys = samples.possible_keys()
        provable = provable_segments(samples, keys, _MOST_KEYS_PASSED, self._allowed)
        jumps = steps(samples, self._allowed)
        jumped_at = (
            jumps.end[jumps.span > 3] - samples.first[samples.curve[jumps.end[jumps.span > 3]]]
        )
        is_stepped = len(np.unique(jumped_at)) >= _FEWEST_STEPS
        self._segments = together([provable, jumps]) if is_stepped else provable
        self._chain = self._segments.where(slice(0))
        strong = self._segments.where(self._evidence(self._segments) >= STRONG)
        longest = np.zeros((len(Kind), len(curves)))
        np.maximum.at(longest, (strong.kind, samples.curve[strong.start]), strong.span)
        self.more_old = int(np.sign(longest[Kind.OLD_BEZIER] - longest[Kind.BEZIER]).sum())
        """How many more curves have their longest segment with old handles than with new."""
        self.keyed, self.seen = self._ends_and_spans(strong)
        """`(curves, samples)`: where strong segments end, and all that they cover."""
        self.has_stretch = longest_runs(self.seen) > min(SHORTEST_STRETCH, len(grid) // 2)

    def chain(self, chosen: Mask, kind: Kind, popularity: Array) -> None:
        """Join segments from end to end of the `chosen` curves. `keyed` and `seen` follow that.

        `popularity` is, for each frame, the share of the clip's curves with a key on it.
        """
        if not chosen.any():
            return
        samples, allowed = self._samples, self._allowed
        # Slight motion does not show its keys, but an animator keys many curves at once.
        is_pose = self.keyed | (popularity >= _POPULAR) | samples.is_end.reshape(len(chosen), -1)
        poses = np.flatnonzero(is_pose & chosen[:, None])
        between_poses = provable_segments(samples, poses, _MOST_POSES_PASSED, allowed)
        provable = together([self._segments, between_poses])
        provable = provable.where(chosen[samples.curve[provable.start]])
        self._chain = chain = cheapest_chains(samples, provable, allowed, kind, chosen, popularity)
        self.keyed, self.seen = self._ends_and_spans(chain.where(chain.kind != Kind.LINEAR))

    def finish(self, kind: Kind, poses: Indices, times: Array) -> dict[int, Recovered]:
        """The keys of each chained curve. `poses` are the samples at which most have one."""
        samples, chain = self._samples, self._chain
        if not len(chain.start):
            return {}
        # Aligned handles are worth a little more error than proves a segment.
        leeway = 3 * self._allowed
        slopes, miss = handles_of(samples, chain, leeway, kind)
        evidence, chain = self._evidence(chain), chain._replace(slopes=slopes)
        fits = miss <= leeway[samples.curve[chain.start]]
        fits &= ~swings_out(samples, chain, leeway)
        found, rows = {}, np.unique(samples.curve[chain.start])
        borders = np.r_[chain.start.searchsorted(samples.first[rows]), len(miss)]
        for row, own in zip(rows.tolist(), map(slice, borders[:-1], borders[1:]), strict=True):
            if not is_resampled(segments := chain.where(own)):
                proven = proven_stretches(segments, evidence[own], fits[own])
                looks_keyed = bool(fits[own].all()) and is_likely(segments)
                found[row] = Recovered(self._keys(segments, times), proven, looks_keyed)
        for row, posed in self._on_poses(rows, kind, poses, times).items():
            chained = found.get(row)
            if chained is None or _is_better(posed, chained):
                found[row] = posed
        return found

    def _on_poses(
        self, rows: Indices, kind: Kind, poses: Indices, times: Array
    ) -> dict[int, Recovered]:
        """The curves that are just these poses, with Blender's own handles."""
        samples, count = self._samples, len(poses) - 1
        start, end = ((samples.first[rows, None] + own).ravel() for own in (poses[:-1], poses[1:]))
        no_slopes = np.zeros((len(start), 2, samples.values.shape[1]))
        chain = Segments(start, end, np.full(len(start), int(kind)), 0.0 * start, no_slopes)
        slopes, miss = automatic_handles(samples, chain, kind)
        chain, found = chain._replace(slopes=slopes), {}
        for number, row in enumerate(rows.tolist()):
            own = slice(number * count, (number + 1) * count)
            is_exact = miss[own].max() <= self._allowed[row] and 2 * count < len(times)
            size = max(samples.range[row], np.abs(samples.values[start[own]]).max())
            if is_exact or (self._is_thinned[row] and miss[own].max() <= _THINNING * size):
                found[row] = Recovered(
                    self._keys(chain.where(own), times), np.full(count, is_exact)
                )
        return found

    def _evidence(self, segments: Segments) -> Array:
        is_thinned = self._is_thinned[self._samples.curve[segments.start]]
        found = evidence_for(self._samples, segments, self._allowed)
        return np.where(is_thinned & (segments.kind == Kind.LINEAR), 0.0, found)

    def _ends_and_spans(self, segments: Segments) -> tuple[Mask, Mask]:
        count, curves = len(self._samples.values), len(self._samples.first)
        begun, ended = (np.bincount(own, minlength=count) for own in (segments.start, segments.end))
        ends = begun + ended > 0
        spans = ends | ((begun - ended).cumsum() > 0)
        return ends.reshape(curves, -1), spans.reshape(curves, -1)

    def _keys(self, segments: Segments, times: Array) -> Keys:
        """Of one whole curve."""
        keys = np.r_[segments.start, segments.end[-1]]
        values = self._samples.values[keys]
        shape = len(segments.kind), values.shape[1]
        held = np.broadcast_to((segments.kind == Kind.CONSTANT)[:, None], shape)
        reach = np.broadcast_to(RATES[segments.kind][:, None] / 3, (2, *shape))
        leaving, arriving = segments.slopes.swapaxes(0, 1) * (len(times) - 1) / np.ptp(times)
        held_if_any = held if held.any() else None
        return Keys(times[keys - keys[0]], values, leaving, arriving, held_if_any, reach=reach)


def _is_better(posed: Recovered, chained: Recovered) -> bool:
    saved = len(chained.keys.times) - len(posed.keys.times)
    if chained.proven.all():
        return saved > 0
    return saved >= 0 or not chained.is_likely
