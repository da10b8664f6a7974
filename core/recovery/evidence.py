"""Telling an animator's segment from one that fits by chance.

Any smooth motion is close to some cubic for a few frames. But there, the same length fits as well
a little earlier or later. An animator's segment fits only where it is.
"""

import numpy as np

from ..arrays import Array
from .samples import Samples
from .segments import Kind, Segments, fit_kind, shortest_provable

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
