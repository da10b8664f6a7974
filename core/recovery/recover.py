"""From baked curves to the keys that they were baked from.

1. Find the pairs of samples that one Blender segment joins. A capture has none, and ends here.
2. Chain them, and short segments between, with as few keys and kinks as possible.
3. Give the chain its handles, and check it against every sample.
4. Say of each stretch whether it is sure that an animator set those keys.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Indices
from .grid import even_samples
from .samples import longest_runs
from .search import BakedCurve, Recovered, Search, samples_of
from .segments import Kind

_FEWEST_SAMPLES = 5
_HAND_KEYED_SHARE = 0.1
"""If strong segments cover this much of a clip's motion, its other curves are likely keyed too."""
_SAMPLES_WORTH_A_TRIAL = 20_000
_ONE_TRIED_IN = 16
_SMOOTH_RUN = 8

Searches = list[tuple[list[int], Search]]
"""Each with the numbers of its curves."""


def recover(times: Array, curves: Sequence[BakedCurve]) -> list[Recovered | None]:
    """`curves` are those of one clip. None is for a curve that shows no sign of an animator."""
    found: list[Recovered | None] = [None] * len(curves)
    grid = even_samples(times)
    if len(grid) < _FEWEST_SAMPLES or not curves:
        return found
    searches = _searches(curves, _worth_searching(curves, grid), grid)
    if not searches:
        return found
    is_hand_keyed = _seen(searches).sum() >= _HAND_KEYED_SHARE * len(curves) * len(grid)
    more_old = sum(search.more_old for _, search in searches)
    kind, popularity = Kind.OLD_BEZIER if more_old > 0 else Kind.BEZIER, _popularity(searches)
    for _, search in searches:
        search.chain(search.has_stretch | is_hand_keyed, kind, popularity)
    poses = np.union1d(np.flatnonzero(_popularity(searches) > 0.4), [0, len(grid) - 1])
    for rows, search in searches:
        for row, recovered in search.finish(kind, poses, times[grid]).items():
            if is_hand_keyed or recovered.proven.any():
                found[rows[row]] = recovered
    return found


def _worth_searching(curves: Sequence[BakedCurve], grid: Indices) -> list[int]:
    """In a long clip a few curves are tried first. If they show no keys, rough ones are spared."""
    rows = list(range(len(curves)))
    if len(curves) * len(grid) < _SAMPLES_WORTH_A_TRIAL:
        return rows
    smooth = [
        row
        for same_width in _by_width(curves, rows)
        for row, run in zip(same_width, _smooth_runs(curves, same_width, grid), strict=True)
        if run >= _SMOOTH_RUN
    ]
    if 2 * len(smooth) > len(rows):
        return rows
    trials = _searches(curves, rows[::_ONE_TRIED_IN], grid)
    return rows if any(search.has_stretch.any() for _, search in trials) else smooth


def _smooth_runs(curves: Sequence[BakedCurve], rows: list[int], grid: Indices) -> Indices:
    samples = samples_of([curves[row] for row in rows], grid)
    return longest_runs(samples.moves_smoothly().reshape(len(rows), -1))


def _searches(curves: Sequence[BakedCurve], rows: list[int], grid: Indices) -> Searches:
    return [(own, Search([curves[row] for row in own], grid)) for own in _by_width(curves, rows)]


def _by_width(curves: Sequence[BakedCurve], rows: list[int]) -> list[list[int]]:
    groups = ([row for row in rows if curves[row].values.shape[1] == width] for width in (1, 4))
    return list(filter(None, groups))


def _seen(searches: Searches) -> Array:
    return np.sum([search.seen.sum(axis=0) for _, search in searches], axis=0)


def _popularity(searches: Searches) -> Array:
    """For each frame, the share of the curves that have a key on it. A few say little."""
    keyed = np.sum([search.keyed.sum(axis=0) for _, search in searches], axis=0)
    return keyed / (_seen(searches) + 2)
