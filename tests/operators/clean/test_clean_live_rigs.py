"""Clean Up with Constraints: Keep, library overrides, and the default tolerance."""

import bpy
import numpy as np
import pytest
from characters import all_keys, name_clip, overridden, press, rigify_human
from scenes import (
    SAMPLE_FILES,
    Recording,
    add,
    animated_frames,
    bake_keys,
    constrain,
    cube,
    curves,
    key,
    key_count,
    limb,
    load,
    push_down,
    refused,
    reopen,
    scene_state,
    select,
    shared_file,
    skin,
    walk,
    waves,
)

FRAMES = range(1, 61)


@pytest.mark.slow
def test_a_rigify_human_stays_alive():
    rig = rigify_human()
    arc = np.sin(np.linspace(0, np.pi, 30))[:, None]
    for name, reach in (
        ("hand_ik.L", (-0.2, 0.1, 0.1)),
        ("foot_ik.R", (0.05, -0.2, 0.15)),
        ("torso", (0.02, 0.03, -0.1)),
    ):
        bake_keys(rig.pose.bones[name], "location", arc * reach)
    source = Recording(range(1, 31), ["rig"])
    switches = [c.mute for bone in rig.pose.bones for c in bone.constraints]
    press("clean")
    assert key_count(rig) <= 45
    assert source.moved() <= 1.1e-3 * source.size
    assert [c.mute for bone in rig.pose.bones for c in bone.constraints] == switches
    assert not any(driver.mute for driver in rig.animation_data.drivers)


@pytest.mark.parametrize("link", ["IK", "magnified", "driver"])
def test_a_controls_error_counts_at_what_it_drives(link):
    rig, control = limb(), add("Control", empty_display_size=0.01)
    skin(rig)
    bake_keys(control, "location", np.add(waves(0, 0.6), (0.5, 1.5, 0)))
    upper, hand = rig.pose.bones["Upper"], rig.pose.bones["Hand"]
    if link == "IK":
        constrain(hand, "IK", target=control)
    elif link == "magnified":
        constrain(
            upper,
            "TRANSFORM",
            target=control,
            use_motion_extrapolate=True,
            from_max_x=1,
            to_max_x=40,
        )
    else:
        driver = upper.driver_add("location", 0).driver
        variable = driver.variables.new()
        variable.type, variable.targets[0].id = "TRANSFORMS", control
        driver.expression = f"40 * {variable.name}"
    select(control)
    source = Recording(FRAMES)
    press("clean", tolerance=0.01)
    assert 0 < source.moved() <= 0.01
    assert key_count(control) < 90


@pytest.mark.parametrize("name", SAMPLE_FILES)
@pytest.mark.slow
def test_real_files_never_gain_a_key(name):
    load(shared_file(name))
    source, before = Recording(animated_frames()), all_keys()
    press("clean", tolerance=1e-3 * source.size, actions="ALL")
    assert source.moved() <= 1e-3 * source.size
    assert all_keys() <= before


def test_all_else_stays_as_it_is():
    obj = cube(delta_location=(1, 2, 3), delta_scale=(3, 3, 3), delta_rotation_euler=(1, 0, 0))
    bake_keys(obj, "location", waves(3))
    push_down(obj)
    turn = np.sin(np.linspace(0, 2 * np.pi, 30))[:, None] * (1, 0.5, 0.2)
    bake_keys(obj, "rotation_euler", turn)
    for curve in curves(obj):
        curve.modifiers.new("CYCLES")
    obj.driver_add("scale", 0).driver.expression = "1 + frame / 100"
    limit = constrain(obj, "LIMIT_LOCATION", use_max_x=True, max_x=1.2)
    select(obj)
    source, before = Recording(range(1, 251, 3)), scene_state()
    press("clean", tolerance=0.01)
    assert source.moved() <= 0.01
    assert key_count(obj) < 45
    assert all(len(curve.modifiers) == 1 for curve in curves(obj))
    animation = obj.animation_data
    assert not (limit.mute or animation.drivers[0].mute or animation.nla_tracks[0].mute)
    assert (obj.rotation_mode, obj.delta_location[:]) == ("XYZ", (1, 2, 3))
    bpy.ops.polar.restore()
    assert scene_state() == before


