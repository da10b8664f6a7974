"""Re-key: a bake with a key at every sample, or at the source's own keys."""

from dataclasses import dataclass

from ...core.motion.channels import QUATERNION
from ..bake.decompose import decompose
from ..bake.options import BakeOptions
from ..bake.repeat import is_repeat, note_fingerprint
from ..bake.reports import outcome_of, outdated_actions
from ..bake.sample import ROTATION_VALUES, require_running_drivers, sample_takes, schedule_takes
from ..bake.verify import verify
from ..bake.write import write
from ..rig.constraints import with_solver_chains
from ..rig.repair import separate_duplicates
from ..sampling.influences import Influences
from ..sampling.joints import with_descendants
from ..sampling.schedule import Sampling
from ..sampling.takes import scene_take
from ..scene.context import Context
from ..scene.journal import transaction
from ..scene.report import About, Notice, Outcome, naming
from ..scene.steps import Steps, within
from ..scene.targets import Target, described


@dataclass(frozen=True)
class RekeyOptions(BakeOptions):
    source: str = "FRAMES"
    frame_start: float | None = None
    frame_end: float | None = None
    step: float = 1.0


def rekey(context: Context, selection: list[Target], options: RekeyOptions) -> Steps[Outcome]:
    scene, targets = context.scene, with_solver_chains(selection)
    in_world, posing = options.space == "WORLD", options.source == "CURRENT"
    if not posing and is_repeat(targets, options):
        return Outcome("Already re-keyed with these options: nothing changed", figures={"error": 0})
    sampling = Sampling(
        options.source, options.frame_start, options.frame_end, options.step, in_world
    )
    channels = () if options.rotation == QUATERNION else ROTATION_VALUES
    warnings = _motion_replaced(targets, in_world) if posing else []
    with transaction() as journal:
        separate_duplicates(journal, scene)
        takes = schedule_takes(scene, targets, [scene_take(targets)], sampling)
        steps = sample_takes(context, targets, with_descendants(targets), takes, sampling, channels)
        sampled = yield from within(steps, 0.0, 0.5)
        if not options.force:
            require_running_drivers(sampled)
        bake = yield from within(decompose(sampled, options, scene.frame_current_final), 0.5, 0.65)
        constant_keys = 2 if options.source == "FRAMES" else 0
        written = yield from within(write(journal, scene, bake, constant_keys), 0.65, 0.9)
        error, moved = yield from within(verify(context, bake, written, options), 0.9, 1.0)
        note_fingerprint(targets, options)

        warnings += bake.warnings + moved + outdated_actions(bake)
        start, end = bake.takes[0].schedule.times[[0, -1]]
        span = "" if posing else f" over frames {start:g} to {end:g}"
        summary = f"Re-keyed {described(targets)}{span}. Largest error {error.distance:.2g}"
        figures = {"frame_start": start, "frame_end": end, "error": error.distance}
        return outcome_of(bake, options, summary, warnings, **figures)


def _motion_replaced(targets: list[Target], in_world: bool) -> list[Notice]:
    influences = Influences()
    timings = ((t, influences.timing([t], in_world and not t.bone)) for t in targets)
    moving = [target.label for target, timing in timings if timing.keys or timing.unkeyed]
    return naming(About.MOTION_STOPS, "The present pose replaces the motion of {}", moving)
