"""Moving a character's travel to a root bone, or taking it away."""

import re

import bpy
import numpy as np
import pytest
from characters import all_keys, farthest, press
from downloads import skin_in_each_clip, the_rig, travelling_fox
from scenes import (
    Recording,
    constrain,
    cube,
    curves,
    go_to,
    key,
    key_count,
    limb,
    load,
    play,
    refused,
    reopen,
    said,
    scene_state,
    select,
    shared_file,
    skin,
)


def place(bone, frame):
    go_to(frame)
    return np.array((bone.id_data.matrix_world @ bone.matrix).translation)


def hand_keyed_walker():
    rig = limb(("Hips", "Spine", "Head"))
    skin(rig)
    hips = rig.pose.bones["Hips"]
    key(hips, "location", {1: (0, 0, 0), 12: (1, 2, 0.3), 25: (3, 3, 0), 40: (4, 7, 0.2)})
    key(hips, "rotation_quaternion", {1: (1, 0, 0, 0), 40: (0.6, 0, 0, 0.8)})
    select(rig)
    return rig


@pytest.mark.parametrize("turn", [False, True])
def test_the_root_travels_under_the_hips_and_the_skin_stays(turn):
    rig = travelling_fox()
    before, count = skin_in_each_clip(), len(rig.pose.bones)
    bpy.ops.polar.root_motion(turn=turn)
    assert farthest(before, skin_in_each_clip()) < 1e-5 * 1.7
    play(rig, bpy.data.actions["Run"])
    root, hips = rig.pose.bones["_rootJoint"], rig.pose.bones["b_Hip_01"]
    assert len(rig.pose.bones) == count
    assert np.linalg.norm(place(root, 20) - place(root, 0)) > 1.5
    for frame in (0, 7, 20):
        assert place(root, frame) == pytest.approx([*place(hips, frame)[:2], 0], abs=1e-5)


def test_a_root_is_made_where_there_is_none_and_few_keys_stay_few(capfd):
    rig = hand_keyed_walker()
    prop = cube("Prop", rig, parent_type="BONE", parent_bone="Hips")
    source = Recording(np.arange(1, 40, 0.5), ["Skin", prop.name])
    select(bpy.data.objects["Skin"])
    bpy.ops.polar.root_motion()
    source.assert_unmoved()
    assert rig.data.bones["Hips"].parent.name == "Root" and key_count(rig) <= 32
    assert place(rig.pose.bones["Root"], 40)[:2] == pytest.approx(
        place(rig.pose.bones["Hips"], 40)[:2], abs=1e-5
    )
    bpy.ops.polar.root_motion()
    assert "Nothing to do" in said(capfd)


def test_the_root_takes_the_heading():
    rig = hand_keyed_walker()
    source = Recording(range(1, 41), ["Skin"])
    bpy.ops.polar.root_motion(turn=True)
    source.assert_unmoved()
    go_to(40)
    x, y, z = rig.pose.bones["Root"].matrix.to_euler()
    assert (x, y) == pytest.approx((0, 0), abs=1e-6) and z > 1.5


def test_a_capture_gets_a_root():
    load(shared_file("cmu_01_01.bvh"))
    rig, frames = the_rig(), range(1, 2700, 300)
    before = [place(rig.pose.bones["Head"], frame) for frame in frames]
    bpy.ops.polar.root_motion(turn=True)
    after = [place(rig.pose.bones["Head"], frame) for frame in frames]
    assert np.abs(np.subtract(after, before)).max() < 3e-4
    assert np.ptp([place(rig.pose.bones["Root"], frame) for frame in frames], axis=0).max() > 30


