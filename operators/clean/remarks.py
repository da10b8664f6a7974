"""What else is worth knowing after a Clean Up: what it noticed, and what would give fewer keys."""

import numpy as np

from ...core.motion.channels import QUATERNION, Group
from ...core.recovery.grid import even_samples
from ..bake.outcomes import Replace
from ..bake.plans import Bake
from ..clips.nla import has_retimed_strips
from ..fitting.groups import CurvesToFit, Density
from ..sampling.movement import Movement
from ..scene.context import current
from ..scene.report import Outcome, in_units
from ..scene.targets import Target, by_owner, described
from .camera_slip import Slip
from .options import CleanOptions
from .rotation_modes import keyed_as_euler


def with_remarks(
    outcome: Outcome,
    work: CurvesToFit,
    bake: Bake,
    options: CleanOptions,
    smoothed: Movement,
    slip: Slip | None,
) -> Outcome:
    """`bake` has the outcomes of `work`."""
    sentences, figures = [outcome.summary], dict(outcome.figures)
    if options.smoothing:
        figures["smoothing_error"] = smoothed.distance
        moved = f"Before that, smoothing moved {smoothed}"
        sentences.append(moved if smoothed.distance else "Smoothing found no keys to work on")
    if slip:
        figures["pixels"] = slip.pixels
        sentences.append(
            f"The picture of {slip.label} slips by up to {slip.pixels:.{2 * (slip.pixels < 10)}f} "
            f"pixels, for things {in_units(slip.distance)} away"
        )
        if options.smoothing:
            sentences[-1] += ", besides the smoothing"
    rate = _other_rate(bake)
    # At another rate, the animator's curves are too far from what Blender plays between keys.
    if options.rotation == "AUTO" and not rate and (savings := _euler_savings(work, bake)):
        figures["euler_saving"] = saved = sum(savings.values())
        sentences.append(
            f"Setting Rotation to Euler would save {saved:,} keys on {described(list(savings))}, "
            "which the animator keyed that way"
        )
    if rate:
        figures["rate"] = rate
        sentences.append(
            f"The clip seems to have {rate:.4g} fps, so keys lie between frames: import it into "
            "a scene of that rate, or turn on Whole Frames"
        )
    return Outcome(". ".join(sentences), outcome.warnings, figures)


def _euler_savings(work: CurvesToFit, bake: Bake) -> dict[Target, int]:
    """For the targets that kept their quaternions, and were keyed as Euler angles."""
    now: dict[Target, int] = {}
    for take, clip in zip(bake.takes, work.clips, strict=True):
        for (target, group), channels in clip.groups.items():
            source, outcome = channels.source, take.outcomes[target, group]
            is_kept = group is Group.ROTATION and target not in work.bake.plans
            if is_kept and source and source.density is not Density.KEYED and not clip.window:
                keys = outcome.keys.values() if isinstance(outcome, Replace) else ()
                now[target] = now.get(target, 0) + (
                    sum(len(k["co"]) for k in keys) or source.key_count
                )
    targets = [target for target in now if target.holder.rotation_mode == QUATERNION]
    found = keyed_as_euler(work.bake.takes, targets)
    return {t: now[t] - euler.keys for t, euler in found.items() if now[t] > euler.keys}


def _other_rate(bake: Bake) -> float | None:
    """The frames per second of a clip that was baked at another rate than the scene's."""
    render = current().scene.render
    for take in bake.takes:
        times = take.source.times[~take.schedule.is_before_step]
        grid = times[even_samples(times)]
        # A scaled strip also puts keys between frames, but the user knows of that.
        is_retimed = any(map(has_retimed_strips, by_owner(take.keyed)))
        if take.outcomes and not is_retimed and len(grid) > 8 and np.mean(grid % 1 != 0) > 0.4:
            step = (grid[-1] - grid[0]) / (len(grid) - 1)
            return float(render.fps / render.fps_base / step)
    return None
