"""Clean on objects with several actions: strips, layers and stashes."""

import bpy
import numpy as np
import pytest
from scenes import (
    Recording,
    action_curves,
    bake_keys,
    constrain,
    cube,
    key,
    key_count,
    keys_of,
    limb,
    load,
    play,
    push_down,
    refused,
    scene_state,
    select,
    shared_file,
    strip_key_count,
    walk,
    waves,
)

clean, restore = bpy.ops.polar.clean, bpy.ops.polar.restore


def strip_recordings(rig):
    """Each strip's action on its own."""
    active, recordings = rig.animation_data.action, []
    for track in rig.animation_data.nla_tracks:
        play(rig, track.strips[0].action)
        recordings.append(Recording(range(83)))
    play(rig, active)
    return recordings


@pytest.mark.parametrize("actions", ["ACTIVE", "ALL"])
def test_the_foxs_three_actions(actions):
    load(shared_file("Fox.gltf"))
    rig = next(obj for obj in bpy.data.objects if obj.pose)
    strips = [track.strips[0] for track in rig.animation_data.nla_tracks]
    originals = {strip.action: keys_of(strip.action) for strip in strips}
    sources, ranges = strip_recordings(rig), [(s.frame_start, s.frame_end) for s in strips]
    clean(tolerance=0.2, actions=actions)
    assert sum(strip.action not in originals for strip in strips) == (3 if actions == "ALL" else 1)
    assert rig.animation_data.action in [strip.action for strip in strips]
    assert [(s.frame_start, s.frame_end) for s in strips] == ranges
    assert all(getattr(strip, "action_slot", True) for strip in strips)
    assert all(keys_of(action) == keys for action, keys in originals.items())
    for source, cleaned in zip(sources, strip_recordings(rig), strict=True):
        assert np.linalg.norm(source.points - cleaned.points, axis=-1).max() <= 0.2
    restore()
    assert set(bpy.data.actions) == {strip.action for strip in strips} == set(originals)


def test_strips_that_play_are_cleaned_where_there_is_no_active_action():
    rig = walk()
    strip = push_down(rig, start=11)
    source = Recording(range(1, 80))
    clean(tolerance=0.01)
    assert source.moved() <= 0.01
    assert rig.animation_data.action is None
    assert strip_key_count(strip) < 270


def test_euler_stays_while_other_actions_need_it_and_all_finds_unassigned_ones():
    rig = walk()
    push_down(rig).mute = True
    for name in ("Loose", "Active"):
        play(rig, None)
        bake_keys(rig.pose.bones["Lower"], "rotation_euler", waves(len(name)))
        rig.animation_data.action.name, rig.animation_data.action.use_fake_user = name, True
    clean()
    assert rig.pose.bones["Lower"].rotation_mode == "XYZ"
    clean(actions="ALL")
    assert bpy.data.actions["Loose.polar"].use_fake_user
    restore()
    assert len(bpy.data.actions) == 3


def addresses(strip):
    """What a strip keys, whichever the rotation mode."""
    paths = ((curve.data_path, curve.array_index) for curve in action_curves(strip.action))
    return {
        (path.split("rotation")[0], None) if "rotation" in path else (path, i) for path, i in paths
    }


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("muted", [False, True])
@pytest.mark.parametrize("mode", ["XYZ", "QUATERNION"])
def test_a_short_wave_over_a_walk_masks_no_more_than_it_did(mode, muted, constrained):
    rig = limb()
    upper, _, hand = rig.pose.bones
    if constrained:
        constrain(upper, "LIMIT_SCALE", use_max_x=True, max_x=9)

    def swing(bone, angles):
        bone.rotation_mode = mode
        values = angles if mode == "XYZ" else np.c_[np.ones(len(angles)), angles]
        bake_keys(bone, "rotation_euler" if mode == "XYZ" else "rotation_quaternion", values)

    swing(upper, waves(0))
    bake_keys(upper, "location", waves(1))
    strips = [push_down(rig)]
    swing(hand, waves(2)[:8])
    strips.append(push_down(rig, start=11, extrapolation="NOTHING", mute=muted))
    select(rig)
    source, keyed, before = Recording(range(1, 61)), list(map(addresses, strips)), scene_state()
    clean(tolerance=0.01, actions="ALL")
    assert all(strip.action.name.endswith(".polar") for strip in strips)
    assert list(map(addresses, strips)) == keyed
    assert source.moved() <= 0.01
    restore()
    assert scene_state() == before


