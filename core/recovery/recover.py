"""From baked curves to the keys that they were baked from.

1. Find the pairs of samples that one Blender segment joins. A capture has none, and ends here.
2. Chain them, and short segments between, with as few keys and kinks as possible.
3. Give the chain its handles, and check it against every sample.
4. Say of each stretch how sure it is that an animator set those keys.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, Mask
from ..motion.keys import Keys
from .evidence import evidence_for
from .grid import even_samples
from .handles import handles_of
from .path import cheapest_chains
from .samples import Samples
from .segments import RATES, Kind, Segments, provable_segments

FEWEST_SAMPLES = 5
_ROUNDINGS_ALLOWED = 10
_SHARE_OF_RANGE_ALLOWED = 3e-5
_STRONG = 5.0
"""The evidence for one segment that chance does not give."""
_PROOF = 9.0
"""The evidence that a stretch needs."""
_PROOF_FOR_EACH_SEGMENT = 2.0
_HAND_KEYED_SHARE = 0.1
"""If strong segments cover this much of a clip's motion, its other curves are likely keyed too."""
_LONGEST_GAP = 8
"""In samples. Short segments between two strong ones belong with them."""
_SHORTEST_STRETCH = 12
_BEZIERS = Kind.OLD_BEZIER, Kind.BEZIER


@dataclass(frozen=True)
class BakedCurve:
    values: Array
    """`(samples, 1)`, or `(samples, 4)` for unit quaternions."""
    size: float
    """Of the numbers that the values were worked out from, for their rounding."""
    most_error: float
    is_thinned: bool = False
    """Whether an exporter has taken keys out, which leaves straight lines that prove nothing."""


@dataclass(frozen=True)
class Recovered:
    keys: Keys
    """Through all the samples."""
    proven: Mask
    """For each segment, whether it is the animator's beyond doubt."""


def recover(times: Array, curves: Sequence[BakedCurve]) -> list[Recovered | None]:
    """`curves` are those of one clip. None is for a curve that shows no sign of an animator."""
    found: list[Recovered | None] = [None] * len(curves)
    grid = even_samples(times)
    if len(grid) < FEWEST_SAMPLES:
        return found
    searches = []
    for width in (1, 4):
        if rows := [row for row, curve in enumerate(curves) if curve.values.shape[1] == width]:
            searches.append((rows, _Search([curves[row] for row in rows], grid)))
    covered = np.concatenate([np.empty(0), *(search.covered for _, search in searches)])
    is_hand_keyed = len(covered) and covered.mean() >= _HAND_KEYED_SHARE
    old, new = (sum(search.votes(kind) for _, search in searches) for kind in _BEZIERS)
    for rows, search in searches:
        chosen = (search.covered > 0) | is_hand_keyed
        kind = Kind.OLD_BEZIER if old > new else Kind.BEZIER
        for row, recovered in search.finish(chosen, kind, times[grid]).items():
            found[rows[row]] = recovered
    return found


