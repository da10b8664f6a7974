"""Re-key: a bake with a key at every sample, or at the source's own keys."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

from ...core.motion.channels import QUATERNION
from ..bake.decompose import decompose
from ..bake.options import BakeOptions
from ..bake.plans import Bake
from ..bake.repeat import is_repeat, note_fingerprint
from ..bake.reports import left_outdated, outcome_of
from ..bake.sample import ROTATION_VALUES, require_repeatable, sample_takes, schedule_takes
from ..bake.scope import settle
from ..bake.switch_off import baked_paths
from ..bake.verify import verify
from ..bake.write import write
from ..clean.job import clean_within
from ..clean.options import CleanOptions
from ..clips.bone_names import follow_renamed_bones
from ..clips.bringing_back import undo_cleaning
from ..clips.clip import Clips
from ..clips.nla import live_strips
from ..clips.slots import slot_played_by, slots_played_by
from ..clips.writer import ClipWriter, Keep
from ..fitting.channel_choice import is_still, with_constants_unkeyed
from ..rig.constraints import with_solver_chains
from ..rig.repair import separate_duplicates
from ..rig.stretch_rig import STRETCH_CHANNEL
from ..sampling.influences import Influences, moves_any
from ..sampling.joints import with_descendants
from ..sampling.schedule import Sampling
from ..sampling.takes import Take, scene_take
from ..scene.context import Context
from ..scene.errors import require_distance
from ..scene.journal import Journal, transaction
from ..scene.report import About, Notice, Outcome, counted, in_units, naming
from ..scene.steps import Steps, within
from ..scene.targets import CHANNELS, Target, by_owner, described


@dataclass(frozen=True)
class RekeyOptions(BakeOptions):
    source: str = "FRAMES"
    frame_start: float | None = None
    frame_end: float | None = None
    step: float = 1.0
    tolerance: float = 0.0
    """For Every Frame: above 0, the bake is cleaned up to few smooth keys."""


def rekey(context: Context, selection: list[Target], options: RekeyOptions) -> Steps[Outcome]:
    require_distance(options.tolerance)
    targets = with_solver_chains(selection)
    if options.source != "CURRENT" and is_repeat(targets, options):
        return Outcome("Already re-keyed with these options: nothing changed", figures={"error": 0})
    with transaction() as journal:
        separate_duplicates(journal, context.scene)
        reducing = options.tolerance > 0 and options.source == "FRAMES"
        clips, window = Clips(), _clean_options(options).window
        for owner, own in by_owner(targets).items():
            follow_renamed_bones(journal, clips, owner)
            slot = slot_played_by(owner.animation_data)
            # As in Clean Up, another tolerance starts from all the keys again.
            if reducing and slot and slot.action.is_editable and len(clips.players(slot)) == 1:
                undo_cleaning(journal, slot, {p for t in own for p in baked_paths(t)}, window)
        # The tolerance holds at every frame, so a longer step would skip some.
        dense = replace(options, step=min(options.step, 1.0)) if reducing else options
        steps = _bake(context, journal, targets, clips, dense)
        bake, error, warnings = yield from within(steps, 0.0, 0.4 if reducing else 1.0)

        start, end = bake.takes[0].schedule.times[[0, -1]]
        figures = {"frame_start": start, "frame_end": end, "error": error}
        summary = f"Re-keyed {described(bake.targets)}"
        summary += f" over frames {start:g} to {end:g}" * (options.source != "CURRENT")
        if reducing:
            cleaning = clean_within(context, journal, bake.targets, _clean_options(options))
            cleaned = yield from within(cleaning, 0.4, 1.0)
            figures["error"] += cleaned.figures.get("error", 0.0)
            warnings += [notice for notice in cleaned.warnings if notice.about is About.MOVED]
            if keys := int(cleaned.figures.get("keys_after", 0)):
                summary += f" with {counted(keys, 'key')}"
        summary += f". Largest {'movement' if reducing else 'error'} {in_units(figures['error'])}"
        note_fingerprint(journal, bake.targets, options)
        return outcome_of(bake, options, summary, warnings, **figures)


def _bake(
    context: Context, journal: Journal, targets: list[Target], clips: Clips, options: RekeyOptions
) -> Steps[tuple[Bake, float, list[Notice]]]:
    posing = options.source == "CURRENT"
    warnings = _motion_replaced(targets, options.space == "WORLD") if posing else []
    steps = settle(partial(_plan, context, options), targets, [scene_take(targets)], clips, options)
    bake, notices = yield from within(steps, 0.0, 0.65)
    if len(bake.takes) > 1:
        bake = with_constants_unkeyed(bake, clips, all_in_scene=True)
    bake = _with_still_objects_unkeyed(bake)
    warnings += notices + bake.warnings + left_outdated(bake, clips)
    writer = ClipWriter(journal, Keep[options.backup])
    constant_keys = 2 if options.source == "FRAMES" else 0
    written = yield from within(write(writer, context.scene, bake, constant_keys), 0.65, 0.9)
    error, moved = yield from within(verify(context, bake, written, options), 0.9, 1.0)
    return bake, error.distance, warnings + moved + writer.warnings


def _with_still_objects_unkeyed(bake: Bake) -> Bake:
    """A key would pull an object back once the user has moved it."""
    take, unkeyed = bake.takes[0], set(bake.takes[0].unkeyed)
    for owner, own in by_owner(take.keyed).items():
        playing = slots_played_by([owner.animation_data, *live_strips(owner.animation_data)])
        if any(slot.animates(moves_any(own)) for slot in playing):
            continue
        if all(is_still(keys).all() for target in own for keys in take.curves[target].values()):
            unkeyed.update(product(own, (*CHANNELS, STRETCH_CHANNEL), range(6)))
    return replace(bake, takes=[replace(take, unkeyed=unkeyed), *bake.takes[1:]])


def _clean_options(options: RekeyOptions) -> CleanOptions:
    return CleanOptions(
        stretch="HIERARCHY" if options.stretch == "HIERARCHY" else "CHANNELS",
        rotation=options.rotation,
        backup=options.backup,
        force=options.force,
        tolerance=options.tolerance,
        constraints="KEEP",
        curves="SMOOTH",
        frame_start=options.frame_start,
        frame_end=options.frame_end,
    )


def _plan(
    context: Context, options: RekeyOptions, targets: list[Target], takes: list[Take]
) -> Steps[Bake]:
    start, end, in_world = options.frame_start, options.frame_end, options.space == "WORLD"
    sampling = Sampling(options.source, start, end, options.step, in_world, sharp_cuts=True)
    channels = () if options.rotation == QUATERNION else ROTATION_VALUES
    scheduled = schedule_takes(context.scene, targets, takes, sampling)
    steps = sample_takes(context, targets, with_descendants(targets), scheduled, sampling, channels)
    sampled = yield from within(steps, 0.0, 0.75)
    if not options.force:
        require_repeatable(sampled)
    return (
        yield from within(decompose(sampled, options, context.scene.frame_current_final), 0.75, 1)
    )


def _motion_replaced(targets: list[Target], in_world: bool) -> list[Notice]:
    influences = Influences()
    timings = ((t, influences.timing([t], in_world and not t.bone)) for t in targets)
    moving = [target.label for target, timing in timings if timing.keys or timing.unkeyed]
    return naming(About.MOTION_STOPS, "The present pose replaces the motion of {}", moving)
