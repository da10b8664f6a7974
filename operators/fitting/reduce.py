"""The one loop that fits, writes and checks, and fits finer until Blender agrees."""

from dataclasses import dataclass, replace

from ..bake.options import BakeOptions
from ..bake.outcomes import Leave
from ..bake.plans import Bake
from ..bake.reports import left_outdated
from ..bake.verify import OverTolerance, verify
from ..bake.write import Written, write
from ..clips.clip import Clips
from ..clips.keeping import keeper_for
from ..clips.writer import ClipWriter
from ..sampling.joints import Followers
from ..sampling.movement import Movement
from ..scene.context import Context
from ..scene.journal import Journal, attempt
from ..scene.report import About, Notice
from ..scene.steps import Steps, within
from .finer import MOST_ROUNDS, finer
from .fit import Emphasis, fit
from .groups import CurvesToFit, Fitting


@dataclass(frozen=True)
class Reduced:
    bake: Bake
    written: Written
    movement: Movement
    warnings: list[Notice]
    recovered: int = 0
    """How many of the new keys are the animator's own."""


class StraysBetweenSamples(Exception):
    """A retimed strip shows frames of a clip that were not sampled, and they moved too far."""


def fit_and_write(
    context: Context,
    journal: Journal,
    work: CurvesToFit,
    options: BakeOptions,
    fitting: Fitting,
    followers: Followers,
    can_sample_more: bool = False,
) -> Steps[Reduced]:
    emphasis: Emphasis = [{} for _ in work.clips]
    refusal = None
    for round_number in range(1, MOST_ROUNDS + 1):
        fitted = yield from within(fit(work, fitting, emphasis), 0.0, 0.85)
        bake, is_last = fitted.bake, round_number == MOST_ROUNDS
        if not bake.changed:
            if refusal and not options.force:
                raise refusal
            return Reduced(bake, [{} for _ in bake.takes], Movement(), [])
        warnings = _sampling_warnings(work, bake) + left_outdated(bake, Clips())
        try:
            with attempt(journal) as part:
                writer = ClipWriter(part, keeper_for(options.backup))
                written = yield from within(write(writer, context.scene, bake), 0.85, 0.9)
                # Accept Movement holds only once fitting finer has been tried.
                strict = replace(options, force=options.force and is_last)
                check = verify(context, bake, written, strict, fitting.tolerances)
                measured, moved = yield from within(check, 0.9, 1.0)
        except OverTolerance as error:
            if can_sample_more and _strays_in_strips(work, error):
                raise StraysBetweenSamples from error
            refusal = error
            emphasis = finer(work, fitted, error.excess, emphasis, followers, round_number)
        else:
            # Where the fit's own figure is exact, Blender was asked about a few frames only.
            movement = measured if bake.estimated else max(measured, fitted.movement)
            warnings += moved + writer.warnings
            return Reduced(bake, written, movement, warnings, fitted.recovered)
    assert refusal is not None
    raise refusal


def _sampling_warnings(work: CurvesToFit, bake: Bake) -> list[Notice]:
    """Motion stops outside the sampled frames only if an endless group gets new keys."""
    stops = any(
        at in work.endless and not isinstance(outcome, Leave)
        for take in bake.takes
        for at, outcome in take.outcomes.items()
    )
    return [notice for notice in bake.warnings if stops or notice.about is not About.MOTION_STOPS]


def _strays_in_strips(work: CurvesToFit, error: OverTolerance) -> bool:
    """Whether the check failed in the scene as it plays, with strips of fitted clips in it."""
    return bool(error.excess[0]) and not work.bake.takes[0].keyed >= work.layouts.keys()
