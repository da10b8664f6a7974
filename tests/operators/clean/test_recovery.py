"""The animator's keys come back out of a bake."""

import bpy
import numpy as np
import pytest
from characters import press
from hand_keyed import bake_in_place, baked_robot, keyed_limb, moving_keys, score, through_file
from scenes import (
    Recording,
    animated_frames,
    bake_keys,
    cube,
    curves,
    key,
    key_count,
    key_points,
    keyed_frames,
    load,
    said,
    select,
    shared_file,
    walk,
)


def moving(obj):
    return [curve for curve in curves(obj) if np.ptp(key_points(curve)[0, :, 1]) > 1e-4]


@pytest.mark.parametrize("style", ["FEWEST", "SMOOTH", "POSES"])
@pytest.mark.parametrize("kind", ["glb", "fbx"])
def test_ten_poses_come_back_from_a_file(tmp_path, capfd, style, kind):
    rig = keyed_limb(seed=1)
    keyed = moving_keys(rig.animation_data.action)
    options = {"bake_anim_simplify_factor": 0} if kind == "fbx" else {}
    rig = through_file(tmp_path / f"arm.{kind}", **options)
    source = Recording(animated_frames())
    press("clean", curves=style)
    found = score([(keyed, moving_keys(rig.animation_data.action))])
    assert 0.95 <= found.keys <= 1.05 and found.on_frames == 1
    assert "of the animator's own keys" in said(capfd)
    source.assert_unmoved()


def test_most_keys_come_back_though_the_fbx_exporter_has_simplified_them(tmp_path):
    rig = keyed_limb(seed=0)
    keyed = moving_keys(rig.animation_data.action)
    rig = through_file(tmp_path / "arm.fbx")
    press("clean")
    found = score([(keyed, moving_keys(rig.animation_data.action))])
    assert found.keys <= 1.25 and found.on_frames >= 0.75


@pytest.mark.parametrize("mode", ["QUATERNION", "XYZ"])
@pytest.mark.parametrize("smoothing", ["CONT_ACCEL", "NONE"])
def test_an_edit_bends_recovered_curves_as_it_would_the_animators(mode, smoothing):
    def edited(rig):
        for curve in moving(rig):
            next(p for p in curve.keyframe_points if p.co.x == frame).co.y += 0.2
            curve.update()
        return Recording(np.arange(1, bpy.context.scene.frame_end, 1.5))

    def keyed():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        rig = keyed_limb(seed=4, mode=mode, holds=0)
        for curve in curves(rig):
            curve.auto_smoothing = smoothing
            curve.update()
        return rig

    frame = sorted(keyed_frames(curves(rig := keyed())))[4]
    wanted = edited(rig).points
    bake_in_place((rig := keyed()).animation_data.action)
    for curve in curves(rig):
        curve.auto_smoothing = "CONT_ACCEL"
    press("clean")
    assert {p.handle_left_type for c in moving(rig) for p in c.keyframe_points} == {"AUTO_CLAMPED"}
    assert np.abs(edited(rig).points - wanted).max() < 1e-4


@pytest.mark.parametrize("interpolation", ["LINEAR", "CONSTANT"])
def test_straight_and_stepped_keys_come_back_as_such(interpolation):
    rig = keyed_limb(seed=2, mode="XYZ", interpolation=interpolation, holds=0)
    keyed = moving_keys(rig.animation_data.action)
    source = Recording(np.arange(1, bpy.context.scene.frame_end, 0.5))
    bake_in_place(rig.animation_data.action)
    press("clean")
    assert moving_keys(rig.animation_data.action) == keyed
    assert {p.interpolation for c in moving(rig) for p in c.keyframe_points[:-1]} == {interpolation}
    source.assert_unmoved()


def test_handles_that_were_set_by_hand_come_back():
    box = cube()
    key(box, "location", {1: (0, 0, 4), 13: (1, 0, 0), 22: (3, 0, 2), 34: (4, 0, 0), 50: (6, 0, 1)})
    for point in curves(box)[2].keyframe_points[:][1::2]:
        point.handle_left_type = point.handle_right_type = "FREE"
        point.handle_left.y, point.handle_right.y = 1.5, 1.0
    keyed, source = moving_keys(box.animation_data.action), Recording(np.arange(1, 50, 0.5))
    bake_in_place(box.animation_data.action)
    select(box)
    press("clean")
    assert moving_keys(box.animation_data.action) == keyed
    source.assert_unmoved()


