"""Keyframes in bulk: reading, writing and copying F-Curves through NumPy arrays."""

import zlib
from typing import Any

import numpy as np
from bpy.types import FCurve
from numpy.typing import NDArray

from ...core.keys import Keys

RawKeys = dict[str, NDArray[Any]]
"""Keyframe attributes by name, one row per key, in the types that Blender stores."""

CONSTANT, LINEAR, BEZIER = 0, 1, 2
FREE, VECTOR, ALIGNED = 0, 2, 3

POINTS = ("co", "handle_left", "handle_right")
_ENUMS = ("interpolation", "handle_left_type", "handle_right_type", "easing", "type")
_EASING_SETTINGS = ("back", "amplitude", "period")
_CURVE_SETTINGS = ("extrapolation", "auto_smoothing", "color_mode", "color", "mute", "lock", "hide")


def read_keys(
    curve: FCurve, names: tuple[str, ...] = POINTS + _ENUMS + _EASING_SETTINGS
) -> RawKeys:
    if curve.sampled_points:
        return _keys_through_samples(curve, names)
    points = curve.keyframe_points
    raw: RawKeys = {}
    for name in names:
        shape = (len(points), 2) if name in POINTS else (len(points),)
        raw[name] = np.empty(shape, np.uint8 if name in _ENUMS else np.float32)
        points.foreach_get(name, raw[name].reshape(-1))
    return raw


def write_keys(curve: FCurve, raw: RawKeys) -> None:
    """Set the keys of a curve that has none, or as many as `raw`."""
    points = curve.keyframe_points
    if not points:
        points.add(len(raw["co"]))
    for name, values in raw.items():
        points.foreach_set(name, values.reshape(-1))


def raw_from_keys(keys: Keys) -> list[RawKeys]:
    """One set of keyframes for each of the curves."""
    count, width = keys.values.shape
    spans = np.diff(keys.times) / 3 if count > 1 else np.ones(1) / 3
    left, right = (
        np.concatenate([spans[:1], spans])[:count],
        np.concatenate([spans, spans[-1:]])[:count],
    )
    slopes = np.zeros((2, width, count))
    if count > 1:
        slopes[0, :, 1:], slopes[1, :, :-1] = keys.arriving.T, keys.leaving.T
        slopes[0, :, 0], slopes[1, :, -1] = keys.leaving[0], keys.arriving[-1]

    points = np.empty((3, width, count, 2), np.float32)
    values = keys.values.T
    for point, reach, slope in zip(points, (0.0, -left, right), (0.0, *slopes), strict=True):
        point[..., 0], point[..., 1] = keys.times + reach, values + reach * slope

    interpolation = np.full((width, count), LINEAR if keys.straight else BEZIER, np.uint8)
    if keys.held is not None:
        interpolation[:, :-1][keys.held.T] = CONSTANT
    smooth = np.abs(slopes[0] - slopes[1]) <= 1e-4 * np.abs(slopes[0])
    handles = smooth.astype(np.uint8, order="C") * np.uint8(ALIGNED)
    if keys.straight:
        handles[:] = VECTOR
    names = (*POINTS, "interpolation", "handle_left_type", "handle_right_type")
    columns = zip(*points, interpolation, handles, handles, strict=True)
    return [dict(zip(names, column, strict=True)) for column in columns]


def checksum(path: str, index: int, raw: RawKeys) -> int:
    """Changes when a key, a handle or an interpolation is edited."""
    total = zlib.crc32(f"{path.rpartition(']')[2]}{index}".encode())
    for name in ("co", "handle_right", "interpolation"):
        total = zlib.crc32(np.ascontiguousarray(raw[name]).data, total)
    return total


def checksum_of(curve: FCurve) -> int:
    raw = read_keys(curve, ("co", "handle_right", "interpolation"))
    return checksum(curve.data_path, curve.array_index, raw) + len(curve.modifiers) + curve.mute


def copy_settings(source: FCurve, copy: FCurve) -> None:
    """Everything but the keys: extrapolation, flags and modifiers."""
    for name in _CURVE_SETTINGS:
        setattr(copy, name, getattr(source, name))
    for modifier in source.modifiers:
        twin: Any = copy.modifiers.new(modifier.type)
        # The order and the ends of a range limit one another, so once over is not enough.
        for _ in range(2):
            _copy_properties(modifier, twin)
        for point in getattr(modifier, "control_points", ()):
            _copy_properties(point, twin.control_points.add(point.frame))


def _copy_properties(source: Any, copy: Any) -> None:
    for definition in source.bl_rna.properties:
        if not definition.is_readonly:
            value = getattr(source, definition.identifier)
            current = getattr(copy, definition.identifier)
            if not getattr(definition, "is_array", False) or len(value) == len(current):
                setattr(copy, definition.identifier, value)


def _keys_through_samples(curve: FCurve, names: tuple[str, ...]) -> RawKeys:
    """A curve baked to samples, as sound is, plays as linear keys would."""
    co = np.array([point.co for point in curve.sampled_points], np.float32)
    straight = {"interpolation": np.full(len(co), LINEAR, np.uint8)}
    return {name: co.copy() for name in names if name in POINTS} | straight
