"""Backups survive what animators do between a job and the next, or Restore."""

import bpy
import numpy as np
import pytest
from characters import CLIPS, character, each_clip, farthest, name_clip, press
from commands import duplicate_action, merge_animation, separate_slots, symmetrize
from exports import blenders_gltf
from fbx_player import played_by_ufbx
from scenes import (
    Recording,
    action_curves,
    add,
    bake_keys,
    case_a,
    constrain,
    cube,
    curves,
    key,
    key_count,
    keys_of,
    limb,
    play,
    refused,
    reopen,
    said,
    select,
    waves,
)

FRAMES = range(1, 61)
restore = bpy.ops.polar.restore
backups = pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
needs_slots = pytest.mark.skipif(bpy.app.version < (4, 4), reason="Actions have no slots")


def sliding(name="Cube", parent=None, seed=0):
    box = cube(name, parent)
    bake_keys(box, "location", waves(seed))
    bake_keys(box, "rotation_euler", waves(seed + 1))
    select(box)
    return box


def nudge(curve):
    curve.keyframe_points[1].co.y += 0.05
    curve.update()


@backups
@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("job", ["clean", "rekey"])
def test_a_duplicate_of_a_clip_is_the_users_own(job, saved, backup, tmp_path):
    rig = character()
    source = keys_of(bpy.data.actions["Run"])
    press(job, backup=backup)
    original = name_clip(rig, "Trot")
    copy = duplicate_action(rig, "Gallop")
    key(rig.pose.bones[0], "location", {30: (5, 0, 0)})
    edited = keys_of(copy)
    play(rig, original)
    if saved:
        reopen(tmp_path)
    restore()
    assert keys_of(bpy.data.actions["Gallop"]) == edited
    assert keys_of(bpy.data.objects["Rig"].animation_data.action) == source
    assert not [action.name for action in bpy.data.actions if "edited" in action.name]


def test_a_character_that_is_appended_twice_restores_twice(tmp_path):
    source = keys_of(character().animation_data.action)
    press("clean")
    reopen(tmp_path)
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    for _ in range(2):
        bpy.ops.wm.append(directory=str(tmp_path / "scene.blend" / "Object"), filename="Rig")
    select(*(rigs := [bpy.data.objects[name] for name in ("Rig", "Rig.001")]))
    restore()
    assert [keys_of(rig.animation_data.action) for rig in rigs] == [source, source]


@backups
def test_the_button_restores_the_active_clip_alone(backup):
    rig = character()
    sources = {name: keys_of(bpy.data.actions[name]) for name in CLIPS}
    press("clean", actions="ALL", backup=backup)
    restore(actions="ACTIVE")
    assert keys_of(rig.animation_data.action) == sources["Run"]
    strip = rig.animation_data.nla_tracks[0].strips[0]
    assert keys_of(strip.action) != sources["Walk"]
    refused('To restore "Walk.*choose All Clips', restore, actions="ACTIVE")
    restore()
    assert {action.name: keys_of(action) for action in bpy.data.actions} == sources


def test_a_rotation_mode_takes_the_other_clips_with_it(capfd):
    rig = character()
    before = each_clip(rig)
    press("rekey")
    restore(actions="ACTIVE")
    assert 'Restored "Walk", "Idle" too' in said(capfd)
    assert farthest(before, each_clip(rig)) < 1e-5


@backups
def test_kept_edits_are_no_clip_until_they_are_assigned(backup, tmp_path, capfd):
    rig = character()
    press("clean", backup=backup)
    key(rig.pose.bones[0], "location", {30: (5, 0, 0)})
    edited = Recording(FRAMES)
    restore()
    kept = said(capfd).split('Kept your edits in "')[1].split('"')[0]
    assert len(blenders_gltf(tmp_path / "out.glb").clips) == 3
    bpy.ops.export_scene.fbx(filepath=str(tmp_path / "out.fbx"), bake_anim_use_nla_strips=False)
    assert len(played_by_ufbx(tmp_path / "out.fbx").takes) == 3
    play(rig, bpy.data.actions[kept])
    bpy.context.view_layer.update()
    edited.assert_unmoved()


@backups
@pytest.mark.parametrize("both_sides", [False, True])
@pytest.mark.parametrize("job", ["clean", "rekey"])
def test_a_symmetrized_bone_is_not_taken_for_a_renamed_one(job, both_sides, backup):
    rig = limb(("Spine", "Arm.L", "Hand.L"))
    if both_sides:
        symmetrize(rig)
    for seed, bone in enumerate(rig.pose.bones):
        bone.rotation_mode = "XYZ"
        bake_keys(bone, "rotation_euler", waves(seed))
    select(rig)
    source = keys_of(rig.animation_data.action)
    press(job, backup=backup)
    symmetrize(rig)
    restore()
    assert keys_of(rig.animation_data.action) == source
    keyed = ["Arm.L", "Hand.L", *(["Arm.R", "Hand.R"] if both_sides else [])]
    assert {rig.pose.bones[name].rotation_mode for name in keyed} == {"XYZ"}
    assert not [name for bone in rig.pose.bones for name in bone.keys() if "polar" in name]  # noqa: SIM118


@needs_slots
@backups
@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("command", ["merge", "separate"])
def test_restore_follows_a_slot_to_another_action(command, saved, backup, tmp_path):
    child = sliding("Child", add("Parent", location=(5, 0, 0)))
    other = sliding("Other", seed=4)
    source = Recording(FRAMES)
    select(child)
    press("rekey", space="WORLD", backup=backup)
    merge_animation(other, child)
    if command == "separate":
        separate_slots(other)
    if saved:
        reopen(tmp_path)
    select(bpy.data.objects["Child"])
    restore()
    assert bpy.data.objects["Child"].parent.name == "Parent"
    source.assert_unmoved()


