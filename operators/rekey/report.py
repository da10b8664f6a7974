"""What Re-key tells the user."""

from ...core.matrix.diagnosis import shear_amount
from ...core.motion.channels import QUATERNION
from ..bake.plans import Bake
from ..bake.reports import outcome_of
from ..sampling.movement import Movement
from ..scene.report import About, Notice, Outcome, counted, in_units, naming
from ..scene.targets import described
from .in_betweens import BETWEEN_SAMPLES
from .options import RekeyOptions

_VISIBLE_SHEAR = 1e-3


def rekeyed(
    bake: Bake,
    options: RekeyOptions,
    error: Movement,
    between_samples: Movement | None,
    key_count: int,
    warnings: list[Notice],
) -> Outcome:
    plans = bake.plans.values()
    start, end = bake.takes[0].schedule.times[[0, -1]]
    summary = f"Re-keyed {described(bake.targets)}"
    if options.source != "CURRENT" and start < end:
        summary += f" over frames {start:g} to {end:g}"
    if key_count:
        summary += f" with {counted(key_count, 'key')}"
    if options.square:
        summary += ", square"
    if options.new_parent:
        summary += f", under {options.new_parent.label}"
    summary += f". Largest {'movement' if options.few_keys else 'error'} {in_units(error.distance)}"
    figures = {"frame_start": start, "frame_end": end, "error": error.distance}
    if between_samples is not None and start < end:
        between = "keys" if options.step > 1 else "frames"
        summary += f", and {in_units(between_samples.distance)} between {between}"
        figures["error_between_frames"] = between_samples.distance
        if between_samples.distance > BETWEEN_SAMPLES * bake.extent.size + bake.extent.rounding:
            cause = "A jump or corner is too sharp for keys"
            if options.step > 1:
                cause = f"A Step of {options.step:g} skips frames"
            text = f"{cause}, which moves {between_samples}"
            warnings = [*warnings, Notice(About.IN_BETWEENS, text)]
    if any(plan.new_mode and plan.layout.rotation_mode == QUATERNION for plan in plans):
        summary += ". Changed the rotation to quaternions"
    if options.stretch == "DISCARD":
        goal = bake.takes[0].goal
        skewed = (t.label for t in bake.targets if shear_amount(goal[t]).max() > _VISIBLE_SHEAR)
        text = "Its parent still shears {}: use Make Square"
        warnings = warnings + naming(About.LEFT_ALONE, text, skewed)
    return outcome_of(bake, options, summary, warnings, **figures)
