"""Discarding shear: the motion that is left, and how unselected children stay in place."""

from collections import ChainMap
from collections.abc import Set
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.motion.hierarchy import Hierarchy
from ...core.motion.keys import Keys, follow_samples
from ...core.motion.track import decompose_tracks
from ..sampling.joints import object_joint, parent_inverse
from ..scene.targets import Target
from .attachment import local_source
from .sample import SampledTake


def without_shear(take: SampledTake, targets: Set[Target]) -> tuple[SampledTake, list[Target]]:
    """The take with a goal free of shear, and the unselected children of what that changes."""
    changed: dict[Target, Array] = {}
    take = replace(take, goal=ChainMap(changed, take.goal))  # type: ignore[arg-type]
    moved: set[Target | None] = set()
    children = []
    for node, joint in take.hierarchy.joints.items():
        if joint.armature in moved and joint.armature is not None:
            moved.add(node)
        if node not in targets:
            if joint.parent in (changed if node.bone else moved) and joint.parent is not None:
                children.append(node)
            continue
        frame = take.hierarchy.frame(joint, take.goal)
        track = decompose_tracks([local_source(take, node, frame)], slanted_mirrors=False)[0]
        if track.is_sheared():
            changed[node] = frame.apply(frame.without_post_scale(track.without_shear().matrix()))
            moved.add(node)
    return take, children


def with_children_held(
    take: SampledTake, children: list[Target]
) -> tuple[SampledTake, dict[Target, Keys]]:
    """New parent inverses, by columns, that keep objects in place under their changed parents."""
    hierarchy, motion = take.hierarchy, take.source
    joints, inverses = dict(hierarchy.joints), {}
    keyed = np.delete(np.arange(len(motion.times)), take.schedule.before_steps)
    for child in children:
        joint = object_joint(child, motion, with_inverse=False)
        was = hierarchy.frame(joints[child], motion.matrix).placement
        old = np.broadcast_to(parent_inverse(child, motion), was.shape)
        inverse = hierarchy.frame(joint, take.goal).solve(was, old)
        joints[child] = replace(joint, offset=joint.offset @ inverse)
        columns = inverse.swapaxes(1, 2).reshape(-1, 16)
        inverses[child] = follow_samples(motion.times[keyed], columns[keyed])
    return replace(take, hierarchy=Hierarchy(joints, hierarchy.count)), inverses
