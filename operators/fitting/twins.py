"""Objects that share a clip go on sharing it, so one of them is fitted and the others follow."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...core.motion.channels import Group, Layout
from ...core.motion.keys import Keys
from ...core.motion.stillness import ROUNDING, channel_size, stands_still
from ...core.reduction.group_keys import GroupKeys
from ..clips.slots import ClipSlot
from ..scene.targets import Target, by_owner
from ..timing.takes import Take


def twins_in(
    take: Take, dense: Mapping[Target, Mapping[Group, Keys]], layouts: Mapping[Target, Layout]
) -> dict[Target, Target]:
    """Each target that moves by the very curves of an earlier one, with that one."""
    leaders: dict[tuple[ClipSlot, str, Layout], list[Target]] = defaultdict(list)
    twins = {}
    for owner, targets in by_owner(dense).items():
        if (source := take.source_of(owner)) is None:
            continue
        for target in targets:
            earlier = leaders[source, target.bone, layouts[target]]
            if leader := next((t for t in earlier if _move_alike(dense[t], dense[target])), None):
                twins[target] = leader
            else:
                earlier.append(target)
    return twins


def following(fitted: GroupKeys, leader: Keys, twin: Keys) -> GroupKeys:
    """The leader's `fitted` keys for a twin, whose constant channels may have other values."""
    shift = twin.values[0] - leader.values[0]
    shift *= np.abs(shift) > _noise(leader)
    return GroupKeys([replace(p, values=p.values + shift[own]) for p, own in fitted.with_columns()])


def _move_alike(first: Mapping[Group, Keys], second: Mapping[Group, Keys]) -> bool:
    for group, keys in first.items():
        ours, theirs, size = keys.values, second[group].values, 2 * channel_size(keys.values)
        moving = ~(stands_still(ours, size) & stands_still(theirs, size))
        if np.abs(ours - theirs)[:, moving].max(initial=0.0) > _noise(keys):
            return False
    return True


def _noise(keys: Keys) -> float:
    return 2 * ROUNDING * channel_size(keys.values)
