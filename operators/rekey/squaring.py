"""Make Square: the motion of a child that its parent's uneven scale no longer skews."""

from collections import ChainMap
from collections.abc import Set
from dataclasses import replace

import numpy as np

from ...core.arrays import TINY, Array, affine, axis_lengths, determinant
from ...core.matrix.diagnosis import SHEAR_NOISE, shear_amount
from ...core.matrix.orthogonal import polar
from ..bake.sample import SampledTake
from ..sampling.motion import BASIS
from ..scene.targets import Target


def squared(take: SampledTake, targets: Set[Target]) -> SampledTake:
    """With a goal in which the targets have no shear. Their children go along."""
    changed: dict[Target, Array] = {}
    goal, hierarchy = ChainMap(changed, dict(take.goal)), take.hierarchy
    for node, joint in hierarchy.joints.items():
        if node not in targets and joint.parent not in changed:
            continue
        local = hierarchy.frame(joint, take.goal).solve(
            take.goal[node], take.source.channels[BASIS][node]
        )
        frame = hierarchy.frame(joint, goal)
        if joint.parent in changed:
            changed[node] = frame.apply(frame.without_post_scale(local))
        if node in targets and shear_amount(goal[node]).max() > SHEAR_NOISE:
            changed[node] = _square(goal[node], frame.linear[..., :3, :3], local[:, :3, :3])
    return replace(take, goal=goal)


def _square(world: Array, parent: Array, local: Array) -> Array:
    """It turns as its channels say, with the proportions that it has where least sheared."""
    parent = np.broadcast_to(parent, local.shape)
    sizes = axis_lengths(local) * np.cbrt(np.abs(determinant(parent)))[:, None]
    model = np.argmin(shear_amount(world) + (sizes.min(axis=1) <= TINY))
    sizes *= axis_lengths(world)[model] / np.maximum(sizes[model], TINY)
    return affine((polar(parent)[0] @ polar(local)[0]) * sizes[:, None], world[:, :3, 3])