@needs_slots
def test_curves_that_cannot_be_found_are_a_refusal():
    child = sliding("Child", add("Parent", location=(5, 0, 0)))
    press("rekey", space="WORLD")
    merge_animation(sliding("Other", seed=4), child)
    for curve in curves(child):
        nudge(curve)
    select(child)
    refused("Nothing was changed.*were moved", restore)


@needs_slots
def test_cleaned_curves_that_cannot_be_found_are_named(capfd):
    box, other = sliding(), sliding("Other", seed=4)
    source, name = keys_of(other.animation_data.action), box.animation_data.action.name
    select(box, other)
    press("clean", tolerance=0.01)
    merge_animation(other, box)
    for curve in curves(box):
        nudge(curve)
    select(box)
    refused(f'Cannot restore the cleaned curves .*"{name}"', restore)
    select(box, other)
    restore()
    assert f'deleted from "{name}", or moved out of it' in said(capfd)
    assert all(keys in keys_of(other.animation_data.action) for keys in source)


@pytest.mark.parametrize("constraints", ["KEEP", "BAKE"])
def test_editing_the_hand_leaves_the_arm_its_source(constraints):
    rig = character()
    bpy.data.objects.remove(bpy.data.objects["Skin"])
    elbow = rig.pose.bones["Lower"]

    def elbows():
        return np.array([bpy.context.scene.frame_set(f) or elbow.tail[:] for f in FRAMES])

    source = elbows()
    for tolerance in (0.05, 0.05, 0.05, 0.001):
        press("clean", tolerance=tolerance, constraints=constraints)
        assert np.linalg.norm(elbows() - source, axis=1).max() <= tolerance
        nudge(next(c for c in curves(rig) if "Hand" in c.data_path and "rotation" in c.data_path))


@pytest.mark.parametrize("constraints", ["KEEP", "BAKE"])
@pytest.mark.parametrize("cleaned_before", [False, True])
def test_a_locked_curve_is_left_and_counted(cleaned_before, constraints, capfd):
    box = sliding()
    if cleaned_before:
        press("clean", tolerance=0.1, constraints=constraints)
    curves(box, "location")[1].lock = True
    before = [keys for keys in keys_of(box.animation_data.action) if keys[0] == "location"]
    press("clean", tolerance=0.01, constraints=constraints)
    assert [keys for keys in keys_of(box.animation_data.action) if keys[0] == "location"] == before
    assert key_count(box) < 180 + 60
    assert "Left 1 locked curve" in said(capfd)


@backups
def test_few_keys_on_a_shared_clip_start_from_the_source(backup):
    first, second = sliding("First"), cube("Second")
    play(second, first.animation_data.action)
    select(first, second)
    source = Recording(FRAMES)
    for tolerance in (0.3, 0.001):
        press("rekey", tolerance=tolerance, backup=backup)
        assert tolerance / 10 < source.moved() <= tolerance


@backups
def test_other_keys_in_an_action_that_the_bake_made_go_on_playing(backup):
    box = cube()
    constrain(box, "COPY_LOCATION", target=sliding("Leader"))
    select(box)
    press("rekey", backup=backup)
    key(box, "hide_render", {1: False, 9: True})
    restore()
    assert [curve.data_path for curve in curves(box)] == ["hide_render"]
    assert not box.constraints[0].mute
    assert not box.animation_data.action.keys()


@backups
def test_keys_set_on_a_still_bake_do_not_meet_the_old_parent(backup, capfd):
    child = case_a()[1]
    select(child)
    source = Recording([1, 5])
    press("rekey", space="WORLD", backup=backup)
    for path in ("location", "rotation_quaternion", "scale"):
        child.keyframe_insert(path)
    restore()
    source.assert_unmoved()
    assert "Kept your edits" in said(capfd)
    assert len(bpy.data.actions) == 1


@pytest.mark.parametrize("job", ["clean", "rekey"])
def test_a_repeat_is_cleaned_anew_under_a_larger_parent(job, capfd):
    box = sliding(parent=(parent := add("Parent")))
    parent.scale = (100,) * 3
    source = Recording(FRAMES, [box.name])
    parent.scale = (1,) * 3
    options = {"tolerance": 0.05} | ({"constraints": "BAKE"} if job == "clean" else {})
    press(job, **options)
    coarse = keys_of(box.animation_data.action)
    press(job, **options)
    assert keys_of(box.animation_data.action) == coarse
    assert ("Nothing to clean" if job == "clean" else "Already re-keyed") in said(capfd)
    parent.scale = (100,) * 3
    press(job, **options)
    assert source.moved() <= 0.05 + 1e-5 * source.size


def test_dropping_the_backups_keeps_an_asset_an_asset():
    action = name_clip(sliding(), "Slide")
    action.asset_mark()
    action.asset_data.description = "To the left"
    press("clean", backup="ACTION")
    bpy.ops.polar.drop_backups()
    (action,) = bpy.data.actions
    assert (action.name, action.asset_data.description) == ("Slide", "To the left")
    assert sum(len(curve.keyframe_points) for curve in action_curves(action)) < 180


def test_restore_leaves_the_bake_under_an_active_copy():
    _, child = case_a(animated=True)
    select(child)
    press("rekey", space="WORLD")
    duplicate_action(child, "Mine")
    refused("Nothing to restore in the active clip", restore, actions="ACTIVE")


def test_a_copy_stays_the_users_own_when_its_original_is_deleted():
    box = sliding()
    press("clean")
    original = box.animation_data.action
    duplicate_action(box, "Mine")
    nudge(curves(box)[0])
    bpy.context.view_layer.update()
    bpy.data.actions.remove(original)
    refused("Nothing to restore", restore)
