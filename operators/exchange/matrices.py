"""Importing a track of matrices onto an object, and exporting one from it."""

import re
from dataclasses import dataclass
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object

from ...core.matrix.drift import renormalize
from ...core.pose_files.matrix_files import matrices_in_text, read_matrices, write_matrices
from ...core.pose_files.number_table import MatrixFileError
from ...core.pose_files.poses import frames_of, poses_of, time_unit_of
from ..bake.options import BakeOptions, Stretch
from ..bake.reports import outcome_of, switched_off
from ..bake.sample import Poses
from ..sampling.joints import with_ancestors
from ..sampling.movement import in_world
from ..sampling.reading import read_motion
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.files import written_whole
from ..scene.journal import Journal, transaction
from ..scene.report import About, Notice, Outcome, counted, in_units
from ..scene.steps import Steps
from ..scene.stored import OFFSET, stamped
from ..scene.targets import Target, active_target, require_editable
from ..timing.influences import Influences
from ..timing.schedule import Sampling, require_within_limit, schedule_for
from .posing import pose_objects

_COARSE = 1e-3
_PRINTED_DRIFT = 2e-4


@dataclass(frozen=True)
class ImportOptions:
    target: str
    order: str
    timing: str
    axes: str
    unit_scale: float
    renormalize: bool
    drop_perspective: bool
    stretch: Stretch
    angles: str
    euler_order: str
    quaternion: str
    sort: bool
    from_first: bool
    time_unit: str
    rotations: str
    body: str


def import_matrices(context: Context, paths: list[Path], options: ImportOptions) -> Steps[Outcome]:
    scene, name = context.scene, paths[0].stem if len(paths) == 1 else paths[0].parent.name
    try:
        file = read_matrices(
            paths,
            options.order,
            options.angles,
            options.euler_order,
            options.quaternion,
            options.sort,
            options.rotations,
            options.body,
        )
        matrices = poses_of(file, options.axes, options.unit_scale, options.drop_perspective)
        rate = scene.render.fps / scene.render.fps_base
        frames = frames_of(file, options.timing, rate, options.time_unit)
    except MatrixFileError as cause:
        raise TransformError(str(cause)) from cause
    unsure = Notice(About.FILE, "The numbers do not show their order: read by rows")
    notes = [] if file.settled else [unsure]
    notes += [
        Notice(About.FILE, note)
        for note in (*file.notes, *time_unit_of(file, options.timing, options.time_unit)[1])
    ]
    offset = matrices[0, :3, 3] * options.from_first
    matrices[:, :3, 3] -= offset
    step = float(np.spacing(np.float32(min(np.abs(matrices[:, :3, 3]).max(), 1e38))))
    if step > _COARSE and not options.from_first:
        text = f"This far out, Blender rounds to {in_units(step)}: turn on Start at Origin"
        notes.append(Notice(About.MOVED, text))
    if options.renormalize:
        result = renormalize(matrices)
        matrices, left = result.values, int((~result.repaired).sum())
        text = f"Real scale or shear in {counted(left, 'pose')} was not changed"
        notes += [Notice(About.LEFT_ALONE, text)] if left else []

    with transaction() as journal:
        target = (
            _active(context)
            if options.target == "ACTIVE"
            else Target(_new_object(context, journal, name, options.target))
        )
        owner = target.owner
        require_editable([target])
        bake, error, moved = yield from pose_objects(
            context,
            journal,
            {target: Poses(frames, matrices, True, bool(target.bone))},
            options.stretch,
            keyed=True,
            backup="ACTION" if options.target == "ACTIVE" else None,
        )
        if options.from_first:
            journal.set_property(target.holder, OFFSET, stamped(location=offset.tolist()))
        summary = (
            f"Keyed {target.label} with {counted(len(frames), 'pose')}, "
            f"read by {file.order.lower()}, "
            f"on frames {frames[0]:.7g} to {frames[-1]:.7g}. "
            f"Largest error {in_units(error.distance)}"
        )
        outcome = outcome_of(bake, BakeOptions(), summary, moved + notes, error=error.distance)
        if options.target != "ACTIVE" and context.mode == "OBJECT":
            for other in context.view_layer.objects:
                other.select_set(other == owner)
            context.view_layer.objects.active = owner
        return outcome


def paste_matrix(context: Context, text: str, stretch: Stretch) -> Steps[Outcome]:
    """Put the active object or bone at a world matrix. Its parent stays."""
    target = _active(context)
    require_editable([target])
    try:
        matrices = poses_of(matrices_in_text(text), "Z_UP", 1.0, drop_perspective=False)
    except MatrixFileError as cause:
        raise TransformError(f"The clipboard holds no matrix to paste: {cause}") from cause
    if len(matrices) > 1:
        raise TransformError(f"The clipboard holds {len(matrices)} matrices: use Import Matrices")
    if not re.search(r"\.\d{5}", text):
        # What a console's four decimals make of a rotation is not meant as shear.
        matrices = renormalize(matrices, _PRINTED_DRIFT).values
    timing = Influences().timing([target], in_world=False)
    with transaction() as journal:
        poses = {target: Poses(np.array([context.scene.frame_current_final]), matrices, True, True)}
        bake, error, warnings = yield from pose_objects(
            context, journal, poses, stretch, False, "HIDDEN"
        )
        if timing.keys or timing.unkeyed:
            stops = f"The matrix replaces the motion of {target.label}, until Restore"
            warnings.append(Notice(About.MOTION_STOPS, stops))
        summary = f"Pasted the matrix onto {target.label}"
        return outcome_of(
            bake, BakeOptions(), summary, warnings + switched_off(bake), error=error.distance
        )


def export_matrices(context: Context, path: Path, space: str) -> Steps[Outcome]:
    """The active object's or bone's matrices, on every frame at which anything animates it."""
    target = _active(context)
    nodes, schedule = with_ancestors([target]), schedule_for(context.scene, [target], Sampling())
    require_within_limit(nodes, len(schedule.times))
    motion = yield from read_motion(context, nodes, schedule)
    worlds, whole = in_world(motion.matrix, nodes), schedule.times % 1 == 0
    matrices = worlds[target]
    if space == "LOCAL" and target.carrier is not None:
        matrices = np.linalg.pinv(worlds[target.carrier]) @ matrices
        matrices[:, 3] = 0, 0, 0, 1
    with written_whole(path) as draft:
        write_matrices(draft, matrices[whole], schedule.times[whole])
    return Outcome(f"Wrote {counted(int(whole.sum()), 'pose')} of {target.label} to {path.name}")


def _active(context: Context) -> Target:
    target = active_target(context)
    if target is None:
        raise TransformError("There is no active object")
    return target


def _new_object(context: Context, journal: Journal, name: str, kind: str) -> Object:
    data = journal.created(bpy.data.cameras.new(name)) if kind == "CAMERA" else None
    owner = journal.created(bpy.data.objects.new(name, data))
    owner.empty_display_type = "ARROWS"
    collection = context.collection if context.collection.is_editable else context.scene.collection
    collection.objects.link(owner)
    context.view_layer.update()
    return owner
