"""Giving new keys the types that an animator would have, where those give the same curve.

An Auto Clamped key follows when its neighbors are moved, and a Linear segment stays straight.
"""

from collections.abc import Iterable

import numpy as np

from ...core.arrays import Array, Mask
from ...core.motion.auto_handles import REACHES, AutoHandles, Smoothing
from ...core.motion.stillness import ROUNDING
from ..scene.curves import AUTO_CLAMPED, BEZIER, FREE, LINEAR, POINTS, SMOOTHING, RawKeys


def give_handle_types(curves: Iterable[tuple[RawKeys, bool]]) -> None:
    """Change keyframes in place. Each comes with whether a Cycles modifier repeats its curve."""
    moving = [(raw, repeats) for raw, repeats in curves if len(raw["co"]) > 1 and POINTS[1] in raw]
    if not moving:
        return
    raws = [raw for raw, _ in moving]
    keys = _Keyframes(raws)
    interpolation = np.where(keys.straight_segments(), LINEAR, keys.interpolation).astype(np.uint8)
    # Blender joins the ends of a repeating curve with handles of another kind.
    may_follow = ~(keys.is_end & np.repeat([repeats for _, repeats in moving], keys.counts))
    new, old = (keys.automatic(smoothing) & may_follow for smoothing in REACHES)
    is_old = np.add.reduceat(old * 1, keys.firsts) > np.add.reduceat(new * 1, keys.firsts)
    for raw, first, count, has_old_handles in zip(
        raws, keys.firsts, keys.counts, is_old, strict=True
    ):
        own = slice(first, first + count)
        raw["interpolation"] = interpolation[own]
        automatic = (old if has_old_handles else new)[own]
        types = np.where(automatic, AUTO_CLAMPED, raw["handle_left_type"]).astype(np.uint8)
        raw["handle_left_type"] = raw["handle_right_type"] = types
        raw[SMOOTHING] = np.full(count, "NONE" if has_old_handles else "CONT_ACCEL")


class _Keyframes:
    """Many curves end to end."""

    def __init__(self, raws: list[RawKeys]) -> None:
        self.counts = np.array([len(raw["co"]) for raw in raws])
        self.firsts = self.counts.cumsum() - self.counts
        co, left, right, self.interpolation, types = (
            np.concatenate([raw[name] for raw in raws])
            for name in (*POINTS, "interpolation", "handle_left_type")
        )
        self._times, self._values = co.T.astype(np.float64)
        self._is_corner = types == FREE
        handles = np.array([left, right], np.float64) - co
        self._lengths, self._lifts = np.abs(handles[..., 0]), handles[..., 1]
        self._is_first = np.zeros(len(co), bool)
        self._is_first[self.firsts] = True
        self._is_last = np.roll(self._is_first, -1)
        self.is_end = self._is_first | self._is_last
        self._is_outer = np.array([self._is_first, self._is_last])

        # What lies to the left and to the right of each key.
        spans, rises = (np.roll(own, -1) - own for own in (self._times, self._values))
        self._spans = np.maximum(np.array([np.roll(spans, 1), spans]), 1e-6)
        self._rises = np.array([-np.roll(rises, 1), rises])
        sizes = np.maximum.reduceat(np.abs(self._values), self.firsts)
        self._noise = (ROUNDING * sizes).repeat(self.counts)

    def straight_segments(self) -> Mask:
        """By the key that begins them. One that eases into its neighbors is a Bezier."""
        off_line = np.abs(self._lifts - self._rises * self._lengths / self._spans) <= self._noise
        straight = off_line[1] & np.roll(off_line[0], -1) & ~self._is_last
        is_sharp = self._is_corner | self.is_end
        rises = np.abs(self._rises[1]) > self._noise
        has_corner = self._is_corner | np.roll(self._is_corner, -1)
        straight &= is_sharp & np.roll(is_sharp, -1) & (rises | has_corner)
        return straight & (self.interpolation == BEZIER)

    def automatic(self, smoothing: Smoothing) -> Mask:
        """The keys whose handles Blender would leave as they are."""
        model = AutoHandles(self._times, self._values[:, None], self.is_end, smoothing)
        slopes = (self._lifts / np.maximum(self._lengths, 1e-9) * [[-1], [1]])[..., None]
        wanted = model.beside(np.roll(slopes[1], 1, axis=0), np.roll(slopes[0], -1, axis=0))[:, 0]
        lengths = model.reach[..., 0] * self._spans
        is_long_enough = np.abs(self._lengths - lengths) <= self._time_noise()
        is_steep_enough = np.abs(slopes[..., 0] - wanted) * lengths <= 4 * self._noise
        same = ((is_long_enough & is_steep_enough) | self._is_outer).all(axis=0)
        if smoothing == "NONE":
            return same
        # Only a level key on an extreme takes no notice of its neighbors' handles.
        facing = np.roll(is_long_enough[1], 1) & np.roll(is_long_enough[0], -1)
        return same & (facing | self.is_end | (self._rises[0] * self._rises[1] >= 0))

    def _time_noise(self) -> Array:
        return 1e-5 * self._spans + 2e-7 * np.abs(self._times)
