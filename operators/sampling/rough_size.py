"""The size of each hierarchy as a job will measure it, from a few poses and vertices.

The sidebar asks for this while it draws, so nothing is played or changed.
"""

from typing import cast

import numpy as np
from bpy.types import PoseBone

from ...core.arrays import Array
from ..clips.slots import assigned_slots, curves_by_path
from ..scene.context import Context
from ..scene.steps import run
from ..scene.targets import Target, by_owner, split_path
from ..timing.influences import moves_any
from .from_curves import only_keys_move
from .joints import hierarchy_of, with_ancestors, with_descendants
from .motion import BASIS
from .points import measure
from .reading import Stage, motion_from_curves
from .skins import skin_boxes

_POSES = 32
_VERTICES = 3000


def rough_sizes(context: Context, targets: list[Target]) -> list[float]:
    watched = with_descendants(_with_keys(targets) or targets)
    worlds = _keyed_worlds(context, with_ancestors(watched))
    posed = ((node, worlds[node] if worlds else _present_world(node)) for node in watched)
    finite = [(node, world) for node, world in posed if np.isfinite(world).all()]
    sizes = measure(finite, skin_boxes(watched, _VERTICES)).sizes if finite else {}
    return [size for size in set(sizes.values()) if 0 < size < np.inf]


def _with_keys(targets: list[Target]) -> list[Target]:
    found = []
    for owner, members in by_owner(targets).items():
        paths = filter(moves_any(members), curves_by_path(assigned_slots(owner)))
        keyed = {split_path(path)[0] for path in paths}
        found += [target for target in members if target.bone in keyed]
    return found


def _keyed_worlds(context: Context, nodes: list[Target]) -> dict[Target, Array]:
    """Nothing where it would take playing the scene to know them."""
    slots = [slot for owner in by_owner(nodes) for slot in assigned_slots(owner)]
    ends = [end for slot in slots for end in slot.action.curve_frame_range[:]]
    stage = Stage(context, nodes)
    if not ends or not only_keys_move(nodes, stage.tables):
        return {}
    # For whole frames the reader would copy the actions, which drawing must not do.
    times = np.round(np.linspace(min(ends), max(ends), _POSES)) + 0.01
    if (motion := run(motion_from_curves(stage, times, [BASIS]))) is None:
        return {}
    hierarchy = hierarchy_of(nodes, motion, stage.bones)
    return {node: hierarchy.world(node, motion.matrix) for node in nodes}


def _present_world(target: Target) -> Array:
    world = np.array([target.owner.matrix_world], np.float64)
    return world @ np.array(cast(PoseBone, target.holder).matrix) if target.bone else world
