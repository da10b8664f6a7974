"""In-betweens for sparse keys: straight lines and slerp, or C1 splines."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, Indices, dot, length, transposed, unit
from ..matrix.quaternion import turn_between, turned
from ..matrix.stretch import stretch_from_values
from .keys import Keys, hermite, secants

_MOST_TURN_PER_SEGMENT = np.radians(120.01)
_PLAYBACK_ERROR = np.radians(0.07)
_MOST_REFINEMENTS = 8
# Blender merges keys that are closer than 0.01 frames.
_SHORTEST_SEGMENT = 0.02
_SLOPE_STEP = 1e-6
_CHECK_AT = np.array([0.0, _SLOPE_STEP, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0 - _SLOPE_STEP, 1.0])


def spline_keys(times: Array, values: Array, smooth: bool) -> Keys:
    """Straight segments, or a C1 curve that never leaves the range of two neighbours."""
    slopes = secants(times, values)
    if not smooth:
        return Keys(times, values, slopes, slopes, straight=True)
    tangents = _monotone_tangents(times, slopes)
    return Keys(times, values, tangents[:-1], tangents[1:])


def stretch_keys(times: Array, values: Array, smooth: bool) -> Keys:
    """`spline_keys` for three scales followed by the six values of S.

    A Bezier segment stays within its control points, and positive definite matrices form
    a convex set. So tangents short enough to keep the control points definite rule out a
    collapse, which limiting each value on its own does not.
    """
    if not smooth or len(times) < 3:
        return spline_keys(times, values, smooth)
    tangents = _monotone_tangents(times, secants(times, values))
    tangents[:, 3:6] = tangents[:, :3] * np.sign(values[:, :3] * values[:, 3:6])
    factors, axes = np.linalg.eigh(stretch_from_values(values[:, 3:]))
    floor = 1e-12 * np.abs(factors).max() + TINY
    whitening = axes / np.sqrt(np.abs(factors) + floor)[:, None, :]
    relative_rate = transposed(whitening) @ stretch_from_values(tangents[:, 3:]) @ whitening
    spans = np.diff(times)
    handle = np.maximum(np.r_[spans, 0.0], np.r_[0.0, spans]) / 3
    reach = np.abs(np.linalg.eigvalsh(relative_rate)).max(axis=-1) * handle
    tangents /= np.maximum(reach / 0.75, 1.0)[:, None]
    return Keys(times, values, tangents[:-1], tangents[1:])


@dataclass(frozen=True)
class RotationSpline:
    """Each segment is its first key followed by four turns, phased in along the way."""

    times: Array
    quaternions: Array
    turns: Array
    """`(4, n - 1, 3)`: easing out, closing the gap, the main turn, easing in."""
    smooth: bool

    @classmethod
    def through(
        cls, times: Array, quaternions: Array, smooth: bool, spins: Array | None = None
    ) -> "RotationSpline":
        """`spins` `(n - 1, 3)` are turn vectors for segments that do not go the short way."""
        start, end = quaternions[:-1], quaternions[1:]
        main = np.zeros((len(start), 3)) if spins is None else _matching_spins(start, end, spins)
        main = main + turn_between(turned(start, main), end) * (length(main) == 0)[:, None]
        ease_out = ease_in = np.zeros_like(main)
        if smooth:
            spans = np.diff(times)[:, None]
            velocity = _angular_tangents(times, main / spans)
            ease_out, ease_in = velocity[:-1] * spans / 3, velocity[1:] * spans / 3
            main = main - ease_out - ease_in
        gap = turn_between(turned(start, ease_out), turned(turned(end, -ease_in), -main))
        return cls(times, quaternions, np.stack([ease_out, gap, main, ease_in]), smooth)

    def at(self, segment: Indices, u: Array) -> Array:
        """Quaternions at the fractions `u` of these segments."""
        middle = u * u * (3 - 2 * u) if self.smooth else u
        result = self.quaternions[segment]
        for turn, part in zip(self.turns, (1 - (1 - u) ** 3, middle, middle, u**3), strict=True):
            result = turned(result, turn[segment] * part[:, None])
        return result

    def keys(self, encode: Callable[[Array], Array], decode: Callable[[Array], Array]) -> Keys:
        """Channel curves that play within 0.1 degrees of the spline, with keys added as needed.

        `encode` turns a sequence of quaternions into continuous channel values, and
        `decode` turns channel values into quaternions.
        """
        spans = np.diff(self.times)
        angle = length(self.turns).sum(axis=0)
        pieces = np.ceil(angle / _MOST_TURN_PER_SEGMENT).clip(1).astype(int)
        segment = np.repeat(np.arange(len(spans)), pieces)
        width = 1.0 / pieces[segment]
        start = (np.arange(len(segment)) - (np.cumsum(pieces) - pieces)[segment]) * width

        for refinement in range(_MOST_REFINEMENTS + 1):
            u = start[:, None] + width[:, None] * _CHECK_AT
            exact = self.at(np.repeat(segment, len(_CHECK_AT)), u.ravel())
            values = encode(exact).reshape(*u.shape, -1)
            first, last = values[:, :1], values[:, -1:]
            rates = (values[:, 1:2] - first) / _SLOPE_STEP, (last - values[:, -2:-1]) / _SLOPE_STEP
            played = hermite(first, last, *rates, _CHECK_AT[:, None])
            error = length(turn_between(decode(played.reshape(len(exact), -1)), exact))
            duration = width * spans[segment]
            split = error.reshape(u.shape).max(axis=-1) > _PLAYBACK_ERROR
            split &= duration > 2 * _SHORTEST_SEGMENT
            if refinement == _MOST_REFINEMENTS or not split.any():
                break
            width = np.where(split, width / 2, width)
            segment, start, width = (np.repeat(a, 1 + split) for a in (segment, start, width))
            second_halves = np.cumsum(1 + split)[split] - 1
            start[second_halves] += width[second_halves]

        return Keys(
            np.r_[self.times[segment] + start * spans[segment], self.times[-1]],
            np.vstack([first[:, 0], last[-1]]),
            rates[0][:, 0] / duration[:, None],
            rates[1][:, 0] / duration[:, None],
        )


def _matching_spins(start: Array, end: Array, spins: Array) -> Array:
    """Adjust estimated spins to end on their keys, where that only changes them slightly."""
    short = turn_between(start, end)
    axis = unit(short)
    whole_turns = np.round((dot(spins, axis) - length(short)) / (2 * np.pi))
    exact = short + 2 * np.pi * whole_turns[:, None] * axis
    # Near whole turns the short way is tiny, and its axis is unreliable.
    slight = length(exact - spins) < np.minimum(0.5 * length(spins), 2 * length(short))
    return np.where(slight[:, None], exact, spins)


def _monotone_tangents(times: Array, slopes: Array) -> Array:
    """Three-point tangents, cut down to Fritsch and Carlson's bound and flat at the ends."""
    left, right = slopes[:-1], slopes[1:]
    bound = np.where(left * right > 0, 3 * np.minimum(np.abs(left), np.abs(right)), 0.0)
    return _with_flat_ends(np.clip(_three_point(times, slopes), -bound, bound), len(times))


def _angular_tangents(times: Array, velocity: Array) -> Array:
    """`_monotone_tangents` with the bound on the speed as a whole, the same in any axes."""
    left, right = velocity[:-1], velocity[1:]
    tangents = _three_point(times, velocity)
    heading = unit(tangents)
    bound = 3 * np.minimum(dot(left, heading), dot(right, heading)).clip(0)
    return _with_flat_ends(heading * np.minimum(length(tangents), bound)[:, None], len(times))


def _three_point(times: Array, slopes: Array) -> Array:
    spans = np.diff(times)[:, None]
    return (slopes[:-1] * spans[1:] + slopes[1:] * spans[:-1]) / (spans[1:] + spans[:-1])


def _with_flat_ends(inner: Array, count: int) -> Array:
    tangents = np.zeros((count, inner.shape[-1]))
    tangents[1:-1] = inner
    return tangents
