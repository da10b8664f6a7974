"""The one test of whether a curve is constant."""

import numpy as np

from ..arrays import Array, Mask

ROUNDING = 1e-6
"""Blender keeps values in float32. Differences below this share of a value are its rounding."""


def stands_still(values: Array, size: float = 0.0) -> Mask:
    """Which of the curves `(samples, curves)` never change by more than rounding.

    Values that were worked out from larger ones carry the rounding of those: give their `size`.
    A quaternion's four curves share their keys, so they are all still or none is.
    """
    low, high = values.min(axis=0), values.max(axis=0)
    still = high - low <= ROUNDING * np.maximum(np.maximum(-low, high), size)
    return np.full(4, still.all()) if len(still) == 4 else still


def channel_size(values: Array) -> float:
    """The `size` for channel values that came out of a matrix."""
    return max(float(np.abs(values).max()), 1.0)
