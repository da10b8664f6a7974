"""Which rotation channels Clean Up keys, as far as that is left to it."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...core.matrix.euler import ORDERS
from ...core.motion.channels import QUATERNION
from ...core.recovery.euler_order import EulerKeys, euler_keys
from ..bake.options import Rotation
from ..bake.sample import Sampled, SampledTake
from ..clips.clip import Clips
from ..clips.slots import curves_by_path, is_layered
from ..sampling.from_curves import quaternions_of
from ..scene.targets import Target, by_owner, rotation_channel
from ..timing.influences import Influences, moves_any

_STILL_ANGLE = 1e-4
_NEARLY_LOCKED = 0.1


def rotation_modes(sampled: Sampled, clips: Clips, asked: Rotation) -> dict[Target, str]:
    """For each baked target whose mode is not simply the one `asked` for.

    Automatic gives quaternions, unless the animator keyed Euler angles, one angle will do, or other
    clips rely on the angles. Euler gives the animator's order, where the target has none now.
    """
    modes: dict[Target, str] = {}
    free, influences = [], Influences()
    for owner, own in by_owner(sampled.targets if asked != QUATERNION else ()).items():
        takes = [take for take in sampled.takes if own[0] in take.keyed]
        replaced = [take.source_of(owner) for take in takes]
        blending = takes[0] is not sampled.takes[0] and is_layered(owner, moves_any(own))
        others = [*clips.of(owner), *clips.unclaimed()]
        relied_on = curves_by_path(slot for slot in others if blending or slot not in replaced)
        for target in own:
            mode = target.holder.rotation_mode
            unparented = sampled.sampling.in_world and not target.bone and target.parent
            indirect = unparented or target.helper_parents or influences.is_constrained(target)
            is_bound = target.path(rotation_channel(mode)) in relied_on
            if mode in ORDERS and (
                asked == "EULER" or is_bound or (not indirect and _is_hinge(target, takes))
            ):
                modes[target] = mode
                continue
            modes[target] = "XYZ" if asked == "EULER" else QUATERNION
            if not indirect and mode != "AXIS_ANGLE" and (asked == "EULER" or not is_bound):
                free.append(target)
    return modes | {t: found.order for t, found in keyed_as_euler(sampled.takes, free).items()}


def keyed_as_euler(
    takes: Sequence[SampledTake], targets: Iterable[Target]
) -> dict[Target, EulerKeys]:
    """The targets whose rotations an animator keyed as Euler angles, before they were baked."""
    modes, clips = {target: target.holder.rotation_mode for target in targets}, []
    for take in takes:
        samples, channels = ~take.schedule.is_before_step, take.source.channels
        rotations = {
            target: quaternions_of(channels[rotation_channel(mode)][target][samples], mode)
            for target, mode in modes.items()
            if target in take.keyed
        }
        clips.append((take.source.times[samples], rotations))
    return euler_keys(clips)


def _is_hinge(target: Target, takes: list[SampledTake]) -> bool:
    """Whether the target turns by one Euler angle alone: one curve for a quaternion's four."""
    middle = "XYZ".index(target.holder.rotation_mode[1])
    for take in takes:
        angles = take.source.channels["rotation_euler"][target]
        turning = np.ptp(angles, axis=0) > _STILL_ANGLE
        # In gimbal lock, rounding alone would swing the outer angles.
        locked = np.abs(np.cos(angles[:, middle])).max() < _NEARLY_LOCKED
        if turning.sum() > 1 or locked:
            return False
    return True