def test_layers_may_share_out_the_axes_of_one_channel():
    obj, strips = cube(location=(0, 0, 3)), []
    for axis in (0, 1):
        for frame, value in enumerate(waves(axis)[:, 0]):
            obj.location[axis] = value
            obj.keyframe_insert("location", index=axis, frame=frame)
        strips.append(push_down(obj))
    select(obj)
    source = Recording(range(61))
    clean(tolerance=0.01)
    assert list(map(addresses, strips)) == [{("location", 0)}, {("location", 1)}]
    assert source.moved() <= 0.01


@pytest.mark.parametrize("blend", ["REPLACE", "COMBINE", "ADD", "SUBTRACT", "MULTIPLY"])
def test_the_bound_holds_for_the_blend_of_the_strips(blend):
    obj = cube()
    for seed, settings in enumerate([{}, {"blend_type": blend, "blend_in": 9, "scale": 0.7}]):
        bake_keys(obj, "location", waves(seed))
        bake_keys(obj, "rotation_euler", waves(seed + 2))
        bake_keys(obj, "scale", np.ones((60, 3)))
        strip = push_down(obj, start=1 + 20 * seed, **settings)
    select(obj)
    source = Recording(range(1, 70))
    clean(tolerance=0.01)
    # Added scales double the cube, and so every error of its rotation.
    assert strip_key_count(strip) < (150 if blend == "ADD" else 100)
    assert source.moved() <= 0.01


def test_a_blend_that_needs_the_very_values_is_refused_with_advice():
    obj = cube(rotation_mode="QUATERNION")
    for length, blend in ((1, "REPLACE"), (5, "ADD")):
        bake_keys(obj, "rotation_quaternion", length * np.c_[np.ones(60), waves(length)])
        push_down(obj, blend_type=blend)
    select(obj)
    refused("Re-key it first", clean)
    source = Recording(range(1, 61))
    bpy.ops.polar.rekey()
    clean(tolerance=0.01)
    assert source.moved() <= 0.01


@pytest.mark.parametrize("path", ["location", "rotation_euler", "scale"])
@pytest.mark.parametrize("noise", [0, 1e-5])
def test_a_held_pose_keeps_its_length(path, noise):
    obj = cube()
    bake_keys(obj, path, 1 + waves(0, noise), start=5)
    select(obj)
    clean()
    assert key_count(obj) <= 6
    assert obj.animation_data.action.frame_range[:] == (5, 64)


@pytest.mark.parametrize("operator", [clean, bpy.ops.polar.rekey], ids=["clean", "rekey"])
@pytest.mark.parametrize("change", ["delta", "parent", "constraint", "nothing"])
def test_a_stashed_action_is_named_if_it_now_plays_otherwise(change, operator, capfd):
    parent = cube("Parent", location=(0, 5, 0))
    obj = cube(parent=parent, delta_location=(5 * (change == "delta"), 0, 0))
    if change == "constraint":
        constrain(obj, "TRACK_TO", target=parent)
    key(obj, "location", {1: (0, 0, 0), 9: (1, 0, 0)})
    obj.animation_data.action.name = "Idle"
    push_down(obj).mute = True
    bake_keys(obj, "location", waves(0))
    select(obj)
    operator(space="WORLD" if change == "parent" else "LOCAL")
    assert ('"Idle" will play as before' in capfd.readouterr().out) == (change != "nothing")
