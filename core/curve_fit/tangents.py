"""The slope that a smooth curve should have at each sample, and where it needs a key whatever
happens.
"""

from collections.abc import Sequence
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
    """`(n, groups, curves)`. It differs from `arriving` only at a corner."""
    arriving: Array
    pinned: Mask
    """`(n, groups)`: corners, the ends of holds, and clear peaks and dips."""
    extremes: Mask
    """`(n, groups)`: where the curve that moves most turns round."""


def tangents_of(
    groups: Sequence[Keys], budget: Array, borders: Sequence[Mask | None], exact_holds: bool
) -> Tangents:
    """The `groups` have the same times and width. `budget` `(n, groups)` is the error allowed.

    `borders` are corners whatever the samples say. With `exact_holds`, slow motion is never a hold.
    """
    times = groups[0].times
    values, own_leaving, own_arriving = (
        np.stack([getattr(keys, name) for keys in groups], axis=1)
        for name in ("values", "leaving", "arriving")
    )
    stepped = np.stack([holds_of(keys) for keys in groups], axis=1)
    spans, rises = np.diff(times)[:, None, None], np.diff(values, axis=0)
    allowed, ranges = budget[..., None], np.ptp(values, axis=0)
    usual, strictest = np.median(allowed, axis=0), allowed.min(axis=0)
    secant = np.where(stepped, 0.0, rises / spans)
    (before, after), (span_before, span_after) = _sides(secant), _sides(spans)
    loops = _loops(values, secant, ranges, strictest)
    before[0], after[-1] = np.where(loops, secant[[-1, 0]], secant[[0, -1]])
    slope = (before * span_after + after * span_before) / (span_before + span_after)
    slope[[0, -1]] = np.where(loops, slope[0], [own_leaving[0], own_arriving[-1]])

    matters = ranges > 4 * usual
    step = np.minimum(span_before, span_after)
    corners = _corners(before, after, step, allowed) & matters
    corners[[0, -1]] = False
    for index, own in enumerate(borders):
        if own is not None:
            corners[:, index] |= own
    corners |= np.any(_sides(np.asarray(stepped.any(axis=-1))[..., None]), axis=0)
    resting = np.abs(rises) <= _STILL * allowed[1:]
    stopped = resting & (np.abs(rises) <= 1e-7 * np.abs(values).max(axis=0))
    held = _in_runs(stopped if exact_holds else resting) & matters
    pinned = corners.any(axis=-1) | _one_to_each_hold(*_sides(held))

    slope = _averaged(times, values, slope, allowed, pinned, ranges > _STILL * strictest)
    # Beside a hold, or where the samples turn round, a level handle cannot overshoot.
    turning = (before * after <= 0) & (np.abs(slope) * step <= allowed)
    resting = stopped | held
    level = turning & (np.abs(before - after) >= np.abs(slope)) | np.any(_sides(resting), axis=0)
    level[[0, -1]] |= loops & level[[-1, 0]]
    each, main = np.arange(len(groups)), ranges.argmax(axis=-1)
    if not exact_holds:
        least = np.maximum(_CLEAR_SWING * ranges[each, main], _LEAST_SWING * usual[:, 0])
        peaks = _clear_peaks(values[:, each, main], least, pinned)
        pinned |= peaks
        level[:, each, main] |= peaks
    slope = np.where(level, 0.0, slope)
    own_leaving, own_arriving = np.where(resting | stepped, 0.0, [own_leaving, own_arriving])
    leaving = np.where(corners, np.concatenate([own_leaving, slope[-1:]]), slope)
    arriving = np.where(corners, np.concatenate([slope[:1], own_arriving]), slope)
    extremes = ((before * after < 0) & (slope == 0))[:, each, main]
    return Tangents(leaving, arriving, pinned, extremes)


