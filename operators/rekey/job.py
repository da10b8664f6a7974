"""Re-key: a bake with a key at every sample, or at the source's own keys."""

from dataclasses import dataclass
from functools import partial

from ...core.motion.channels import QUATERNION
from ..bake.decompose import decompose
from ..bake.options import BakeOptions
from ..bake.plans import Bake
from ..bake.repeat import is_repeat, note_fingerprint
from ..bake.reports import left_outdated, outcome_of
from ..bake.sample import ROTATION_VALUES, require_running_drivers, sample_takes, schedule_takes
from ..bake.scope import settle
from ..bake.verify import verify
from ..bake.write import write
from ..clips.bone_names import follow_renamed_bones
from ..clips.clip import Clips
from ..clips.writer import ClipWriter, Keep
from ..fitting.channel_choice import with_constants_unkeyed
from ..rig.constraints import with_solver_chains
from ..rig.repair import separate_duplicates
from ..sampling.influences import Influences
from ..sampling.joints import with_descendants
from ..sampling.schedule import Sampling
from ..sampling.takes import Take, scene_take
from ..scene.context import Context
from ..scene.journal import transaction
from ..scene.report import About, Notice, Outcome, naming
from ..scene.steps import Steps, within
from ..scene.targets import Target, by_owner, described


@dataclass(frozen=True)
class RekeyOptions(BakeOptions):
    source: str = "FRAMES"
    frame_start: float | None = None
    frame_end: float | None = None
    step: float = 1.0


def rekey(context: Context, selection: list[Target], options: RekeyOptions) -> Steps[Outcome]:
    scene, targets, posing = (
        context.scene,
        with_solver_chains(selection),
        options.source == "CURRENT",
    )
    if not posing and is_repeat(targets, options):
        return Outcome("Already re-keyed with these options: nothing changed", figures={"error": 0})
    warnings = _motion_replaced(targets, options.space == "WORLD") if posing else []
    with transaction() as journal:
        separate_duplicates(journal, scene)
        clips = Clips()
        for owner in by_owner(targets):
            follow_renamed_bones(journal, clips, owner)
        steps = settle(
            partial(_plan, context, options), targets, [scene_take(targets)], clips, options
        )
        bake, notices = yield from within(steps, 0.0, 0.65)
        if len(bake.takes) > 1:
            bake = with_constants_unkeyed(bake, clips, all_in_scene=True)
        warnings += notices + bake.warnings + left_outdated(bake, clips)
        writer = ClipWriter(journal, Keep[options.backup])
        constant_keys = 2 if options.source == "FRAMES" else 0
        written = yield from within(write(writer, scene, bake, constant_keys), 0.65, 0.9)
        error, moved = yield from within(verify(context, bake, written, options), 0.9, 1.0)
        note_fingerprint(journal, bake.targets, options)

        start, end = bake.takes[0].schedule.times[[0, -1]]
        span = "" if posing else f" over frames {start:g} to {end:g}"
        summary = f"Re-keyed {described(bake.targets)}{span}. Largest error {error.distance:.2g}"
        figures = {"frame_start": start, "frame_end": end, "error": error.distance}
        return outcome_of(bake, options, summary, warnings + moved + writer.warnings, **figures)


def _plan(
    context: Context, options: RekeyOptions, targets: list[Target], takes: list[Take]
) -> Steps[Bake]:
    start, end, in_world = options.frame_start, options.frame_end, options.space == "WORLD"
    sampling = Sampling(options.source, start, end, options.step, in_world)
    channels = () if options.rotation == QUATERNION else ROTATION_VALUES
    scheduled = schedule_takes(context.scene, targets, takes, sampling)
    steps = sample_takes(context, targets, with_descendants(targets), scheduled, sampling, channels)
    sampled = yield from within(steps, 0.0, 0.75)
    if not options.force:
        require_running_drivers(sampled)
    return (
        yield from within(decompose(sampled, options, context.scene.frame_current_final), 0.75, 1)
    )


def _motion_replaced(targets: list[Target], in_world: bool) -> list[Notice]:
    influences = Influences()
    timings = ((t, influences.timing([t], in_world and not t.bone)) for t in targets)
    moving = [target.label for target, timing in timings if timing.keys or timing.unkeyed]
    return naming(About.MOTION_STOPS, "The present pose replaces the motion of {}", moving)
