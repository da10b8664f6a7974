import bpy
import numpy as np
import pytest
from mathutils import Euler
from matrices import close
from scenes import (
    SAMPLE_FILES,
    Recording,
    add,
    animated_frames,
    bake_keys,
    case_a,
    constrain,
    cube,
    curves,
    decimate,
    go_to,
    key,
    key_count,
    key_frames,
    keys_of,
    limb,
    load,
    play,
    push_down,
    refused,
    scene_state,
    select,
    select_bones,
    shared_file,
    walk,
    waves,
    world,
)

clean, restore = bpy.ops.polar.clean, bpy.ops.polar.restore
T = np.arange(60.0)
FRAMES = range(1, 61)


BAKED_FILES = ("CesiumMan.glb", "Fox.gltf", "cmu_01_01.bvh")


@pytest.mark.parametrize("share", [1e-4, 1e-2])
@pytest.mark.parametrize("name", SAMPLE_FILES)
@pytest.mark.slow
def test_the_bound_holds_on_real_files(name, share):
    load(shared_file(name))
    source = Recording(animated_frames())
    before = sum(map(key_count, bpy.data.objects))
    clean(tolerance=share * source.size)
    assert source.moved() <= share * source.size
    after = sum(map(key_count, bpy.data.objects))
    if bpy.data.cache_files:
        assert after < 10 * len(source.times) * len(bpy.data.objects)
        assert after > 0 or np.ptp(source.points, axis=0).max() < share * source.size
    else:
        assert after <= (0.6 if name in BAKED_FILES else 1) * before


@pytest.mark.parametrize(("name", "share"), [("CesiumMan.glb", 0.5), ("Fox.gltf", 1.0)])
@pytest.mark.parametrize("margin", [0.01, 0.001])
def test_fewer_keys_than_decimate_for_the_same_movement(name, share, margin):
    load(shared_file(name))
    source = Recording(animated_frames())
    decimate(margin)
    theirs, distance = sum(map(key_count, bpy.data.objects)), source.moved()
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    load(shared_file(name))
    clean(tolerance=distance)
    assert source.moved() <= distance
    assert sum(map(key_count, bpy.data.objects)) <= share * theirs


@pytest.mark.parametrize("unit", [0.01, 1, 100])
def test_the_default_tolerance_suits_any_unit(unit, capfd):
    rig = walk()
    rig.scale = (unit,) * 3
    source, before = Recording(FRAMES), scene_state()
    clean()
    assert 1e-4 * source.size < source.moved() < 2e-3 * source.size
    assert key_count(rig) < 540 / 3
    assert f"from 540 to {key_count(rig)} keys. Largest movement" in capfd.readouterr().out
    for bone in rig.pose.bones:
        times = [
            [p.co.x for p in c.keyframe_points]
            for c in curves(rig, bone.path_from_id("rotation_quaternion"))
        ]
        assert times == [times[0]] * 4
    once = scene_state()
    clean()
    assert scene_state() == once
    restore()
    assert scene_state() == before


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
@pytest.mark.parametrize("inherit", ["FULL", "ALIGNED", "FIX_SHEAR", "NONE"])
def test_the_bound_holds_with_shear_constraints_and_unselected_children(inherit, stretch):
    rig = walk(inherit_scale=inherit)
    bake_keys(rig.pose.bones["Upper"], "scale", 1.5 + waves(7, 0.5))
    constrain(rig.pose.bones["Lower"], "DAMPED_TRACK", target=add("Aim", location=(3, 1, 1)))
    cube("Spear", rig, parent_type="BONE", parent_bone="Hand", location=(0, 20, 0))
    select_bones(rig, "Upper", "Lower")
    source = Recording(FRAMES)
    clean(tolerance=0.02, stretch=stretch)
    assert source.moved() <= 0.02


def test_vertices_far_from_their_bone_count_also_behind_a_mirror_modifier():
    walk(names=("Spine", "Arm.L", "Arm.R"))
    mesh = bpy.data.objects["Skin"]
    mesh.vertex_groups["Arm.R"].remove(range(24))
    for vertex in mesh.data.vertices[8:16]:
        vertex.co.x += 30
    mesh.modifiers.new("Mirror", "MIRROR")
    mesh.modifiers.move(1, 0)
    source = Recording(FRAMES)
    clean(tolerance=0.01)
    assert source.moved() <= 0.01


