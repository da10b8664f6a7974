"""The three kinds of curves, a range of frames, the preview, and the animation editors."""

import re
from contextlib import closing, contextmanager

import bpy
import numpy as np
import pytest
from characters import press
from polar_transform.operators.clean.job import clean
from polar_transform.operators.clean.options import CleanOptions
from polar_transform.operators.clean.preview import Preview
from polar_transform.operators.clean.preview_operator import distance_from
from polar_transform.operators.scene.steps import run
from polar_transform.operators.scene.targets import selected_targets
from scenes import (
    Recording,
    animated_frames,
    case_a,
    cube,
    curves,
    key,
    key_count,
    key_points,
    keyed_frames,
    kinked_share,
    kinks,
    load,
    scene_state,
    select,
    shared_file,
)

FRAMES = np.arange(1, 121)
KINDS = ["FEWEST", "SMOOTH", "POSES"]
BOUND = 1.0001


def rising(heights, name="Cube"):
    box = cube(name)
    key(box, "location", {int(f): (0, 0, z) for f, z in zip(FRAMES, heights, strict=True)})
    for curve in curves(box):
        for point in curve.keyframe_points:
            point.interpolation = "LINEAR"
    select(box)
    return box


def swaying(name="Cube"):
    box = rising(np.sin(FRAMES / 9), name)
    box.rotation_mode = "QUATERNION"
    key(
        box, "rotation_quaternion", {int(f): (np.cos(f / 30), np.sin(f / 30), 0, 0) for f in FRAMES}
    )
    return box


def height(box):
    return next(c for c in curves(box) if (c.data_path, c.array_index) == ("location", 2))


def all_keys(obj):
    return [key_points(curve)[0].tolist() for curve in curves(obj)]


@pytest.mark.parametrize("name", ["CesiumMan.glb", "Fox.gltf"])
def test_real_characters_get_smooth_curves_and_whole_poses(name):
    load(shared_file(name))
    (rig,) = (obj for obj in bpy.data.objects if obj.pose)
    source, frames = Recording(animated_frames()), {}
    tolerance = 0.002 * source.size
    for kind in ("SMOOTH", "POSES"):
        press("clean", tolerance=tolerance, curves=kind)
        assert source.moved() <= BOUND * tolerance
        assert kinked_share(curves(rig)) <= 0.05
        frames[kind] = keyed_frames(curves(rig))
    assert len(frames["POSES"]) <= 0.6 * len(frames["SMOOTH"])
    assert all(keyed_frames([curve]) in (set(), frames["POSES"]) for curve in curves(rig))


@pytest.mark.parametrize("kind", ["SMOOTH", "POSES"])
def test_handles_break_only_at_a_bounce(kind):
    box = rising(np.abs(np.sin((FRAMES - 1) * np.pi / 40)))
    press("clean", tolerance=0.005, curves=kind)
    inner = key_points(height(box))[0, 1:-1, 0]
    assert inner[kinks(height(box))].tolist() == [41, 81]
    assert len(inner) <= 8
    assert min(map(height(box).evaluate, np.arange(1, 120, 0.1))) >= -1e-6


def test_a_wave_is_keyed_at_its_extremes_with_aligned_handles():
    box = rising(np.cos((FRAMES - 1) * np.pi / 17))
    press("clean", tolerance=0.01)
    assert key_points(height(box))[0, :, 0].tolist() == list(range(1, 121, 17))
    assert {point.handle_left_type for point in height(box).keyframe_points} == {"ALIGNED"}


@pytest.mark.parametrize("kind", ["SMOOTH", "POSES"])
def test_a_hold_stays_flat_and_nothing_overshoots_it(kind):
    eased = np.interp(FRAMES, [1, 40, 80, 120], [0, 1, 1, 0])
    box = rising(3 * eased**2 - 2 * eased**3)
    press("clean", tolerance=0.02, curves=kind)
    between = np.arange(1, 120, 0.25)
    played = np.array([height(box).evaluate(frame) for frame in between])
    assert played[(between >= 40) & (between <= 80)] == pytest.approx(1, abs=1e-6)
    assert played.max() <= 1 + 1e-6
    assert len(height(box).keyframe_points) <= 6


@pytest.mark.parametrize("kind", KINDS)
def test_cuts_stay_sharp_and_constant_keys_constant(kind):
    box = rising(np.sin(FRAMES / 20) + 5 * (FRAMES > 40) + 5 * (FRAMES > 80))
    height(box).keyframe_points[79].interpolation = "CONSTANT"
    source = Recording([*FRAMES, 80.5, 80.9])
    press("clean", tolerance=0.01, curves=kind)
    assert source.moved() <= BOUND * 0.01
    assert len(height(box).keyframe_points) < 16
    assert height(box).evaluate(40) <= height(box).evaluate(40.5) <= height(box).evaluate(41)


