"""The handles that Blender gives Auto Clamped keys, under each of a curve's two smoothings.

All functions take the keys of many curves end to end. `is_end` marks each curve's first and last.
"""

from typing import Literal

import numpy as np

from ..arrays import Array, Mask

Smoothing = Literal["CONT_ACCEL", "NONE"]
REACHES: dict[Smoothing, float] = {"CONT_ACCEL": 1 / 3, "NONE": 1 / 2.5614}
"""How much of its segment a handle spans. NONE is what files from before Blender 2.80 have."""
_MOST_LOPSIDED = 5
"""With NONE, a handle is no longer than this many times the other one of its key."""
_SWEEPS = 26
"""Each sweep halves the error at least."""


class AutoHandles:
    def __init__(self, times: Array, values: Array, is_end: Mask, smoothing: Smoothing) -> None:
        """`times` are `(n,)`, and `values` `(n, curves)`."""
        self._smoothing = smoothing
        spans = np.diff(times)[:, None]
        spans = np.where(spans > 0, spans, 1.0)
        rises = np.diff(values, axis=0)
        self._spans = np.array([np.r_[spans[:1], spans], np.r_[spans, spans[-1:]]])
        around = np.array([np.r_[rises[:1], rises], np.r_[rises, rises[-1:]]])
        self._secants = around / self._spans

        lengths = self._spans
        if smoothing == "NONE":
            shortened = np.minimum(lengths, _MOST_LOPSIDED * lengths[::-1])
            lengths = np.where(is_end[:, None], lengths, shortened)
        lengths = lengths * REACHES[smoothing]
        self.reach = lengths / self._spans
        """`(2, n, 1)`: of each key's left and right handle, as a share of its segment."""

        # A handle is level on an extreme, and elsewhere reaches no higher than the next key.
        is_level = (around[0] * around[1] <= 0) | is_end[:, None]
        steepest = np.where(is_level, 0.0, (np.abs(around) / lengths).min(axis=0))
        steepest *= np.sign(around[0])
        self._limits = np.minimum(steepest, 0.0), np.maximum(steepest, 0.0)

    def beside(self, arrived_from: Array, going_to: Array) -> Array:
        """Each key's slope, given the slopes at the far ends of its two segments."""
        if self._smoothing == "NONE":
            return np.clip(self._secants.mean(axis=0), *self._limits)
        # The acceleration is the same on both sides of the key.
        (before, after), (early, late) = self._spans, self._secants
        wanted = after * (3 * early - arrived_from) + before * (3 * late - going_to)
        return np.clip(wanted / (2 * (before + after)), *self._limits)

    def slopes(self, is_auto: Mask | None = None, sides: Array | None = None) -> Array:
        """Of the keys that are automatic. The others have `sides` `(2, n, curves)`: left, right."""
        slopes = np.zeros(self._secants.shape[1:])
        for _ in range(_SWEEPS if self._smoothing == "CONT_ACCEL" else 1):
            left, right = slopes, slopes
            if is_auto is not None and sides is not None:
                left, right = np.where(is_auto, slopes, sides)
            slopes = self.beside(np.roll(right, 1, axis=0), np.roll(left, -1, axis=0))
        return slopes
