"""Other bones at rest, while every clip plays as before."""

import bpy
import numpy as np
import pytest
from characters import all_keys, character, each_clip, farthest, press
from commands import symmetrize
from downloads import skin_in_each_clip, the_rig
from hand_keyed import face
from mathutils import Matrix
from scenes import (
    Recording,
    action_curves,
    armature,
    constrain,
    cube,
    curves,
    go_to,
    key,
    load,
    mesh_recording,
    play,
    refused,
    reopen,
    said,
    scene_state,
    select,
    select_bones,
    shared_file,
    skin,
    walk,
)

UP = np.array([0, 0, 0.2])


def upright_bones():
    """As an importer leaves them: the joints are right, and every bone points up."""
    joints = {
        "Hips": (0, 0, 1),
        "Spine": (0, 0.2, 1.5),
        "Leg.L": (0.3, 0, 0.9),
        "Leg.R": (-0.3, 0, 0.9),
        "Foot.L": (0.4, 0.1, 0),
    }
    parents = [None, "Hips", "Hips", "Hips", "Leg.L"]
    rig = armature(
        {n: (head, head + UP, p, {}) for (n, head), p in zip(joints.items(), parents, strict=True)}
    )
    skin(rig)
    for seed, bone in enumerate(rig.pose.bones):
        turns = np.random.default_rng(seed).normal([1, 0, 0, 0], 0.3, (4, 4))
        turns /= np.linalg.norm(turns, axis=1, keepdims=True)
        key(bone, "rotation_quaternion", dict(zip((1, 9, 20, 30), turns, strict=True)))
    key(rig.pose.bones["Hips"], "location", {1: (0, 0, 0), 30: (1, 2, 3)})
    select(rig)
    return rig


def with_props(rig):
    cube("Sword", rig, parent_type="BONE", parent_bone="Leg.L")
    constrain(cube("Hat"), "CHILD_OF", target=rig, subtarget="Spine")
    rig.data.bones["Leg.R"].use_relative_parent = True
    cube("Boot", rig, parent_type="BONE", parent_bone="Leg.R")
    select(rig)
    return rig


def test_bones_point_at_their_children_with_the_same_keys():
    rig = with_props(upright_bones())
    source, keys = mesh_recording(np.arange(1, 30, 0.7)), all_keys()
    bpy.ops.polar.change_rest()
    for curve in curves(rig):
        curve.update()
    source.assert_unmoved()
    bones = rig.data.bones
    for parent, child in (("Hips", "Spine"), ("Leg.L", "Foot.L")):
        assert bones[parent].tail_local[:] == pytest.approx(bones[child].head_local[:], abs=1e-6)
    assert all_keys() == keys


@pytest.mark.parametrize("name", ["Fox.gltf", "CesiumMan.glb", "characters/Wolf.glb"])
@pytest.mark.slow
def test_every_clip_of_a_real_character_plays_as_before(name, capfd):
    load(shared_file(name))
    before, keys = skin_in_each_clip(), all_keys()
    size = np.linalg.norm(np.ptp(next(iter(before.values()))[0], axis=0))
    bpy.ops.polar.change_rest()
    assert "Changed the rest" in said(capfd)
    assert farthest(before, skin_in_each_clip()) < 2e-5 * size and all_keys() <= 1.1 * keys


def test_a_bone_that_a_clip_scales_unevenly_keeps_its_axes(capfd):
    rig = upright_bones()
    key(rig.pose.bones["Leg.L"], "scale", {1: (1, 1, 1), 30: (1, 2, 1)})
    source = mesh_recording(range(1, 31))
    bpy.ops.polar.change_rest()
    source.assert_unmoved()
    assert 'Kept the axes of bone "Leg.L"' in said(capfd)


@pytest.mark.parametrize("mode", ["XYZ", "QUATERNION"])
def test_the_pose_becomes_the_rest_and_the_joints_play_as_before(mode, capfd):
    rig = character(mode=mode)
    bpy.context.scene.unit_settings.system = "NONE"
    go_to(20)
    joints, skins, now = (
        each_clip(rig, watched=["Rig"]),
        each_clip(rig, watched=["Skin"]),
        mesh_recording([20]),
    )
    bpy.ops.polar.change_rest(to="POSE")
    assert farthest(joints, each_clip(rig, watched=["Rig"])) < 2e-5
    now.assert_unmoved()
    for bone in rig.pose.bones:
        assert np.array(bone.matrix_basis) == pytest.approx(np.eye(4), abs=1e-5)
    claimed = float(said(capfd).split("Blended weights")[1].split(" by ")[1].split()[0])
    assert claimed == pytest.approx(farthest(skins, each_clip(rig, watched=["Skin"])), rel=0.25)


def test_shape_keys_survive_a_new_rest_pose():
    rig = walk()
    bpy.data.objects.remove(bpy.data.objects["Skin"])
    blocks = face(rig=rig).data.shape_keys.key_blocks
    go_to(20)
    assert any(block.value > 0.3 for block in blocks)
    now = mesh_recording([20])
    bpy.ops.polar.change_rest(to="POSE")
    now.assert_unmoved()
    assert len(blocks) == 9
    assert np.array(rig.pose.bones[1].matrix_basis) == pytest.approx(np.eye(4), abs=1e-5)