@pytest.mark.parametrize("data", [None, "camera"])
def test_twist_counts_on_what_has_no_shape(data):
    obj = add("Thing", bpy.data.cameras.new("Lens") if data else None)
    bake_keys(obj, "rotation_euler", waves(0))
    source = Recording(FRAMES)
    select(obj)
    clean(tolerance=0.01)
    assert source.moved() <= 0.01


def test_constants_collapse_and_scale_noise_disappears():
    obj = cube()
    bake_keys(obj, "location", waves(0) * (1, 0, 0) + (0, 2, 0))
    bake_keys(obj, "rotation_euler", [(0.1, 0.2, 0.3)] * 60)
    bake_keys(obj, "scale", 1 + np.random.default_rng(0).normal(0, 2e-5, (60, 3)))
    select(obj)
    clean()
    counts = key_counts(obj)
    assert 2 <= counts.pop(("loc", 0)) < 10
    assert set(counts.values()) == {1}
    go_to(33)
    assert tuple(obj.scale) == (1, 1, 1)


@pytest.mark.parametrize("mode", ["QUATERNION", "XYZ"])
def test_flips_are_gone_between_frames_too(mode):
    smooth, flipped = cube("Smooth"), cube("Flipped", rotation_mode=mode)
    angles = T[:, None] * (0.02, 0.05, 0.2)
    bake_keys(smooth, "rotation_euler", angles)
    turns = [Euler(row).to_quaternion() for row in angles]
    if mode == "XYZ":
        bake_keys(flipped, "rotation_euler", [turn.to_euler() for turn in turns])
    else:
        bake_keys(
            flipped,
            "rotation_quaternion",
            [np.array(q) * (-1) ** (i // 7) for i, q in enumerate(turns)],
        )
    select(flipped)
    clean(tolerance=0.01)
    halves = T[:-1] + 1.5
    close(Recording(halves, ["Flipped"]).points, Recording(halves, ["Smooth"]).points, 0.015)


@pytest.mark.parametrize("degrees", [100, -170, 250])
def test_fast_spins_keep_their_direction(degrees):
    obj = cube()
    bake_keys(obj, "rotation_euler", np.radians(T[:, None] * (0, 0, degrees)))
    source = Recording(T[:-1] + 1.3)
    select(obj)
    clean(tolerance=0.01, rotation="QUATERNION")
    assert obj.rotation_mode == "QUATERNION"
    assert source.moved() < 0.02


def test_a_cut_stays_sharp_and_nothing_overshoots():
    obj = cube()
    bake_keys(obj, "location", np.where(T < 30, 0, 5)[:, None] * (1, 0, 0))
    source = Recording(np.arange(1, 60, 0.25))
    select(obj)
    clean(tolerance=0.01)
    assert key_frames(obj) == [1, 30, 31, 60]
    assert source.moved() < 1e-5


@pytest.mark.parametrize("interpolation", ["LINEAR", "CONSTANT"])
@pytest.mark.parametrize("operator", [clean, bpy.ops.polar.rekey], ids=["clean", "rekey"])
@pytest.mark.parametrize("path", ["location", "scale", "rotation_euler"])
def test_a_hold_of_two_frames_does_not_bulge(path, operator, interpolation):
    obj = cube()
    poses = np.repeat([1, 1, 0, 1, 1, 0.5, 1.2, 0.1, 1, 1], 2)
    key(obj, path, {frame: (pose, 1, 1) for frame, pose in enumerate(poses)}, interpolation)
    holds = Recording(np.arange(0.5, 19, 2))
    select(obj)
    operator()
    assert holds.moved() <= 1e-3 * holds.size


def test_a_soft_landing_does_not_dip_through_the_floor():
    obj = cube()
    bake_keys(obj, "location", [(0, 0, z) for z in (9, 7, 5, 3, 1, 0, 0.01, 1, 3, 5, 7, 9)])
    select(obj)
    clean(tolerance=0.002)
    assert key_count(obj) < 12
    assert min(world(obj, time)[2, 3] for time in np.arange(1, 12, 0.1)) >= -0.002


def test_stepped_keys_stay_stepped():
    obj = cube()
    key(obj, "location", {f: ((f - 1) // 20, 0, 0) for f in FRAMES}, "CONSTANT")
    key(obj, "rotation_euler", {f: (0, (f - 1) // 20, 0) for f in FRAMES}, "CONSTANT")
    source = Recording(np.arange(1, 60, 0.25))
    select(obj)
    clean()
    assert key_frames(obj) == [1, 21, 41, 60]
    assert source.moved() < 1e-5


def key_counts(obj):
    return {(c.data_path[:3], c.array_index): len(c.keyframe_points) for c in curves(obj)}


def test_sparse_keys_are_left_alone():
    _, child = case_a(animated=True)
    select(child)
    before = scene_state()
    clean(tolerance=1e-5)
    assert scene_state() == before


def test_constants_collapse_beside_sparse_keys_that_stay(capfd):
    obj = cube()
    key(obj, "location", {1: (0, 2, 0), 20: (3, 2, 0)})
    key(obj, "rotation_euler", {1: (0, 0, 0), 20: (0, 0, 9)})
    key(obj, "scale", {1: (1, 1, 1), 20: (1, 1, 1)})
    select(obj)
    source, before = Recording(np.arange(-2, 24, 0.5)), scene_state()
    moving = [keys_of(obj.animation_data.action)[index] for index in (0, 5)]
    clean()
    assert list(key_counts(obj).values()) == [2, 1, 1, 1, 1, 2]
    assert [keys_of(obj.animation_data.action)[index] for index in (0, 5)] == moving
    assert "1 object from 18 to 8 keys" in capfd.readouterr().out
    assert source.moved() == 0
    once = scene_state()
    clean()
    assert scene_state() == once
    restore()
    assert scene_state() == before


def test_a_held_ending_keeps_the_actions_length():
    obj = cube()
    key(obj, "rotation_euler", {5: (0, 0, 0), 20: (0, 0, 9)})
    key(obj, "location", {1: (1, 2, 3), 20: (1, 2, 3), 40: (1, 2, 3)})
    select(obj)
    clean()
    assert key_count(obj) == 8
    assert obj.animation_data.action.frame_range[:] == (1, 40)


def test_equal_keys_with_a_swing_between_them_are_no_constant():
    obj = cube()
    key(obj, "location", {1: (0, 0, 0), 20: (0, 0, 0)})
    first = curves(obj)[0].keyframe_points[0]
    first.handle_right_type = "FREE"
    first.handle_right.y = 2
    select(obj)
    source = Recording(range(1, 21))
    clean(tolerance=1e-4)
    assert list(key_counts(obj).values()) == [2, 1, 1]
    assert source.moved() <= 1e-4


@pytest.mark.parametrize("actions", ["ACTIVE", "ALL"])
def test_sparse_bones_beside_dense_ones_lose_only_their_constants(actions):
    rig = limb()
    upper, lower = rig.pose.bones["Upper"], rig.pose.bones["Lower"]
    lower.rotation_mode = upper.rotation_mode = "XYZ"
    for seed in (1, 2):
        play(rig, None)
        bake_keys(upper, "rotation_euler", waves(seed))
        key(lower, "rotation_euler", {1: (0, 0.2, 0), 60: (7 + seed, 0.2, 0)})
        if seed == 1:
            push_down(rig).mute = True
    select(rig)
    source, before = Recording(FRAMES), scene_state()
    clean(tolerance=0.01, actions=actions)
    turn = curves(rig, lower.path_from_id("rotation_euler"))
    assert [len(curve.keyframe_points) for curve in turn] == [2, 1, 1]
    assert source.moved() <= 0.01
    restore()
    assert scene_state() == before


def test_zero_tolerance_moves_nothing_and_a_negative_one_is_refused():
    walk()
    source = Recording(FRAMES)
    refused("must be a distance", clean, tolerance=-1)
    clean(tolerance=0, rotation="QUATERNION")
    source.assert_unmoved()


def test_the_bound_holds_for_what_follows_by_a_constraint():
    rig = walk()
    aimed = cube("Aimed", location=(0, 0, 4), scale=(1, 40, 1))
    constrain(aimed, "DAMPED_TRACK", target=rig, subtarget="Hand")
    source = Recording(FRAMES)
    clean(tolerance=0.05)
    assert 0 < source.moved() <= 0.05


def test_a_sparse_spin_stays_while_the_dense_location_beside_it_is_cleaned():
    obj = cube()
    bake_keys(obj, "location", T[:, None] * (0.1, 0, 0))
    key(obj, "rotation_euler", {1: (0, 0, 0), 60: (3, 0, 40)})
    select(obj)
    source, before = Recording(np.arange(1, 60, 0.5)), scene_state()
    clean(tolerance=0.01)
    counts = key_counts(obj)
    assert [counts[name, axis] for name in ("loc", "rot") for axis in range(3)] == [
        2,
        1,
        1,
        2,
        1,
        2,
    ]
    source.assert_unmoved()
    restore()
    assert scene_state() == before


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("degrees", [15, 90, 400])
def test_a_wheel_takes_two_keys(degrees, axis):
    obj = cube()
    bake_keys(obj, "rotation_euler", np.radians(T[:, None] * degrees * np.eye(3)[axis]))
    select(obj)
    source = Recording(np.arange(1, 60, 0.3))
    clean(tolerance=0.01)
    assert sorted(key_counts(obj).values()) == [1, 1, 2]
    assert source.moved() <= 0.01


def test_two_changed_signs_of_scale_keep_their_rotation():
    obj = cube(delta_scale=(-1, -1, 1))
    bake_keys(obj, "scale", 2 + waves(1))
    key(obj, "rotation_euler", {1: (0, 0, 0), 60: (3, 0, 40)})
    select(obj)
    source = Recording(FRAMES)
    clean(tolerance=0.01)
    assert source.moved() <= 0.01


def test_a_sparse_loop_goes_on_looping_beside_cleaned_keys(capfd):
    obj = cube()
    key(obj, "location", {1: (0, 0, 0), 6: (0, 0, 1), 11: (0, 0, 0)})
    for curve in curves(obj):
        curve.modifiers.new("CYCLES")
    bake_keys(obj, "rotation_euler", waves(0))
    select(obj)
    source = Recording(range(1, 400, 3))
    clean(tolerance=0.01)
    assert key_count(obj) < 60
    assert source.moved() <= 0.01
    assert "Warning" not in capfd.readouterr().out


@pytest.mark.parametrize("switch", ["mute", "enabled"])
@pytest.mark.parametrize("operator", [clean, bpy.ops.polar.rekey], ids=["clean", "rekey"])
def test_a_keyed_constraint_switch_is_baked_into_every_channel(operator, switch):
    obj = cube()
    bake_keys(obj, "rotation_euler", waves(0))
    grab = constrain(obj, "COPY_LOCATION", target=add("Hand", location=(0, 5, 0)))
    off = switch == "mute"
    key(grab, switch, {1: off, 10: not off, 14: off})
    select(obj)
    source, before = Recording(FRAMES), scene_state()
    operator()
    assert source.moved() <= 1e-3 * source.size
    bpy.ops.polar.restore()
    assert scene_state() == before
    source.assert_unmoved()


def test_a_solver_that_a_driver_switches_on_later_brings_its_chain():
    rig = walk()
    solver = constrain(rig.pose.bones[-1], "IK", target=add("Goal", location=(1, 1, 1)))
    solver.driver_add("mute").driver.expression = "frame < 10 or frame > 14"
    select(rig)
    source = Recording(FRAMES)
    clean(tolerance=0.01)
    assert source.moved() <= 0.01


def test_what_is_switched_off_is_reported(capfd):
    obj = cube()
    bake_keys(obj, "location", waves(0))
    constrain(obj, "TRACK_TO", target=add("Aim", location=(0, 5, 0)))
    select(obj)
    clean()
    assert 'Baked and switched off the constraints of "Cube"' in capfd.readouterr().out
    clean()
    assert "Restore first" in capfd.readouterr().out


def test_a_tolerance_below_rounding_is_reported(capfd):
    obj = cube()
    bake_keys(obj, "location", 1e4 + waves(0))
    select(obj)
    clean(tolerance=2e-4)
    assert "finer than Blender's rounding" in capfd.readouterr().out
