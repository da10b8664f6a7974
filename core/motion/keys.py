"""Cubic curves through keys, and curves that follow a dense set of samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices, Mask, blocks
from ..matrix.quaternion import multiply, turn_between
from .stillness import stands_still

_MOST_NEWTON_STEPS = 20
_SAMPLES_PER_BATCH = 5000

Frames = tuple[float, float]
"""The first and the last."""


@dataclass(frozen=True)
class Keys:
    """Curves that share key times. Each segment is a cubic Bezier."""

    times: Array
    """`(n,)`"""
    values: Array
    """`(n, curves)`"""
    leaving: Array
    """`(n - 1, curves)`: the slope at the start of each segment."""
    arriving: Array
    """`(n - 1, curves)`: the slope at its end."""
    held: Mask | None = None
    """`(n - 1, curves)`: segments that keep their first value, then jump."""
    straight: bool = False
    """Whether every segment is meant as a straight line."""
    reach: Array | None = None
    """`(2, n - 1, curves)`: how much of each segment its two handles span, if not a third."""

    @cached_property
    def still(self) -> Mask:
        """Which curves never change, at their keys or between them."""
        count, width = self.values.shape
        size = 1e-9 * float(np.abs(self.values[0]).max())
        # Most curves show that they move by their middle key, so the rest need not be read.
        if not stands_still(self.values[[0, count // 2]], size).any():
            return np.zeros(width, bool)
        thirds = np.diff(self.times)[:, None] / 3
        handles = self.values[:-1] + thirds * self.leaving, self.values[1:] - thirds * self.arriving
        return stands_still(np.concatenate([self.values, *handles]), size)

    def evaluate(self, times: Array) -> Array:
        """Values `(len(times), curves)`; the end keys hold beyond the range."""
        if len(self.times) == 1:
            return np.repeat(self.values, len(times), axis=0)
        segment, fraction = locate(self.times, times)
        span = np.diff(self.times)[segment, None]
        start, end = self.values[segment], self.values[segment + 1]
        rates = span * self.leaving[segment], span * self.arriving[segment]
        u = fraction[:, None]
        if self.reach is not None:
            first, last = 3 * self.reach[:, segment]
            u = bezier_parameter(u, first, last)
            rates = rates[0] * first, rates[1] * last
        values = hermite(start, end, *rates, u)
        if self.held is None:
            return values
        return np.where(self.held[segment] & (u < 1), start, values)

    def value_at(self, time: float) -> Array:
        key = min(int(self.times.searchsorted(time)), len(self.times) - 1)
        return self.values[key] if self.times[key] <= time else self.evaluate(np.array([time]))[0]

    def columns(self, which: slice) -> "Keys":
        held = None if self.held is None else self.held[:, which]
        reach = None if self.reach is None else self.reach[..., which]
        slopes = self.leaving[:, which], self.arriving[:, which]
        return Keys(self.times, self.values[:, which], *slopes, held, self.straight, reach)

    def between(self, keys: slice) -> "Keys":
        segments = slice(keys.start, keys.stop - 1)
        held = None if self.held is None else self.held[segments]
        reach = None if self.reach is None else self.reach[:, segments]
        slopes = self.leaving[segments], self.arriving[segments]
        return Keys(self.times[keys], self.values[keys], *slopes, held, self.straight, reach)


def join(parts: Sequence[Keys]) -> Keys:
    """Chain curves of which each begins on the last key of the one before."""
    if len(parts) == 1:
        return parts[0]
    reaches = [np.full((2, *p.leaving.shape), 1 / 3) if p.reach is None else p.reach for p in parts]
    return Keys(
        np.concatenate([parts[0].times[:1], *(part.times[1:] for part in parts)]),
        np.concatenate([parts[0].values[:1], *(part.values[1:] for part in parts)]),
        np.concatenate([part.leaving for part in parts]),
        np.concatenate([part.arriving for part in parts]),
        np.concatenate([holds_of(part) for part in parts]),
        reach=None if all(part.reach is None for part in parts) else np.hstack(reaches),
    )


def holds_of(keys: Keys) -> Mask:
    return np.zeros(keys.leaving.shape, bool) if keys.held is None else keys.held


def hermite(start: Array, end: Array, start_rate: Array, end_rate: Array, u: Array) -> Array:
    """The cubic with these ends and rates (per unit of `u`), at `u` between 0 and 1."""
    rise = end - start
    return start + u * (rise + (1 - u) * ((1 - u) * (start_rate - rise) - u * (end_rate - rise)))


def bezier_parameter(fraction: Array, first_rate: Array, last_rate: Array) -> Array:
    """Where a Bezier's time reaches `fraction`; the rates are three times its handles' reach."""
    terms = fraction, *time_terms(first_rate, last_rate)
    u, _ = newton_step(fraction, *terms)
    u, step = newton_step(u, *terms)
    # Newton's method converges quadratically: the error left is about the step squared.
    slow = np.abs(step) >= 1e-4
    if slow.any():
        rest, own = u[slow], [np.broadcast_to(term, u.shape)[slow] for term in terms]
        for _ in range(_MOST_NEWTON_STEPS):
            rest, step = newton_step(rest, *own)
            if np.abs(step).max() < 1e-4:
                break
        u[slow] = rest
    return np.where(fraction == 1, 1.0, u)


def time_terms(first_rate: Array, last_rate: Array) -> tuple[Array, Array, Array]:
    """A Bezier's time as a polynomial: the factors of u, its square and its cube."""
    cube = first_rate + last_rate - 2
    return first_rate, 1 - first_rate - cube, cube


