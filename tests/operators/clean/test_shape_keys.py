"""Cleaning the curves of shape keys, alone and along with bones."""

import bpy
import pytest
from characters import press
from hand_keyed import face
from scenes import (
    Recording,
    curves,
    key,
    key_count,
    key_frames,
    keys_of,
    load,
    reopen,
    said,
    scene_state,
    walk,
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
