"""Whole curves as plain values: to put back later, to compare, and to store as bytes."""

import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Literal

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Array
from ..scene import compat
from ..scene.curves import (
    BEZIER,
    CONSTANT,
    LINEAR,
    POINTS,
    RawKeys,
    has_open_handles,
    key_layout,
    read_each,
    read_keys,
    write_keys,
)
from ..scene.journal import detached
from ..scene.targets import split_path
from .slots import ClipSlot

_CURVE_SETTINGS = (
    "extrapolation",
    "auto_smoothing",
    "color_mode",
    "color",
    "mute",
    "lock",
    "hide",
    "select",
)
_settings_of = attrgetter(*_CURVE_SETTINGS)
_GROUP_SETTINGS = ("mute", "lock", "select", "show_expanded", "use_pin", "color_set")
# What shapes a curve, by the kinds of its keys.
_LINE: tuple[str, ...] = ("co", "interpolation")
_BEZIER = (*POINTS, "interpolation")
_SHAPE = (*_BEZIER, "easing", "back", "amplitude", "period")


@dataclass(frozen=True)
class CurveCopy:
    path: str
    index: int
    keys: RawKeys
    group: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    group_settings: dict[str, Any] = field(default_factory=dict)
    modifiers: list[dict[str, Any]] = field(default_factory=list)
    sampled: bool = False
    """Whether the keys stand for samples, as in a curve baked from sound."""


def copy_of(curve: FCurve) -> CurveCopy:
    return _copy_with(curve, read_keys(curve), {})


def copies_of(curves: Sequence[FCurve]) -> list[CurveCopy]:
    """Of curves of one slot, whose groups are read only once."""
    groups: dict[str, dict[str, Any]] = {}
    return [_copy_with(*own, groups) for own in zip(curves, read_each(curves), strict=True)]


def _copy_with(curve: FCurve, keys: RawKeys, groups: dict[str, dict[str, Any]]) -> CurveCopy:
    group, modifiers = curve.group, curve.modifiers
    name = group.name if group else ""
    if name not in groups:
        groups[name] = _values(group, _GROUP_SETTINGS) if group else {}
    settings = dict(zip(_CURVE_SETTINGS, _settings_of(curve), strict=True))
    settings["color"] = settings["color"][:]
    return CurveCopy(
        curve.data_path,
        curve.array_index,
        keys,
        name,
        settings,
        groups[name],
        [_modifier_values(modifier) for modifier in modifiers[:]] if modifiers else [],
        bool(curve.sampled_points),
    )


def add_curve(container: Any, copy: CurveCopy) -> None:
    """Make the curve in a container of `fcurves` and `groups`."""
    curve = container.fcurves.new(copy.path, index=copy.index)
    if copy.group:
        if (group := container.groups.get(copy.group)) is None:
            group = container.groups.new(copy.group)
            _assign(group, copy.group_settings)
        curve.group = group
    # Settings come first, because changing them makes Blender move the handles.
    _assign(curve, copy.settings)
    for values in copy.modifiers:
        modifier = curve.modifiers.new(values["type"])
        # Some settings clamp others (a polynomial's order, a range's ends), so assign twice.
        for _ in range(2):
            _assign(modifier, values["settings"])
        for point in values["points"]:
            _assign(modifier.control_points.add(point["frame"]), point)
    write_keys(curve, copy.keys)
    if copy.sampled:
        first, last = copy.keys["co"][[0, -1], 0].tolist()
        curve.convert_to_samples(round(first), round(last) + 1)


def set_curves(slot: ClipSlot, copies: Iterable[CurveCopy]) -> None:
    """Make these the slot's only curves, in this order."""
    container = compat.curve_container(slot.action, slot.action_slot)
    container.fcurves.clear()
    for group in list(container.groups):
        container.groups.remove(group)
    for copy in copies:
        add_curve(container, copy)
    slot.action.update_tag()