@pytest.mark.parametrize("to", ["CHILDREN", "POSE"])
def test_restore_brings_back_bones_skin_and_keys_and_corrects_a_later_clip(tmp_path, to):
    rig = with_props(upright_bones())
    go_to(12)
    source, before = Recording(range(1, 31)), scene_state()["actions"]
    bpy.ops.polar.change_rest(to=to)
    first = rig.animation_data.action
    first.use_fake_user = True
    play(rig, None)
    key(rig.pose.bones["Leg.L"], "rotation_quaternion", {1: (1, 0, 0, 0), 10: (0.8, 0.6, 0, 0)})
    later = Recording(range(1, 11), ["Sword"])
    reopen(tmp_path)
    press("restore")
    later.assert_unmoved()
    play(the_rig(), bpy.data.actions[next(iter(before))])
    source.assert_unmoved()
    assert scene_state()["actions"]["RigAction"][1:] == before["RigAction"][1:]


@pytest.mark.parametrize("to", ["POSE", "CHILDREN"])
@pytest.mark.parametrize("edit", ["roll", "symmetrize"])
def test_restore_after_a_change_in_edit_mode_brings_the_skin_back(to, edit, capfd):
    rig = upright_bones()
    go_to(9)
    source = mesh_recording(range(1, 31))
    bpy.ops.polar.change_rest(to=to)
    if edit == "roll":
        bpy.ops.object.mode_set(mode="EDIT")
        rig.data.edit_bones["Leg.L"].roll += 0.5
        bpy.ops.object.mode_set(mode="OBJECT")
    else:
        symmetrize(rig)
    press("restore")
    assert 'Your changes to bone "Leg.' in said(capfd)
    source.assert_unmoved()


def test_restore_follows_bones_that_were_renamed_between_steps(tmp_path):
    rig = upright_bones()
    for curve in curves(rig):
        curve.mute = "Spine" in curve.data_path
    go_to(9)
    source = mesh_recording(range(1, 31))
    bpy.ops.polar.change_rest(to="POSE")
    rig.data.bones["Spine"].name = "Back"
    bpy.ops.polar.root_motion()
    for old, new in (("Hips", "Pelvis"), ("Root", "Base"), ("Back", "Chest")):
        rig.data.bones[old].name = new
    reopen(tmp_path)
    press("restore")
    press("restore")
    source.assert_unmoved()
    assert set(the_rig().data.bones.keys()) == {"Pelvis", "Chest", "Leg.L", "Leg.R", "Foot.L"}
    assert not any(bone.keys() for bone in the_rig().pose.bones)


def test_a_constraint_or_driver_that_relies_on_the_axes_is_named():
    rig = upright_bones()
    limit = constrain(rig.pose.bones["Leg.L"], "LIMIT_ROTATION")
    refused('"Limit Rotation" of bone "Leg.L"', bpy.ops.polar.change_rest)
    rig.pose.bones["Leg.L"].constraints.remove(limit)
    variable = cube().driver_add("location", 0).driver.variables.new()
    variable.type = "TRANSFORMS"
    variable.targets[0].id, variable.targets[0].bone_target = rig, "Leg.L"
    select(rig)
    refused('driver of location on "Cube"', bpy.ops.polar.change_rest)


def test_a_pose_with_uneven_scale_is_refused():
    upright_bones().pose.bones["Spine"].scale = 1, 2, 1
    refused('Clear that of bone "Spine"', bpy.ops.polar.change_rest, to="POSE")


def test_a_clip_that_leaves_a_posed_bone_unkeyed_plays_as_before():
    load(shared_file("characters/Wolf.glb"))
    rig = the_rig()
    go_to(5)

    def joints():
        found = []
        for action in bpy.data.actions:
            play(rig, action)
            for bone in rig.pose.bones:
                bone.matrix_basis = Matrix()
            found.append(Recording([3, 9], [rig.name]).points)
        return np.array(found)

    active, before = rig.animation_data.action, joints()
    play(rig, active)
    for bone in rig.pose.bones:
        bone.matrix_basis = Matrix()
    go_to(5)
    bpy.ops.polar.change_rest(to="POSE")
    assert np.abs(joints() - before).max() < 1e-4


def test_restore_works_from_pose_mode():
    rig = upright_bones()
    select_bones(rig, "Hips")
    source = Recording([1, 9])
    bpy.ops.polar.change_rest()
    assert source.moved() > 0.1
    press("restore")
    source.assert_unmoved()


@pytest.mark.slow
def test_each_step_says_what_is_left_to_do_after_clean_up(capfd):
    load(shared_file("characters/Wolf.glb"))
    select(the_rig())
    press("clean", actions="ALL")
    cleaned = sum(len(c.keyframe_points) for a in bpy.data.actions for c in action_curves(a))
    press("change_rest", to="CHILDREN")
    assert f"in place of {cleaned:,}. Press Clean Up" in said(capfd)
    press("restore", actions="ALL")
    assert "Press Restore again" in said(capfd)
    press("restore", actions="ALL")
    text = said(capfd)
    assert 'bones in "Attack", "' in text and "again" not in text