def test_one_curve_may_hold_an_animators_keys_and_a_capture():
    box, poses = cube(), {1: 0, 12: 2, 20: -1, 35: 1, 47: 3, 60: 0}
    key(box, "location", {frame: (x, 0, 0) for frame, x in poses.items()})
    keyed = [curves(box)[0].evaluate(frame) for frame in range(1, 61)]
    captured = np.sin(np.arange(1, 120) / 9) + np.random.default_rng(0).normal(0, 5e-4, 119)
    bake_keys(box, "location", [(x, 0, 0) for x in (*keyed, *captured)])
    source = Recording(range(1, 180))
    select(box)
    press("clean", tolerance=0.005)
    frames = key_points(curves(box)[0])[0, :, 0]
    assert frames[frames <= 60].tolist() == list(poses)
    assert 3 < (frames > 60).sum() < 25
    assert source.moved() <= 0.005


def test_no_keys_are_claimed_in_motion_that_nobody_keyed(capfd):
    rig = walk()
    press("clean")
    assert key_count(rig) < 150
    assert "animator" not in said(capfd)


@pytest.mark.parametrize("order", ["XYZ", "ZXY", "YZX"])
@pytest.mark.parametrize("options", [{"constraints": "BAKE"}, {"rotation": "EULER"}])
def test_euler_keys_and_their_order_are_found_under_quaternions(tmp_path, order, options):
    keyed = moving_keys(keyed_limb(seed=3, mode=order).animation_data.action)
    rig = through_file(tmp_path / "arm.glb")
    source = Recording(animated_frames())
    press("clean", **options)
    assert {bone.rotation_mode for bone in rig.pose.bones} == {order}
    found = score([(keyed, moving_keys(rig.animation_data.action))])
    assert found.keys <= 1 and found.on_frames == 1
    source.assert_unmoved()


def test_keep_says_what_euler_keys_would_save(tmp_path, capfd):
    keyed_limb(seed=3, mode="ZXY")
    rig = through_file(tmp_path / "arm.glb")
    press("clean")
    with_quaternions, report = key_count(rig), said(capfd)
    assert {bone.rotation_mode for bone in rig.pose.bones} == {"QUATERNION"}
    press("clean", rotation="EULER")
    claimed = int(report.split("would save ")[1].split()[0])
    assert claimed == pytest.approx(with_quaternions - key_count(rig), abs=20) and claimed > 100


def test_quaternion_keys_stay_quaternions_in_a_bake(tmp_path):
    keyed_limb(seed=3)
    rig = through_file(tmp_path / "arm.glb")
    press("clean", constraints="BAKE")
    assert {bone.rotation_mode for bone in rig.pose.bones} == {"QUATERNION"}
    assert key_count(rig) <= 165


def test_a_capture_is_not_taken_for_an_animators_work(capfd):
    load(shared_file("cmu_01_01.bvh"))
    press("clean", frame_start=300, frame_end=500)
    report = said(capfd)
    assert "Cleaned" in report and "animator" not in report


@pytest.mark.slow
@pytest.mark.skipif(bpy.app.version[:2] != (4, 5), reason="it takes a minute, so once will do")
def test_the_clips_of_a_real_character_come_back():
    keyed = baked_robot()
    press("clean", actions="ALL")
    found = score([(own, moving_keys(bpy.data.actions[name])) for name, own in keyed.items()])
    assert found.keys <= 1.05 and found.on_frames >= 0.75


@pytest.mark.parametrize("style", ["FEWEST", "SMOOTH", "POSES"])
@pytest.mark.parametrize("interpolation", ["BEZIER", "LINEAR"])
def test_a_baked_cycle_that_repeats_comes_back(style, interpolation):
    box, poses = cube(), {1: (0, 0, 0), 9: (1, 2, 3), 22: (-2, 1, 1), 33: (0, 0, 0)}
    key(box, "location", poses, interpolation)
    bake_in_place(box.animation_data.action)
    for curve in curves(box):
        curve.modifiers.new("CYCLES")
    source = Recording(range(1, 120))
    select(box)
    press("clean", curves=style)
    assert keyed_frames(curves(box)) == poses.keys()
    source.assert_unmoved()


def test_blender_working_out_the_handles_again_is_no_edit(capfd):
    rig = walk()
    source = Recording(range(1, 61))
    press("clean", tolerance=0.02)
    for curve in curves(rig):
        curve.update()
    press("clean", tolerance=0.002)
    assert source.moved() <= 0.002
