"""Splicing new keys for a range of frames into the keys that lie outside it.

First `outside_of_bake` or `outside_of_curves` reads what lies outside. Then `keyframes` joins new
keys to that, as often as needed, without Blender.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Array, length
from ...core.motion.keys import Frames, Keys
from ...core.motion.stillness import ROUNDING, channel_size
from ..scene.curves import ALIGNED, BEZIER, FREE, LINEAR, POINTS, RawKeys, raw_from_keys, read_keys

_DEFAULTS = {"easing": 0, "type": 0, "back": 1.70158, "amplitude": 0.8, "period": 4.1}
_SAME_FRAME = 1e-4
_BEFORE, _AFTER = _SIDES = -1, 1


class Beyond(Enum):
    """What a curve has beyond an edge of the range, if not the source's keys."""

    NOTHING = auto()
    SAMPLES = auto()


Tail = RawKeys | Beyond
"""The source's keys from an edge outward, with a key on the edge itself."""


@dataclass(frozen=True)
class Outside:
    edges: Frames
    tails: Sequence[Sequence[Tail]]
    """Before the range and after it, for each of a group's curves."""
    sign: float = 1.0
    """-1 if the new quaternions are the negatives of the source's, at the start of the range."""

    def of_columns(self, columns: slice) -> "Outside":
        return Outside(self.edges, [side[columns] for side in self.tails], self.sign)


def keyframes(
    keys: Keys, outside: Outside | None, constant_keys: int, align: bool = False
) -> list[RawKeys]:
    """Blender's keyframes for each of a group's curves.

    Without a range, a constant curve gets `constant_keys`: its first (1), its ends (2) or all (0).
    With `align`, the key on each edge gets aligned handles, unless it is a corner.
    """
    if outside is None:
        return raw_from_keys(keys, still_keys=constant_keys)
    curves = []
    for column, raw in enumerate(_complete(raw_from_keys(keys, with_handles=True))):
        raw = _scaled(raw, outside.sign)
        seams = [
            (side, edge, tails[column])
            for side, edge, tails in zip(_SIDES, outside.edges, outside.tails, strict=True)
            if tails[column] is not Beyond.SAMPLES
        ]
        for side, edge, _ in seams:
            raw = _from_edge(raw, edge, -side)
        for side, edge, tail in seams:
            if not isinstance(tail, Beyond):
                raw = _spliced(raw, tail, side)
                if align:
                    _align_at(raw, edge, side)
        curves.append(raw)
    return curves


def outside_of_bake(dense: Keys, edges: Frames, sources: Sequence[FCurve | None]) -> Outside:
    """The source's keys where they still give the baked motion. Elsewhere the samples stay."""
    width = len(sources)
    together = [list(range(4))] if width == 4 else [[column] for column in range(width)]
    tails: list[list[Tail]] = []
    for side, edge in zip(_SIDES, edges, strict=True):
        beyond = side * (dense.times - edge) >= 0
        tails.append([])
        for columns in together:
            times, wanted = dense.times[beyond], dense.values[beyond][:, columns]
            if len(times) < 2 or edge not in times:
                tails[-1] += [Beyond.SAMPLES] * len(columns)
            elif found := _tails([sources[c] for c in columns], times, wanted, edge, side):
                tails[-1] += found
            else:
                flat = np.ptp(wanted, axis=0).max() <= _noise(wanted)
                tails[-1] += [Beyond.NOTHING if flat else Beyond.SAMPLES] * len(columns)
    return Outside(edges, tails)


def outside_of_curves(
    dense: Keys, edges: Frames, sources: Sequence[FCurve | None]
) -> Outside | None:
    """For curves that are refitted as they are. None if they cannot be cut at the edges."""
    raws = {column: read_keys(curve) for column, curve in enumerate(sources) if curve}
    times = np.concatenate([raw["co"][:, 0] for raw in raws.values()])
    edges = max(edges[0], float(times.min())), min(edges[1], float(times.max()))
    if edges[1] - edges[0] <= _SAME_FRAME:
        return None
    played = np.array([[curve.evaluate(e) if curve else 0.0 for curve in sources] for e in edges])
    # The samples of a quaternion have one sign throughout, and its keys may flip.
    signs = np.ones(2)
    if len(sources) == 4:
        signs = np.sign((played * dense.evaluate(np.array(edges))).sum(axis=1))
    tails: list[list[Tail]] = [[Beyond.NOTHING] * len(sources) for _ in _SIDES]
    for end, (side, edge) in enumerate(zip(_SIDES, edges, strict=True)):
        for column, raw in raws.items():
            if (side * (raw["co"][:, 0] - edge)).max() > _SAME_FRAME:
                if (cut := _with_key_at(raw, edge, played[end, column])) is None:
                    return None
                tails[end][column] = _scaled(_from_edge(cut, edge, side), signs[end] * signs[0])
    return Outside(edges, tails, signs[0])


def _complete(raws: list[RawKeys]) -> list[RawKeys]:
    for raw in raws:
        for name, value in _DEFAULTS.items():
            raw[name] = np.full(len(raw["co"]), value, np.uint8 if value == 0 else np.float32)
    return raws


def _scaled(raw: RawKeys, sign: float) -> RawKeys:
    return raw | {name: raw[name] * np.array([1, sign], np.float32) for name in POINTS}


