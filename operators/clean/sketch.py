"""The preview's quick answer to a drag: new keys for only the frames in view."""

import numpy as np

from ...core.motion.keys import Frames
from ..bake.outcomes import Replace, holder_of
from ..bake.splicing import keyframes
from ..bake.write import Written
from ..clips.edits import Edit, make_edit
from ..fitting.fit import Fit
from ..fitting.groups import CurvesToFit, Fitting
from ..fitting.reading import FEWEST_SAMPLES, samples_in
from ..fitting.search import Asked, search
from ..scene.curves import SMOOTHING, RawKeys, held_keys
from ..scene.steps import Steps
from ..scene.targets import Target

_MOST_SAMPLES = 9000
"""Frames times objects and bones. More would lag behind the mouse."""
_FEWEST_FRAMES = 48


def sketch(
    work: CurvesToFit, shown: Fit, written: Written, fitting: Fitting, view: Frames, now: float
) -> Steps[float]:
    """Put rough keys into the curves that `shown` was written to, which a rollback takes away.

    Returns how many times as many keys they have there as `shown`.
    """
    # The other clips are not in view, unless strips play them.
    takes = [0] if work.clips[0].groups else range(len(work.clips))
    asked = []
    for take in takes:
        outcomes = shown.bake.takes[take].outcomes
        left = {at for at in work.clips[take].groups if not isinstance(outcomes[at], Replace)}
        part = _part_in_view(work, take, (-np.inf, np.inf) if take else view, now)
        if part.stop - part.start >= FEWEST_SAMPLES:
            asked.append(Asked(take, left, {}, part))

    old_keys = new_keys = 0
    for own, found in zip(asked, (yield from search(work, asked, fitting)), strict=True):
        edits = {owner: Edit() for owner in written[own.take]}
        for (target, group), keys in found.keys.items():
            channels = work.clips[own.take].groups[target, group]
            outcome = shown.bake.takes[own.take].outcomes[target, group]
            holder = holder_of(target, work.layouts[target], group)
            # A helper parent's curves are elsewhere, and wait for the full fit.
            if not isinstance(outcome, Replace) or not _is_in_clip(holder, target):
                continue
            raws = [raw for part in keys.parts for raw in keyframes(part, None, constant_keys=0)]
            ends = channels.dense.times[own.part][[0, -1]].tolist()
            for column, component in channels.components.items():
                old, new = outcome.keys.get(component), raws[column]
                if holder and old is not None and len(old["co"]) > 1:
                    both = _in_place_of(old, new if len(new["co"]) > 1 else held_keys(new, ends))
                    edits[target.owner].keys[holder.path(component[0]), component[1]] = both
                    inside = int(
                        ((old["co"][:, 0] >= ends[0]) & (old["co"][:, 0] <= ends[1])).sum()
                    )
                    old_keys += inside
                    new_keys += inside + len(both["co"]) - len(old["co"])
        for owner, edit in edits.items():
            make_edit(written[own.take][owner], edit)
    return new_keys / old_keys if old_keys else 1.0


def _is_in_clip(holder: Target | None, target: Target) -> bool:
    return holder is not None and holder.owner == target.owner


def _part_in_view(work: CurvesToFit, number: int, view: Frames, now: float) -> slice:
    """Of the dense keys that are to be fitted. If too many are in view, those around `now`."""
    take = work.bake.takes[number]
    times = np.delete(take.source.times, take.schedule.before_steps)
    inside = samples_in(take, work.clips[number].window)[1]
    first, middle, last = times.searchsorted([view[0], now, view[1]]).tolist()
    start, stop = max(first - 1, inside.start), min(last + 1, inside.stop)
    most = max(_MOST_SAMPLES // len(take.hierarchy.joints), _FEWEST_FRAMES)
    start = max(min(middle - most // 2, stop - most), start)
    return slice(start, min(start + most, stop))


def _in_place_of(old: RawKeys, new: RawKeys) -> RawKeys:
    """The new keys, and the old ones before and after them."""
    before, after = old["co"][:, 0] < new["co"][0, 0], old["co"][:, 0] > new["co"][-1, 0]
    names = (old.keys() & new.keys()) - {SMOOTHING}
    return {
        name: np.concatenate([old[name][before], new[name], old[name][after]]) for name in names
    }
