"""All curves of a clip, read from Blender once and judged as whole arrays.

A table is a picture of one moment. Make another after any edit to the curves.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Array, Indices
from ...core.motion.stillness import ROUNDING
from ..clips.slots import ClipSlot
from ..scene.curves import BEZIER, CONSTANT, LINEAR, POINTS, RawKeys, read_end_to_end, read_keys
from ..scene.targets import split_path

_ON_A_KEY = np.float32(1e-4)
"""Blender plays a key's own value at times this close to it."""


@dataclass(slots=True, eq=False)
class ReadCurve:
    """What one curve has. The last fields stay as they are if it is empty."""

    curve: FCurve
    path: str
    index: int
    bone: str
    channel: str
    is_muted: bool
    is_in_muted_group: bool
    is_locked: bool
    has_modifiers: bool
    extrapolates: bool
    count: int
    """Of its keys. A curve that was baked to samples has none, and its samples in `co`."""
    co: Array
    interpolation: Array
    first: float = 0.0
    last: float = 0.0
    peak: float | None = None
    """When it is furthest from where it starts, if its keys differ at all."""
    glides: bool = False
    """Whether it gets from one value to another other than in a step."""
    holds: bool = False
    """Whether it has a Constant segment."""
    jumps: bool = False
    """Whether one of those ends on another value."""
    is_straight: bool = False
    """Whether it is only Linear and Constant segments, between keys well apart."""
    is_constant: bool = False
    """But for rounding."""
    level: float | None = None
    """Its value, if that never changes even by rounding."""


class KeyTable:
    def __init__(self, curves: Sequence[FCurve]) -> None:
        raw, counts = read_end_to_end(curves, ("co", "interpolation"))
        self.curves: list[ReadCurve] = []
        co, kinds, start = raw["co"], raw["interpolation"], 0
        for curve, count in zip(curves, counts.tolist(), strict=True):
            keys = slice(start, start := start + count)
            self.curves.append(_read(curve, co[keys], kinds[keys]))
        if keyed := [curve for curve in self.curves if curve.count]:
            _note_motion(keyed, raw, counts[counts > 0])
            _note_constants(keyed, raw, counts[counts > 0])
        for own in self.curves:
            if not own.count and own.curve.sampled_points:
                samples = read_keys(own.curve, ("co",))
                own.co, own.interpolation = samples["co"], samples["interpolation"]
                _note_motion([own], samples, np.array([len(own.co)]))

    @cached_property
    def by_path(self) -> dict[str, list[ReadCurve]]:
        found = defaultdict(list)
        for curve in self.curves:
            found[curve.path].append(curve)
        return dict(found)


class KeyTables:
    """The table of each clip, for passes that share them because none of them edits a curve."""

    def __init__(self) -> None:
        self._tables: dict[ClipSlot | None, KeyTable] = {}

    def of(self, slot: ClipSlot | None) -> KeyTable:
        if slot not in self._tables:
            self._tables[slot] = KeyTable(slot.curves() if slot else [])
        return self._tables[slot]


def straight_samples(curves: Sequence[ReadCurve], times: Array) -> dict[ReadCurve, Array]:
    """What straight curves play at these times, worked out in float32 as Blender does it."""
    alike: dict[bytes, list[ReadCurve]] = defaultdict(list)
    for curve in curves:
        alike[curve.co[:, 0].tobytes()].append(curve)
    found: dict[ReadCurve, Array] = {}
    for members in alike.values():
        frames = members[0].co[:, 0]
        values = np.array([curve.co[:, 1] for curve in members])
        now = np.minimum(np.maximum(times.astype(np.float32), frames[0]), frames[-1])
        after = np.maximum(frames.searchsorted(now), 1)
        start, end, elapsed = values[:, after - 1], values[:, after], now - frames[after - 1]
        held = np.array([curve.interpolation for curve in members])[:, after - 1] == CONSTANT
        with np.errstate(invalid="ignore", over="ignore"):
            line = (end - start) * elapsed / (frames[after] - frames[after - 1]) + start
        played = np.where(held | (elapsed <= _ON_A_KEY), start, line)
        played = np.where(frames[after] - now <= _ON_A_KEY, end, played)
        found.update(zip(members, played, strict=True))
    return found


def _read(curve: FCurve, co: Array, interpolation: Array) -> ReadCurve:
    path, group = curve.data_path, curve.group
    bone, channel = split_path(path)
    return ReadCurve(
        curve,
        path,
        curve.array_index,
        bone,
        channel,
        curve.mute,
        group is not None and group.mute,
        curve.lock or (group is not None and group.lock),
        bool(curve.modifiers),
        curve.extrapolation != "CONSTANT",
        len(co),
        co,
        interpolation,
    )


def _note_motion(curves: list[ReadCurve], raw: RawKeys, counts: Indices) -> None:
    (times, values), kinds = raw["co"].T.astype(np.float64), raw["interpolation"]
    lasts = counts.cumsum() - 1
    firsts = lasts - counts + 1
    # By the key that begins each segment. A curve's last key begins none.
    changes, bends = np.zeros((2, len(times)), bool)
    changes[:-1] = values[1:] != values[:-1]
    with np.errstate(invalid="ignore"):
        bends[:-1] = (kinds[:-1] > LINEAR) | ~(times[1:] - times[:-1] > 10 * _ON_A_KEY)
        away = np.nan_to_num(np.abs(values - values[firsts].repeat(counts)), nan=np.inf)
    held = kinds == CONSTANT
    changes[lasts] = bends[lasts] = held[lasts] = False
    glides, holds, jumps, curved = np.logical_or.reduceat(
        [changes & ~held, held, changes & held, bends], firsts, axis=1
    ).tolist()
    furthest = np.flatnonzero(away == np.maximum.reduceat(away, firsts).repeat(counts))
    first_furthest = furthest[furthest.searchsorted(firsts)]
    starts, ends, peaks = times[np.array([firsts, lasts, first_furthest])].tolist()
    for row, curve in enumerate(curves):
        curve.first, curve.last = starts[row], ends[row]
        curve.glides, curve.holds, curve.jumps = glides[row], holds[row], jumps[row]
        if curve.glides or curve.jumps:
            curve.peak = peaks[row]
        if curve.count > 1:
            curve.is_straight = not (curved[row] or curve.has_modifiers or curve.extrapolates)


def _note_constants(curves: list[ReadCurve], raw: RawKeys, counts: Indices) -> None:
    firsts, values = counts.cumsum() - counts, raw["co"][:, 1]
    low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    kinds = np.maximum.reduceat(raw["interpolation"], firsts)

    def is_still() -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            # Elastic easing swings by an amount of its own, even between equal keys.
            return (high - low <= ROUNDING * np.maximum(-low, high)) & (kinds <= BEZIER)

    if len(rows := np.flatnonzero(is_still() & (kinds == BEZIER))):
        handles, sizes = read_end_to_end([curves[row].curve for row in rows], POINTS[1:])
        for points in handles.values():
            starts = sizes.cumsum() - sizes
            low[rows] = np.minimum(low[rows], np.minimum.reduceat(points[:, 1], starts))
            high[rows] = np.maximum(high[rows], np.maximum.reduceat(points[:, 1], starts))
    lows, highs = low.tolist(), high.tolist()
    for row in np.flatnonzero(is_still()).tolist():
        if not (curve := curves[row]).has_modifiers:
            curve.is_constant = True
            curve.level = lows[row] if lows[row] == highs[row] else None
