"""Few keys for samples that were worked out from few keys, with no more error than rounding."""

import numpy as np

from ..arrays import Array, length, unit
from ..motion.keys import Keys, follow_rotations, follow_samples
from ..recovery.recover import recover
from ..recovery.search import BakedCurve
from .effort import effort_for
from .fitting import CurveFitter


def faithful_keys(times: Array, values: Array, error: float, is_quaternion: bool) -> list[Keys]:
    """The keys of a quaternion, or of each curve by itself."""
    curves = [values] if is_quaternion else np.hsplit(values, values.shape[1])
    found = recover(times, [BakedCurve(own, max(np.abs(own).max(), 1e5 * error)) for own in curves])
    parts = []
    for own, recovered in zip(curves, found, strict=True):
        if recovered is not None:
            played = recovered.keys.evaluate(times)
            if length((unit(played) if is_quaternion else played) - own).max() <= error:
                parts.append(recovered.keys)
                continue
        if np.ptp(own, axis=0).max() <= error:
            level = np.zeros_like(own[:1])
            parts.append(Keys(times[[0, -1]], own[[0, 0]], level, level))
            continue
        dense = (follow_rotations if is_quaternion else follow_samples)(times, own)
        fitter = CurveFitter([dense], effort_for(values.size), [None])
        fitter.fit(np.full(len(times), error))
        parts.append(fitter.keys(0))
    return parts
