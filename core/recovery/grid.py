"""The rate at which a clip was baked, from the times at which it is sampled.

Those are the times of its keys, and the scene's whole frames, which may lie between them.
"""

import numpy as np

from ..arrays import Array, Indices

_OFF_GRID = 0.02
"""In steps."""


def even_samples(times: Array) -> Indices:
    """The evenly spaced samples, which are the bake's own. Empty if there is no such spacing."""
    between = times[times % 1 != 0]
    if len(between) < 3:
        whole = np.flatnonzero(times % 1 == 0)
        return whole if (np.diff(times[whole]) == 1).all() else whole[:0]
    gaps = np.diff(between)
    # Every other key of a clip at twice the scene's rate is on a whole frame, so try half too.
    for guess in np.median(gaps) / np.array([2, 1]):
        step = (between[-1] - between[0]) / max(np.rint(gaps / guess).sum(), 1)
        places = (times - between[0]) / step
        on_grid = np.flatnonzero(np.abs(places - np.rint(places)) < _OFF_GRID)
        numbers, first = np.unique(np.rint(places[on_grid]), return_index=True)
        if (np.diff(numbers) == 1).all() and np.isin(between, times[on_grid]).all():
            return on_grid[first]
    return np.empty(0, np.intp)
