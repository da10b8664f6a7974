"""What the clips of an export look like in Blender, frame by frame."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import bpy
import numpy as np
from bpy.types import ID, Key, Object

from ....core.arrays import Array, Indices
from ....core.motion.hierarchy import displacement
from ...clips.slots import ClipSlot
from ...sampling.motion import MATRIX, Samples
from ...sampling.movement import Movement
from ...sampling.playback import playing_alone, revealed, visit
from ...scene.context import Context
from ...scene.curves import CONSTANT, read_keys
from ...scene.errors import TransformError
from ...scene.journal import temporarily
from ...scene.steps import Steps, run, share_of
from ...scene.targets import Target, pose_bones
from ...timing.influences import Influences
from ...timing.schedule import MOST_SAMPLES, require_within_limit
from .clips import ExportClip, every_node, frames_per_time
from .relations import Relations

REST_FRAME = 0
"""Blender's glTF exporter takes from this frame what a file shows while no clip plays."""

_BENDING_FRAMES = 24


@dataclass(frozen=True, eq=False)
class Recording:
    """One run through time, for as many clips as can play together without meeting."""

    clips: list[ExportClip]
    playing: Mapping[ID, ClipSlot | None]
    frames: Array
    matrices: Mapping[Target, Array]
    """World matrices for objects, and armature-space ones for bones."""
    shapes: Mapping[Key, Array]
    """`(frames, shape keys)`: their values."""
    bending: Movement
    """The furthest that a bendy bone bends away from the straight bone."""

    def rows(self, frames: Array) -> Indices:
        return np.searchsorted(self.frames, frames)

    def world(self, target: Target) -> Array:
        own = self.matrices[target]
        return self.matrices[Target(target.owner)] @ own if target.bone else own


@dataclass(frozen=True)
class Recordings:
    rest: Recording
    """The whole scene at the rest frame."""
    runs: list[Recording]
    of_clip: Mapping[ExportClip, Recording]

    def world(self, target: Target, run: Recording, rows: Indices) -> Array:
        """What is not related to the clips of a run stays where it rests."""
        if target in run.matrices:
            return run.world(target)[rows]
        return self.rest.world(target).repeat(len(rows), axis=0)


@dataclass
class _Batch:
    clips: list[ExportClip] = field(default_factory=list)
    playing: dict[ID, ClipSlot | None] = field(default_factory=dict)
    related: set[ID] = field(default_factory=set)
    frames: Array = field(default_factory=lambda: np.empty(0))
    nodes: int = 0

    def takes(self, clip: ExportClip, frames: Array) -> bool:
        """Add the clip, unless it needs something to play differently, or there is no room."""
        playing, as_in_scene = clip.playing, object()
        if any(
            self.playing.get(part, as_in_scene) != playing.get(part, as_in_scene)
            for part in self.related & clip.related
        ):
            return False
        nodes = self.nodes + len(every_node(clip.related - self.related))
        frames = np.union1d(self.frames, frames)
        if self.clips and nodes * len(frames) > MOST_SAMPLES / 4:
            return False
        self.clips.append(clip)
        self.playing |= playing
        self.related |= clip.related
        self.frames, self.nodes = frames, nodes
        return True


def record_clips(
    context: Context, relations: Relations, clips: list[ExportClip], find_steps: bool
) -> Steps[Recordings]:
    """With `find_steps`, a clip with Constant keys is also recorded half-way between frames."""
    batches = _batches(clips, find_steps)
    everything = _Batch(related=set(relations.reads), frames=np.array([float(REST_FRAME)]))
    runs = []
    with revealed(part for part in everything.related if isinstance(part, Object)):
        rest = run(_record(context, everything))
        with _skins_undeformed(context, relations):
            for index, batch in enumerate(batches):
                with playing_alone(batch.playing):
                    runs.append((yield from share_of(_record(context, batch), index, len(batches))))
    return Recordings(rest, runs, {clip: own for own in runs for clip in own.clips})


def with_halves(frames: Array) -> Array:
    return np.union1d(frames, (frames[1:] + frames[:-1]) / 2)


def _batches(clips: list[ExportClip], find_steps: bool) -> list[_Batch]:
    batches: list[_Batch] = []
    # Two clips of one object never play together, so the second starts looking after the first.
    after_last: dict[ID, int] = {}
    for clip in clips:
        frames = with_halves(clip.frames) if find_steps and _may_step(clip) else clip.frames
        place = max((after_last.get(part, 0) for part in clip.slots), default=0)
        while place < len(batches) and not batches[place].takes(clip, frames):
            place += 1
        if place == len(batches):
            batches.append(_Batch())
            batches[-1].takes(clip, frames)
        after_last |= dict.fromkeys(clip.slots, place + 1)
    return batches


@contextmanager
def _skins_undeformed(context: Context, relations: Relations) -> Iterator[None]:
    """Deforming skins is half of a frame change, and no matrix needs it unless one reads them."""
    handlers = bpy.app.handlers
    is_watched = bool(handlers.frame_change_pre or handlers.frame_change_post)
    may_be_read = is_watched or context.scene.rigidbody_world or relations.is_any_geometry_read()
    with temporarily() as journal:
        for skin in () if may_be_read else relations.shown_by:
            # Any other modifier may have a cache, which a change would clear.
            if isinstance(skin, Object) and all(m.type == "ARMATURE" for m in skin.modifiers):
                for modifier in skin.modifiers:
                    journal.set(modifier, "show_viewport", False)
        yield


def _may_step(clip: ExportClip) -> bool:
    curves = (curve for slot in clip.slots.values() for curve in slot.curves())
    if any((read_keys(c, ("interpolation",))["interpolation"] == CONSTANT).any() for c in curves):
        return True
    playing_on = clip.related - clip.playing.keys()
    return any(map(len, Influences().timing_of_data(playing_on).steps))


def _record(context: Context, batch: _Batch) -> Steps[Recording]:
    frames, nodes = batch.frames, every_node(batch.related)
    require_within_limit(nodes, len(frames))
    matrices = Samples(nodes, MATRIX, len(frames))
    shapes = {
        part: np.zeros((len(frames), len(part.key_blocks)), np.float32)
        for part in batch.related
        if isinstance(part, Key)
    }
    bendy = [t for t in nodes if t.bone and t.node.bbone_segments > 1 and t.node.use_deform]
    bending = [Movement()]

    def read(index: int) -> None:
        matrices.read(index)
        for keys, values in shapes.items():
            keys.key_blocks.foreach_get("value", values[index])
        if bendy and index % -(-len(frames) // _BENDING_FRAMES) == 0:
            bending.extend(Movement(_bend(context, t), frames[index], t.label) for t in bendy)

    yield from visit(context, frames / frames_per_time(context.scene), read, present=False)
    if bad := matrices.first_non_finite():
        raise TransformError(
            f"The transform of {bad[0].label} is not finite at frame {frames[bad[1]]:g}"
        )
    return Recording(batch.clips, batch.playing, frames, matrices, shapes, max(bending))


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
