"""Opening and saving whole scenes for the command line, with settings that keep the motion."""

import re
from pathlib import Path

import bpy
import numpy as np
from mathutils import Matrix

from ...operators.apply.application import ApplyOptions
from ...operators.apply.job import apply_transforms
from ...operators.character.importers import CHARACTER_SUFFIXES, import_character
from ...operators.exchange.export.clips import scene_clip
from ...operators.exchange.export.job import export_scene
from ...operators.exchange.export.options import ExportOptions
from ...operators.exchange.export.relations import Relations
from ...operators.exchange.usd import import_usd
from ...operators.scene.compat import why_no_usd
from ...operators.scene.context import current
from ...operators.scene.errors import TransformError
from ...operators.scene.files import written_whole
from ...operators.scene.journal import temporarily
from ...operators.scene.report import About, Notice, Outcome
from ...operators.scene.steps import run
from ...operators.scene.targets import Target, pose_bones
from .arguments import USD_SUFFIXES
from .progress import run_shown


def open_scene(path: Path, frames_per_second: float | None) -> list[Notice]:
    """Replace the open file, and return warnings."""
    suffix, name = path.suffix.lower(), str(path.resolve())
    if suffix == ".blend":
        bpy.ops.wm.open_mainfile(filepath=name, load_ui=False, use_scripts=False)
        if current().mode != "OBJECT":
            bpy.ops.object.mode_set(mode="OBJECT")
        current().view_layer.update()
        text = "The file's scripts and Python drivers were not run"
        return [Notice(About.FILE, text)] if bpy.app.autoexec_fail else []

    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    render, rate = current().scene.render, frames_per_second or 24
    render.fps, render.fps_base = round(rate), round(rate) / rate
    if suffix in USD_SUFFIXES and not why_no_usd():
        return run_shown("Importing", import_usd(current(), Path(name), "CHANNELS")).warnings
    if suffix in CHARACTER_SUFFIXES:
        worked = import_character(Path(name))
    elif suffix in USD_SUFFIXES:
        worked = bpy.ops.wm.usd_import(filepath=name) == {"FINISHED"}
    else:
        _require_whole_alembic(path)
        worked = bpy.ops.wm.alembic_import(filepath=name) == {"FINISHED"}
    current().view_layer.update()
    if not worked or not bpy.data.objects:
        raise TransformError("Blender found no objects in it")
    text = f"Static shear in the file is lost. {why_no_usd()}"
    return (
        [Notice(About.SHEAR_LOST, text)]
        if suffix in USD_SUFFIXES
        else _missing_frames(path)
        if suffix == ".bvh"
        else []
    )


def _require_whole_alembic(path: Path) -> None:
    """The importer aborts on a file that is cut short. Its table of contents is written last."""
    with open(path, "rb") as file:
        head = file.read(16)
    contents = int.from_bytes(head[8:], "little")
    if head.startswith(b"Ogawa") and (len(head) < 16 or contents + 8 > path.stat().st_size):
        raise TransformError("the file is cut short")


def _missing_frames(path: Path) -> list[Notice]:
    parts = re.split(
        rb"(?i)Frames: *(\d{1,9})\s+Frame Time:[^\r\n]*", path.read_bytes(), maxsplit=1
    )
    if len(parts) < 3:
        return []
    declared, found = int(parts[1]), sum(bool(line.strip()) for line in parts[2].splitlines())
    text = f"The file is cut short: it has {found} of {declared} frames"
    return [Notice(About.FILE, text)] if found < declared else []


def save_scene(path: Path, options: ExportOptions) -> Outcome:
    """Write the scene whole or not at all."""
    path, context = path.resolve(), current()
    if path.suffix.lower() == ".blend":
        # Blender writes beside the file and renames, and needs the real folder for relative paths.
        with temporarily() as journal:
            journal.set(context.preferences.filepaths, "save_version", 0)
            bpy.ops.wm.save_as_mainfile(filepath=str(path), copy=True)
    elif path.suffix.lower() == ".bvh":
        with written_whole(path) as draft:
            _export_bvh(str(draft))
    else:
        return run_shown("Exporting", export_scene(context, path, options))
    return Outcome(f"Wrote {path.name}")


def _export_bvh(name: str) -> None:
    """Blender writes BVH in the armature's own axes, and reads it as Y up."""
    armatures = [owner for owner in current().view_layer.objects if owner.pose]
    if len(armatures) != 1:
        raise TransformError(f"BVH holds one armature, and the scene has {len(armatures)}")
    armature = current().view_layer.objects.active = armatures[0]
    frames = scene_clip(current().scene, Relations(armatures), whole_frames=True).frames
    if frames[0] < 0:
        raise TransformError("BVH cannot hold the animation before frame 0")
    current().scene.frame_start, current().scene.frame_end = int(frames[0]), int(frames[-1])
    scene = current().scene
    world = armature.matrix_world.copy()
    for frame in range(scene.frame_start, scene.frame_end + 1):
        scene.frame_set(frame)
        if not np.allclose(np.array(armature.matrix_world), np.array(world), rtol=1e-5, atol=1e-6):
            raise TransformError(f'BVH cannot hold the motion of the object "{armature.name}"')
        scales = (np.array(bone.matrix.to_scale()) for bone in pose_bones(armature))
        if any(np.abs(scale - 1).max() > 1e-3 for scale in scales):
            raise TransformError(f'BVH cannot hold the scaled bones of "{armature.name}"')
    armature.parent, armature.matrix_basis = None, Matrix.Rotation(-np.pi / 2, 4, "X") @ world
    current().view_layer.update()
    run(
        apply_transforms(
            current(), [Target(armature)], ApplyOptions(copy_shared=True, backup="HIDDEN")
        )
    )
    bpy.ops.export_anim.bvh(
        filepath=name, frame_start=scene.frame_start, frame_end=scene.frame_end, rotate_mode="ZXY"
    )
