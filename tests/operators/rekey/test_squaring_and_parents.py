"""Re-key between frames, Make Square, a new parent, and scenes of many still parts."""

import bpy
import numpy as np
import pytest
from characters import press
from mathutils import Euler
from scenes import (
    Recording,
    add,
    case_a,
    cube,
    helpers,
    key,
    key_frames,
    radians,
    refused,
    said,
    select,
    select_all,
    select_bones,
    walk,
    world,
)


def shear(obj, frame=None):
    axes = world(obj, frame)[:3, :3]
    axes /= np.linalg.norm(axes, axis=0)
    return np.abs(axes.T @ axes - np.eye(3)).max()


def spinning(degrees_per_frame, name="Cube"):
    box = cube(name, add("Hull", scale=(2, 1, 1)))
    key(box, "rotation_euler", {1: (0, 0, 0), 11: radians(0, 0, 10 * degrees_per_frame)}, "LINEAR")
    return box


@pytest.mark.parametrize("speed", [45, 90, 110])
def test_a_fast_spin_is_right_between_frames_and_slow_motion_gets_no_extra_keys(speed, capfd):
    fast, slow = spinning(speed), spinning(2, "Slow")
    bpy.context.scene.unit_settings.system = "NONE"
    source = Recording(np.arange(1, 11, 1 / 64), ["Cube", "Slow"])
    select(fast, slow)
    press("rekey", space="WORLD")
    claimed = float(said(capfd).split(" between frames")[0].split()[-1])
    assert source.moved() <= 1e-3 * source.size
    assert claimed == pytest.approx(source.moved(), rel=0.05)
    assert key_frames(slow) == list(range(1, 12)) and len(key_frames(fast)) > 11


def turret():
    hull = cube("Hull", scale=(2, 4, 1))
    top = cube("Turret", hull, location=(0, 0, 1.5), scale=(0.3, 0.15, 0.5))
    key(hull, "location", {1: (0, 0, 0), 20: (5, 0, 0)})
    key(top, "rotation_euler", {1: (0, 0, 0), 20: radians(0, 0, 120)})
    cube("Barrel", top, location=(1, 0, 0))
    select(top)
    return hull, top


def test_make_square_leaves_a_turret_square_and_still_a_child():
    hull, top = turret()
    source, start, places = Recording(range(1, 21)), world(top, 1), world(top, 13)[:3, 3]
    press("rekey", square=True)
    assert top.parent == hull and world(top, 1) == pytest.approx(start, abs=1e-5)
    assert world(top, 13)[:3, 3] == pytest.approx(places, abs=1e-5)
    for frame in range(1, 21):
        assert max(shear(top, frame), shear(bpy.data.objects["Barrel"])) < 1e-5
        assert np.linalg.norm(world(top)[:3, :3], axis=0) == pytest.approx(
            [0.6, 0.6, 0.5], abs=1e-5
        )
    press("restore")
    source.assert_unmoved()


def test_analyze_offers_to_make_it_square():
    hull, top = turret()
    bpy.ops.polar.analyze()
    bpy.ops.polar.fix_finding(index=0, square=True)
    assert top.parent == hull and shear(top, 9) < 1e-5


@pytest.mark.parametrize(
    ("job", "options"), [("rekey", {"stretch": "DISCARD"}), ("renormalize", {"rigid": True})]
)
def test_what_leaves_the_skew_says_so(job, options, capfd):
    turret()
    press(job, **options)
    assert 'shears "Turret": use Make Square' in said(capfd)


@pytest.mark.parametrize("onto_bone", [False, True])
def test_a_new_parent_keeps_shape_and_motion(onto_bone):
    old, child = case_a(animated=True)
    new = walk()
    new.scale = 1, 2, 3
    key(new, "location", {1: (0, 0, 0), 30: (0, 4, 0)})
    source = Recording(range(1, 61), ["Child"])
    if onto_bone:
        select_bones(new, "Lower")
        new.data.bones.active = new.data.bones["Lower"]
        child.select_set(True)
    else:
        select(new, child)
    press("rekey", to_active=True)
    assert (child.parent, child.parent_bone) == (new, "Lower" if onto_bone else "")
    source.assert_unmoved()
    bpy.ops.object.mode_set(mode="OBJECT")
    select(child)
    press("restore")
    assert child.parent == old
    source.assert_unmoved()


