"""The slope that a smooth curve should have at each sample, and where it needs a key whatever
happens.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..motion.keys import Keys, holds_of
from .extremes import clear_extremes

_WINDOWS = (2, 3, 5, 8, 13, 21)
"""Samples to each side, over which noise is averaged out."""
_NOISE = 0.5
"""In budgets: how far the samples of a window may be from a cubic."""
_STILL = 0.002
_SHORTEST_HOLD = 3
_CORNER_STANDS_OUT = 5
_CLEAR_SWING = 0.2
"""Of a curve's range."""
_LEAST_SWING = 1.0
"""In budgets."""
_SAME_AT_SEAM = 0.05
"""In budgets: how near a curve must come back to its start, to be a loop."""


class Tangents(NamedTuple):
    leaving: Array
    """`(n, curves)`. It differs from `arriving` only at a corner."""
    arriving: Array
    pinned: Mask
    """`(n,)`: corners, the ends of holds, and clear peaks and dips."""
    extremes: Mask
    """`(n,)`: where the curve that moves most turns round."""


def tangents_of(
    dense: Keys, budget: Array, borders: Mask | None, exact_holds: bool = False
) -> Tangents:
    """`budget` `(n,)` is the error allowed. `borders` are corners whatever the samples say.

    With `exact_holds`, slow motion is never a hold.
    """
    times, values = dense.times, dense.values
    spans, rises, allowed = np.diff(times)[:, None], np.diff(values, axis=0), budget[:, None]
    secant = np.where(holds_of(dense), 0.0, rises / spans)
    before, after = np.concatenate([secant[:1], secant]), np.concatenate([secant, secant[-1:]])
    span_before, span_after = (
        np.concatenate([spans[:1], spans]),
        np.concatenate([spans, spans[-1:]]),
    )
    loops = _loops(values, secant, budget)
    before[0], after[-1] = np.where(loops, secant[[-1, 0]], secant[[0, -1]])
    slope = (before * span_after + after * span_before) / (span_before + span_after)
    slope[[0, -1]] = np.where(loops, slope[0], [dense.leaving[0], dense.arriving[-1]])

    matters = np.ptp(values, axis=0) > 4 * np.median(budget)
    step = np.minimum(span_before, span_after)
    corners = _corners(before, after, step, allowed) & matters
    corners[[0, -1]] = False
    if borders is not None:
        corners |= borders
    steps = holds_of(dense).any(axis=1)
    corners |= (np.r_[steps, False] | np.r_[False, steps])[:, None]
    resting = np.abs(rises) <= _STILL * allowed[1:]
    stopped = resting & (np.abs(rises) <= 1e-7 * np.abs(values).max(axis=0))
    held = _in_runs(stopped if exact_holds else resting) & matters
    hold_ends = np.concatenate([held[:1], held]) != np.concatenate([held, held[-1:]])
    pinned = corners.any(axis=1) | _one_to_each_hold(hold_ends & np.r_[held, held[-1:]], hold_ends)

    moving = np.ptp(values, axis=0) > _STILL * budget.min()
    slope[:, moving] = _averaged(times, values[:, moving], slope[:, moving], allowed, pinned)
    # Beside a hold, or where the samples turn round, a level handle cannot overshoot.
    turning = (before * after <= 0) & (np.abs(slope) * step <= allowed)
    resting = stopped | held
    level = (
        turning & (np.abs(before - after) >= np.abs(slope))
        | np.concatenate([resting[:1], resting])
        | np.concatenate([resting, resting[-1:]])
    )
    level[[0, -1]] |= loops & level[[-1, 0]]
    main = np.ptp(values, axis=0).argmax()
    if not exact_holds:
        least = max(_CLEAR_SWING * np.ptp(values[:, main]), _LEAST_SWING * np.median(budget))
        peaks = clear_extremes(values[:, main], least)
        beside = np.convolve(np.r_[False, pinned[1:-1], False], np.ones(3), "same")[peaks] > 0
        pinned[peaks[~beside]] = level[peaks[~beside], main] = True
    slope = np.where(level, 0.0, slope)
    leaving = np.where(
        corners,
        np.concatenate([np.where(resting | holds_of(dense), 0.0, dense.leaving), slope[-1:]]),
        slope,
    )
    arriving = np.where(
        corners,
        np.concatenate([slope[:1], np.where(resting | holds_of(dense), 0.0, dense.arriving)]),
        slope,
    )
    extremes = (before * after < 0)[:, main] & (slope[:, main] == 0)
    return Tangents(leaving, arriving, pinned, extremes)


