"""What was shared stays shared, and changing one clip harms no other."""

import bpy
import numpy as np
import pytest
from characters import CLIPS, all_keys, character, each_clip, farthest, name_clip, press
from scenes import (
    Recording,
    add,
    bake_keys,
    case_a,
    constrain,
    cube,
    curves,
    go_to,
    helpers,
    key,
    key_count,
    play,
    push_down,
    radians,
    scene_state,
    select,
    waves,
)

FRAMES = range(1, 61)
needs_slots = pytest.mark.skipif(bpy.app.version < (4, 4), reason="slots came with Blender 4.4")
both_backups = pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])


def played():
    return {obj.animation_data.action for obj in bpy.data.objects if obj.animation_data}


def crowd(count=20):
    first = cube("First")
    bake_keys(first, "rotation_euler", waves(0))
    for frame, height in enumerate(waves(1)[:, 0], 1):
        first.location.z = height
        first.keyframe_insert("location", index=2, frame=frame)
    others = [cube(location=(3 * n, n, 0), scale=(1 + n / 4,) * 3) for n in range(1, count)]
    for other in others:
        play(other, first.animation_data.action)
    return [first, *others]


@both_backups
@pytest.mark.parametrize("constraints", ["KEEP", "BAKE"])
def test_twenty_objects_go_on_sharing(constraints, backup, capfd):
    objects = crowd()
    select(*objects)
    source, before = Recording(FRAMES), scene_state()
    press("clean", tolerance=0.01, constraints=constraints, backup=backup)
    (action,) = played()
    assert len(getattr(action, "slots", [0])) == 1
    assert f"from 240 to {key_count(objects[0])} keys" in capfd.readouterr().out
    assert key_count(objects[0]) < 80
    assert source.moved() <= 0.01
    select(objects[3])
    bpy.ops.polar.restore()
    select(*objects)
    assert scene_state() == before


def test_the_tolerance_holds_for_players_that_are_not_selected(capfd):
    objects = crowd()
    push_down(objects[-1], start=5)
    select(objects[0])
    source = Recording(FRAMES)
    press("clean", tolerance=0.01)
    assert (len(bpy.data.actions), all_keys() < 80) == (1, True)
    assert source.moved() <= 0.01
    assert "Also cleaned for" in capfd.readouterr().out


@both_backups
@pytest.mark.parametrize("name", ["rekey", "apply_transform", "renormalize"])
def test_the_same_change_keeps_a_clip_shared(name, backup):
    first, second = cube("First"), cube("Second", location=(0, 0, 0))
    key(first, "scale", {1: (2, 2, 2.0001), 9: (2, 2, 2.0001)})
    key(first, "location", {1: (0, 0, 0), 9: (1, 2, 3)})
    play(second, first.animation_data.action)
    select(first, second)
    source = Recording(range(1, 10))
    press(name, backup=backup)
    (action,) = played()
    assert len(getattr(action, "slots", [0])) == 1
    source.assert_unmoved(1e-4)


@both_backups
@pytest.mark.parametrize("both", [False, True])
def test_players_that_need_different_curves_are_split_and_joined_again(both, backup, capfd):
    _, child = case_a(animated=True)
    twin = cube("Twin")
    play(twin, child.animation_data.action)
    select(child, *[twin] * both)
    source, before = Recording(range(1, 11)), scene_state()
    press("rekey", space="WORLD", backup=backup)
    source.assert_unmoved()
    assert 'Split "ChildAction"' in capfd.readouterr().out
    if backup == "HIDDEN" and bpy.app.version >= (4, 4):
        assert twin.animation_data.action == child.animation_data.action
    bpy.ops.polar.restore()
    assert scene_state() == before