def newton_step(
    u: Array, fraction: Array, rate: Array, square: Array, cube: Array
) -> tuple[Array, Array]:
    """A better guess at `bezier_parameter`, and the step that led to it."""
    # In place, because Clean Up spends more time here than anywhere else.
    pace = u * cube
    step = pace + square
    pace += step
    pace *= u
    step *= u
    step += rate
    pace += step
    step *= u
    step -= fraction
    step /= pace
    better = np.subtract(u, step, out=pace)
    return np.minimum(np.maximum(better, 0, out=better), 1, out=better), step


def locate(key_times: Array, times: Array) -> tuple[Indices, Array]:
    """The segment that each time falls in, and how far along it, clamped to the ends."""
    segment = np.clip(np.searchsorted(key_times, times, side="right") - 1, 0, len(key_times) - 2)
    fraction = (times - key_times[segment]) / (key_times[segment + 1] - key_times[segment])
    return segment, np.clip(fraction, 0.0, 1.0)


def secants(times: Array, values: Array) -> Array:
    return (values[1:] - values[:-1]) / (times[1:] - times[:-1])[:, None]


def follow_samples(times: Array, values: Array) -> Keys:
    """Key every sample, with in-betweens that curve as the samples do."""
    return Keys(times, values, *_end_slopes(times, secants(times, values)))


def without_overshoot(keys: Keys) -> Keys:
    """Ease the slopes of `follow_samples`, so that each segment stays between its two keys."""
    slopes = secants(keys.times, keys.values)
    leaving, arriving = (_minmod(own, 2 * slopes) for own in (keys.leaving, keys.arriving))
    return replace(keys, leaving=leaving, arriving=arriving)


def straight_if_gentle(times: Array, values: Array, error: float) -> Keys | None:
    """Straight segments, if the samples curve so little that those are within `error`."""
    spans = (times[1:] - times[:-1])[:, None]
    slopes = (values[1:] - values[:-1]) / spans
    sag = np.abs(slopes[1:] - slopes[:-1]).max(initial=0.0) * spans.max(initial=0.0) / 8
    gentle = len(times) > 2 and sag <= error
    return Keys(times, values, slopes, slopes, straight=True) if gentle else None


def follow_rotations(times: Array, quaternions: Array) -> Keys:
    """`follow_samples` for quaternions, with handles from the angular velocity."""
    return Keys(times, quaternions, *_turning_slopes(times, quaternions))


def follow_all(times: Array, groups: Sequence[Array]) -> list[Keys]:
    """`follow_samples` for many groups at once, and `follow_rotations` for those of four curves."""
    found: dict[int, Keys] = {}
    for width in {values.shape[1] for values in groups}:
        alike = [number for number, values in enumerate(groups) if values.shape[1] == width]
        for block in blocks(len(alike), max(1, _SAMPLES_PER_BATCH // len(times))):
            values = np.array([groups[number] for number in alike[block]])
            slopes = np.zeros((2, len(values), len(times) - 1, width))
            if (moving := (values != values[:, :1]).any(axis=(1, 2))).any():
                by_time = np.ascontiguousarray(values[moving].swapaxes(0, 1))
                if width == 4:
                    own = _turning_slopes(times, by_time)
                else:
                    own = _end_slopes(times, secants(times, by_time.reshape(len(times), -1)))
                slopes[:, moving] = np.reshape(own, (2, len(times) - 1, -1, width)).swapaxes(1, 2)
            for number, leaving, arriving in zip(alike[block], *slopes, strict=True):
                found[number] = Keys(times, groups[number], leaving, arriving)
    return [found[number] for number in range(len(groups))]


def _turning_slopes(times: Array, quaternions: Array) -> tuple[Array, Array]:
    """For quaternions `(n, 4)` or `(n, groups, 4)`."""
    turns = turn_between(quaternions[:-1], quaternions[1:])
    velocity = turns.reshape(len(turns), quaternions[0].size // 4 * 3) / np.diff(times)[:, None]
    rates = np.zeros((2, *quaternions[1:].shape))
    rates[..., 1:] = np.reshape(_end_slopes(times, velocity), (2, *turns.shape))
    leaving, arriving = multiply(0.5 * rates, np.stack([quaternions[:-1], quaternions[1:]]))
    return leaving, arriving


def _end_slopes(times: Array, slopes: Array) -> tuple[Array, Array]:
    """Bend each segment by the smaller curvature at its ends, or not at all if they disagree.

    Smooth motion comes out right to third order, while corners and cuts stay sharp and
    nothing rings around them. A short plateau looks like a peak from its two ends, so a segment
    may overshoot its samples only if the curvature agrees one sample further out as well.
    """
    if len(slopes) < 3:
        return slopes, slopes
    curvature = (slopes[1:] - slopes[:-1]) / (times[2:] - times[:-2])[:, None]
    curvature = np.concatenate([curvature[1:2], curvature, curvature[-2:-1]])
    spans = (times[1:] - times[:-1])[:, None]
    bend = _minmod(curvature[:-1], curvature[1:]) * spans
    wider = np.concatenate([curvature[:1], curvature, curvature[-1:]])
    peak = _minmod(bend, 2 * _minmod(wider[:-3], wider[3:]) * spans)
    most = np.maximum(np.abs(slopes), np.abs(peak))
    bend = np.minimum(np.maximum(bend, -most), most)
    return slopes - bend, slopes + bend


def _minmod(first: Array, second: Array) -> Array:
    """The one nearer to zero, or zero where their signs differ."""
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), 0.0))
