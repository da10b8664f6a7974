"""The motion that Restore would bring back, recorded without changing anything."""

from dataclasses import dataclass

import numpy as np
from bpy.types import Scene

from ...core.arrays import Array, length
from ...core.motion.hierarchy import transform_points
from ..sampling.joints import with_descendants
from ..sampling.motion import MATRIX, Samples
from ..sampling.movement import Movement, in_world, largest_movement
from ..sampling.playback import playback, revealed, visit
from ..sampling.points import measure
from ..sampling.skins import skin_boxes
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import scratch
from ..scene.report import listed
from ..scene.steps import Steps, within
from ..scene.targets import Target, by_owner, with_bones
from ..timing.influences import Influences
from ..timing.schedule import require_within_limit
from .job import restore_within


@dataclass(frozen=True)
class SourceMotion:
    frames: Array
    worlds: dict[tuple[str, str], Array]
    """World matrices by the names of object and bone, since undo leaves pointers dangling."""
    largest: Movement
    """How far the present motion is from it."""
    largest_at: Array
    """Where in the world that is."""


def record_source(context: Context, selection: list[Target]) -> Steps[SourceMotion]:
    # A skin needs all the bones of its armature, also those that are not selected.
    nodes = with_descendants(with_bones(by_owner(selection)))
    frames = _frames(context.scene, selection)
    nodes = [node for node in nodes if not node.is_helper]
    require_within_limit(nodes, len(frames))
    # Swapping curves makes Blender evaluate them, which would drop a pose that is not keyed yet.
    with playback(context):
        with scratch() as journal:
            if not (yield from within(restore_within(context, journal, selection), 0.0, 0.1)):
                labels = listed(target.label for target in selection)
                raise TransformError(f"No source to show: no Re-key or Clean Up changed {labels}")
            source = yield from within(_worlds(context, nodes, frames), 0.1, 0.55)
        present = yield from within(_worlds(context, nodes, frames), 0.55, 1.0)

    points = measure(source.items(), skin_boxes(nodes)).points
    largest, place = largest_movement(source, present, points, frames), np.zeros(3)
    for node in (node for node in nodes if node.label == largest.label):
        index = np.searchsorted(frames, [largest.frame])
        old, new = (
            transform_points(own[node][index], points[node])[..., 0] for own in (source, present)
        )
        place = old[length(new - old).argmax()]
    worlds = {(node.owner.name, node.bone): source[node].astype(np.float32) for node in nodes}
    return SourceMotion(frames, worlds, largest, place)


def _frames(scene: Scene, selection: list[Target]) -> Array:
    timing = Influences().timing(selection, in_world=True)
    ends = [end for keys in timing.keys if len(keys) for end in (keys.min(), keys.max())]
    ends += [scene.frame_start, scene.frame_end] * (timing.unkeyed or not ends)
    return np.arange(np.floor(min(ends)), np.ceil(max(ends)) + 1)


def _worlds(context: Context, nodes: list[Target], frames: Array) -> Steps[dict[Target, Array]]:
    matrices = Samples(
        list(dict.fromkeys([*nodes, *map(Target, by_owner(nodes))])), MATRIX, len(frames)
    )
    with revealed(by_owner(nodes)):
        yield from visit(context, frames, matrices.read, present=False)
    return in_world(matrices, nodes)
