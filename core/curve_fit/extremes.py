"""The clear peaks and dips of a curve, where an animator would set a key."""

import numpy as np

from ..arrays import Array, Indices


def clear_extremes(values: Array, least: float) -> Indices:
    """The samples at which the curve turns round, after and before moving by `least`."""
    moves = np.flatnonzero(rises := np.diff(values))
    signs = np.sign(rises[moves])
    turns = np.r_[0, moves[1:][signs[1:] != signs[:-1]], len(values) - 1]
    # A wobble that is smaller than the swings on both sides of it goes, with both its turns.
    while len(turns) > 2:
        swings = np.abs(np.diff(values[turns]))
        around = np.r_[np.inf, swings, np.inf]
        wobbles = np.flatnonzero((swings < least) & (swings < around[:-2]) & (swings <= around[2:]))
        if not len(wobbles):
            break
        stays = np.ones(len(turns), bool)
        stays[wobbles] = stays[wobbles + 1] = False
        # Beside an end, the turn takes the place of the end.
        stays[1] |= wobbles[0] == 0
        stays[-2] |= wobbles[-1] == len(swings) - 1
        turns = turns[stays]
    return turns[1:-1]