def checksum_of(
    curves: Iterable[FCurve], written: Mapping[tuple[str, int], RawKeys] | None = None
) -> int:
    """Changes with any edit that could change what the curves play, but not with a bone's name.

    Keys that were just `written`, by path and index, need not be read back.
    """
    total = 0
    for curve in curves:
        path, index, group = curve.data_path, curve.array_index, curve.group
        extrapolation = curve.extrapolation
        muted, channel = (curve.mute, bool(group and group.mute)), (split_path(path)[1], index)
        stack = curve.modifiers
        modifiers = [_modifier_values(own, for_playing=True) for own in stack[:]] if stack else []
        own = zlib.crc32(repr((channel, muted, extrapolation, modifiers)).encode())
        raw = (written or {}).get((path, index)) or read_keys(curve, _LINE)
        if has_open_handles(raw):
            raw = {name: raw[name] for name in _LINE if name in raw}
        # A linear key's handles play no part, and Blender may work them out again at any time.
        kinds, names = _as_stored("interpolation", raw["interpolation"]), _LINE
        if _has_other(kinds[:-1], CONSTANT, LINEAR) or extrapolation != "CONSTANT":
            names = _SHAPE if _has_other(kinds, CONSTANT, LINEAR, BEZIER) else _BEZIER
            raw = raw | read_keys(curve, tuple(name for name in names if name not in raw))
        for name in names:
            if name in raw:
                own = zlib.crc32(_as_stored(name, raw[name]), own)
        total += own
    return total


def packed(copies: Iterable[CurveCopy]) -> bytes:
    """A line of JSON, then the arrays that it describes, compressed."""
    described, arrays = [], []
    for copy in copies:
        described.append(vars(copy) | {"keys": (len(copy.keys["co"]), " ".join(copy.keys))})
        # Times and values each compress better on their own.
        arrays += [_as_stored(name, values, "F") for name, values in copy.keys.items()]
    return zlib.compress(b"".join([json.dumps(described).encode(), b"\n", *arrays]), 1)


def unpacked(data: bytes) -> list[CurveCopy]:
    """Raises ValueError if the bytes are damaged."""
    try:
        head, _, body = zlib.decompress(data).partition(b"\n")
        copies, offset = [], 0
        for described in json.loads(head):
            keys, (count, names) = {}, described["keys"]
            for name in names.split():
                kind, width = key_layout(name)
                flat = np.frombuffer(body, kind, count * width, offset)
                keys[name] = (flat.reshape(2, count).T if width == 2 else flat).copy()
                offset += flat.nbytes
            copies.append(CurveCopy(**described | {"keys": keys}))
    except (zlib.error, AttributeError, KeyError, TypeError) as error:
        raise ValueError(error) from error
    return copies


def _has_other(interpolations: bytes, *known: int) -> bool:
    return bool(interpolations.strip(bytes(known)))


def _as_stored(name: str, values: Array, order: Literal["C", "F"] = "C") -> bytes:
    kind = key_layout(name)[0]
    return (values if values.dtype == kind else values.astype(kind)).tobytes(order)


def _modifier_values(modifier: Any, for_playing: bool = False) -> dict[str, Any]:
    ignored = ("active", "show_expanded") if for_playing else ()
    points = [_values(point, _writable(point)) for point in getattr(modifier, "control_points", ())]
    settings = _values(modifier, [name for name in _writable(modifier) if name not in ignored])
    return {"type": modifier.type, "settings": settings, "points": points}


def _writable(holder: Any) -> list[str]:
    return [own.identifier for own in holder.bl_rna.properties if not own.is_readonly]


def _values(holder: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: detached(getattr(holder, name)) for name in names}


def _assign(holder: object, values: Mapping[str, Any]) -> None:
    """Passes over what this Blender lacks, and arrays whose length waits on another setting."""
    for name, value in values.items():
        now = getattr(holder, name, None)
        if now is not None and isinstance(value, list | tuple):
            now, value = now[:] if len(now) == len(value) else None, tuple(value)
        if now is not None and now != value:
            setattr(holder, name, value)
