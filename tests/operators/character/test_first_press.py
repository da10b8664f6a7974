"""The first press of each button, straight after an import."""

import bpy
import numpy as np
import pytest
from characters import all_keys, farthest, press
from downloads import empty, skin_in_each_clip, skins, store_files, the_rig
from gltf_clients import document
from scenes import (
    action_curves,
    add,
    constrain,
    cube,
    key,
    key_count,
    load,
    mesh_recording,
    said,
    select,
    shared_file,
    walk,
    world,
)


def test_a_click_on_the_skin_cleans_and_restores_its_rig():
    load(shared_file("Fox.gltf"))
    select(skins()[0])
    before = all_keys()
    press("clean")
    assert all_keys() < before - 5000
    press("restore")
    assert all_keys() == before


def test_a_skin_keeps_its_armature_and_the_report_names_the_parents_cleared(capfd):
    rig = walk()
    rig.parent = add("Group", scale=(2, 2, 2))
    select(rig, bpy.data.objects["Skin"])
    press("rekey", space="WORLD")
    assert bpy.data.objects["Skin"].parent == rig and rig.parent is None
    assert 'Cleared the parent of "Rig"' in said(capfd)


def test_the_default_tolerance_goes_by_the_skin_and_not_by_guessed_bones():
    rig = walk()
    bpy.ops.object.mode_set(mode="EDIT")
    for bone in rig.data.edit_bones:
        bone.length *= 100
    bpy.ops.object.mode_set(mode="OBJECT")
    source = mesh_recording(range(1, 61))
    press("clean")
    assert key_count(rig) < 150 and source.moved() < 1.5e-3 * source.size


def test_an_even_scale_is_applied_in_place_though_the_bones_are_rounded(capfd):
    load(shared_file("characters/Wolf.glb"))
    rig = the_rig()
    rig.scale = (0.3,) * 3
    before, keys = skin_in_each_clip(), all_keys()
    press("apply_transform")
    assert rig.scale[:] == (1, 1, 1) and "Uneven" not in said(capfd)
    assert all_keys() == keys and farthest(before, skin_in_each_clip()) < 1e-4 * 2


@pytest.mark.parametrize("moving", [False, True])
def test_nested_scales_end_as_one_in_the_world_and_in_the_file(tmp_path, moving):
    outer = add("Outer", scale=(0.01,) * 3, rotation_euler=(1.57, 0, 0))
    inner = add("Inner", None, outer, scale=(100,) * 3, location=(50, 0, 0))
    box = cube("Box", inner, location=(1, 2, 3))
    camera = add("Camera", bpy.data.cameras.new("Camera"), outer, location=(0, 300, 0))
    for obj in (inner, box, camera) if moving else ():
        key(obj, "location", {1: obj.location[:], 10: (5, 5, 5)})
        key(obj, "rotation_euler", {1: (0, 0, 0), 10: (1, 0, 1)})
    source = mesh_recording(range(1, 11))
    select(outer, inner, box, camera)
    press("apply_transform")
    source.assert_unmoved()
    for obj in (outer, inner, box, camera):
        assert np.linalg.norm(world(obj)[:3, :3], axis=0) == pytest.approx(1, abs=1e-5)
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "nested.glb"), export_cameras=True)
    for node in document(tmp_path / "nested.glb")["nodes"]:
        assert node.get("scale", [1, 1, 1]) == pytest.approx([1, 1, 1], abs=1e-4)
    press("restore")
    source.assert_unmoved()
    assert inner.scale[:] == pytest.approx((100,) * 3)


def test_clips_of_deleted_rigs_are_not_adopted_in_the_wrong_units(tmp_path, capfd):
    store_files(tmp_path, prefix="")
    for name in ("Walk", "Run"):
        load(tmp_path / f"{name}.fbx")
    first, second = sorted((obj for obj in bpy.data.objects if obj.pose), key=lambda o: o.name)
    left = second.animation_data.action
    select(first)
    press("apply_transform")
    bpy.data.objects.remove(second)
    keys = sum(len(curve.keyframe_points) for curve in action_curves(left))
    press("clean", actions="ALL")
    assert keys == sum(len(curve.keyframe_points) for curve in action_curves(left))
    assert "keyed for the units before Apply Transform" in said(capfd)


def test_apply_does_what_it_can_and_names_the_true_cause_for_the_rest(capfd):
    free, shared, body = (cube(name, scale=(2, 2, 2)) for name in ("Free", "Shared", "Body"))
    add("Twin", shared.data)
    select(body)
    bpy.ops.rigidbody.object_add()
    select(free, shared, body)
    press("apply_transform")
    report = said(capfd)
    assert [obj.scale.x for obj in (free, shared, body)] == [1, 2, 2]
    assert '"Shared" shares its data' in report and '"Body" is a rigid body' in report


def test_nothing_to_clean_names_the_next_step(capfd):
    select(still := cube("Still"))
    press("clean")
    assert "Select what is animated" in said(capfd)
    constrain(still, "COPY_LOCATION", target=walk())
    select(still)
    press("clean")
    assert "set Constraints to Bake" in said(capfd)


@pytest.mark.parametrize("space", ["LOCAL", "WORLD"])
def test_each_step_on_a_cached_camera_does_its_job_or_names_the_one_that_does(
    tmp_path, capfd, space
):
    camera = add("Camera", bpy.data.cameras.new("Lens"), add("Group", scale=(0.01,) * 3))
    key(camera, "location", {1: (0, 0, 0), 20: (300, 100, 0)})
    bpy.ops.wm.alembic_export(filepath=str(tmp_path / "shot.abc"), start=1, end=20)
    empty()
    load(tmp_path / "shot.abc")
    camera = next(obj for obj in bpy.data.objects if obj.type == "CAMERA")
    place = world(camera, 12)[:3, 3]
    press("clean")
    assert "set Constraints to Bake" in said(capfd)
    press("apply_transform")
    assert "Re-key it, and apply again" in said(capfd)
    select(camera)
    press("rekey", space=space)
    press("apply_transform")
    assert np.linalg.norm(world(camera, 12)[:3, :3], axis=0) == pytest.approx(1, abs=1e-5)
    assert world(camera)[:3, 3] == pytest.approx(place, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "above"),
    [("maya_game_sausage_7500_binary_combined.fbx", "Armature"), ("CesiumMan.glb", "Node_0")],
)
def test_apply_on_a_skin_names_what_still_turns_or_scales_it(name, above, capfd):
    load(shared_file(name))
    select(mesh := next(obj for obj in bpy.data.objects if obj.find_armature()))
    press("apply_transform")
    told = said(capfd)
    assert f'"{above}"' in told and "select that too" in told
    select(mesh, mesh.parent, bpy.data.objects[above])
    press("apply_transform")
    assert np.allclose(np.array(mesh.matrix_world)[:3, :3], np.eye(3), atol=1e-5)