@pytest.mark.parametrize("extracted", [False, True])
def test_in_place_keeps_the_sway_and_the_loop_and_gives_the_speed(capfd, extracted):
    rig = travelling_fox()
    bpy.context.scene.unit_settings.system = "NONE"
    play(rig, bpy.data.actions["Walk"])
    hips, frames = rig.pose.bones["b_Hip_01"], np.arange(18)
    before = np.array([place(hips, frame) for frame in frames])
    if extracted:
        bpy.ops.polar.root_motion()
    bpy.ops.polar.root_motion(mode="IN_PLACE")
    after = np.array([place(rig.pose.bones["b_Hip_01"], frame) for frame in frames])
    assert after == pytest.approx(before + frames[:, None] * [0, 0.03, 0], abs=1e-5)
    assert after[0] == pytest.approx(after[-1], abs=1e-5)
    assert '"Walk" 0.72/s' in said(capfd)


@pytest.mark.parametrize("mode", ["EXTRACT", "IN_PLACE"])
def test_restore_takes_it_back_after_clean_up_and_reopening(tmp_path, mode):
    hand_keyed_walker()
    before = scene_state()
    bpy.ops.polar.root_motion(mode=mode, turn=True)
    keys = all_keys()
    press("clean", tolerance=0.05)
    assert all_keys() < keys
    reopen(tmp_path)
    press("restore")
    press("restore")
    assert scene_state() == before


def test_restore_gives_a_later_clip_its_travel_back_on_the_hips():
    rig = hand_keyed_walker()
    bpy.ops.polar.root_motion()
    rig.animation_data.action.use_fake_user = True
    play(rig, None)
    key(rig.pose.bones["Root"], "location", {1: (0, 0, 0), 10: (5, 0, 0)})
    source = Recording(range(1, 11), ["Skin"])
    press("restore")
    assert "Root" not in rig.pose.bones and all("Hips" in c.data_path for c in curves(rig))
    source.assert_unmoved()


def test_a_constraint_that_reads_the_root_is_named():
    rig = travelling_fox()
    constrain(cube(), "COPY_ROTATION", target=rig, subtarget="_rootJoint")
    select(rig)
    refused('"Copy Rotation" of "Cube"', bpy.ops.polar.root_motion)


def test_in_place_leaves_a_slow_sway_that_ends_where_it_starts(capfd):
    skin(rig := limb(("Hips", "Spine", "Head")))
    key(rig.pose.bones["Hips"], "location", {1: (0, 0, 0), 100: (0.05, 0, 0), 200: (0, 0, 0)})
    select(rig)
    source = Recording(range(1, 201, 10), ["Skin"])
    bpy.ops.polar.root_motion(mode="IN_PLACE")
    assert "Nothing to do" in said(capfd)
    source.assert_unmoved()


def test_restore_keeps_a_change_to_a_bone_that_root_motion_did_not_touch(capfd):
    rig = hand_keyed_walker()
    bpy.ops.polar.root_motion()
    bpy.ops.object.mode_set(mode="EDIT")
    rig.data.edit_bones["Head"].length = 7
    bpy.ops.object.mode_set(mode="OBJECT")
    press("restore")
    assert "Root" not in rig.data.bones and rig.data.bones["Head"].length == pytest.approx(7)
    assert "Your changes" not in said(capfd)


@pytest.mark.parametrize(
    ("name", "planted", "changed"),
    [
        ("characters/Wolf.glb", "Eating", True),
        ("maya_game_sausage_7500_binary_combined.fbx", "deform", False),
    ],
)
def test_in_place_never_stretches_the_skin_of_a_real_file(name, planted, changed, capfd):
    load(shared_file(name))
    select(the_rig())
    before = skin_in_each_clip()
    bpy.ops.polar.root_motion(mode="IN_PLACE")
    shifts = [points - before[clip] for clip, points in skin_in_each_clip().items()]
    assert max(np.ptp(shift, axis=1).max() for shift in shifts) < 1e-4
    assert (max(np.abs(shift).max() for shift in shifts) > 1e-6) == changed
    assert re.search(f'Left ".*{planted}.*" alone', said(capfd))