@needs_slots
@both_backups
@pytest.mark.parametrize("name", ["clean", "rekey"])
def test_a_slotted_action_stays_one_clip(name, backup):
    camera = add("Camera", bpy.data.cameras.new("Lens"))
    holders = [cube("A"), cube("B"), camera, camera.data]
    action = bpy.data.actions.new("Shot")
    for seed, holder in enumerate(holders):
        holder.animation_data_create().action = action
        if holder == camera.data:
            key(holder, "lens", {1: 20, 60: 90})
        else:
            bake_keys(holder, "location", waves(seed))
    select(holders[0], camera)
    source, before = Recording(FRAMES), scene_state()
    press(name, backup=backup)
    assert len({holder.animation_data.action for holder in holders}) == 1
    assert key_count(holders[1]) == 180
    assert source.moved() <= 0.01
    go_to(60)
    assert camera.data.lens == 90
    go_to(1)
    for restored in (holders[0], camera):
        select(restored)
        bpy.ops.polar.restore()
        assert len({holder.animation_data.action for holder in holders}) == 1
    select(holders[0], camera)
    assert scene_state() == before


@both_backups
@pytest.mark.parametrize("constraints", ["KEEP", "BAKE"])
def test_another_euler_clip_goes_on_turning(constraints, backup):
    obj = cube()
    for seed, name in enumerate(("Other", "Active")):
        play(obj, None)
        bake_keys(obj, "rotation_euler", waves(seed))
        name_clip(obj, name)
    select(obj)
    before = each_clip(obj, ["Other"])
    press("clean", constraints=constraints, backup=backup)
    assert farthest(before, each_clip(obj, ["Other"])) == 0


@pytest.mark.parametrize(
    ("name", "options"),
    [("rekey", {}), ("rekey", {"source": "KEYS"}), ("clean", {"rotation": "QUATERNION"})],
)
def test_a_new_rotation_mode_takes_the_other_clips_along(name, options, capfd):
    rig = character()
    play(rig, None)
    bake_keys(rig.pose.bones["Hand"], "rotation_euler", waves(9))
    wave = name_clip(rig, "Wave")
    play(rig, bpy.data.actions["Run"])
    before, state = each_clip(rig), scene_state()
    press(name, **options)
    assert rig.pose.bones[0].rotation_mode == "QUATERNION"
    assert "too, to play as before" in capfd.readouterr().out
    assert farthest(before, each_clip(rig, CLIPS[::-1])) < (0.01 if name == "clean" else 1e-4)
    play(rig, wave)
    assert {c.data_path for c in curves(rig)} == {'pose.bones["Hand"].rotation_quaternion'}
    play(rig, bpy.data.actions["Run"])
    bpy.ops.polar.restore()
    assert scene_state() == state


@pytest.mark.parametrize("name", ["clean", "rekey"])
@pytest.mark.parametrize("change", ["delta", "parent", "constraint"])
def test_other_clips_play_as_before(change, name):
    parent = cube("Parent", location=(0, 5, 0), scale=(2, 1, 1))
    obj = cube(parent=parent, delta_location=(5 * (change == "delta"), 0, 0))
    if change == "constraint":
        constrain(obj, "TRACK_TO", target=add("Aim", location=(9, 0, 4)))
    for seed, clip in enumerate(CLIPS):
        play(obj, None)
        bake_keys(obj, "location", waves(seed))
        name_clip(obj, clip)
    select(obj)
    before = each_clip(obj)
    options = {"constraints": "BAKE", "tolerance": 1e-3} if name == "clean" else {}
    press(name, space="WORLD" if change == "parent" else "LOCAL", **options)
    for order in (CLIPS, CLIPS[::-1]):
        assert farthest(before, each_clip(obj, order)) <= 1e-3


