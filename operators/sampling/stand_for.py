"""A click on a character selects its skin, while the work is on its armature."""

from collections.abc import Callable

import numpy as np
from bpy.types import Object

from ..scene.targets import Target, by_owner, with_bones
from ..timing.influences import Influences
from .skins import armatures_of


def with_armatures(selection: list[Target], is_idle: Callable[[Object], bool]) -> list[Target]:
    """Add the armature of each skin that `is_idle`: it gives the job nothing to do by itself."""
    owners = by_owner(selection)
    skins = (target.owner for target in selection if not target.bone)
    rigs = (rig for skin in skins for rig in armatures_of(skin) if is_idle(skin))
    more = (rig for rig in rigs if rig not in owners and rig.pose and not rig.library)
    return selection + with_bones(dict.fromkeys(more))


def is_still(skin: Object) -> bool:
    """Whether nothing but its parent moves it."""
    timing = Influences().timing([Target(skin)], in_world=False)
    return not (timing.keys or timing.unkeyed or skin.constraints)


def is_neutral(skin: Object) -> bool:
    """Whether it is still, and is neither turned nor scaled."""
    return is_still(skin) and not is_turned_or_scaled(skin)


def is_turned_or_scaled(owner: Object) -> bool:
    return not np.allclose(np.array(owner.matrix_basis)[:3, :3], np.eye(3), 0, 1e-6)
