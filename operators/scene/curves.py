"""Keyframes in bulk: reading, writing and copying F-Curves through NumPy arrays."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from bpy.types import FCurve
from numpy.typing import NDArray

from ...core.arrays import Indices
from ...core.motion.keys import Keys
from ...core.motion.stillness import stands_still

RawKeys = dict[str, NDArray[Any]]
"""Keyframe attributes by name, one row per key, in the types that Blender stores."""

CONSTANT, LINEAR, BEZIER = 0, 1, 2
ELASTIC = 7
FREE, VECTOR, ALIGNED, AUTO_CLAMPED = 0, 2, 3, 4
SMOOTHING = "auto_smoothing"
"""Fitted keys each name the smoothing that their curve must have."""

_FEWEST_DENSE_KEYS = 20
_ROUNDS_TO_SETTLE = 8

POINTS = ("co", "handle_left", "handle_right")
_ENUMS = ("interpolation", "handle_left_type", "handle_right_type", "easing", "type")
_EASING_SETTINGS = ("back", "amplitude", "period")
_EVERYTHING = POINTS + _ENUMS + _EASING_SETTINGS


def read_keys(curve: FCurve, names: tuple[str, ...] = _EVERYTHING) -> RawKeys:
    if curve.sampled_points:
        return _keys_through_samples(curve, names)
    points = curve.keyframe_points
    count, raw = len(points), {}
    for name in names:
        kind, width = key_layout(name)
        flat = np.empty(count * width, kind)
        points.foreach_get(name, flat)
        raw[name] = flat.reshape(count, 2) if width == 2 else flat
    return raw


def read_end_to_end(
    curves: Sequence[FCurve], names: tuple[str, ...] = _EVERYTHING
) -> tuple[RawKeys, Indices]:
    """The keys of many curves in one array for each name, and how many each curve has."""
    points = [curve.keyframe_points for curve in curves]
    counts = np.array(list(map(len, points)), np.intp)
    ends = counts.cumsum()
    readers: list[Any] = [own.foreach_get for own in points]
    parts = {
        width: list(map(slice, ((ends - counts) * width).tolist(), (ends * width).tolist()))
        for width in (1, 2)
    }
    raw, total = {}, int(counts.sum())
    for name in names:
        kind, width = key_layout(name)
        flat = np.empty(total * width, kind)
        # Blender takes a part of a plain buffer much sooner than a part of an array.
        buffer = flat.data
        for read, part in zip(readers, parts[width], strict=True):
            read(name, buffer[part])
        raw[name] = flat.reshape(total, 2) if width == 2 else flat
    return raw, counts


def read_each(curves: Sequence[FCurve]) -> list[RawKeys]:
    """`read_keys` for many curves."""
    raw, counts = read_end_to_end(curves)
    ends = counts.cumsum()
    parts = list(map(slice, (ends - counts).tolist(), ends.tolist()))
    columns = [[values[part] for part in parts] for values in raw.values()]
    return [
        dict(zip(raw, own, strict=True)) if len(own[0]) else read_keys(curve)
        for curve, own in zip(curves, zip(*columns, strict=True), strict=True)
    ]


def first_keys(curves: Sequence[FCurve]) -> list[RawKeys]:
    """Only the first key of each curve, with level handles. Each must have one.

    This is for constant curves, so the settings of easings are left out.
    """
    raw, counts = read_end_to_end(curves, tuple(n for n in POINTS + _ENUMS if n != "easing"))
    firsts = {name: values[counts.cumsum() - counts, None] for name, values in raw.items()}
    for name in POINTS[1:]:
        firsts[name][..., 1] = firsts["co"][..., 1]
    return [dict(zip(firsts, own, strict=True)) for own in zip(*firsts.values(), strict=True)]


@cache
def key_layout(name: str) -> tuple[np.dtype[Any], int]:
    """The type of a keyframe attribute, and how many numbers a key has of it."""
    return np.dtype("u1" if name in _ENUMS else "<f4"), 2 if name in POINTS else 1


def write_keys(curve: FCurve, raw: RawKeys) -> None:
    points = curve.keyframe_points
    # This comes first, as it makes Blender merge the blank keys that share a frame.
    if SMOOTHING in raw and curve.auto_smoothing != raw[SMOOTHING][0]:
        curve.auto_smoothing = raw[SMOOTHING][0]
    if len(points) != len(raw["co"]):
        points.clear()
        points.add(len(raw["co"]))
    for name, values in raw.items():
        if name != SMOOTHING:
            points.foreach_set(name, values.ravel())
    # Blender rounds aligned handles anew each time, until they settle. Later, that would look
    # like an edit.
    for _ in range(_ROUNDS_TO_SETTLE if SMOOTHING in raw else has_open_handles(raw)):
        points.handles_recalc()


def has_open_handles(raw: RawKeys) -> bool:
    """Whether Blender works out handles for these keys as they are written."""
    return "handle_left" not in raw or SMOOTHING in raw


def raw_from_keys(keys: Keys, with_handles: bool = False, still_keys: int = 0) -> list[RawKeys]:
    """One set of keyframes for each curve. Straight ones leave their handles to Blender.

    With `still_keys`, a curve that never changes keeps only its first key (1) or its ends (2).
    """
    count, width = keys.values.shape
    co = np.empty((width, count, 2), np.float32)
    co[..., 0], co[..., 1] = keys.times.astype(np.float32), keys.values.T
    interpolation = np.full((width, count), LINEAR if keys.straight else BEZIER, np.uint8)
    if keys.held is not None:
        interpolation[:, :-1][keys.held.T] = CONSTANT
    raw: RawKeys = {"co": co, "interpolation": interpolation}
    if with_handles or not keys.straight:
        raw |= _handles(keys, co)
    curves = [{name: values[index] for name, values in raw.items()} for index in range(width)]
    for index in np.flatnonzero(keys.still) if 0 < still_keys < count else ():
        ends = slice(0, 1) if still_keys == 1 else slice(None, None, count - 1)
        curves[index] = {name: values[ends].copy() for name, values in curves[index].items()}
    return curves


def _handles(keys: Keys, co: NDArray[np.float32]) -> RawKeys:
    count, width = keys.values.shape
    # Lengths and slopes, left then right; the end keys mirror their one side.
    reach = np.full((2, 1 if keys.reach is None else width, count), 1 / 3)
    slopes = np.zeros((2, width, count), np.float32)
    if count > 1:
        shares = np.full((2, 1, 1), 1 / 3) if keys.reach is None else keys.reach.swapaxes(1, 2)
        reach[1, :, :-1], reach[0, :, 1:] = (keys.times[1:] - keys.times[:-1]) * shares
        reach[0, :, 0], reach[1, :, -1] = reach[1, :, 0], reach[0, :, -1]
        slopes[0, :, 1:], slopes[1, :, :-1] = keys.arriving.T, keys.leaving.T
        slopes[0, :, 0], slopes[1, :, -1] = keys.leaving[0], keys.arriving[-1]
    reach[0] *= -1
    handles = np.empty((2, *co.shape), np.float32)
    handles[..., 0] = (keys.times + reach).astype(np.float32)
    handles[..., 1] = co[..., 1] + reach.astype(np.float32) * slopes
    smooth = np.abs(slopes[0] - slopes[1]) <= 1e-4 * np.abs(slopes[0])
    types = smooth.view(np.uint8) * np.uint8(ALIGNED)
    return {
        "handle_left": handles[0],
        "handle_right": handles[1],
        "handle_left_type": types,
        "handle_right_type": types,
    }


def _keys_through_samples(curve: FCurve, names: tuple[str, ...]) -> RawKeys:
    """A curve baked to samples, as sound is, plays as linear keys would."""
    co = np.array([point.co for point in curve.sampled_points], np.float32)
    straight = {"interpolation": np.full(len(co), LINEAR, np.uint8)}
    return {name: co.copy() for name in names if name in POINTS} | straight


def is_dense(curve: FCurve) -> bool:
    """Whether it has a key on nearly every frame, as a bake leaves it."""
    count = len(curve.keyframe_points)
    return count >= _FEWEST_DENSE_KEYS and count > 0.75 * (curve.range()[1] - curve.range()[0])


def is_locked(curve: FCurve) -> bool:
    return curve.lock or bool(curve.group and curve.group.lock)


def is_constant(curve: FCurve) -> bool:
    if curve.modifiers or not curve.keyframe_points:
        return False
    # Most curves show that they move by their middle key, so the rest need not be read.
    first, middle = (curve.keyframe_points[at].co.y for at in (0, len(curve.keyframe_points) // 2))
    if first != middle and not stands_still(np.array([[first], [middle]]))[0]:
        return False
    raw = read_keys(curve, ("co", "handle_left", "handle_right", "interpolation"))
    heights = raw["co"][:, 1]
    # Elastic easing swings by an amount of its own, even between equal keys.
    if (raw["interpolation"] > BEZIER).any():
        return False
    if (raw["interpolation"] == BEZIER).any():
        heights = np.r_[heights, raw["handle_left"][:, 1], raw["handle_right"][:, 1]]
    return bool(stands_still(heights[:, None])[0])


def held_keys(raw: RawKeys, times: Sequence[float]) -> RawKeys:
    """Copies of the first key at these times, with level handles."""
    held = {name: values[[0] * len(times)] for name, values in raw.items()}
    shift = np.array(times, np.float32) - held["co"][:, 0]
    for name in held.keys() & POINTS:
        held[name][:, 0] += shift
        held[name][:, 1] = raw["co"][0, 1]
    return held
