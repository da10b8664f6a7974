"""Which keys would mean something else, once a target is again as its record says."""

import numpy as np

from ..rig.stretch_rig import STRETCH_CHANNEL, rig_constraints
from ..scene.parenting import Parenting
from ..scene.targets import CHANNELS, NEUTRAL_DELTAS, ROTATION_CHANNELS, Target
from .records import target_record


def outdated_paths(target: Target) -> set[str]:
    record, parent = target_record(target)
    switched_off = record.constraints or record.drivers or record.simulated
    has_other_rig = bool(rig_constraints(target)) != (record.stretch is not None)
    is_relinked = False
    if record.link is not None:
        link = Parenting.of(target.top)
        deltas = ((record.channels[name], getattr(target.holder, name)) for name in NEUTRAL_DELTAS)
        is_relinked = (
            link.parent != parent
            or not np.allclose(link.inverse, record.link["inverse"])
            or not all(np.allclose(old, new[:]) for old, new in deltas)
        )
    if switched_off or has_other_rig or is_relinked or target.helper_parents:
        return {target.path(channel) for channel in (*CHANNELS, STRETCH_CHANNEL)}
    if record.channels["rotation_mode"] != target.holder.rotation_mode:
        return {target.path(channel) for channel in ROTATION_CHANNELS}
    return set()
