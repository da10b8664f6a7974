"""Telling an animator's segment from one that fits by chance.

Any smooth motion is close to some cubic for a few frames. But there, the same length fits as well
a little earlier or later. An animator's segment fits only where it is.
"""

import numpy as np

from ..arrays import Array, Indices, Mask, length
from .samples import Samples
from .segments import Kind, Segments, fit_kind, shortest_provable

STRONG = 5.0
"""The evidence for one segment that chance hardly ever gives."""
SHORTEST_STRETCH = 12
"""In samples, for keys in a curve that is otherwise a capture."""
_PROOF = 9.0
"""The evidence that a stretch needs."""
_PROOF_FOR_EACH_SEGMENT = 2.0
_LONGEST_GAP = 8
"""In samples. Short segments between two strong ones belong with them."""
_MOST_KINKED = 0.15
_BY_CHANCE = 6.0
"""A segment may fit this many times better than its shifted copies, and prove nothing."""
_MOST_SPARE_SAMPLES = 6
_SHORTEST_LINE = 4
"""Resampling a capture leaves short straight stretches."""


def evidence_for(samples: Samples, segments: Segments, allowed: Array) -> Array:
    """For each segment, about the logarithm of the odds that its keys were set by hand."""
    start, end, span = segments.start, segments.end, segments.span
    curve = samples.curve[start]
    own = np.maximum(segments.miss, samples.rounding[curve])
    shifted = np.full(len(start), np.inf)
    for side in (-1, 1):
        room = samples.last[curve] - end if side > 0 else start - samples.first[curve]
        shift = side * np.minimum(span // 2, room)
        for kind in (Kind.BEZIER, Kind.OLD_BEZIER, Kind.LINEAR):
            at = np.flatnonzero((np.minimum(segments.kind, Kind.LINEAR) == kind) & (shift != 0))
            moved = start[at] + shift[at], end[at] + shift[at]
            miss = fit_kind(samples, *moved, kind, allowed[curve[at]]).miss
            shifted[at] = np.minimum(shifted[at], miss)
    shifted = np.minimum(shifted, samples.range[curve] / 100)

    is_bezier = segments.kind < Kind.LINEAR
    spare = span + 1 - np.where(is_bezier, shortest_provable(samples), _SHORTEST_LINE)
    is_hold = (segments.kind == Kind.LINEAR) & (
        np.abs(segments.slopes[:, 0]).max(axis=-1) * span <= allowed[curve]
    )
    # A capture holds still too, when its tracker loses sight.
    spare = np.where(is_hold, 0, spare.clip(0, _MOST_SPARE_SAMPLES))
    return spare * np.log(np.maximum(shifted / own / _BY_CHANCE, 1.0))


def is_resampled(segments: Segments) -> bool:
    """Whether the keys are the samples of an earlier bake, at a lower rate."""
    spans = segments.span[1:-1]
    is_even = len(spans) > 10 and (spans == np.median(spans)).mean() > 0.9
    return bool(is_even and np.median(spans) < 6 and (segments.kind != Kind.CONSTANT).all())


def proven_stretches(segments: Segments, evidence: Array, fits: Mask) -> Mask:
    """The stretches of strong segments and holds, with the short gaps between them."""
    spans = segments.span
    is_hold = ~np.abs(segments.slopes).any(axis=(1, 2)) & (segments.kind >= Kind.LINEAR)
    is_weak = (evidence < STRONG) & ~(is_hold & (spans > 2))
    gaps = _runs(is_weak)
    proven = fits & ~(is_weak & (np.bincount(gaps, spans)[gaps] > _LONGEST_GAP))
    if not proven.all():
        # Beside a capture, a few short segments say nothing.
        doubted = np.bincount(gaps, ~proven)[gaps] > 0
        proven &= ~(is_weak & doubted)
    stretches = _runs(proven)
    needed = np.maximum(_PROOF, _PROOF_FOR_EACH_SEGMENT * np.bincount(stretches))
    is_long = np.bincount(stretches, spans * ~is_hold) >= SHORTEST_STRETCH
    return (
        proven
        & ((np.bincount(stretches, evidence) >= needed) & (is_long | proven.all()))[stretches]
    )


def _runs(marks: Mask) -> Indices:
    """A number for each item, which changes wherever the mark does."""
    return np.r_[0, (marks[1:] != marks[:-1]).cumsum()]


def is_likely(segments: Segments) -> bool:
    """Whether a chain that proves nothing still looks like an animator's.

    Some chain fits any samples, but only with kinks, or with a key on every other frame.
    """
    is_bezier = segments.kind < Kind.LINEAR
    arriving, leaving = segments.slopes[:-1, 1], segments.slopes[1:, 0]
    is_kinked = length(arriving - leaving) > 0.02 * (length(arriving) + length(leaving))
    kinks = (is_kinked & is_bezier[:-1] & is_bezier[1:]).sum()
    return bool(kinks <= _MOST_KINKED * len(is_bezier) and np.median(segments.span) >= 3)
