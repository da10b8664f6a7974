"""The handles of a chain of segments: Blender's automatic ones if they fit, or else the nearest.

A segment of few samples leaves its handles open, so it takes them from its neighbors.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask, consecutive, dot, length, unit
from ..motion.auto_handles import AutoHandles
from ..motion.keys import bezier_parameter, hermite
from .samples import Samples
from .segments import RATES, Kind, Segments, shortest_provable

_SWEEPS = 24
_TRUST_IN_A_GUESS = 1e-7
"""Beside what the samples say about a slope."""
_TRUST_IN_UNIT_LENGTH = 1e-6
_CORNER = 0.05
"""Slopes that differ by this share of the pace were not meant to be aligned."""


class Handles(NamedTuple):
    slopes: Array
    """`(segments, 2, width)`: leaving and arriving."""
    miss: Array
    """`(segments,)`: the largest distance from any sample."""


def handles_of(samples: Samples, chain: Segments, allowed: Array, kind: Kind) -> Handles:
    """`chain` has whole curves, in order. Their Bezier segments are of this `kind`."""
    limit, fit = allowed[samples.curve[chain.start]], _ChainFit(samples, chain)
    is_bezier = (chain.kind < Kind.LINEAR)[:, None, None]
    automatic = _automatic_slopes(samples, chain, kind)
    is_level = (length(chain.slopes[:, 0]) * chain.span <= limit / 10)[:, None, None]
    chain = chain._replace(slopes=np.where(is_level & ~is_bezier, 0.0, chain.slopes))
    slopes = np.where(is_bezier, automatic, chain.slopes)
    miss = fit.miss(slopes)
    curve = samples.curve[chain.start]
    by_hand = np.isin(curve, curve[miss > limit])
    if by_hand.any():
        fitted = _fitted(samples, chain.where(by_hand), automatic[by_hand], limit[by_hand])
        slopes[by_hand], miss[by_hand] = fitted
    return Handles(slopes, miss)


def automatic_handles(samples: Samples, chain: Segments, kind: Kind) -> Handles:
    slopes = _automatic_slopes(samples, chain, kind)
    return Handles(slopes, _ChainFit(samples, chain).miss(slopes))


def swings_out(samples: Samples, chain: Segments, allowed: Array) -> Mask:
    """The short segments that go beyond their samples. Nothing shows that the animator's did."""
    ends = samples.values[np.array([chain.start, chain.end])]
    inner = samples.values[np.array([chain.start + 1, chain.end - 1])]
    low, high = np.minimum(ends, inner).min(axis=0), np.maximum(ends, inner).max(axis=0)
    rates = chain.slopes.swapaxes(0, 1) * (chain.span * RATES[chain.kind])[:, None]
    played = hermite(ends[0], ends[1], rates[0], rates[1], np.linspace(0, 1, 9)[:, None, None])
    beyond = np.maximum(low - played, played - high).max(axis=(0, 2))
    is_short = (chain.span < shortest_provable(samples)) & (chain.kind < Kind.LINEAR)
    return is_short & (beyond > 10 * allowed[samples.curve[chain.start]])


def _automatic_slopes(samples: Samples, chain: Segments, kind: Kind) -> Array:
    keys = np.union1d(chain.start, chain.end)
    smoothing = AutoHandles(
        keys.astype(np.float64),
        samples.values[keys],
        samples.is_end[keys],
        "NONE" if kind is Kind.OLD_BEZIER else "CONT_ACCEL",
    )
    return smoothing.slopes()[keys.searchsorted(np.c_[chain.start, chain.end])]


def _fitted(samples: Samples, chain: Segments, guess: Array, limit: Array) -> Handles:
    fit, is_bezier = _ChainFit(samples, chain), chain.kind < Kind.LINEAR
    is_level = ~chain.slopes[:, 0].any(axis=-1)
    # A hold is a Bezier with level handles too, so the keys at its ends can be aligned.
    bends = is_bezier | (is_level & (chain.kind == Kind.LINEAR))
    alone = np.where(is_bezier[:, None, None], fit.alone(guess), chain.slopes)
    is_sure = (chain.span >= shortest_provable(samples) - 1) | ~is_bezier

    pace = length(alone).max(axis=1) + samples.speed[chain.start]
    is_corner = length(alone[:-1, 1] - alone[1:, 0]) > _CORNER * (pace[:-1] + pace[1:])
    is_corner &= is_sure[:-1] & is_sure[1:]
    is_aligned = (chain.end[:-1] == chain.start[1:]) & bends[:-1] & bends[1:] & ~is_corner
    aligned = fit.aligned(alone, guess, is_aligned, ~is_bezier)
    holds = (fit.miss(aligned) <= limit)[:, None, None] | ~is_bezier[:, None, None]
    slopes = np.where(holds, aligned, fit.alone(aligned))
    return Handles(slopes, fit.miss(slopes))


