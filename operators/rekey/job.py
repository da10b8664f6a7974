"""Re-key: bake motion to location, rotation, scale and stretch keys, and lose no shear."""

from collections.abc import Sequence, Set
from dataclasses import replace

from ..bake.all_keys import take_with_all_keys, with_all_keys
from ..bake.constants import ConstantRule, Curve, Levels, has_no_motion
from ..bake.plans import Bake
from ..bake.repeat import is_repeat, note_fingerprint
from ..bake.reports import left_outdated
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
from ..sampling.joints import Followers, followers_in_scene, with_ancestors
from ..sampling.still import still_and_moving
from ..scene.context import Context
from ..scene.errors import TransformError, require_distance
from ..scene.journal import Journal, attempt, transaction
from ..scene.report import About, Notice, Outcome, listed, naming
from ..scene.steps import Steps, within
from ..scene.targets import Target, by_owner
from ..timing.influences import Influences, moves_any
from ..timing.takes import scene_take
from .options import RekeyOptions
from .planning import Planner
from .report import rekeyed

_MOST_STILL_SAMPLED = 200
"""More still targets than this are re-keyed by themselves, from one sample."""

Unkeyed = Sequence[Set[Curve]]
"""For each take, the constant curves that get no key."""


def rekey(context: Context, selection: list[Target], options: RekeyOptions) -> Steps[Outcome]:
    require_distance(options.tolerance)
    _require_sense(selection, options)
    targets = with_solver_chains(selection)
    with transaction() as journal:
        clips = catch_up(journal, context.scene, by_owner(targets))
        still = _still_hierarchies(targets) if options.source != "CURRENT" else []
        if not _MOST_STILL_SAMPLED < len(still) < len(targets):
            return (yield from _rekey(context, journal, targets, options, clips))
        standing = set(still)
        moving = [target for target in targets if target not in standing]
        outcome = yield from within(_rekey(context, journal, moving, options, clips), 0.0, 0.5)
        at_once = replace(options, source="CURRENT", tolerance=0.0)
        with attempt(journal) as part:
            rest = yield from within(_rekey(context, part, still, at_once, Clips()), 0.5, 1.0)
        summary = f"{outcome.summary}. {rest.summary}"
        return Outcome(summary, outcome.warnings + rest.warnings, outcome.figures)


def _require_sense(targets: list[Target], options: RekeyOptions) -> None:
    if options.square and (options.stretch == "DISCARD" or options.source == "KEYS"):
        raise TransformError(
            "Make Square needs Every Frame or Current Pose, and shear that is kept"
        )
    if (options.square or options.new_parent) and _is_only_a_part(targets, options):
        raise TransformError("Make Square and a new parent hold for all frames: clear the range")
    if (parent := options.new_parent) is None:
        return
    if options.source == "KEYS":
        raise TransformError("A new parent needs Every Frame or Current Pose")
    if not any(not target.bone for target in targets):
        raise TransformError("Select the children first, and their new parent last")
    if above := listed(t.label for t in with_ancestors([parent]) if t in targets):
        raise TransformError(f"{parent.label} hangs from {above}, so it cannot be the parent")


def _is_only_a_part(targets: list[Target], options: RekeyOptions) -> bool:
    """Adjust Last Operation passes the whole range back in."""
    if options.window is None or options.source == "CURRENT":
        return False
    parents = [options.new_parent] if options.new_parent else []
    keys = [own for own in Influences().timing(targets + parents, in_world=True).keys if len(own)]
    return any(own.min() < options.window[0] or own.max() > options.window[1] for own in keys)


def _still_hierarchies(targets: list[Target]) -> list[Target]:
    """The targets that stand still, and carry none that moves."""
    if len(targets) <= _MOST_STILL_SAMPLED:
        return []
    still, moving = still_and_moving(targets)
    carrying = set(by_owner(with_ancestors(moving)))
    return [target for target in still if target.owner not in carrying]


def _rekey(
    context: Context, journal: Journal, targets: list[Target], options: RekeyOptions, clips: Clips
) -> Steps[Outcome]:
    text = "Already re-keyed with these options: nothing changed. Restore first to start anew"
    repeated, takes = Outcome(text, figures={"error": 0}), [scene_take(targets)]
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
    planner, sampled_by = Planner(context, options, followers), 0.25 if options.few_keys else 0.65
    planning = settle(planner.plan, targets, takes, clips, options)
    bake, notices = yield from within(planning, 0.0, sampled_by)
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
    warnings += notices + result.warnings
    return rekeyed(bake, options, result.movement, planner.between_samples, count, warnings)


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
