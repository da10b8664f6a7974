"""Building the core's model of parents and children from the scene."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from ...core.arrays import Array, affine
from ...core.motion.hierarchy import Hierarchy, Joint
from ...core.motion.inheritance import Inheritance
from ..rig.constraints import live_constraints, solver_chains
from ..rig.helper_parents import own_bone_settings
from ..scene.context import current
from ..scene.parenting import Parenting
from ..scene.targets import PARENT_INVERSE, Target, by_owner, split_path, target_in, with_bones
from ..timing.influences import constraint_targets, driven_by_transforms
from .motion import Motion

Followers = Mapping[Target | None, list[Target]]


def followers_in_scene(by_rig_too: bool = False) -> Followers:
    """What each object or bone takes along: its children, and what a rig makes follow it."""
    followers: dict[Target | None, list[Target]] = defaultdict(list)
    for owner, nodes in by_owner(with_bones(current().scene.objects)).items():
        for node in nodes:
            followers[node.carrier].append(node)
            for constraint in live_constraints(node) if by_rig_too else ():
                for pair in constraint_targets(constraint):
                    followers[target_in(*pair)].append(node)
        for chain in solver_chains(owner) if by_rig_too else ():
            for link in chain:
                followers[link] += chain
        for curve, read in driven_by_transforms(owner) if by_rig_too else ():
            followers[read].append(target_in(owner, split_path(curve.data_path)[0]))
    return followers


def with_descendants(targets: Iterable[Target], followers: Followers | None = None) -> list[Target]:
    followers = followers_in_scene() if followers is None else followers
    found = dict.fromkeys(targets)
    pending = list(found)
    while pending:
        new = [child for child in followers.get(pending.pop(), ()) if child not in found]
        found.update(dict.fromkeys(new))
        pending += new
    return list(found)


def with_ancestors(targets: Iterable[Target]) -> list[Target]:
    """The targets and all above them, parents first."""
    found: dict[Target, None] = {}
    for target in targets:
        chain = []
        node: Target | None = target
        while node is not None and node not in found:
            chain.append(node)
            node = node.carrier
        found.update(dict.fromkeys(reversed(chain)))
    return list(found)


def hierarchy_of(
    nodes: list[Target], motion: Motion, bones: Mapping[Target, Joint[Target]] | None = None
) -> Hierarchy[Target]:
    """`nodes` come parents first. The offsets of objects include their parent inverses.

    `bones` saves reading the `bone_joints` again.
    """
    bones = bone_joints(nodes) if bones is None else bones
    joints = {node: bones[node] if node.bone else object_joint(node, motion) for node in nodes}
    return Hierarchy(joints, len(motion.times))


def bone_joints(nodes: list[Target]) -> dict[Target, Joint[Target]]:
    """They come from the rest pose, and so are the same in every take."""
    return {node: _bone_joint(node) for node in nodes if node.bone}


def object_joint(node: Target, motion: Motion, with_inverse: bool = True) -> Joint[Target]:
    parent = node.parent
    if parent is None:
        return Joint()
    inverse = parent_inverse(node, motion) if with_inverse else np.eye(4)
    if node in motion.parent_frames:
        return Joint(None, motion.parent_frames[node] @ inverse)
    return joint_under(parent, Parenting.of(node.top).along_bone if parent.bone else 1.0, inverse)


def joint_under(parent: Target, along_bone: float, inverse: Array) -> Joint[Target]:
    if not parent.bone:
        return Joint(parent, inverse)
    if parent.node.use_relative_parent:
        return Joint(parent, np.linalg.inv(np.array(parent.node.matrix_local)) @ inverse)
    along = parent.node.length * along_bone
    return Joint(parent, affine(np.eye(3), (0.0, along, 0.0)) @ inverse)


def parent_inverse(node: Target, motion: Motion) -> Array:
    """`(n, 4, 4)` if it is animated, or else `(4, 4)`."""
    keyed, top = motion.channels[PARENT_INVERSE], Target(node.top)
    return keyed[top] if top in keyed else np.array(top.owner.matrix_parent_inverse, np.float64)


def _bone_joint(node: Target) -> Joint[Target]:
    top, settings = node.top, own_bone_settings(node)
    offset = affine(np.array(top.matrix, np.float64), np.array(top.head))
    armature = Target(node.owner)
    rules = Inheritance(local_location=bool(settings["use_local_location"]))
    if top.parent is None:
        return Joint(None, offset, armature, rules)
    offset[1, 3] += top.parent.length
    rotation = bool(settings["use_inherit_rotation"])
    rules = Inheritance(settings["inherit_scale"], rotation, rules.local_location)
    parent_rest = np.array(top.parent.matrix_local, np.float64)
    return Joint(node.parent, offset, armature, rules, parent_rest)