def _align_at(raw: RawKeys, edge: float, side: int) -> None:
    """Give the key on the edge the slope that the curve has outside, unless it is a corner."""
    co = raw["co"]
    seam = int(np.abs(co[:, 0] - edge).argmin())
    outer, inner = ("handle_left", "handle_right")[::-side]

    def slope(start: Array, end: Array) -> float:
        run, rise = end - start
        return float(rise / run) if run else 0.0

    kind, inward = raw["interpolation"][min(seam, seam + side)], seam - side
    if kind == LINEAR:
        raw[outer][seam] = co[seam] + (co[seam + side] - co[seam]) / 3
    outside, inside = slope(co[seam], raw[outer][seam]), slope(co[seam], co[inward])
    bend = abs(slope(co[inward], raw[outer][inward]) - inside)
    smooth = kind in (LINEAR, BEZIER) and abs(outside - inside) <= 4 * bend + 0.1 * abs(inside)
    run = raw[inner][seam, 0] - co[seam, 0]
    raw[inner][seam, 1] = co[seam, 1] + (outside if smooth else inside) * run
    raw["handle_left_type"][seam] = raw["handle_right_type"][seam] = ALIGNED if smooth else FREE


def _tails(
    sources: Sequence[FCurve | None], times: Array, wanted: Array, edge: float, side: int
) -> list[RawKeys] | None:
    """The sources' keys from the edge outward, if they play `wanted` there."""
    curves = [curve for curve in sources if curve and not curve.modifiers and not curve.mute]
    if len(curves) < len(sources) or not all(curve.keyframe_points for curve in curves):
        return None
    played = np.array([[curve.evaluate(time) for curve in curves] for time in times])
    if len(curves) > 1:
        played /= np.maximum(length(played), 1e-30)[:, None]
    if np.abs(played - wanted).max() > _noise(wanted):
        return None
    tails = []
    for curve in curves:
        raw = _with_key_at(read_keys(curve), edge, curve.evaluate(edge))
        if raw is None:
            return None
        tails.append(_from_edge(raw, edge, side))
    return tails


def _noise(values: Array) -> float:
    return 2 * ROUNDING * channel_size(values)


def _from_edge(raw: RawKeys, edge: float, side: int) -> RawKeys:
    kept = side * (raw["co"][:, 0] - edge) >= -_SAME_FRAME
    return {name: values[kept] for name, values in raw.items()}


def _spliced(inside: RawKeys, tail: RawKeys, side: int) -> RawKeys:
    """Join at the key on the edge, which takes each handle from its own side."""
    first, second = (tail, inside) if side == _BEFORE else (inside, tail)
    joined = {name: np.concatenate([first[name][:-1], second[name]]) for name in inside}
    seam = len(first["co"]) - 1
    joined["handle_left"][seam] = first["handle_left"][-1]
    # A source quaternion need not have unit length, and its tail only holds at its own.
    value = tail["co"][-1 if side == _BEFORE else 0, 1]
    inner_value = inside["co"][0 if side == _BEFORE else -1, 1]
    joined["handle_right" if side == _BEFORE else "handle_left"][seam, 1] += value - inner_value
    joined["co"][seam, 1] = value
    joined["handle_left_type"][seam] = joined["handle_right_type"][seam] = FREE
    return joined


def _with_key_at(raw: RawKeys, time: float, value: float) -> RawKeys | None:
    """Add a key without changing the curve's shape; None in an easing, which cannot be cut."""
    times = raw["co"][:, 0]
    if np.abs(times - time).min() <= _SAME_FRAME:
        return raw
    new = int(np.searchsorted(times, time))
    model = max(new - 1, 0)
    within = 0 < new < len(times)
    if within and raw["interpolation"][model] > BEZIER:
        return None
    raw = {name: np.insert(values, new, values[model], axis=0) for name, values in raw.items()}
    co, left, right = (raw[name] for name in POINTS)
    co[new] = left[new] = right[new] = time, value
    if not within:
        left[max(new, 1)], right[model] = co[max(new, 1)], co[model]
    elif raw["interpolation"][model] == BEZIER:
        controls = np.array([co[new - 1], right[new - 1], left[new + 1], co[new + 1]], np.float64)
        right[new - 1], left[new], right[new], left[new + 1] = _cut_bezier(controls, time)
    else:
        return raw
    # Automatic handles would be worked out anew for the shorter segments.
    for name in ("handle_left_type", "handle_right_type"):
        raw[name][max(new - 1, 0) : new + 2] = FREE
    return raw


def _cut_bezier(controls: Array, time: float) -> tuple[Array, Array, Array, Array]:
    """The four handles of the two halves, by de Casteljau's construction."""
    span = controls[3, 0] - controls[0, 0]
    for key, handle in ((0, 1), (3, 2)):
        # Blender shortens a handle that reaches past the other key.
        reach = controls[handle] - controls[key]
        controls[handle] = controls[key] + reach / max(abs(reach[0]) / span, 1.0)
    low, high = 0.0, 1.0
    for _ in range(40):
        u = (low + high) / 2
        outer = controls[:-1] + u * np.diff(controls, axis=0)
        inner = outer[:-1] + u * np.diff(outer, axis=0)
        low, high = (u, high) if inner[0, 0] + u * (inner[1, 0] - inner[0, 0]) < time else (low, u)
    return outer[0], inner[0], inner[1], outer[2]
