"""The search for keys in curves of one width: single channels, or quaternions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import NamedTuple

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
from .samples import Samples
from .segments import RATES, Kind, Segments, gentle_pairs, provable_segments, steps, together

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


class Baked(NamedTuple):
    """A curve, as the search takes it."""

    curve: BakedCurve
    """With only its evenly spaced samples."""
    times: Array
    clip: int
    first_frame: int
    """With the frames of all clips counted one after the other."""


def samples_of(baked: Sequence[Baked]) -> Samples:
    curves = [own.curve for own in baked]
    return Samples([curve.values for curve in curves], np.array([curve.size for curve in curves]))


class Search:
    """Finds the segments as it is made. Then call `chain`, and last `finish`."""

    def __init__(self, baked: Sequence[Baked]) -> None:
        self._samples = samples = samples_of(baked)
        self._times = [own.times for own in baked]
        self.clip = np.array([own.clip for own in baked])
        """For each curve."""
        shifts = np.array([own.first_frame for own in baked]) - samples.first
        self.frame = np.arange(len(samples.values)) + shifts[samples.curve]
        """For each sample."""
        self._allowed = np.maximum(
            _ROUNDINGS_ALLOWED * samples.rounding, _SHARE_OF_RANGE_ALLOWED * samples.range
        )
        self._is_thinned = np.array([own.curve.is_thinned for own in baked])
        keys = samples.possible_keys()
        self._tried = gentle_pairs(samples, keys, _MOST_KEYS_PASSED, self._allowed)
        provable = provable_segments(samples, *self._tried, self._allowed)
        self._segments = together([provable, self._steps_of_stepped_clips()])
        self._chains: dict[Kind, Segments] = {}
        strong = self._segments.where(self._evidence(self._segments) >= STRONG)
        longest = np.zeros((len(Kind), len(baked)))
        np.maximum.at(longest, (strong.kind, samples.curve[strong.start]), strong.span)
        self.is_older = np.sign(longest[Kind.OLD_BEZIER] - longest[Kind.BEZIER])
        """1 for a curve whose longest segment has old handles, and -1 for new ones."""
        self.keyed, self.seen = self._ends_and_spans(strong)
        """For each sample: whether a strong segment ends there, and whether one covers it."""
        halves = (samples.last - samples.first + 1) // 2
        self.has_stretch = samples.longest_runs(self.seen) > np.minimum(SHORTEST_STRETCH, halves)

    def chain(self, chosen: Mask, kinds: Indices, popularity: Array) -> None:
        """Join segments from end to end of the `chosen` curves. `keyed` and `seen` follow that.

        Each curve has one of the `kinds` of Bezier. `popularity` is, for each frame, the share of
        the clip's curves with a key on it.
        """
        if not chosen.any():
            return
        samples, allowed, popularity = self._samples, self._allowed, popularity[self.frame]
        # Slight motion does not show its keys, but an animator keys many curves at once.
        is_pose = self.keyed | (popularity >= _POPULAR) | samples.is_end
        poses = np.flatnonzero(is_pose & chosen[samples.curve])
        start, end = gentle_pairs(samples, poses, _MOST_POSES_PASSED, allowed)
        count = len(samples.values)
        new = ~np.isin(start * count + end, self._tried[0] * count + self._tried[1])
        between_poses = provable_segments(samples, start[new], end[new], allowed)
        provable = together([self._segments, between_poses])
        for kind in map(Kind, np.unique(kinds[chosen])):
            curves = chosen & (kinds == kind)
            own = provable.where(curves[samples.curve[provable.start]])
            self._chains[kind] = cheapest_chains(samples, own, allowed, kind, curves, popularity)
        chains = together(list(self._chains.values()))
        self.keyed, self.seen = self._ends_and_spans(chains.where(chains.kind != Kind.LINEAR))

    def finish(self, is_pose: Mask) -> dict[int, Recovered]:
        """The keys of each chained curve. `is_pose` marks the frames on which most have one."""
        found: dict[int, Recovered] = {}
        is_pose = is_pose[self.frame] | self._samples.is_end
        for kind, chain in self._chains.items():
            found |= self._along(chain, kind)
            is_chained = np.isin(self._samples.curve, self._samples.curve[chain.start])
            for row, posed in self._on_poses(np.flatnonzero(is_pose & is_chained), kind).items():
                if row not in found or _is_better(posed, found[row]):
                    found[row] = posed
        return found

    def _along(self, chain: Segments, kind: Kind) -> dict[int, Recovered]:
        samples, found = self._samples, {}
        # Aligned handles are worth a little more error than proves a segment.
        leeway = 3 * self._allowed
        slopes, miss = handles_of(samples, chain, leeway, kind)
        evidence, chain = self._evidence(chain), chain._replace(slopes=slopes)
        fits = miss <= leeway[samples.curve[chain.start]]
        fits &= ~swings_out(samples, chain, leeway)
        for row, own in self._by_curve(chain):
            if not is_resampled(segments := chain.where(own)):
                proven = proven_stretches(segments, evidence[own], fits[own])
                looks_keyed = bool(fits[own].all()) and is_likely(segments)
                found[row] = Recovered(self._keys(segments, row), proven, looks_keyed)
        return found

    def _on_poses(self, poses: Indices, kind: Kind) -> dict[int, Recovered]:
        """The curves that are just these samples, with Blender's own handles."""
        samples = self._samples
        within = samples.curve[poses[:-1]] == samples.curve[poses[1:]]
        start, end = poses[:-1][within], poses[1:][within]
        no_slopes = np.zeros((len(start), 2, samples.values.shape[1]))
        chain = Segments(start, end, np.full(len(start), int(kind)), 0.0 * start, no_slopes)
        slopes, miss = automatic_handles(samples, chain, kind)
        chain, found = chain._replace(slopes=slopes), {}
        for row, own in self._by_curve(chain):
            count, worst = own.stop - own.start, miss[own].max()
            is_exact = worst <= self._allowed[row] and 2 * count < len(self._times[row])
            size = max(samples.range[row], np.abs(samples.values[start[own]]).max())
            if is_exact or (self._is_thinned[row] and worst <= _THINNING * size):
                found[row] = Recovered(self._keys(chain.where(own), row), np.full(count, is_exact))
        return found

    def _by_curve(self, chain: Segments) -> Iterator[tuple[int, slice]]:
        rows, firsts = np.unique(self._samples.curve[chain.start], return_index=True)
        borders = pairwise([*firsts.tolist(), len(chain.start)])
        return zip(rows.tolist(), starmap(slice, borders), strict=True)

    def _steps_of_stepped_clips(self) -> Segments:
        jumps = steps(self._samples, self._allowed)
        clips, is_long = self.clip[self._samples.curve[jumps.start]], jumps.span > 3
        _, distinct = np.unique(self.frame[jumps.end[is_long]], return_index=True)
        counts = np.bincount(clips[is_long][distinct], minlength=self.clip.max() + 1)
        return jumps.where(counts[clips] >= _FEWEST_STEPS)

    def _evidence(self, segments: Segments) -> Array:
        is_thinned = self._is_thinned[self._samples.curve[segments.start]]
        found = evidence_for(self._samples, segments, self._allowed)
        return np.where(is_thinned & (segments.kind == Kind.LINEAR), 0.0, found)

    def _ends_and_spans(self, segments: Segments) -> tuple[Mask, Mask]:
        count = len(self._samples.values)
        begun, ended = (np.bincount(own, minlength=count) for own in (segments.start, segments.end))
        ends = begun + ended > 0
        return ends, ends | ((begun - ended).cumsum() > 0)

    def _keys(self, segments: Segments, row: int) -> Keys:
        """Of one whole curve."""
        keys, times = np.append(segments.start, segments.end[-1]), self._times[row]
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
