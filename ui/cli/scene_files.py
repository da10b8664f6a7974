"""Opening and saving whole scenes for the command line, with settings that keep the motion."""

from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ...operators.apply.application import ApplyOptions
from ...operators.apply.job import apply_transforms
from ...operators.clips.clip import Clips
from ...operators.clips.slots import assigned_slots
from ...operators.exchange.usd import import_usd
from ...operators.restore.dropping import drop_backups
from ...operators.sampling.schedule import Sampling, schedule_for
from ...operators.scene.compat import why_no_usd
from ...operators.scene.context import current
from ...operators.scene.errors import TransformError
from ...operators.scene.files import written_whole
from ...operators.scene.journal import temporarily
from ...operators.scene.report import About, Notice, naming
from ...operators.scene.steps import run
from ...operators.scene.targets import Target, pose_bones, with_bones
from .arguments import GLTF_SUFFIXES, USD_SUFFIXES


def open_scene(path: Path, frames_per_second: int | None) -> list[Notice]:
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
    current().scene.render.fps = frames_per_second or 24
    if suffix in USD_SUFFIXES and not why_no_usd():
        return run(import_usd(current(), Path(name), "CHANNELS")).warnings
    if suffix == ".fbx":
        importer = bpy.ops.wm.fbx_import if bpy.app.version >= (4, 5) else bpy.ops.import_scene.fbx
        result = importer(filepath=name, anim_offset=0)
    elif suffix == ".bvh":
        result = bpy.ops.import_anim.bvh(filepath=name, update_scene_fps=True)
    elif suffix in GLTF_SUFFIXES:
        result = bpy.ops.import_scene.gltf(filepath=name, disable_bone_shape=True)
    elif suffix in USD_SUFFIXES:
        result = bpy.ops.wm.usd_import(filepath=name)
    else:
        result = bpy.ops.wm.alembic_import(filepath=name)
    current().view_layer.update()
    if "FINISHED" not in (result or ()) or not bpy.data.objects:
        raise TransformError("Blender found no objects in it")
    text = f"Static shear in the file is lost. {why_no_usd()}"
    return [Notice(About.SHEAR_LOST, text)] if suffix in USD_SUFFIXES else []


def save_scene(path: Path) -> list[Notice]:
    """Write the scene whole or not at all, and return warnings."""
    if path.suffix.lower() == ".blend":
        # Blender writes beside the file and renames, and needs the real folder for relative paths.
        with temporarily() as journal:
            journal.set(current().preferences.filepaths, "save_version", 0)
            bpy.ops.wm.save_as_mainfile(filepath=str(path.resolve()), copy=True)
        return []
    _fit_frame_range()
    run(drop_backups())
    objects = list(current().view_layer.objects)
    clips = Clips()
    several = any(_has_other_actions(owner, len(clips.unassigned(owner))) for owner in objects)
    suffix = path.suffix.lower()
    # FBX can only give every action to every object.
    alone = sum(bool(assigned_slots(owner)) for owner in objects) == 1
    holds_several = suffix in GLTF_SUFFIXES or (suffix == ".fbx" and alone)
    warnings = []
    if several and not holds_several:
        warnings.append(Notice(About.FILE, f"Only the active actions were written to {suffix}"))
    if suffix in (*GLTF_SUFFIXES, ".fbx"):
        text = f"{suffix} cannot hold what modifiers do over time to {{}}"
        warnings += naming(About.FILE, text, (f'"{o.name}"' for o in objects if _is_modified(o)))
    with written_whole(path.resolve()) as draft:
        _export(draft, several and holds_several)
    return warnings


def _is_modified(owner: Object) -> bool:
    return any(modifier.type != "ARMATURE" and modifier.show_render for modifier in owner.modifiers)


def _has_other_actions(owner: Object, unassigned: int) -> bool:
    active = bool(owner.animation_data and owner.animation_data.action)
    return len(assigned_slots(owner)) + unassigned > active


def _export(path: Path, several_actions: bool) -> None:
    suffix, name, scene = path.suffix.lower(), str(path), current().scene
    if suffix in GLTF_SUFFIXES:
        bpy.ops.export_scene.gltf(
            filepath=name,
            export_format="GLB" if suffix == ".glb" else "GLTF_SEPARATE",
            export_animation_mode="ACTIONS" if several_actions else "SCENE",
            export_anim_scene_split_object=False,
            export_cameras=True,
            # Applying modifiers drops the shape keys under them.
            export_apply=not any(
                _is_modified(o) and getattr(o.data, "shape_keys", None) for o in scene.objects
            ),
            export_lights=True,
        )
    elif suffix == ".fbx":
        bpy.ops.export_scene.fbx(
            filepath=name,
            bake_anim_use_all_actions=several_actions,
            bake_anim_use_nla_strips=False,
            bake_anim_simplify_factor=0,
            add_leaf_bones=False,
            path_mode="COPY",
            embed_textures=True,
        )
    elif suffix == ".abc":
        bpy.ops.wm.alembic_export(filepath=name, start=scene.frame_start, end=scene.frame_end)
    elif suffix == ".bvh":
        armatures = [owner for owner in current().view_layer.objects if owner.pose]
        if len(armatures) != 1:
            raise TransformError(f"BVH holds one armature, and the scene has {len(armatures)}")
        current().view_layer.objects.active = armatures[0]
        _export_bvh(name, armatures[0])
    else:
        bpy.ops.wm.usd_export(filepath=name, export_animation=True, xform_op_mode="TOS")


def _export_bvh(name: str, armature: Object) -> None:
    """Blender writes BVH in the armature's own axes, and reads it as Y up."""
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


def _fit_frame_range() -> None:
    """Make the scene's range cover all the animation, since exporters write only that range."""
    scene = current().scene
    times = schedule_for(scene, with_bones(current().view_layer.objects), Sampling()).times
    ends = [times[0], times[-1]]
    for action in bpy.data.actions:
        if action.users > action.use_fake_user:
            ends += action.frame_range[:]
    if bpy.data.cache_files or any(map(_is_modified, scene.objects)):
        ends += [scene.frame_start, scene.frame_end]
    if min(ends) < 0:
        raise TransformError("Exporters cannot write the animation before frame 0")
    scene.frame_start, scene.frame_end = int(np.floor(min(ends))), int(np.ceil(max(ends)))