class _ChainFit:
    """Least squares over every sample. A segment's unknowns are its two slopes, side by side."""

    def __init__(self, samples: Samples, chain: Segments) -> None:
        self._turning, self._counts = samples.are_quaternions, chain.span
        self._offsets = chain.span.cumsum() - chain.span
        places = consecutive(chain.start, chain.span)
        start, span, kind = (self._each(own) for own in (chain.start, chain.span, chain.kind))
        along = bezier_parameter((places - start) / span, RATES[kind], RATES[kind])
        along[kind == Kind.CONSTANT] = 0.0
        early, late = along * (1 - along) ** 2, along**2 * (1 - along)
        self._shapes = np.c_[early, -late] * (span * RATES[kind])[:, None]
        first, last = samples.values[start], samples.values[start + span]
        self._level = first + (last - first) * (along - early + late)[:, None]
        """What the segments play with level handles."""
        self._points = samples.values[places]

    def miss(self, slopes: Array) -> Array:
        played = self._level + np.einsum("ph,phc->pc", self._shapes, self._each(slopes))
        played = unit(played) if self._turning else played
        return np.maximum.reduceat(length(played - self._points), self._offsets)

    def alone(self, guess: Array) -> Array:
        """The best slopes for each segment by itself."""
        normal, wanted = self._equations(guess)
        size = 2 * guess.shape[-1]
        normal = normal.swapaxes(2, 3).reshape(-1, size, size)
        return np.linalg.solve(normal, wanted.reshape(-1, size, 1)).reshape(guess.shape)

    def aligned(self, slopes: Array, guess: Array, is_aligned: Mask, is_fixed: Mask) -> Array:
        """The best slopes, if each segment that `is_aligned` arrives as the next one leaves."""
        normal, wanted = self._equations(guess)
        key = np.c_[np.r_[True, ~is_aligned], np.ones(len(slopes), bool)].cumsum().reshape(-1, 2)
        key -= 1
        firsts = np.flatnonzero(np.diff(key.ravel(), prepend=-1))

        def at_keys(of_handles: Array) -> Array:
            return np.add.reduceat(of_handles.reshape(-1, *of_handles.shape[2:]), firsts)

        inverse = np.linalg.inv(at_keys(normal[:, [0, 1], [0, 1]]))
        across, found = normal[:, [0, 1], [1, 0]], np.zeros((len(firsts), slopes.shape[-1]))
        found[key] = slopes
        for _ in range(_SWEEPS):
            found[key[is_fixed]] = slopes[is_fixed]
            pull = wanted - np.einsum("shcd,shd->shc", across, found[key[:, ::-1]])
            found = np.einsum("kcd,kd->kc", inverse, at_keys(pull))
        found[key[is_fixed]] = slopes[is_fixed]
        return found[key]

    def _equations(self, guess: Array) -> tuple[Array, Array]:
        """The matrix `(segments, 2, 2, width, width)` and the right side `(segments, 2, width)`."""
        points, shapes, identity = self._points, self._shapes, np.eye(guess.shape[-1])
        off = points - self._level
        overlap = shapes[:, :, None] * shapes[:, None]
        normal = np.add.reduceat(overlap, self._offsets)[..., None, None] * identity
        if self._turning:
            # A bake has made the quaternions unit, so an error along a sample hardly counts.
            outward = points * np.sqrt(1 - _TRUST_IN_UNIT_LENGTH)
            off -= outward * dot(off, outward)[:, None]
            along = shapes[..., None] * outward[:, None]
            normal -= np.add.reduceat(np.einsum("phc,pkd->phkcd", along, along), self._offsets)
        normal[:, [0, 1], [0, 1]] += _TRUST_IN_A_GUESS * identity
        wanted = np.add.reduceat(shapes[..., None] * off[:, None], self._offsets)
        return normal, wanted + _TRUST_IN_A_GUESS * guess

    def _each(self, per_segment: np.ndarray) -> np.ndarray:
        return per_segment.repeat(self._counts, axis=0)
