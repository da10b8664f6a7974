"""Fitting finer where Blender found more movement than the fit expected.

The fit knows parents and children. What constraints, drivers, blended strips and the other players
of a clip make of its errors can only be measured.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...core.arrays import Array
from ..sampling.joints import Followers, with_descendants
from ..scene.targets import Target
from .fit import Emphasis, Fit
from .groups import CurvesToFit

MOST_ROUNDS = 9
_MARGIN = 1.15
_NEIGHBORS = 2


def finer(
    work: CurvesToFit,
    fitted: Fit,
    excess: Sequence[Mapping[Target, Array]],
    followers: Followers,
    round_number: int,
) -> Emphasis:
    """The emphasis under which the fit would have expected the movement that was found.

    `excess` has, for each take, the movement of each target that strayed, in tolerances. A take
    that had no part in it keeps the very emphasis that it had, and so is not fitted again.
    """
    takes = work.bake.takes
    moved_by = {target: set(with_descendants([target], followers)) for target in work.layouts}
    factors: list[dict[Target, Array]] = [{} for _ in takes]

    def leader(take: int, target: Target) -> Target:
        return work.clips[take].twins.get(target, target)

    def raise_to(take: int, target: Target, factor: Array | float) -> None:
        target, ones = leader(take, target), np.ones(len(takes[take].risk))
        factors[take][target] = np.maximum(factors[take].get(target, ones), factor)

    for take, strays in enumerate(excess):
        for stray, found in strays.items():
            causes = [target for target, moved in moved_by.items() if stray in moved]
            here = [target for target in causes if target in takes[take].keyed]
            errors = (fitted.found[take].errors.get(leader(take, t), 0 * found) for t in here)
            expected, found = np.max([0 * found, *errors], axis=0), np.minimum(found, 1e3)
            factor = np.where(found > 1, _MARGIN * found / np.clip(expected, 0.1, 1.0), 1.0)
            factor = _spread(factor, round_number)
            for target in here:
                raise_to(take, target, factor)
            # The others' errors come from clips that play at other times, so all frames count.
            for target in set(causes) - set(here):
                for other in (n for n, other in enumerate(takes) if target in other.keyed):
                    raise_to(other, target, max(_MARGIN * found.max(), 1.5))
    # Before the last round, whatever is still at fault is left no room at all.
    boost = 1e4 if round_number == MOST_ROUNDS - 1 else 1.0
    return [
        {**old, **{t: np.minimum(old.get(t, 1.0) * f * boost, 1e9) for t, f in new.items()}}
        if new
        else old
        for old, new in zip(fitted.emphasis, factors, strict=True)
    ]


def _spread(factor: Array, round_number: int) -> Array:
    """The next fit errs elsewhere, so the frames around count too, and more in each round."""
    reach = min(_NEIGHBORS * 2 ** (round_number - 1), len(factor))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(factor, reach, "edge"), 2 * reach + 1)
    return windows.max(axis=-1)
