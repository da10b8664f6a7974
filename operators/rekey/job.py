"""Re-key: bake motion to location, rotation, scale and stretch keys, and lose no shear."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from functools import partial

from ...core.reduction.budget import Frames
from ..bake.all_keys import take_with_all_keys, with_all_keys
from ..bake.constants import ConstantRule, Curve, Levels, has_no_motion
from ..bake.decompose import SUBFRAME_SLACK, decompose
from ..bake.options import BakeOptions, window_between
from ..bake.plans import Bake
from ..bake.repeat import is_repeat, note_fingerprint
from ..bake.reports import left_outdated, outcome_of
from ..bake.sample import ROTATION_VALUES, require_repeatable, sample_takes, schedule_takes
from ..bake.scope import settle
from ..bake.verify import verify
from ..bake.write import write
from ..clips.clip import Clips
from ..clips.keeping import keeper_for
from ..clips.nla import live_strips
from ..clips.slots import slots_played_by
from ..clips.writer import ClipWriter
from ..fitting.counting import KeyCounter
from ..fitting.groups import Fitting
from ..fitting.reading import curves_of_scene_bake
from ..fitting.reduce import Reduced, fit_and_write
from ..fitting.restart import can_start_from_source, start_from_source
from ..fitting.source_curves import with_locked_curves
from ..records.catch_up import catch_up
from ..rig.constraints import with_solver_chains
from ..sampling.influences import Influences, moves_any
from ..sampling.joints import Followers, followers_in_scene, with_descendants
from ..sampling.schedule import Sampling, Source
from ..sampling.skins import skin_boxes
from ..sampling.takes import Take, scene_take
from ..scene.context import Context
from ..scene.errors import require_distance
from ..scene.journal import Journal, transaction
from ..scene.report import About, Notice, Outcome, counted, in_units, naming
from ..scene.steps import Steps, within
from ..scene.targets import Target, by_owner, described

Unkeyed = Sequence[Set[Curve]]
"""For each take, the constant curves that get no key."""


@dataclass(frozen=True)
class RekeyOptions(BakeOptions):
    source: Source = "FRAMES"
    frame_start: float | None = None
    frame_end: float | None = None
    step: float = 1.0
    tolerance: float = 0.0
    """For Every Frame: above 0, the bake is fitted with few smooth keys."""

    @property
    def few_keys(self) -> bool:
        return self.tolerance > 0 and self.source == "FRAMES"

    @property
    def window(self) -> Frames | None:
        return window_between(self.frame_start, self.frame_end)


def rekey(context: Context, selection: list[Target], options: RekeyOptions) -> Steps[Outcome]:
    require_distance(options.tolerance)
    targets = with_solver_chains(selection)
    repeated = Outcome(
        "Already re-keyed with these options: nothing changed. Restore first to start anew",
        figures={"error": 0},
    )
    with transaction() as journal:
        clips, takes = catch_up(journal, context.scene, by_owner(targets)), [scene_take(targets)]
        is_again = options.source != "CURRENT" and is_repeat(targets, options)
        if is_again and not (options.few_keys and all(map(can_start_from_source, targets))):
            return repeated
        keys = KeyCounter(takes)
        keys_of_last_run, warnings = keys.count() if is_again else None, _locks_ignored(targets)
        if options.few_keys:
            warnings += start_from_source(journal, takes, clips, options.window).warnings
        elif options.source == "CURRENT":
            warnings += _motion_replaced(targets, options.space == "WORLD")

        followers = followers_in_scene(by_rig_too=options.few_keys)
        planning = settle(
            partial(_plan, context, options, followers), targets, takes, clips, options
        )
        sampled_by = 0.25 if options.few_keys else 0.65
        bake, notices = yield from within(planning, 0.0, sampled_by)
        start, end = bake.takes[0].schedule.times[[0, -1]]
        bake, unkeyed = _with_constants_judged(bake, clips)
        if options.few_keys:
            writing = _write_few_keys(context, journal, bake, unkeyed, options, followers)
        else:
            writing = _write_all_keys(context, journal, bake, unkeyed, options, clips)
        result = yield from within(writing, sampled_by, 1.0)
        count = keys.count(result.written) if options.few_keys else 0
        if count == keys_of_last_run:
            journal.rollback()
            return repeated
        note_fingerprint(journal, bake.targets, options)

        error, summary = result.movement.distance, f"Re-keyed {described(bake.targets)}"
        if options.source != "CURRENT":
            summary += f" over frames {start:g} to {end:g}"
        if count:
            summary += f" with {counted(count, 'key')}"
        summary += f". Largest {'movement' if options.few_keys else 'error'} {in_units(error)}"
        figures = {"frame_start": start, "frame_end": end, "error": error}
        return outcome_of(bake, options, summary, warnings + notices + result.warnings, **figures)


def _plan(
    context: Context,
    options: RekeyOptions,
    followers: Followers,
    targets: list[Target],
    takes: list[Take],
) -> Steps[Bake]:
    start, end, in_world = options.frame_start, options.frame_end, options.space == "WORLD"
    # A tolerance holds at every frame, so a longer step would skip some.
    step = min(options.step, 1.0) if options.few_keys else options.step
    sampling = Sampling(options.source, start, end, step, in_world, sharp_cuts=True)
    channels = () if options.rotation == "QUATERNION" else ROTATION_VALUES
    scheduled = schedule_takes(context.scene, targets, takes, sampling)
    watched, skins, slack = with_descendants(targets, followers), None, SUBFRAME_SLACK
    if options.few_keys:
        # The fit poses whole hierarchies, and so needs every target at every sample.
        scheduled = [(take, replace(schedule, own_samples={})) for take, schedule in scheduled]
        skins, slack = skin_boxes(watched), 0.0
    steps = sample_takes(context, targets, watched, scheduled, sampling, channels, skins)
    sampled = yield from within(steps, 0.0, 0.75)
    if not options.force:
        require_repeatable(sampled)
    baking = decompose(sampled, options, context.scene.frame_current_final, slack=slack)
    return (yield from within(baking, 0.75, 1.0))


def _with_constants_judged(bake: Bake, clips: Clips) -> tuple[Bake, Unkeyed]:
    unkeyed: Unkeyed = [set()]
    if len(bake.takes) > 1:
        curves = [
            {
                (target, group): Levels(keys.values[0], has_no_motion(keys))
                for target in take.keyed
                for group, keys in take.curves[target].items()
            }
            for take in bake.takes
        ]
        constants = ConstantRule(bake, clips, keys_all_in_scene=True).judge(curves)
        bake, unkeyed = replace(bake, plans=constants.plans), constants.unkeyed
    return bake, [_curves_of_still_objects(bake), *unkeyed[1:]]


def _curves_of_still_objects(bake: Bake) -> set[Curve]:
    """They get no keys, which would pull an object back once the user has moved it."""
    take, found = bake.takes[0], set[Curve]()
    for owner, targets in by_owner(take.keyed).items():
        playing = slots_played_by([owner.animation_data, *live_strips(owner.animation_data)])
        if any(slot.animates(moves_any(targets)) for slot in playing):
            continue
        groups = {(t, group): keys for t in targets for group, keys in take.curves[t].items()}
        if all(has_no_motion(keys).all() for keys in groups.values()):
            found |= {(*at, c) for at, keys in groups.items() for c in range(keys.values.shape[1])}
    return found


def _write_all_keys(
    context: Context,
    journal: Journal,
    bake: Bake,
    unkeyed: Unkeyed,
    options: RekeyOptions,
    clips: Clips,
) -> Steps[Reduced]:
    bake = with_all_keys(bake, 2 if options.source == "FRAMES" else 0, unkeyed)
    warnings = bake.warnings + left_outdated(bake, clips)
    writer = ClipWriter(journal, keeper_for(options.backup))
    written = yield from within(write(writer, context.scene, bake), 0.0, 0.7)
    error, moved = yield from within(verify(context, bake, written, options), 0.7, 1.0)
    return Reduced(bake, written, error, warnings + moved + writer.warnings)


def _write_few_keys(
    context: Context,
    journal: Journal,
    bake: Bake,
    unkeyed: Unkeyed,
    options: RekeyOptions,
    followers: Followers,
) -> Steps[Reduced]:
    """Clips that are only converted were not asked to lose keys, and keep them all."""
    converted = [
        take_with_all_keys(bake.plans, take, 2, curves)
        for take, curves in zip(bake.takes[1:], unkeyed[1:], strict=True)
    ]
    work = curves_of_scene_bake(replace(bake, takes=[bake.takes[0], *converted]), unkeyed[0])
    fitting = Fitting(dict.fromkeys(bake.watched, options.tolerance), "SMOOTH")
    return fit_and_write(context, journal, work, options, fitting, followers)


def _locks_ignored(targets: list[Target]) -> list[Notice]:
    """A bake has to replace all of a target's curves."""
    locked = (target.label for target in with_locked_curves(scene_take(targets)))
    return naming(About.SWITCHED_OFF, "Replaced the locked curves of {} too", locked)


def _motion_replaced(targets: list[Target], in_world: bool) -> list[Notice]:
    influences = Influences()
    timings = ((t, influences.timing([t], in_world and not t.bone)) for t in targets)
    moving = [target.label for target, timing in timings if timing.keys or timing.unkeyed]
    return naming(About.MOTION_STOPS, "The present pose replaces the motion of {}", moving)