def _loops(values: Array, secant: Array, budget: Array) -> Mask:
    """The curves whose end leads smoothly into their start.

    A root that travels ends elsewhere, and loops if the other curves of its group do.
    """
    closed = np.abs(values[-1] - values[0]) <= _SAME_AT_SEAM * budget.min()
    if len(secant) < 4 or not closed[np.ptp(values, axis=0) > budget.min()].any():
        return np.zeros_like(closed)
    changes = np.abs(np.diff(secant, axis=0))
    usual = np.maximum(changes[:3].max(axis=0), changes[-3:].max(axis=0))
    return np.abs(secant[0] - secant[-1]) <= _CORNER_STANDS_OUT * usual + _STILL * budget.min()


def _one_to_each_hold(first_held: Mask, hold_ends: Mask) -> Mask:
    """A group's curves ease into a hold a frame or two apart. The innermost key does for all."""
    starts, ends = np.asarray(np.any([first_held, hold_ends & ~first_held], axis=2))
    later, earlier = _padded(starts[:, None], 2)[:, 0], _padded(ends[:, None], 2)[:, 0]
    return (starts & ~(later[3:-1] | later[4:])) | (ends & ~(earlier[:-4] | earlier[1:-3]))


def _corners(before: Array, after: Array, step: Array, allowed: Array) -> Mask:
    """A sharp change of slope that stands out from those around it, as in a bounce or a cut."""
    change = np.abs(after - before)
    padded = _padded(change, 3)
    around = np.max([padded[shift : shift + len(change)] for shift in (0, 1, 5, 6)], axis=0)
    sharp = change > 0.6 * np.maximum(np.abs(before), np.abs(after))
    return sharp & (change > _CORNER_STANDS_OUT * around) & (change * step > 4 * allowed)


def _in_runs(resting: Mask) -> Mask:
    """The intervals that are among at least `_SHORTEST_HOLD` resting ones in a row."""
    size, count = _SHORTEST_HOLD, len(resting)
    padded = _padded(resting, size - 1)
    whole = np.all([padded[shift : shift + count + size - 1] for shift in range(size)], axis=0)
    return np.any([whole[shift : shift + count] for shift in range(size)], axis=0)


def _padded(rows: Array, count: int) -> Array:
    zeros = np.zeros((count, rows.shape[1]), rows.dtype)
    return np.concatenate([zeros, rows, zeros])


def _averaged(times: Array, values: Array, slope: Array, allowed: Array, pinned: Mask) -> Array:
    """At each sample, the slope of the widest cubic that the samples around it stay close to."""
    spans = np.diff(times)
    # A window must have evenly spaced samples, and no corner.
    breaks = np.cumsum(pinned | np.r_[False, np.abs(np.diff(spans)) > 1e-3 * spans[1:], False])
    halves = [half for half in _WINDOWS if 2 * half < len(times)]
    widest, filled, count = max(halves, default=0), 0, len(times)
    # How far each neighbor is from each sample, which is small enough for float32.
    curves = np.ascontiguousarray(values.T)
    offsets = np.zeros((2 * widest + 1, *curves.shape), np.float32)
    for half in halves:
        for shift in range(filled + 1, half + 1):
            ahead = offsets[widest + shift, :, :-shift]
            ahead[:] = curves[:, shift:] - curves[:, :-shift]
            np.negative(ahead, out=offsets[widest - shift, :, shift:])
        filled, (basis, solver) = half, _cubic_through_window(half)
        windows = offsets[widest - half : widest + half + 1].reshape(len(basis), -1)
        terms = solver @ windows
        miss = basis @ terms
        miss -= windows
        inner = slice(half, count - half)
        worst, rise = (
            own.reshape(curves.shape).T[inner]
            for own in (np.abs(miss, out=miss).max(axis=0), terms[1] / half)
        )
        close = worst <= _NOISE * allowed[inner]
        close &= (breaks[2 * half - 1 : -1] == breaks[: -2 * half])[:, None]
        if not close.any():
            break
        slope[inner] = np.where(close, rise / spans[half:][: len(close), None], slope[inner])
    return slope


@cache
def _cubic_through_window(half: int) -> tuple[Array, Array]:
    """The powers of time at a window's samples, and what gives their least-squares factors."""
    basis = np.vander(np.arange(-half, half + 1) / half, 4, increasing=True)
    return basis.astype(np.float32), np.linalg.pinv(basis).astype(np.float32)
