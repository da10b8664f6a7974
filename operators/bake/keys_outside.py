"""Keeping the source's own keys outside the range, wherever they still give the same motion."""

from collections.abc import Mapping, Sequence

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Array, length
from ...core.motion.keys import Keys
from ..scene.curves import ALIGNED, BEZIER, FREE, LINEAR, POINTS, RawKeys, raw_from_keys, read_keys

_DEFAULTS = {"easing": 0, "type": 0, "back": 1.70158, "amplitude": 0.8, "period": 4.1}
_SAME_FRAME = 1e-4
_BEFORE, _AFTER = -1, 1


def with_source_keys(
    keys: Keys, window: tuple[float, float], sources: Sequence[FCurve | None], quaternion: bool
) -> list[RawKeys]:
    """Keyframes for each curve. Outside the window: the source's, none if flat, or samples."""
    raws = _complete(raw_from_keys(keys, with_handles=True))
    together = [list(range(len(raws)))] if quaternion else [[index] for index in range(len(raws))]
    for side, edge in zip((_BEFORE, _AFTER), window, strict=True):
        beyond = side * (keys.times - edge) >= 0
        if beyond.sum() < 2 or edge not in keys.times:
            continue
        for indices in together:
            wanted = keys.values[beyond][:, indices]
            tails = _tails([sources[i] for i in indices], keys.times[beyond], wanted, edge, side)
            for position, index in enumerate(indices):
                inside = _from_edge(raws[index], edge, -side)
                if tails is not None:
                    raws[index] = _spliced(inside, tails[position], side)
                elif np.ptp(wanted, axis=0).max() <= _noise(wanted):
                    raws[index] = inside
    return raws


def set_into_curves(
    keys: Keys, window: tuple[float, float], curves: Mapping[int, FCurve]
) -> dict[int, RawKeys]:
    """Each curve's own keys, with its column of `keys` in place of those inside the window."""
    own = {index: read_keys(curve) for index, curve in curves.items()}
    times = np.concatenate([raw["co"][:, 0] for raw in own.values()])
    first, last = max(window[0], times.min()), min(window[1], times.max())
    inner = np.flatnonzero((keys.times >= first - _SAME_FRAME) & (keys.times <= last + _SAME_FRAME))
    if len(inner) < 2:
        return own
    keys = keys.between(slice(inner[0], inner[-1] + 1))
    edges = keys.times[[0, -1]]
    played = np.array(
        [[curves[index].evaluate(edge) for index in sorted(curves)] for edge in edges]
    )
    # A quaternion goes on with the sign that it had at the start.
    signs = (
        np.sign((played * keys.values[[0, -1]]).sum(axis=1))
        if len(curves) == 4 == keys.values.shape[1]
        else np.ones(2)
    )
    fitted, joined = _complete(raw_from_keys(keys, with_handles=True)), {}
    for column, index in enumerate(sorted(curves)):
        joined[index] = _times(fitted[index], signs[0])
        for side, edge, value, sign in zip(
            (_BEFORE, _AFTER), edges, played[:, column], signs, strict=True
        ):
            if (side * (own[index]["co"][:, 0] - edge)).max() <= _SAME_FRAME:
                continue
            if (cut := _with_key_at(own[index], edge, value)) is None:
                return own
            tail = _times(_from_edge(cut, edge, side), sign * signs[0])
            joined[index] = _spliced(joined[index], tail, side)
            _align_at(joined[index], edge, side)
    return joined


def _complete(raws: list[RawKeys]) -> list[RawKeys]:
    for raw in raws:
        for name, value in _DEFAULTS.items():
            raw[name] = np.full(len(raw["co"]), value, np.uint8 if value == 0 else np.float32)
    return raws


def _times(raw: RawKeys, sign: float) -> RawKeys:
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
    return 2e-6 * max(float(np.abs(values).max()), 1.0)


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
