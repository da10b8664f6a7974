"""From baked curves to the keys that they were baked from.

1. Find the pairs of samples that one Blender segment joins. A capture has none, and ends here.
2. Chain them, and short segments between, with as few keys and kinks as possible.
3. Give the chain its handles, and check it against every sample.
4. Say of each stretch whether it is sure that an animator set those keys.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, Mask
from .grid import even_samples
from .search import Baked, BakedCurve, Recovered, Search, samples_of
from .segments import Kind

_FEWEST_SAMPLES = 5
_HAND_KEYED_SHARE = 0.1
"""If strong segments cover this much of a clip's motion, its other curves are likely keyed too."""
_SAMPLES_WORTH_A_TRIAL = 20_000
_ONE_TRIED_IN = 16
_SMOOTH_RUN = 8
_KEYED_ON_A_POSE = 0.4
"""The share of a clip's curves that have a key on a frame, if it is one of its poses."""

BakedClip = tuple[Array, Sequence[BakedCurve]]
"""The times of its samples, and its curves."""
Searches = list[tuple[list[int], Search]]
"""Each with the numbers of its curves."""


def recover(times: Array, curves: Sequence[BakedCurve]) -> list[Recovered | None]:
    """`curves` are those of one clip. None is for a curve that shows no sign of an animator."""
    return recover_clips([(times, curves)])[0]


def recover_clips(clips: Sequence[BakedClip]) -> list[list[Recovered | None]]:
    """As `recover` for each clip. Short ones are searched much faster together."""
    found: list[list[Recovered | None]] = [[None] * len(curves) for _, curves in clips]
    baked, numbers, borders = [], [], [0]
    for clip, (times, curves) in enumerate(clips):
        grid = even_samples(times)
        own = [
            Baked(replace(curve, values=curve.values[grid]), times[grid], clip, borders[-1])
            for curve in (curves if len(grid) >= _FEWEST_SAMPLES else ())
        ]
        numbers += (worth := _worth_searching(own))
        baked += [own[number] for number in worth]
        borders.append(borders[-1] + len(grid))
    if not (searches := _searches(baked)):
        return found

    frames, count = np.diff(borders), len(clips)
    seen = _in_each_frame(searches, [search.seen for _, search in searches], borders[-1])
    covered = np.bincount(np.arange(count).repeat(frames), seen, count)
    is_hand_keyed = covered >= _HAND_KEYED_SHARE * frames * [len(curves) for _, curves in clips]
    votes = np.sum([np.bincount(s.clip, s.is_older, count) for _, s in searches], axis=0)
    kinds = np.where(votes > 0, Kind.OLD_BEZIER, Kind.BEZIER)
    popularity = _popularity(searches, borders[-1])
    for _, search in searches:
        chosen = search.has_stretch | is_hand_keyed[search.clip]
        search.chain(chosen, kinds[search.clip], popularity)
    is_pose = _popularity(searches, borders[-1]) > _KEYED_ON_A_POSE
    for rows, search in searches:
        for row, recovered in search.finish(is_pose).items():
            if is_hand_keyed[clip := search.clip[row]] or recovered.proven.any():
                found[clip][numbers[rows[row]]] = recovered
    return found


def _worth_searching(baked: Sequence[Baked]) -> list[int]:
    """In a long clip a few curves are tried first. If they show no keys, rough ones are spared."""
    rows = list(range(len(baked)))
    if sum(len(own.times) for own in baked) < _SAMPLES_WORTH_A_TRIAL:
        return rows
    smooth = []
    for same_width in _by_width(baked):
        samples = samples_of([baked[row] for row in same_width])
        runs = samples.longest_runs(samples.moves_smoothly())
        smooth += [row for row, run in zip(same_width, runs, strict=True) if run >= _SMOOTH_RUN]
    if 2 * len(smooth) > len(rows):
        return rows
    trials = _searches(baked[::_ONE_TRIED_IN])
    return rows if any(search.has_stretch.any() for _, search in trials) else smooth


def _searches(baked: Sequence[Baked]) -> Searches:
    return [(rows, Search([baked[row] for row in rows])) for rows in _by_width(baked)]


def _by_width(baked: Sequence[Baked]) -> list[list[int]]:
    widths = [own.curve.values.shape[1] for own in baked]
    groups = ([row for row, own in enumerate(widths) if own == width] for width in (1, 4))
    return list(filter(None, groups))


def _in_each_frame(searches: Searches, marks: Sequence[Mask], frames: int) -> Array:
    """How many curves have a mark. Each search has its own."""
    pairs = zip(searches, marks, strict=True)
    return np.sum([np.bincount(search.frame, own, frames) for (_, search), own in pairs], axis=0)


def _popularity(searches: Searches, frames: int) -> Array:
    """For each frame, the share of the curves that have a key on it. A few say little."""
    keyed = _in_each_frame(searches, [search.keyed for _, search in searches], frames)
    return keyed / (_in_each_frame(searches, [search.seen for _, search in searches], frames) + 2)