class _Search:
    """Curves of one width, after the first step."""

    def __init__(self, curves: Sequence[BakedCurve], grid: Indices) -> None:
        sizes = np.array([curve.size for curve in curves])
        self._samples = samples = Samples([curve.values[grid] for curve in curves], sizes)
        allowed = np.maximum(
            _ROUNDINGS_ALLOWED * samples.rounding, _SHARE_OF_RANGE_ALLOWED * samples.range
        )
        self._most_error = np.array([curve.most_error for curve in curves])
        self._allowed = np.minimum(allowed, self._most_error)
        self._segments = provable_segments(samples, self._allowed)
        self._is_thinned = np.array([curve.is_thinned for curve in curves])
        evidence = self._evidence(self._segments)
        self._strong = self._segments.where(evidence >= _STRONG)
        marks = np.zeros(len(samples.values))
        np.add.at(marks, self._strong.start, 1)
        np.add.at(marks, self._strong.end, -1)
        self.covered = (marks.cumsum() > 0).reshape(len(curves), -1).mean(axis=1)
        """The share of each curve that lies in strong segments."""

    def _evidence(self, segments: Segments) -> Array:
        is_thinned = self._is_thinned[self._samples.curve[segments.start]]
        found = evidence_for(self._samples, segments, self._allowed)
        return np.where(is_thinned & (segments.kind == Kind.LINEAR), 0.0, found)

    def votes(self, kind: Kind) -> int:
        return int((self._strong.kind == kind).sum())

    def finish(self, chosen: Mask, kind: Kind, times: Array) -> dict[int, Recovered]:
        if not chosen.any():
            return {}
        samples, allowed = self._samples, self._allowed
        wanted = chosen[samples.curve[self._segments.start]]
        chain = cheapest_chains(samples, self._segments.where(wanted), allowed, kind, chosen)
        # Aligned handles are worth a little more error than proves a segment.
        leeway = np.minimum(10 * allowed, self._most_error)
        slopes, miss = handles_of(samples, chain, leeway, kind)
        evidence = self._evidence(chain)
        chain, step = chain._replace(slopes=slopes), (times[-1] - times[0]) / (len(times) - 1)

        found, rows = {}, np.flatnonzero(chosen)
        borders = np.r_[chain.start.searchsorted(samples.first[rows]), len(miss)]
        for row, own in zip(rows.tolist(), map(slice, borders[:-1], borders[1:]), strict=True):
            segments = chain.where(own)
            if not _is_resampled(segments):
                keys = np.r_[segments.start, segments.end[-1]]
                found[row] = Recovered(
                    _keys(segments, times[keys - keys[0]], samples.values[keys], step),
                    _proven(segments, evidence[own], miss[own] <= leeway[row]),
                )
        return found


def _is_resampled(segments: Segments) -> bool:
    """Whether the keys are the samples of an earlier bake, at a lower rate."""
    spans = segments.span[1:-1]
    is_even = len(spans) > 10 and (spans == np.median(spans)).mean() > 0.9
    return bool(is_even and np.median(spans) < 6 and (segments.kind != Kind.CONSTANT).all())


def _proven(segments: Segments, evidence: Array, fits: Mask) -> Mask:
    """The stretches of strong segments and holds, with the short gaps between them."""
    spans = segments.span
    is_hold = ~np.abs(segments.slopes).any(axis=(1, 2)) & (segments.kind >= Kind.LINEAR)
    is_weak = (evidence < _STRONG) & ~(is_hold & (spans > 2))
    gaps = _runs(is_weak)
    proven = fits & ~(is_weak & (np.bincount(gaps, spans)[gaps] > _LONGEST_GAP))
    if not proven.all():
        # Beside a capture, a few short segments say nothing.
        doubted = np.bincount(gaps, ~proven)[gaps] > 0
        proven &= ~(is_weak & doubted)
    stretches = _runs(proven)
    needed = np.maximum(_PROOF, _PROOF_FOR_EACH_SEGMENT * np.bincount(stretches))
    is_long = np.bincount(stretches, spans * ~is_hold) >= _SHORTEST_STRETCH
    return (
        proven
        & ((np.bincount(stretches, evidence) >= needed) & (is_long | proven.all()))[stretches]
    )


def _runs(marks: Mask) -> Indices:
    """A number for each item, which changes wherever the mark does."""
    return np.r_[0, (marks[1:] != marks[:-1]).cumsum()]


def _keys(segments: Segments, times: Array, values: Array, step: float) -> Keys:
    shape = len(segments.kind), values.shape[1]
    held = np.broadcast_to((segments.kind == Kind.CONSTANT)[:, None], shape)
    reach = np.broadcast_to(RATES[segments.kind][:, None] / 3, (2, *shape))
    leaving, arriving = segments.slopes.swapaxes(0, 1) / step
    return Keys(times, values, leaving, arriving, held if held.any() else None, reach=reach)