@pytest.mark.parametrize("options", [{}, {"constraints": "BAKE", "backup": "ACTION"}])
@pytest.mark.parametrize("kind", KINDS)
def test_a_range_leaves_the_keys_outside_and_joins_them_smoothly(kind, options):
    box = swaying()
    source, before = Recording(FRAMES), all_keys(box)
    press("clean", tolerance=0.005, curves=kind, frame_start=30, frame_end=90, **options)
    assert source.moved() <= BOUND * 0.005
    for old, new in zip(before, all_keys(box), strict=True):
        assert [k for k in new if not 30 < k[0] < 90] == [k for k in old if not 30 < k[0] < 90]
    inner = key_points(height(box))[0, 1:-1, 0]
    assert ((inner > 30) & (inner < 90)).sum() < 10
    assert not kinks(height(box))[np.isin(inner, (30, 90))].any()


@pytest.mark.parametrize(
    "heights",
    [
        np.sin(FRAMES / 9) + 5 * (FRAMES >= 20),
        np.minimum(FRAMES, 20) / 5,
        np.abs(np.sin((FRAMES - 20) / 9)),
    ],
    ids=["cut", "hold", "bounce"],
)
def test_a_range_may_start_on_a_corner(heights):
    rising(heights)
    source = Recording(np.arange(18, 23, 0.25))
    press("clean", tolerance=0.005, frame_start=20, frame_end=40)
    assert source.moved() <= BOUND * 0.005


def test_a_range_leaves_an_euler_flip_where_it_is():
    box = cube()
    key(
        box,
        "rotation_euler",
        {f: (0, 0, (f / 6 + np.pi) % (2 * np.pi) - np.pi) for f in range(1, 50)},
    )
    select(box)
    source = Recording(np.arange(22, 45, 0.5))
    press("clean", tolerance=0.005, frame_start=10, frame_end=40)
    assert source.moved() <= BOUND * 0.005


def test_poses_keep_one_curves_hold_while_another_moves():
    box = rising(np.interp(FRAMES, [1, 15, 40, 120], [0, 1, 1, 3]) ** 2)
    key(box, "location", {int(f): (np.sin(f / 7), 0, height(box).evaluate(f)) for f in FRAMES})
    press("clean", tolerance=0.05, curves="POSES")
    assert [height(box).evaluate(f) for f in range(15, 41)] == pytest.approx([1] * 26, abs=1e-6)


def test_ranges_add_up_and_a_whole_run_still_starts_from_the_source():
    box = swaying()
    source, before = Recording(FRAMES), all_keys(box)
    press("clean", tolerance=0.2, frame_end=50)
    press("clean", tolerance=0.01, frame_end=50)
    assert source.moved() <= BOUND * 0.01
    first = [k for k in key_points(height(box))[0].tolist() if k[0] <= 50]
    press("clean", tolerance=0.2, frame_start=70)
    assert key_points(height(box))[0].tolist()[: len(first)] == first
    press("clean", tolerance=0.001)
    assert source.moved() <= BOUND * 0.001
    press("restore")
    assert all_keys(box) == before


def test_a_range_of_a_constrained_object_is_baked_in_place():
    leader, box = swaying("Leader"), cube()
    box.constraints.new("COPY_LOCATION").target = leader
    select(box)
    source = Recording(FRAMES)
    press("clean", tolerance=0.01, constraints="BAKE", frame_start=30, frame_end=90)
    assert source.moved() <= BOUND * 0.01
    assert len(height(box).keyframe_points) < 75


def test_a_backward_range_is_refused_and_an_empty_one_changes_nothing():
    swaying()
    before = scene_state()
    with pytest.raises(RuntimeError, match="must end after it starts"):
        press("clean", frame_start=50, frame_end=20)
    press("clean", frame_start=500, frame_end=600)
    assert scene_state() == before


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
@pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
def test_rekey_ends_in_few_smooth_keys(stretch, backup):
    child = case_a()[1]
    key(child, "rotation_euler", {1: (0, 0, 0.3), 120: (0.5, 0.2, 1.3)})
    select(child)
    source, before, counts = Recording(FRAMES, [child.name]), scene_state(), []
    for tolerance in (0.05, 0.002):
        press("rekey", space="WORLD", stretch=stretch, backup=backup, tolerance=tolerance, step=3)
        assert source.moved() <= BOUND * tolerance + 1e-5 * source.size
        own = [curve for obj in bpy.data.objects for curve in curves(obj)]
        counts.append(max(len(curve.keyframe_points) for curve in own))
        assert kinked_share(own) <= 0.05
        # The curves of helper parents have no backup of their own to start from.
        if stretch == "HIERARCHY" or len(counts) == 2:
            press("restore")
    assert counts[0] < counts[1] < 20
    assert scene_state() == before


def previewing(preview, **options):
    options = CleanOptions(
        **{"backup": "HIDDEN", "constraints": "KEEP", "curves": "SMOOTH"} | options
    )
    return closing(clean(bpy.context, selected_targets(bpy.context), options, preview))


def until_shown(steps, preview):
    next(steps)
    while not preview.waiting:
        next(steps)