def _sides(intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sample: the interval before it, and the one after. An end has the same twice."""
    return np.concatenate([intervals[:1], intervals]), np.concatenate([intervals, intervals[-1:]])


def _clear_peaks(curves: Array, least: Array, pinned: Mask) -> Mask:
    """The clear peaks and dips that have no key beside them yet."""
    peaks = np.zeros(curves.shape, bool)
    for index, curve in enumerate(curves.T):
        peaks[clear_extremes(curve, least[index]), index] = True
    inner = _padded(pinned[1:-1], 2)
    return peaks & ~(inner[:-2] | inner[1:-1] | inner[2:])


def _loops(values: Array, secant: Array, ranges: Array, budget: Array) -> Mask:
    """The curves whose end leads smoothly into their start.

    A root that travels ends elsewhere, and loops if the other curves of its group do.
    """
    closed = np.abs(values[-1] - values[0]) <= _SAME_AT_SEAM * budget
    if len(secant) < 4:
        return np.zeros_like(closed)
    changes = np.abs(np.diff(secant, axis=0))
    usual = np.maximum(changes[:3].max(axis=0), changes[-3:].max(axis=0))
    is_smooth = np.abs(secant[0] - secant[-1]) <= _CORNER_STANDS_OUT * usual + _STILL * budget
    return is_smooth & (closed & (ranges > budget)).any(axis=-1, keepdims=True)


def _one_to_each_hold(held_before: Mask, held_after: Mask) -> Mask:
    """A group's curves ease into a hold a frame or two apart. The innermost key does for all."""
    starts, ends = np.asarray(np.any([held_after > held_before, held_before > held_after], axis=-1))
    later, earlier = _padded(starts, 2), _padded(ends, 2)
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
    zeros = np.zeros((count, *rows.shape[1:]), rows.dtype)
    return np.concatenate([zeros, rows, zeros])


def _averaged(
    times: Array, values: Array, slope: Array, allowed: Array, pinned: Mask, moving: Mask
) -> Array:
    """At each sample, the slope of the widest cubic that the samples around it stay close to."""
    spans, count = np.diff(times), len(times)
    # A window must have evenly spaced samples, and no corner.
    is_uneven = np.r_[False, np.abs(np.diff(spans)) > 1e-3 * spans[1:], False]
    breaks = np.cumsum(pinned | is_uneven[:, None], axis=0).T
    for half in (half for half in _WINDOWS if 2 * half < count):
        inner = slice(half, count - half)
        is_even = breaks[:, 2 * half - 1 : -1] == breaks[:, : -2 * half]
        groups, columns = np.nonzero(moving & is_even.any(axis=1)[:, None])
        if not len(groups):
            break
        # How far each neighbor is from each sample, which is small enough for float32.
        curves = np.ascontiguousarray(values[:, groups, columns].T)
        windows = np.empty((2 * half + 1, *curves[:, inner].shape), np.float32)
        for shift, window in enumerate(windows):
            np.subtract(curves[:, shift : count - 2 * half + shift], curves[:, inner], out=window)
        basis, solver = _cubic_through_window(half)
        terms = solver @ windows.reshape(len(basis), -1)
        miss = (basis @ terms).reshape(windows.shape)
        miss -= windows
        close = np.abs(miss, out=miss).max(axis=0) <= _NOISE * allowed[inner, groups, 0].T
        close &= is_even[groups]
        rise = terms[1].reshape(close.shape) / (half * spans[half:][: close.shape[1]])
        slope[inner, groups, columns] = np.where(close.T, rise.T, slope[inner, groups, columns])
        # A group that no window of this width fits is not tried with wider ones.
        moving = moving & (np.bincount(groups, close.any(axis=1), len(moving)) > 0)[:, None]
    return slope


@cache
def _cubic_through_window(half: int) -> tuple[Array, Array]:
    """The powers of time at a window's samples, and what gives their least-squares factors."""
    basis = np.vander(np.arange(-half, half + 1) / half, 4, increasing=True)
    return basis.astype(np.float32), np.linalg.pinv(basis).astype(np.float32)
