"""Fit, write and check a bake, and fit finer wherever Blender finds more movement than was allowed.

The fit knows parents and children. What constraints, drivers, blended strips and the other players
of a clip make of its errors can only be measured.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ..bake.options import BakeOptions
from ..bake.plans import Bake
from ..bake.reports import left_outdated
from ..bake.verify import OverTolerance, verify
from ..bake.write import Written, write
from ..clips.clip import Clips
from ..clips.writer import ClipWriter, Keep
from ..sampling.joints import Followers, with_descendants
from ..sampling.movement import Movement
from ..scene.context import Context
from ..scene.journal import Journal, attempt
from ..scene.report import About, Notice
from ..scene.steps import Steps, within
from ..scene.targets import Target
from .channel_choice import ChannelChoice, with_own_curves_rekeyed
from .clip_length import with_clip_lengths
from .fit import Fit, Fitting, Weights, fit, twins_in

_MOST_ROUNDS = 9
_MARGIN = 1.15
_NEIGHBORS = 2


@dataclass(frozen=True)
class Reduced:
    bake: Bake
    written: Written
    movement: Movement
    warnings: list[Notice]


def reduce_and_write(
    context: Context,
    journal: Journal,
    dense: Bake,
    options: BakeOptions,
    fitting: Fitting,
    followers: Followers,
    give_up_on_blends: bool = False,
) -> Steps[Reduced]:
    weights: list[dict[Target, Array]] = [{} for _ in dense.takes]
    refusal = None
    for round_number in range(1, _MOST_ROUNDS + 1):
        last = round_number == _MOST_ROUNDS
        clips = Clips()
        choice = ChannelChoice(dense, options, fitting, clips)
        fitted = yield from within(_fit_what_gains(dense, choice, fitting, weights), 0.0, 0.85)
        bake = fitted.bake
        loops_on = all(map(choice.plays_on, bake.plans.values()))
        warnings = [w for w in bake.warnings if not (loops_on and w.about is About.MOTION_STOPS)]
        if not bake.changed and refusal and not options.force:
            raise refusal
        if not bake.changed:
            return Reduced(bake, [{} for _ in bake.takes], Movement(), [])
        warnings += left_outdated(bake, clips)
        try:
            with attempt(journal) as part:
                writer = ClipWriter(part, Keep[options.backup], "CLEAN")
                written = yield from within(write(writer, context.scene, bake, 1), 0.85, 0.9)
                strict = replace(options, force=options.force and last)
                check = verify(context, bake, written, strict, fitting.tolerances)
                measured, moved = yield from within(check, 0.9, 1.0)
        except OverTolerance as error:
            if last or (give_up_on_blends and _is_blend(dense, error)):
                raise
            refusal = error
            weights = _heavier(dense, fitted, error.excess, weights, followers, round_number)
        else:
            movement = measured if bake.estimated else max(measured, fitted.movement)
            return Reduced(bake, written, movement, warnings + moved + writer.warnings)
    raise AssertionError("The last round returns or raises")


def _fit_what_gains(
    dense: Bake, choice: ChannelChoice, fitting: Fitting, weights: Weights
) -> Steps[Fit]:
    twins = {twin for take in dense.takes for twin in twins_in(take, dense.plans)}
    doubtful = dense.estimated | twins | set(dense.targets if fitting.window else ())
    left: Bake | None = replace(dense, estimated=doubtful)
    while left:
        chosen, left = with_outcomes(left, (yield from fit(left, fitting, weights)), choice)
    return chosen


def with_outcomes(dense: Bake, fitted: Fit, choice: ChannelChoice) -> tuple[Fit, Bake | None]:
    """The fit as it would be written, and what must be fitted again because of that, if any."""
    bake, settled = choice.choose(fitted.bake)
    movement = fitted.movement if bake.targets else Movement()
    chosen = Fit(with_clip_lengths(with_own_curves_rekeyed(bake)), fitted.errors, movement)
    if settled or not bake.targets:
        return chosen, None
    pairs = zip(bake.takes, dense.takes, strict=True)
    return chosen, replace(bake, takes=[replace(new, curves=old.curves) for new, old in pairs])


def _is_blend(dense: Bake, error: OverTolerance) -> bool:
    return bool(error.excess[0]) and not dense.takes[0].keyed >= set(dense.targets)


def _heavier(
    dense: Bake,
    fitted: Fit,
    excess: list[dict[Target, Array]],
    weights: Weights,
    followers: Followers,
    round_number: int,
) -> list[dict[Target, Array]]:
    """Weights under which the fit would have expected the movement that was found."""
    moved = {target: set(with_descendants([target], followers)) for target in dense.targets}
    factors: list[dict[Target, Array]] = [{} for _ in dense.takes]
    twins = [twins_in(take, dense.plans) for take in dense.takes]

    def raise_to(number: int, target: Target, factor: Array | float) -> None:
        target, ones = twins[number].get(target, target), np.ones(len(dense.takes[number].risk))
        factors[number][target] = np.maximum(factors[number].get(target, ones), factor)

    for number, take in enumerate(dense.takes):
        for stray, found in excess[number].items():
            causes = [target for target in dense.targets if stray in moved[target]]
            errors = fitted.errors[number]
            firsts = (
                twins[number].get(target, target) for target in causes if target in take.keyed
            )
            expected = np.max([0 * found, *(errors[t] for t in firsts if t in errors)], axis=0)
            found = np.minimum(found, 1e3)
            factor = np.where(found > 1, _MARGIN * found / np.clip(expected, 0.1, 1.0), 1.0)
            for target in causes:
                if target in take.keyed:
                    raise_to(number, target, _spread(factor, round_number))
                    continue
                # Its error comes from clips that play at other times.
                for other in (n for n, own in enumerate(dense.takes) if target in own.keyed):
                    raise_to(other, target, max(_MARGIN * found.max(), 1.5))
    # Before the last round, whatever is still at fault is left no room at all.
    boost = 1e4 if round_number == _MOST_ROUNDS - 1 else 1.0
    return [
        {**old, **{t: np.minimum(old.get(t, 1.0) * f * boost, 1e9) for t, f in new.items()}}
        for old, new in zip(weights, factors, strict=True)
    ]


def _spread(factor: Array, round_number: int) -> Array:
    """The next fit errs elsewhere, so the frames around count too, and more in each round."""
    reach = min(_NEIGHBORS * 2 ** (round_number - 1), len(factor))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(factor, reach, "edge"), 2 * reach + 1)
    return windows.max(axis=-1)
