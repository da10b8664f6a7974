"""Cleaning the curves of shape keys, alone and along with bones."""

import bpy
import numpy as np
import pytest
from characters import press
from gltf_clients import animation_bytes, apart, played_by_three
from hand_keyed import face
from polar_transform.operators.clean.job import clean
from polar_transform.operators.clean.options import CleanOptions
from polar_transform.operators.scene.steps import run
from polar_transform.operators.scene.targets import Target
from scenes import (
    CORNERS,
    Recording,
    bake_keys,
    cube,
    curves,
    key,
    key_count,
    key_frames,
    keys_of,
    limb,
    load,
    mesh_recording,
    reopen,
    said,
    scene_state,
    select,
    walk,
    waves,
)

FRAMES = range(1, 121)


def test_a_script_must_ask_for_them(capfd):
    keys = face().data.shape_keys
    bpy.ops.polar.clean()
    assert key_count(keys) == 960 and "left the other baked keys" in said(capfd)


@pytest.mark.parametrize("style", ["FEWEST", "SMOOTH", "POSES"])
@pytest.mark.parametrize("scale", [1, 30])
def test_a_face_keeps_few_keys_within_the_distance(style, scale):
    mesh = face()
    mesh.scale = (scale,) * 3
    source = Recording(FRAMES)
    press("clean", curves=style, tolerance=0.002 * scale)
    assert key_count(mesh.data.shape_keys) < 150
    assert 0.001 * scale < source.moved() <= 0.002 * scale


def test_bones_and_shapes_share_the_distance():
    rig = walk()
    bpy.data.objects.remove(bpy.data.objects["Skin"])
    keys = face(rig=rig).data.shape_keys
    source = Recording(FRAMES)
    press("clean", tolerance=0.004)
    assert key_count(keys) < 200 and key_count(rig) < 200
    assert source.moved() <= 0.004


@pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
def test_an_imported_clip_with_both_is_cleaned_again_and_restored(tmp_path, backup):
    rig = walk()
    bpy.data.objects.remove(bpy.data.objects["Skin"])
    face(rig=rig, frames=60)
    path = tmp_path / "face.glb"
    bpy.ops.export_scene.gltf(filepath=str(path), export_animation_mode="ACTIVE_ACTIONS")
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    load(path)
    source, before = Recording(range(60)), scene_state()
    press("clean", tolerance=0.02, backup=backup)
    coarse = key_count(bpy.data.shape_keys[0])
    reopen(tmp_path)
    press("clean", tolerance=0.001, backup=backup)
    assert coarse < key_count(bpy.data.shape_keys[0]) < 300 and source.moved() <= 0.001
    press("restore")
    assert scene_state()["actions"] == before["actions"]


def test_an_edit_is_kept_when_the_source_comes_back(capfd):
    keys = face().data.shape_keys
    before = keys_of(keys.animation_data.action)
    press("clean")
    curves(keys)[0].keyframe_points[1].co.y += 0.1
    press("restore")
    assert keys_of(keys.animation_data.action) == before and ".edited" in said(capfd)


def test_a_shape_that_a_driver_reads_and_a_locked_one_are_left():
    mesh = face()
    keys = mesh.data.shape_keys
    variable = mesh.driver_add("location", 0).driver.variables.new()
    variable.targets[0].id_type = "KEY"
    variable.targets[0].id, variable.targets[0].data_path = keys, curves(keys)[0].data_path
    curves(keys)[1].lock = True
    press("clean")
    counts = [len(curve.keyframe_points) for curve in curves(keys)]
    assert counts[:2] == [120, 120] and max(counts[2:]) < 40


def test_the_animators_keys_come_back():
    mesh, poses = face(shapes=1), {1: 0.0, 9: 1.0, 25: 0.2, 33: 0.6, 50: 0.9, 61: 0.0}
    keys = mesh.data.shape_keys
    keys.animation_data_clear()
    key(keys.key_blocks[1], "value", poses)
    weights = {frame: curves(keys)[0].evaluate(frame) for frame in range(1, 62)}
    key(keys.key_blocks[1], "value", weights, "LINEAR")
    press("clean")
    assert key_frames(keys) == list(poses)


@pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
def test_restore_follows_a_renamed_shape_key(backup, capfd):
    keys, source = face().data.shape_keys, Recording(FRAMES)
    press("clean", tolerance=0.01, backup=backup)
    keys.key_blocks[2].name = "Smile"
    press("restore")
    assert source.moved() == 0 and key_count(keys) == 960 and "edits" not in said(capfd)


def growing_face():
    rig = limb()
    mesh = face(rig=rig)
    key(rig.pose.bones[0], "scale", {1: (1, 1, 1), 120: (10, 10, 10)})
    return mesh


def test_bones_that_are_not_cleaned_still_magnify_the_shapes():
    select(mesh := growing_face())
    source = mesh_recording(FRAMES)
    run(clean(bpy.context, [Target(mesh)], CleanOptions(tolerance=0.004, shape_keys=True)))
    assert key_count(mesh.data.shape_keys) < 800 and source.moved() <= 0.004


def test_export_takes_keys_out_of_morph_weights_within_the_distance(tmp_path):
    growing_face()
    full, few = tmp_path / "full.glb", tmp_path / "few.glb"
    bpy.ops.polar.export(filepath=str(full), clips="SCENE")
    bpy.ops.polar.export(filepath=str(few), clips="SCENE", tolerance=0.05)
    assert animation_bytes(few) < 0.5 * animation_bytes(full)
    assert apart(played_by_three(full), played_by_three(few)) <= 0.05


def test_a_shape_that_enlarges_a_mesh_counts_in_the_bound_of_its_transform():
    box = cube()
    box.shape_key_add()
    large = box.shape_key_add(from_mix=False)
    large.data.foreach_set("co", 10 * np.ravel(CORNERS))
    key(large, "value", {1: 0, 30: 1})
    bake_keys(box, "rotation_euler", waves(0))
    source = Recording(range(1, 61))
    select(box)
    press("clean", tolerance=0.002)
    assert key_count(box) < 120 and source.moved() <= 0.002
