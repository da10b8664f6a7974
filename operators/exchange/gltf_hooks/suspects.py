"""Which nodes may have shear, judged from the scene's structure without playing it."""

import numpy as np
from bpy.types import Object

from ....core.matrix.diagnosis import keeps_shape
from ...clips.slots import assigned_slots
from ...rig.constraints import solver_chains
from ...scene.helper_roles import Role, role_of
from ...scene.parenting import Parenting
from ...scene.targets import PARENT_INVERSE, Target, target_in
from ...timing.influences import driven_paths
from .tree import TreeNode

_ONLY_PLACE_AND_TURN = {
    *("CLAMP_TO", "COPY_LOCATION", "COPY_ROTATION", "DAMPED_TRACK", "FLOOR", "FOLLOW_PATH"),
    *("LIMIT_DISTANCE", "LIMIT_LOCATION", "LIMIT_ROTATION", "LOCKED_TRACK", "PIVOT", "TRACK_TO"),
}


def may_have_shear(nodes: list[TreeNode]) -> list[TreeNode]:
    """Location, rotation and scale make no shear, so something else must have a say."""
    rigs = {node.target.owner for node in nodes if node.target and node.target.bone}
    solved = {link for rig in rigs for chain in solver_chains(rig, True) for link in chain}
    return [
        node
        for node in nodes
        if node.target
        and (node.target in solved or not _follows_its_channels(node, node.target))
        # The hidden empties of stretch channels are sheared, but show nothing.
        and role_of(node.target.owner) != Role.SHEAR
    ]


def shears_as_it_turns(target: Target) -> bool:
    """Whether the target has what makes shear, even if its present pose has none."""
    return target.has_stretch or (not target.bone and _has_uneven_parent_inverse(target.owner))


def _follows_its_channels(node: TreeNode, target: Target) -> bool:
    """Whether its matrix within its parent in the file is only its location, rotation and scale."""
    above = node.carrier
    if above and above.origin != node.origin:
        above = None  # At the top of a collection instance, an object is as in its own world.
    parent = _parent_in_scene(target)
    if parent != (above.target if above else None):
        return False
    kinds = {constraint.type for constraint in target.holder.constraints}
    if target.bone:
        bone = target.node
        return not kinds and bone.inherit_scale == "FULL" and bone.use_inherit_rotation
    if parent is None:
        return kinds <= _ONLY_PLACE_AND_TURN
    owner = target.owner
    return not (
        kinds
        or owner.rigid_body
        or Parenting.of(owner).follows_geometry
        or _has_uneven_parent_inverse(owner)
    )


def _parent_in_scene(target: Target) -> Target | None:
    parent = target.node.parent
    if target.bone:
        return Target(target.owner, parent.name if parent else "")
    on_bone = target.owner.parent_type == "BONE"
    return target_in(parent, target.owner.parent_bone if on_bone else "") if parent else None


def _has_uneven_parent_inverse(owner: Object) -> bool:
    if owner.parent is None:
        return False
    inverse = owner.matrix_parent_inverse
    if not (inverse.is_identity or keeps_shape(np.array([inverse]))):
        return True
    keyed = any(slot.animates(PARENT_INVERSE.__eq__) for slot in assigned_slots(owner))
    return keyed or PARENT_INVERSE in driven_paths(owner)