def test_a_hand_keyed_clip_is_left_beside_a_dense_one():
    obj = cube()
    key(obj, "location", {1: (0, 0, 0), 9: (1, 2, 3), 30: (0, 5, 1)}, "BOUNCE")
    sparse = name_clip(obj, "Sparse")
    push_down(obj).mute = True
    bake_keys(obj, "location", waves(0))
    select(obj)
    press("clean", actions="ALL")
    assert "polar_backup" not in sparse
    assert key_count(obj) < 60


def test_each_hierarchy_has_its_own_tolerance():
    rig = walk()
    cameras = [add("Camera", bpy.data.cameras.new("Lens")) for _ in range(2)]
    for side, camera in zip((-1, 1), cameras, strict=True):
        bake_keys(camera, "location", np.add(waves(side + 1), (100 * side, 0, 0)))
    select(rig, *cameras)
    character = Recording(FRAMES, ["Rig", "Skin"])
    press("clean")
    assert 1e-4 * character.size < character.moved() < 2e-3 * character.size
    assert all(key_count(camera) < 60 for camera in cameras)


def linked_rig(folder, sheared=False):
    rig = limb(inherit_scale="FULL")
    skin(rig)
    aim = add("Aim", location=(3, 0, 1))
    kind, settings = ("STRETCH_TO", {"rest_length": 1}) if sheared else ("DAMPED_TRACK", {})
    constrain(rig.pose.bones["Hand"], kind, target=aim, **settings)
    for bone in rig.pose.bones:
        bone.rotation_mode = "XYZ"
    overridden(folder)
    rig = next(obj for obj in bpy.context.scene.objects if obj.pose)
    for seed, bone in enumerate(rig.pose.bones):
        bake_keys(bone, "rotation_euler", waves(seed, 0.8))
    bake_keys(rig.pose.bones[0], "scale", np.add(waves(0, 2e-6), (1, 1 + sheared, 1)))
    select(rig)
    return rig


def local_points():
    graph, points = bpy.context.evaluated_depsgraph_get(), []
    for frame in range(1, 61, 4):
        bpy.context.scene.frame_set(frame)
        mesh = next(o for o in bpy.context.scene.objects if o.type == "MESH").evaluated_get(graph)
        points.append([vertex.co[:] for vertex in mesh.data.vertices])
    return np.array(points)


@pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
@pytest.mark.parametrize(
    ("name", "options"),
    [("clean", {}), ("clean", {"constraints": "BAKE"}), ("rekey", {}), ("renormalize", {})],
)
def test_a_library_override_with_a_local_action(name, options, backup, tmp_path):
    rig = linked_rig(tmp_path)
    before, keys = local_points(), [p.co[:] for c in curves(rig) for p in c.keyframe_points]
    press(name, backup=backup, **options)
    reopen(tmp_path)
    rig = next(obj for obj in bpy.context.scene.objects if obj.pose)
    assert [p.co[:] for c in curves(rig) for p in c.keyframe_points] != keys
    assert np.abs(local_points() - before).max() < (0.01 if name == "clean" else 1e-4)
    if (name, backup) != ("renormalize", "ACTION"):
        select(rig)
        bpy.ops.polar.restore()
        reopen(tmp_path)
        rig = next(obj for obj in bpy.context.scene.objects if obj.pose)
        assert [p.co[:] for c in curves(rig) for p in c.keyframe_points] == keys
        assert np.abs(local_points() - before).max() < 1e-5
        assert not [name for name in bpy.context.scene.keys() if "polar" in name]  # noqa: SIM118


def test_only_the_shear_that_an_override_cannot_store_is_refused(tmp_path, capfd):
    rig = linked_rig(tmp_path, sheared=True)
    before = local_points()
    press("rekey")
    assert 'cannot store the shear of bone "Hand"' in capfd.readouterr().out
    assert [bone.rotation_mode for bone in rig.pose.bones] == ["QUATERNION", "QUATERNION", "XYZ"]
    refused("library override", bpy.ops.polar.add_stretch)
    reopen(tmp_path)
    assert np.abs(local_points() - before).max() < 1e-4
