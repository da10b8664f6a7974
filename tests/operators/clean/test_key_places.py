"""Where there are no keys to find, they go where an animator would put them."""

import bpy
import numpy as np
import pytest
from bpy_extras.object_utils import world_to_camera_view
from characters import press
from hand_keyed import found_extremes, samples_by_path, seam_kinks
from mathutils import Matrix, Vector
from scenes import (
    Recording,
    add,
    animated_frames,
    bake_keys,
    cube,
    curves,
    go_to,
    key_count,
    key_points,
    kinked_share,
    load,
    play,
    said,
    select,
    shared_file,
    walk,
    waves,
    world,
)


def test_the_clear_peaks_and_dips_of_a_capture_get_level_keys():
    load(shared_file("cmu_01_01.bvh"))
    rig = bpy.context.object
    samples = samples_by_path(curves(rig), animated_frames())
    press("clean")
    found = found_extremes(samples, curves(rig))
    assert len(found) > 500 and np.mean(found) >= 0.9
    knee = curves(rig, 'pose.bones["LeftLeg"].rotation_euler')[0]
    co, left, right = key_points(knee)[:, np.abs(key_points(knee)[0, :, 1]).argmax()]
    assert left[1] == co[1] == right[1]


@pytest.mark.parametrize("style", ["SMOOTH", "POSES"])
def test_a_loop_keeps_its_seam(style):
    box, turn = cube(), np.linspace(0, 2 * np.pi, 41)[:, None]
    swing = np.sin(turn + np.array([0.5, 1.7, 4.0])) + 0.3 * np.sin(3 * turn + 1)
    bake_keys(box, "rotation_euler", 0.5 * swing)
    bake_keys(box, "location", swing + turn * [1, 0, 0])
    select(box)
    press("clean", curves=style, tolerance=0.02)
    assert key_count(box) < 130
    assert seam_kinks(curves(box)) == [False] * 5
    co, left, right = key_points(curves(box, "location")[0])
    first, last = (rise / run for run, rise in (right[0] - co[0], co[-1] - left[-1]))
    assert first == pytest.approx(last, rel=1e-3)


def test_a_short_real_cycle_is_smooth_throughout():
    load(shared_file("Fox.gltf"))
    rig = next(obj for obj in bpy.data.objects if obj.pose)
    play(rig, next(action for action in bpy.data.actions if action.name.startswith("Walk")))
    before = key_count(rig)
    press("clean")
    assert key_count(rig) < 0.7 * before
    assert kinked_share(curves(rig)) <= 0.05 and np.mean(seam_kinks(curves(rig))) <= 0.1


def test_a_hold_has_one_key_at_each_end():
    box, frames = cube(), np.arange(100)[:, None]
    away = np.clip(np.abs(frames - 50) - 15, 0, None) / 35
    bake_keys(box, "location", away**3 * (1 + np.sin(away * 3)) * [3, 0.6, 0.15])
    select(box)
    press("clean", tolerance=0.02)
    for curve in curves(box):
        assert np.diff(key_points(curve)[0, :, 0]).min() > 2


def at_60_fps():
    rig = walk()
    for curve in curves(rig):
        for point in curve.keyframe_points:
            point.co.x = 1 + (point.co.x - 1) / 5 * 2
        curve.update()
    return rig


@pytest.mark.parametrize("constraints", ["KEEP", "BAKE"])
@pytest.mark.parametrize("style", ["FEWEST", "SMOOTH", "POSES"])
def test_whole_frames_holds_the_bound_with_no_key_between_frames(constraints, style):
    rig = at_60_fps()
    source = Recording(range(1, 26))
    press("clean", whole_frames=True, tolerance=0.01, constraints=constraints, curves=style)
    assert not any((key_points(curve)[0, :, 0] % 1).any() for curve in curves(rig))
    assert key_count(rig) < 200 and source.moved() <= 0.01


def test_the_report_names_the_rate_that_a_clip_seems_to_have(capfd):
    at_60_fps()
    press("clean")
    assert "seems to have 60 fps" in said(capfd)


def test_the_slip_of_a_cameras_picture_is_reported_in_pixels(capfd):
    scene = bpy.context.scene
    camera = add("Camera", bpy.data.cameras.new("Camera"))
    camera.data.dof.use_dof, camera.data.dof.focus_distance = True, 5
    bake_keys(camera, "rotation_euler", waves(0, 0.4))
    bake_keys(camera, "location", waves(1))
    in_view = [Vector((x * 1.8, y * 1.0125, -5)) for x in (-1, 0, 1) for y in (-1, 0, 1)]
    points = {f: [Matrix(world(camera, f)) @ p for p in in_view] for f in range(1, 61)}

    def pixels():
        seen = (
            (go_to(f), [world_to_camera_view(scene, camera, p).xy for p in own])[1]
            for f, own in points.items()
        )
        return np.array(list(seen)) * (1920, 1080)

    before = pixels()
    select(camera)
    press("clean", tolerance=0.01)
    claimed = float(said(capfd).split("slips by up to ")[1].split()[0])
    assert claimed == pytest.approx(np.linalg.norm(pixels() - before, axis=-1).max(), rel=0.05)
    assert claimed > 1


def test_a_scaled_strip_is_not_taken_for_another_frame_rate(capfd):
    bake_keys(box := cube(), "location", waves(0))
    action = box.animation_data.action
    play(box, None)
    box.animation_data.nla_tracks.new().strips.new("Sway", 1, action).scale = 1.7
    select(box)
    press("clean", actions="ALL", tolerance=0.002)
    assert "Cleaned" in (words := said(capfd)) and "fps" not in words


def test_a_cycle_on_one_curve_does_not_lengthen_the_others():
    frames = np.arange(25)[:, None]
    bake_keys(
        box := cube(), "scale", 1 + 0.2 * np.sin(0.03 * (frames + 7 * (frames > 12)) + [0, 1, 2])
    )
    bake_keys(box, "location", waves(0)[:25])
    curves(box)[-1].modifiers.new("CYCLES")
    select(box)
    source = Recording(range(1, 80))
    press("clean", tolerance=0.003)
    assert box.animation_data.action.frame_range[:] == (1, 25)
    assert key_count(box) < 75 and source.moved() <= 0.003


@pytest.mark.slow
def test_clips_that_end_between_frames_keep_their_length():
    load(shared_file("characters/Knight.glb"))
    lengths = {action: action.frame_range[:] for action in bpy.data.actions}
    press("clean", actions="ALL")
    assert {action: action.frame_range[:] for action in bpy.data.actions} == lengths