@pytest.mark.parametrize("options", [{}, {"constraints": "BAKE", "backup": "ACTION"}])
def test_the_preview_follows_the_tolerance_and_cancels_without_a_trace(options):
    box, preview, counts, frames = swaying(), Preview(), [], []
    before = scene_state()
    with previewing(preview, **options) as steps:
        until_shown(steps, preview)
        bpy.app.handlers.frame_change_pre.append(note := lambda *_: frames.append(1))
        for preview.tolerance in (0.0001, 0.1):
            until_shown(steps, preview)
            counts.append(key_count(box))
            while "about" in preview.status:
                next(steps)
            assert f"to {key_count(box)} keys" in preview.status
        bpy.app.handlers.frame_change_pre.remove(note)
    assert counts[0] > 1.5 * counts[1]
    assert not frames, "it sampled again"
    assert scene_state() == before


def test_the_previews_count_never_rises_as_the_tolerance_loosens():
    load(shared_file("CesiumMan.glb"))
    preview, counts = Preview(), []
    with previewing(preview) as steps:
        while "Largest" not in preview.status:
            next(steps)
        for _ in range(8):
            counts.append(int(re.search(r"([\d,]+) keys", preview.status)[1].replace(",", "")))
            preview.tolerance *= 1.3
            until_shown(steps, preview)
    assert counts == sorted(counts, reverse=True)
    assert counts[-1] < 0.9 * counts[0]


def test_a_drag_refits_the_frames_in_view_and_a_pause_the_rest():
    box, preview = swaying(), Preview(tolerance=1e-4, view=(20, 60))
    source = Recording(range(20, 61))

    def keys_in(first, last):
        return [tuple(p.co) for p in height(box).keyframe_points if first <= p.co.x <= last]

    with previewing(preview) as steps:
        until_shown(steps, preview)
        in_view, beyond = keys_in(20, 60), keys_in(63, 200)
        preview.tolerance = 0.05
        until_shown(steps, preview)
        assert keys_in(63, 200) == beyond and len(keys_in(20, 60)) < len(in_view)
        assert 1e-4 < source.moved() <= 0.05
        while "about" in preview.status:
            next(steps)
        assert len(keys_in(63, 200)) < len(beyond)


@pytest.mark.parametrize(
    ("unit", "typed", "distance"),
    [
        ("METERS", "2mm", 0.002),
        ("METERS", "0.5", 0.5),
        ("CENTIMETERS", "3", 0.03),
        ("METERS", "0", None),
        ("METERS", "2x", None),
    ],
)
def test_the_preview_reads_a_typed_distance(unit, typed, distance):
    bpy.context.scene.unit_settings.length_unit = unit
    assert distance_from(typed) == pytest.approx(distance)


def test_confirming_the_preview_gives_what_clean_up_gives():
    box, preview = swaying(), Preview()
    press("clean", tolerance=0.02)
    wanted = all_keys(box)
    press("clean")
    with previewing(preview) as steps:
        until_shown(steps, preview)
        preview.tolerance, preview.confirmed = 0.02, True
        assert "tolerance 2 cm" in run(steps).summary
    assert all_keys(box) == wanted


@contextmanager
def in_editor(kind):
    window = bpy.context.window_manager.windows[0]
    area = window.screen.areas[0]
    area.type = kind
    with bpy.context.temp_override(window=window, area=area):
        yield


@pytest.mark.parametrize("kind", ["GRAPH_EDITOR", "DOPESHEET_EDITOR"])
def test_the_editors_clean_the_selected_channels_over_the_selected_keys(kind):
    boxes = swaying("One"), swaying("Two")
    select(*boxes)
    for box in boxes:
        for curve in curves(box):
            curve.select = curve == height(boxes[0])
            for point in curve.keyframe_points:
                point.select_control_point = 30 <= point.co.x <= 90
    before = all_keys(boxes[1])
    for tolerance in (0.1, 0.001):
        with in_editor(kind):
            press("clean", channels=True, tolerance=tolerance)
    assert all_keys(boxes[1]) == before
    assert [old == new for old, new in zip(before, all_keys(boxes[0]), strict=True)].count(
        False
    ) == 1
    frames = keyed_frames([height(boxes[0])])
    assert frames >= {*range(1, 31), *range(90, 121)}
    assert len(frames) < 75
    assert max(abs(height(boxes[0]).evaluate(f) - np.sin(f / 9)) for f in FRAMES) <= 0.001
    for curve in curves(boxes[0]):
        assert curve.select == (curve == height(boxes[0]))
        assert all(p.select_control_point == (30 <= p.co.x <= 90) for p in curve.keyframe_points)


def test_with_all_keys_selected_the_preview_range_counts():
    box, scene = swaying(), bpy.context.scene
    scene.use_preview_range, scene.frame_preview_end, scene.frame_preview_start = True, 120, 60
    for curve in curves(box):
        curve.keyframe_points.foreach_set("select_control_point", [True] * len(FRAMES))
    with in_editor("GRAPH_EDITOR"):
        press("clean", channels=True)
    assert set(range(1, 61)) < keyed_frames([height(box)])
    assert len(height(box).keyframe_points) < 70
    with pytest.raises(RuntimeError, match="needs the Graph Editor"):
        press("clean", channels=True)
