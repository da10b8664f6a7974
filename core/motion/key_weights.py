"""A curve at given times, as a weighted sum of the heights of its keys and handles.

The weights depend only on where those lie in time, which many curves have in common.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, Mask, dot
from .keys import bezier_parameter, locate

# Blender gives a key's own value this close to it.
_ON_A_KEY = 1e-4
# With handles that are very short, or that overlap, time all but stops and is hard to solve for.
_LEAST_REACH, _MOST_REACH = 0.1, 0.5


@dataclass(frozen=True)
class KeyWeights:
    rows: Indices
    """`(times, 4)`: each time's control points, among the keys, left handles and right handles."""
    weights: Array

    def values(self, heights: Array) -> Array:
        """For the `(3, keys)` heights of one curve's keys, left handles and right handles."""
        return dot(heights.astype(np.float64).take(self.rows), self.weights)


def key_weights(frames: Array, straight: Mask, times: Array) -> KeyWeights | None:
    """None unless the keys are in order and their handles of ordinary length.

    `frames` `(3, keys)` are those of the keys, left handles and right handles. Segments are Bezier
    curves unless `straight`, and the end keys hold beyond the range.
    """
    keys, left, right = frames.astype(np.float64)
    spans = np.diff(keys)
    if not (len(spans) and (spans > 2 * _ON_A_KEY).all()):
        return None
    reach = np.where(straight, 1 / 3, [right[:-1] - keys[:-1], keys[1:] - left[1:]] / spans)
    if not ((reach >= _LEAST_REACH) & (reach <= _MOST_REACH)).all():
        return None

    segment, fraction = locate(keys, times)
    u = bezier_parameter(fraction, *(3 * reach[:, segment]))
    u[times - keys[segment] <= _ON_A_KEY] = 0.0
    u[keys[segment + 1] - times <= _ON_A_KEY] = 1.0
    rest, none = 1 - u, np.zeros(len(u))
    curved = rest**3, 3 * rest * rest * u, 3 * rest * u * u, u**3
    weights = np.where(straight[segment], (rest, none, none, u), curved)
    rows = segment[:, None] + np.array([0, 2 * len(keys), len(keys) + 1, 1])
    return KeyWeights(rows, np.ascontiguousarray(weights.T))