def test_a_child_cannot_become_its_parents_parent():
    parent, child = case_a()
    select(child, parent)
    refused("cannot be the parent", bpy.ops.polar.rekey, to_active=True)


# On a new object the track is a source and not a bake, so its scale counts too, and is further off.
@pytest.mark.parametrize(("onto", "worst"), [("ACTIVE", "stretch"), ("NEW", "scale")])
def test_renormalize_takes_drift_out_of_stretch_channels_and_removes_the_rig(
    onto, worst, tmp_path, capfd
):
    angles = np.linspace(0, 2, 30)
    rows = [np.c_[np.array(Euler((a, 2 * a, 0.3)).to_matrix()), [a, 0, 0]].ravel() for a in angles]
    np.savetxt(tmp_path / "track.txt", rows, "%.3f")
    select(cube())
    bpy.ops.polar.import_matrices(filepath=str(tmp_path / "track.txt"), target=onto)
    track = bpy.context.object
    bpy.ops.polar.analyze()
    assert f"in its {worst} keys" in said(capfd) and helpers()
    press("renormalize")
    assert max(shear(track, frame) for frame in range(1, 31)) < 1e-6
    assert "polar_stretch" not in track and not helpers() and not track.constraints


@pytest.mark.parametrize("animated", [False, True])
def test_force_rigid_leaves_no_shear(animated):
    _, child = case_a(animated)
    select(child)
    press("rekey", space="WORLD")
    press("renormalize", rigid=True)
    assert shear(child, 4) < 1e-6 and not helpers()
    assert np.ptp(np.linalg.norm(world(child)[:3, :3], axis=0)) < 1e-5


def test_restore_brings_back_shear_that_was_keyed_by_hand_and_forced_rigid():
    select(box := cube())
    bpy.ops.polar.add_stretch()
    key(box, '["polar_stretch"]', {1: [1.0, 1, 1, 0, 0, 0], 10: [1.0, 1, 1, 0.5, 0, 0]})
    source = Recording(range(1, 11))
    press("renormalize", rigid=True)
    assert source.moved() > 0.3
    press("restore")
    source.assert_unmoved()


@pytest.mark.slow
def test_a_still_part_is_one_sample_in_every_job(tmp_path, capfd):
    group = add("Assembly", scale=(2, 1, 1))
    parts = [add(f"Part {n}", None, group, scale=(1.0001, 1, 1)) for n in range(4500)]
    key(add("Mover"), "location", {1: (0, 0, 0), 1000: (9, 0, 0)})
    select_all()
    bpy.ops.polar.analyze()
    assert "4,500 problems" in said(capfd)
    press("renormalize")
    assert parts[-1].scale.x == 1
    press("export", filepath=str(tmp_path / "parts.glb"))
    assert (tmp_path / "parts.glb").exists()
    press("rekey", space="WORLD")
    assert parts[-1].parent is None and parts[-1].scale.x == 2


def test_frames_that_are_baked_outside_a_range_are_right_between_frames_too():
    select(spinning(45))
    source = Recording(np.arange(1, 11, 0.125), ["Cube"])
    press("rekey", space="WORLD", frame_start=4, frame_end=8)
    assert source.moved() <= 1e-3 * source.size


def test_make_square_takes_no_range_and_force_rigid_leaves_it_square():
    _, top = turret()
    refused("clear the range", bpy.ops.polar.rekey, square=True, frame_start=4, frame_end=8)
    press("rekey", square=True, frame_start=1, frame_end=20)
    press("renormalize", rigid=True)
    assert shear(top, 9) < 1e-5


def test_the_figure_between_frames_holds_for_a_long_clip_of_many_objects(capfd):
    """It is worked out from the curves, for all the objects together."""
    rng, hull = np.random.default_rng(0), add("Hull", scale=(2, 1, 0.5))
    boxes = [cube("Box", hull) for _ in range(4)]
    for box in boxes:
        key(box, "rotation_euler", {frame: rng.normal(0, 4, 3) for frame in (1, 30, 60)})
    bpy.context.scene.unit_settings.system = "NONE"
    source = Recording(np.arange(1, 60, 0.125), [box.name for box in boxes])
    select(*boxes)
    press("rekey", space="WORLD")
    claimed = float(said(capfd).split(" between frames")[0].split()[-1])
    assert source.moved() <= 1e-3 * source.size
    assert claimed == pytest.approx(source.moved(), rel=0.1)
