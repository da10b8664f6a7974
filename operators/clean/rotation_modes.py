"""Which rotation channels Clean Up keys, when that is left to it."""

import numpy as np

from ...core.matrix.euler import ORDERS
from ..bake.options import Rotation
from ..bake.sample import Sampled, SampledTake
from ..clips.clip import Clips
from ..clips.slots import curves_by_path, is_layered
from ..sampling.influences import Influences, moves_any
from ..scene.targets import Target, by_owner

_STILL_ANGLE = 1e-4
_NEARLY_LOCKED = 0.1


def rotation_modes(sampled: Sampled, clips: Clips) -> dict[Target, Rotation]:
    """Quaternions, unless one Euler angle will do, or other clips rely on the Euler channels."""
    modes: dict[Target, Rotation] = {}
    influences = Influences()
    for owner, own in by_owner(sampled.targets).items():
        takes = [take for take in sampled.takes if own[0] in take.keyed]
        replaced = [take.source_of(owner) for take in takes]
        blending = takes[0] is not sampled.takes[0] and is_layered(owner, moves_any(own))
        others = [*clips.of(owner), *clips.unclaimed()]
        relied_on = curves_by_path(slot for slot in others if blending or slot not in replaced)
        for target in own:
            unparented = sampled.sampling.in_world and not target.bone and target.parent
            indirect = unparented or target.helper_parents or influences.is_constrained(target)
            keep = target.holder.rotation_mode in ORDERS and (
                target.path("rotation_euler") in relied_on
                or (not indirect and _is_hinge(target, takes))
            )
            modes[target] = "EULER" if keep else "QUATERNION"
    return modes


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
