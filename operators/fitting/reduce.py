"""The one loop that fits, writes and checks, and fits finer until Blender agrees."""

from collections.abc import Set
from dataclasses import dataclass, replace

from ...core.motion.channels import Form
from ..bake.options import BakeOptions
from ..bake.outcomes import Leave
from ..bake.plans import Bake
from ..bake.reports import left_outdated
from ..bake.verify import Measured, OverTolerance, verify
from ..bake.write import Written, write
from ..clips.clip import Clips
from ..clips.keeping import keeper_for
from ..clips.writer import ClipWriter
from ..sampling.joints import Followers
from ..sampling.movement import Movement
from ..scene.context import Context
from ..scene.journal import Journal, attempt, temporarily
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
    emphasis: Emphasis = ()
    refusal, fitted = None, None
    known: dict[int, Measured] = {}
    independent = _independent_takes(work)

    def write_and_check(
        part: Journal, bake: Bake, force: bool
    ) -> Steps[tuple[Written, Movement, list[Notice]]]:
        writer = ClipWriter(part, keeper_for(options.backup))
        written = yield from within(write(writer, context.scene, bake), 0.85, 0.9)
        strict = replace(options, force=force)
        check = verify(context, bake, written, strict, fitting.tolerances, known)
        measured, moved = yield from within(check, 0.9, 1.0)
        return written, measured, moved + writer.warnings

    for round_number in range(1, MOST_ROUNDS + 1):
        fitted = yield from within(fit(work, fitting, emphasis, fitted), 0.0, 0.85)
        bake, is_last = fitted.bake, round_number == MOST_ROUNDS
        if not bake.changed:
            if refusal and not options.force:
                raise refusal
            return Reduced(bake, [{} for _ in bake.takes], Movement(), [])
        warnings = _sampling_warnings(work, bake) + left_outdated(bake, Clips())
        for number in known.keys() - (independent - fitted.searched):
            del known[number]
        # Accept Movement holds only once fitting finer has been tried.
        force = options.force and is_last
        try:
            # Another round is likely, so the new keys are first tried by themselves.
            if known and len(independent) == len(bake.takes):
                with temporarily() as trial:
                    yield from write_and_check(trial, _without(bake, set(known)), force)
            with attempt(journal) as part:
                written, measured, more = yield from write_and_check(part, bake, force)
        except OverTolerance as error:
            if can_sample_more and _strays_in_strips(work, error):
                raise StraysBetweenSamples from error
            refusal = error
            emphasis = finer(work, fitted, error.excess, followers, round_number)
        else:
            # Where the fit's own figure is exact, Blender was asked about a few frames only.
            movement = measured if bake.estimated else max(measured, fitted.movement)
            return Reduced(bake, written, movement, warnings + more, fitted.recovered)
    assert refusal is not None
    raise refusal


def _independent_takes(work: CurvesToFit) -> set[int]:
    """The takes that play the same whatever keys the others get, so that their check stays true.

    In them, every fitted target plays the take's own clip, and a channel that the clip does not key
    is at rest. Only a bone's plain channels have a rest, and a bake changes more than keys.
    """
    plain = all(t.bone and layout.form is Form.PLAIN for t, layout in work.layouts.items())
    if work.bake.plans or not plain:
        return set()
    return {n for n, take in enumerate(work.bake.takes) if take.keyed >= work.layouts.keys()}


def _without(bake: Bake, numbers: Set[int]) -> Bake:
    """With nothing to write in these takes."""
    takes = [replace(t, outcomes={}) if n in numbers else t for n, t in enumerate(bake.takes)]
    return replace(bake, takes=takes)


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
