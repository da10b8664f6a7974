"""Choosing, of all the segments that fit, the chain through each curve that has the fewest keys.

Segments of a few samples always fit. Only the slopes can place their keys, so a kink costs more
than a key.
"""

import numpy as np

from ..arrays import Array, Indices, Mask, length
from .samples import Samples
from .segments import Kind, Segments, fit_kind, shortest_provable, together

_KINK = 1.3
_NO_SAMPLES = 0.7
"""The extra cost of a segment of one frame, which hides any kink."""
_STEP = 0.4
_OTHER_HANDLES = 0.3
"""One file has one kind of automatic handles, though a quaternion often fits both."""
_ON_A_POSE = 0.5
"""A key costs this much less on a frame where all other curves have one."""
_CHAINS_KEPT = 4
"""To each sample. They arrive with different slopes."""


def cheapest_chains(
    samples: Samples,
    provable: Segments,
    allowed: Array,
    kind: Kind,
    curves: Mask,
    popularity: Array,
) -> Segments:
    """Through these `curves`, in order. Short segments are taken to be of this `kind`."""
    segments = together([provable, *_short_segments(samples, allowed, kind, curves)])
    frame = segments.start - samples.first[samples.curve[segments.start]]
    order = np.argsort(frame + segments.span, kind="stable")
    segments, reached = segments.where(order), (frame + segments.span)[order]
    start, end, span = segments.start, segments.end, segments.span
    cost, limit = _costs(samples, segments), allowed[samples.curve[start]]

    cost += _OTHER_HANDLES * ((segments.kind < Kind.LINEAR) & (segments.kind != kind))
    cost -= _ON_A_POSE * np.sqrt(popularity[end])

    # A corner is natural beside a straight or a stepped segment. NaN stands for any slope.
    is_level = (segments.kind == Kind.LINEAR) & (length(segments.slopes[:, 0]) * span <= limit)
    is_free = ((segments.kind >= Kind.LINEAR) & ~is_level) | (span == 1)
    leaving, arriving = np.where(is_free[:, None, None], np.nan, segments.slopes).swapaxes(0, 1)
    # One sample inside tells only by how much the slope changes.
    follows = (span == 2) & (segments.kind < Kind.LINEAR)
    pace = (samples.speed + np.roll(samples.speed, 1))[start] / 2 + limit

    count, width = samples.values.shape
    totals = np.full((count, _CHAINS_KEPT), np.inf)
    totals[samples.first, 0] = 0.0
    slopes = np.full((count, _CHAINS_KEPT, width), np.nan)
    came_by, came_from = np.zeros((2, count, _CHAINS_KEPT), np.intp)
    borders = np.r_[0, np.flatnonzero(np.diff(reached)) + 1, len(reached)]
    for now in map(slice, borders[:-1], borders[1:]):
        kinks = slopes[start[now]] - leaving[now, None]
        if samples.are_quaternions:
            outward = samples.values[start[now], None]
            kinks -= (kinks * outward).sum(axis=-1, keepdims=True) * outward
        sharpness = np.minimum(np.sqrt(length(kinks) / pace[now, None]) * 2, 1.0)
        options = np.where(np.isnan(sharpness) | follows[now, None], 0.0, _KINK * sharpness)
        options += totals[start[now]] + cost[now, None]
        best, rows = options.argmin(axis=1), np.arange(len(options))
        total = options[rows, best]
        slope = arriving[now] + np.where(follows[now, None], kinks[rows, best], 0.0)

        ranked = np.lexsort((total, end[now]))
        ends = end[now][ranked]
        place = rows - ends.searchsorted(ends)
        kept = place < _CHAINS_KEPT
        at, ranked = (ends[kept], place[kept]), ranked[kept]
        totals[at], slopes[at] = total[ranked], slope[ranked]
        came_by[at], came_from[at] = now.start + ranked, best[ranked]
    return segments.where(_traced_back(samples, curves, start, came_by, came_from))


def _short_segments(samples: Samples, allowed: Array, kind: Kind, curves: Mask) -> list[Segments]:
    found, places = [], np.flatnonzero(curves[samples.curve])
    for span in range(1, shortest_provable(samples)):
        start = places[places + span <= samples.last[samples.curve[places]]]
        limit = allowed[samples.curve[start]]
        # So few samples cannot tell a quaternion's length, so it is taken to stay near 1.
        fitted = fit_kind(samples, start, start + span, kind if span > 1 else Kind.LINEAR, limit)
        if samples.are_quaternions and span in (2, 3):
            fitted = fit_kind(samples, start, start + span, kind, samples.speed[start] + limit)
        else:
            fitted = fitted.where(fitted.miss <= limit)
        found.append(fitted._replace(kind=np.full(len(fitted.start), int(kind))))
    return found


def _costs(samples: Samples, segments: Segments) -> Array:
    """One for each key. Of chains with as many keys, the closer and the simpler one wins."""
    rounding = samples.rounding[samples.curve[segments.start]]
    is_proof = (segments.span >= shortest_provable(samples)) | (segments.kind >= Kind.LINEAR)
    cost = 1 + 0.05 * np.log10(1 + segments.miss / rounding) * is_proof
    # The middle of an even ease lies on the straight line too.
    cost += np.where(segments.kind == Kind.LINEAR, np.where(segments.span == 2, 0.3, -0.02), 0.0)
    return cost + _STEP * (segments.kind == Kind.CONSTANT) + _NO_SAMPLES * (segments.span == 1)


def _traced_back(
    samples: Samples, curves: Mask, start: Indices, came_by: Indices, came_from: Indices
) -> Indices:
    at, chain, chosen = samples.last[curves], np.zeros(curves.sum(), np.intp), []
    while len(at):
        chosen.append(came_by[at, chain])
        at, chain = start[chosen[-1]], came_from[at, chain]
        going = at > samples.first[samples.curve[at]]
        at, chain = at[going], chain[going]
    segments = np.concatenate(chosen)
    return segments[np.argsort(start[segments])]
