"""HIERARCHY through Blender's exporters, with the settings that docs/export.md gives."""

from itertools import pairwise

import bpy
import numpy as np
import pytest
from mathutils import Matrix
from matrices import close
from scenes import (
    SHEAR,
    Recording,
    add,
    animated_frames,
    case_a,
    cube,
    distance,
    go_to,
    helpers,
    key,
    load,
    mesh_recording,
    select,
    select_all,
    shared_file,
    world,
)

FORMATS = [".glb", ".fbx", ".usdc", ".abc"]


def through(path, frames):
    """Export the scene, and import it into an empty one."""
    scene = bpy.context.scene
    scene.frame_start, scene.frame_end = frames[0], frames[-1]
    fps, name = scene.render.fps, str(path)
    if path.suffix == ".glb":
        bpy.ops.export_scene.gltf(
            filepath=name, export_animation_mode="SCENE", export_anim_scene_split_object=False
        )
    elif path.suffix == ".fbx":
        bpy.ops.export_scene.fbx(
            filepath=name,
            bake_anim_use_all_actions=False,
            bake_anim_use_nla_strips=False,
            bake_anim_simplify_factor=0,
            add_leaf_bones=False,
        )
    elif path.suffix == ".abc":
        bpy.ops.wm.alembic_export(filepath=name, start=frames[0], end=frames[-1])
    else:
        bpy.ops.wm.usd_export(filepath=name, export_animation=True, xform_op_mode="TOS")
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    bpy.context.scene.render.fps = fps
    if path.suffix == ".fbx":
        bpy.ops.import_scene.fbx(filepath=name, anim_offset=0)
    else:
        load(path)


def animated_a():
    case_a(animated=True)


def mirrored():
    key(case_a(animated=True)[0], "scale", {1: (-2, 1, 1), 10: (-1, 3, 0.5)})


def maya():
    load(shared_file("maya_child_pivots_7700_ascii.fbx"))


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("build", [animated_a, mirrored, maya])
def test_motion_survives_export(build, suffix, tmp_path):
    build()
    frames = animated_frames()
    halves = np.array(frames[:-1]) + 0.5
    source, between = mesh_recording(frames), mesh_recording(halves)
    select_all()
    bpy.ops.polar.rekey(space="WORLD", stretch="HIERARCHY")
    through(tmp_path / f"scene{suffix}", frames)
    assert distance(source, mesh_recording(frames)) < 1e-4 * source.size
    per_frame = np.linalg.norm(np.diff(source.points, axis=0), axis=-1).max()
    assert distance(between, mesh_recording(halves)) < 0.1 * per_frame


@pytest.mark.parametrize("suffix", FORMATS)
def test_shear_in_the_parent_inverse(suffix, tmp_path):
    parent, child = case_a()
    child.matrix_parent_inverse, parent.scale = Matrix.Diagonal((2, 1, 1, 1)), (1, 1, 1)
    source = mesh_recording([1])
    select(child)
    bpy.ops.polar.rekey(stretch="HIERARCHY")
    through(tmp_path / f"scene{suffix}", [1, 2])
    assert distance(source, mesh_recording([1])) < 1e-5 * source.size


def test_helpers_stay_continuous_through_zero_shear():
    obj = cube(parent=add("Root"))
    key(obj, "matrix_parent_inverse", {1: SHEAR.inverted(), 21: SHEAR}, "LINEAR")
    source = Recording(np.arange(1, 21, 0.5))
    select(obj)
    bpy.ops.polar.rekey(stretch="HIERARCHY")
    source.assert_unmoved(1e-3)
    for node in (obj, obj.parent, obj.parent.parent):
        path = [(go_to(frame), node.rotation_quaternion.copy())[1] for frame in range(1, 22)]
        assert max(a.rotation_difference(b).angle for a, b in pairwise(path)) < np.radians(3)
    close(world(obj, 21), SHEAR, 1e-6)


def test_helper_parents_only_where_there_is_shear():
    case_a(animated=True)
    select_all()
    bpy.ops.polar.rekey(stretch="HIERARCHY")
    assert not helpers()


def test_skinning_survives_gltf(tmp_path):
    load(shared_file("maya_mixed_inherit_mode_7700_ascii.fbx"))
    frames = animated_frames()
    source = mesh_recording(frames)
    bpy.ops.polar.rekey(stretch="HIERARCHY")
    through(tmp_path / "scene.glb", frames)
    assert distance(source, mesh_recording(frames)) < 1e-4 * source.size
