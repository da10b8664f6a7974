"""DISCARD: the motion that is left when targets lose their shear and nothing else moves."""

from collections import ChainMap
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.track import decompose_tracks
from .joints import object_joint, parent_inverse
from .planning import local_source
from .takes import Take
from .targets import Target


def discard_shear(take: Take, targets: set[Target]) -> list[Target]:
    """Change the take's goal, and return the other children of what changed."""
    changed: dict[Target, Array] = {}
    before, hierarchy = take.goal, take.hierarchy
    take.goal = ChainMap(changed, before)  # type: ignore[arg-type]
    moved: set[Target | None] = set()
    children = []
    for node, joint in hierarchy.joints.items():
        if joint.armature in moved and joint.armature is not None:
            moved.add(node)
        if node not in targets:
            if joint.parent in (changed if node.bone else moved) and joint.parent is not None:
                children.append(node)
            continue
        frame = hierarchy.frame(joint, take.goal)
        track = decompose_tracks([local_source(take, node, frame)], slanted_mirrors=False)[0]
        if track.is_sheared():
            changed[node] = frame.apply(frame.without_post_scale(track.without_shear().matrix()))
            moved.add(node)
    return children


def steadying_inverse(take: Take, child: Target) -> Array:
    """The parent inverses `(n, 4, 4)` that keep a child in place under its changed parent."""
    joint = object_joint(child, take.source, with_inverse=False)
    was = take.hierarchy.frame(take.hierarchy.joints[child], take.source.matrix).placement
    now = take.hierarchy.frame(joint, take.goal)
    inverse = now.solve(was, np.broadcast_to(parent_inverse(child, take.source), was.shape))
    take.hierarchy.joints[child] = replace(joint, offset=joint.offset @ inverse)
    return inverse
