"""What Blender will make of a take's curves, worked out before anything is written."""

from collections.abc import Mapping

from ...core.arrays import Array
from ...core.motion.hierarchy import Local
from ...core.motion.side_by_side import compose_all
from ..sampling.motion import BASIS
from ..scene.targets import Target
from .plans import KeyedTake, Plan
from .sample import SampledTake


def carried_children(take: SampledTake) -> dict[Target, Local]:
    """The local matrices of whatever the keyed targets carry along."""
    moving: set[Target | None] = set(take.keyed)
    carried: dict[Target, Local] = {}
    for node, joint in take.hierarchy.joints.items():
        if node not in moving and joint.carrier in moving:
            moving.add(node)
            frame = take.hierarchy.frame(joint, take.goal)
            local = frame.solve(take.goal[node], take.source.channels[BASIS][node])
            carried[node] = frame.without_post_scale(local), None
    return carried


def predict(take: KeyedTake, plans: Mapping[Target, Plan]) -> dict[Target, Array]:
    keyed = {target: (take.curves[target], plans[target].layout) for target in take.keyed}
    local = carried_children(take) | compose_all(keyed, take.source.times)
    return take.hierarchy.pose(local, take.goal)