@both_backups
@pytest.mark.parametrize("constraints", ["KEEP", "BAKE"])
def test_each_clip_sets_its_own_stretch(constraints, backup):
    obj = cube(parent=cube("Parent", scale=(2, 1, 1)))
    for name, axis in (("Sheared", (0, 0, 1)), ("Plain", (0, 0, 0))):
        play(obj, None)
        bake_keys(obj, "rotation_euler", np.linspace(0, 0.8, 60)[:, None] * axis)
        bake_keys(obj, "location", waves(0))
        name_clip(obj, name)
    select(obj)
    before = each_clip(obj, ["Sheared", "Plain"])
    press(
        "clean",
        actions="ALL",
        space="WORLD",
        tolerance=0.01,
        constraints=constraints,
        backup=backup,
    )
    names = [name + ".polar" * (backup == "ACTION") for name in before]
    after = dict(zip(before, each_clip(obj, names).values(), strict=True))
    assert farthest(before, after) <= 0.01


@pytest.mark.parametrize("name", ["clean", "rekey"])
@pytest.mark.parametrize("size", [1e-7, 1e-9, 1e-12, 1e-20])
def test_a_tiny_even_scale_is_no_shear(size, name):
    obj = cube()
    bake_keys(obj, "rotation_euler", waves(0))
    key(obj, "scale", {1: (size,) * 3, 5: (size,) * 3, 20: (1, 1, 1), 60: (size,) * 3})
    select(obj)
    source = Recording(FRAMES)
    getattr(bpy.ops.polar, name)()
    assert not helpers()
    source.assert_unmoved(2e-3)


@both_backups
def test_a_fade_goes_the_short_way_once_converted(backup, capfd):
    obj = cube()
    for degrees, settings in ((170, {}), (-170, {"start": 21, "blend_in": 10})):
        key(obj, "rotation_euler", {1: radians(0, degrees, 0), 30: radians(5, degrees, 0)})
        push_down(obj, **settings)
    select(obj)
    press("clean", rotation="QUATERNION", backup=backup)
    turns = [(go_to(t), obj.matrix_world.to_quaternion())[1] for t in np.arange(20, 32, 0.25)]
    steps = [a.rotation_difference(b).angle for a, b in zip(turns, turns[1:], strict=False)]  # noqa: RUF007
    assert 18 < np.degrees(np.minimum(steps, 2 * np.pi - np.array(steps)).sum()) < 30
    assert "The fade between strips changed" in capfd.readouterr().out


def test_an_action_that_a_constraint_plays_is_not_a_clip():
    rig = character()
    pose = bpy.data.actions["Idle"]
    constrain(rig.pose.bones["Hand"], "ACTION", action=pose, use_eval_time=True, frame_end=60)
    press("clean", actions="ALL")
    assert "polar_backup" not in pose
    assert "polar_backup" in bpy.data.actions["Walk"]


def carrier_with_two_clips():
    """Its spare clip has a key between frames, where the prop's bake has none."""
    carrier = cube("Carrier")
    key(carrier, "rotation_euler", {1: (0, 0, 0), 6.25: (0, 1, 2), 12: (1, 0, 0)})
    name_clip(carrier, "Spare")
    push_down(carrier).mute = True
    key(carrier, "rotation_euler", {1: (0, 0, 0), 12: (0, 0, 1)})
    prop = cube("Prop", carrier)
    key(prop, "location", {1: (0, 0, 0), 6: (9, 0, 0), 7: (0, 9, 0), 12: (0, 0, 0)})
    select(carrier, prop)
    return carrier


def test_another_clips_keys_between_frames_are_no_reason_to_refuse():
    carrier = carrier_with_two_clips()
    before = each_clip(carrier, ["Spare"], range(1, 13))
    press("rekey", space="LOCAL")
    assert farthest(before, each_clip(carrier, ["Spare"], range(1, 13))) < 1e-4


def test_a_child_that_a_bake_would_cut_off_from_other_clips_is_named():
    carrier = carrier_with_two_clips()
    state = scene_state()
    with pytest.raises(RuntimeError, match='"Prop" would not follow the other clips: deselect it'):
        press("rekey", space="WORLD")
    assert scene_state() == state
    select(carrier)
    assert press("rekey", space="WORLD") == {"FINISHED"}
