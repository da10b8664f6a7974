"""A curve's values between frames, where Blender can only be asked for one at a time."""

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Array
from ...core.motion.key_weights import KeyWeights, key_weights
from ..scene.curves import BEZIER, LINEAR, POINTS, read_keys

_FEW_TIMES = 64


class BetweenFrames:
    """Evaluates curves at the same times: plain ones from their keys, and others by Blender."""

    def __init__(self, times: Array) -> None:
        self._times = times
        self._timing = b""
        self._weights: KeyWeights | None = None

    def values(self, curve: FCurve) -> Array:
        values = self._from_keys(curve) if len(self._times) > _FEW_TIMES else None
        if values is None:
            return np.array([curve.evaluate(time) for time in self._times.tolist()])
        return values

    def _from_keys(self, curve: FCurve) -> Array | None:
        if curve.modifiers or curve.extrapolation != "CONSTANT":
            return None
        raw = read_keys(curve, (*POINTS, "interpolation"))
        points, kinds = np.array([raw[name] for name in POINTS]), raw["interpolation"][:-1]
        # Curves that follow each other were mostly keyed together, and so share their weights.
        if (timing := points[..., 0].tobytes() + kinds.tobytes()) != self._timing:
            self._timing, self._weights = timing, None
            if ((kinds == LINEAR) | (kinds == BEZIER)).all():
                self._weights = key_weights(points[..., 0], kinds == LINEAR, self._times)
        return None if self._weights is None else self._weights.values(points[..., 1])
