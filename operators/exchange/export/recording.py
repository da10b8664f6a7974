"""What each clip of an export looks like in Blender, frame by frame."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from bpy.types import Object

from ....core.arrays import Array
from ....core.motion.hierarchy import displacement
from ...sampling.motion import MATRIX, Samples
from ...sampling.movement import Movement
from ...sampling.playback import revealed, visit
from ...sampling.schedule import require_within_limit
from ...scene.context import Context
from ...scene.errors import TransformError
from ...scene.steps import Steps, run, share_of
from ...scene.targets import Target, pose_bones
from .clips import ExportClip, every_node, frames_per_time, playing

_BENDING_FRAMES = 24


@dataclass(frozen=True)
class ClipRecording:
    clip: ExportClip
    matrices: Mapping[Target, Array]
    """World matrices for objects, and armature-space ones for bones."""
    shapes: Mapping[Object, Array]
    """`(frames, shape keys)`: their values."""
    bending: Movement
    """The furthest that a bendy bone bends away from the straight bone."""

    def world(self, target: Target) -> Array:
        own = self.matrices[target]
        return self.matrices[Target(target.owner)] @ own if target.bone else own


def record_clips(
    context: Context, objects: list[Object], clips: list[ExportClip]
) -> Steps[list[ClipRecording]]:
    nodes, recordings = every_node(objects), []
    require_within_limit(nodes, max((len(clip.frames) for clip in clips), default=1))
    with revealed(objects):
        for index, clip in enumerate(clips):
            with playing(clip):
                recordings.append(
                    (yield from share_of(_record(context, objects, clip), index, len(clips)))
                )
    return recordings


def present_pose(context: Context, objects: list[Object]) -> ClipRecording:
    clip = ExportClip("", {}, np.array([context.scene.frame_current_final]), None)
    return run(record_clips(context, objects, [clip]))[0]


def _record(context: Context, objects: list[Object], clip: ExportClip) -> Steps[ClipRecording]:
    frames = clip.frames
    matrices = Samples(every_node(objects), MATRIX, len(frames))
    blocks = {o: keys.key_blocks for o in objects if (keys := getattr(o.data, "shape_keys", None))}
    shapes = {owner: np.zeros((len(frames), len(own)), np.float32) for owner, own in blocks.items()}
    bendy = [
        t for t in every_node(objects) if t.bone and t.node.bbone_segments > 1 and t.node.use_deform
    ]
    bending = [Movement()]

    def read(index: int) -> None:
        matrices.read(index)
        for owner, own in blocks.items():
            own.foreach_get("value", shapes[owner][index])
        if bendy and index % -(-len(frames) // _BENDING_FRAMES) == 0:
            bending.extend(Movement(_bend(context, t), frames[index], t.label) for t in bendy)

    yield from visit(context, frames / frames_per_time(context.scene), read, present=False)
    if bad := matrices.first_non_finite():
        raise TransformError(
            f"The transform of {bad[0].label} is not finite at frame {frames[bad[1]]:g}"
        )
    return ClipRecording(clip, matrices, shapes, max(bending))


def _bend(context: Context, target: Target) -> float:
    """How far the bone's segments, and points beside them, are from where the bone alone takes
    them.
    """
    rig = target.owner.evaluated_get(context.evaluated_depsgraph_get())
    bone = pose_bones(rig)[target.bone]
    segments = range(target.node.bbone_segments + 1)
    posed, rest = (
        np.array([bone.bbone_segment_matrix(i, rest=own) for i in segments])
        for own in (False, True)
    )
    world = np.array(rig.matrix_world @ bone.matrix)
    beside = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 1]]) * 0.25 * target.node.length
    return float(displacement(world @ posed, world @ rest, beside).max())
