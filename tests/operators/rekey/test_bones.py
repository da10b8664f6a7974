import bpy
import pytest
from scenes import (
    Recording,
    add,
    constrain,
    cube,
    curves,
    helpers,
    key,
    key_frames,
    limb,
    reopen,
    scene_state,
    select,
    select_all,
    select_bones,
    skin,
)

rekey, restore = bpy.ops.polar.rekey, bpy.ops.polar.restore
FRAMES = range(1, 11)
INHERIT_SCALE = ["FULL", "FIX_SHEAR", "ALIGNED", "AVERAGE", "NONE", "NONE_LEGACY"]


def animate(rig):
    upper, lower, hand = rig.pose.bones
    lower.rotation_mode = "ZXY"
    key(upper, "scale", {1: (1, 2, 1), 10: (1.5, 0.7, 2)})
    key(upper, "rotation_quaternion", {1: (1, 0, 0, 0), 10: (0.8, 0.3, 0.2, 0.4)})
    key(lower, "rotation_euler", {1: (0.5, 0, 0.2), 10: (-0.4, 1, 0.9)})
    key(lower, "location", {1: (0, 0, 0), 10: (0.2, 0.1, 0.3)})
    key(hand, "scale", {1: (1, 1, 1), 10: (1, 0.5, 1.2)})
    skin(rig)
    return rig


def moving_goal():
    goal = add("Goal")
    key(goal, "location", {1: (1, 1.5, 0.5), 10: (-0.5, 1.2, 1)})
    return goal


def assert_round_trip(**options):
    source, before = Recording(FRAMES), scene_state()
    rekey(**options)
    source.assert_unmoved()
    restore()
    source.assert_unmoved()
    assert scene_state() == before


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
@pytest.mark.parametrize("inherit_rotation", [True, False])
@pytest.mark.parametrize("inherit_scale", INHERIT_SCALE)
@pytest.mark.parametrize("other", [{}, {"use_connect": True}, {"use_local_location": False}])
def test_every_inherit_mode(inherit_scale, inherit_rotation, other, stretch):
    rig = animate(limb(inherit_scale=inherit_scale, use_inherit_rotation=inherit_rotation, **other))
    rig.data.bones["Hand"].inherit_scale = inherit_scale
    rig.data.bones["Hand"].use_inherit_rotation = inherit_rotation
    goal = moving_goal()
    for bone in rig.pose.bones[1:]:
        constrain(bone, "DAMPED_TRACK", target=goal, influence=0.8)
    select(rig)
    assert_round_trip(stretch=stretch)


@pytest.mark.parametrize("inherit_rotation", [True, False])
@pytest.mark.parametrize("inherit_scale", INHERIT_SCALE)
def test_plain_bones_get_no_rig(inherit_scale, inherit_rotation):
    rig = animate(limb(inherit_scale=inherit_scale, use_inherit_rotation=inherit_rotation))
    select(rig)
    rekey()
    assert not helpers()


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
@pytest.mark.parametrize("names", [("Upper", "Lower", "Hand"), ('a"]b', "骨\\.руки", "it's [0]")])
def test_stretch_to_under_a_scaled_parent(names, stretch, tmp_path):
    rig = animate(limb(names))
    rig.scale, rig.rotation_euler = (0.01, 0.01, 0.01), (1.57, 0, 0)
    goal = moving_goal()
    goal.parent = rig
    constrain(rig.pose.bones[names[1]], "STRETCH_TO", target=goal)
    cube("Sword", rig, parent_type="BONE", parent_bone=names[1])
    select_all()
    source, before = Recording(FRAMES), scene_state()
    rekey(stretch=stretch)
    assert len(rig.pose.bones) == 5 if stretch == "HIERARCHY" else len(helpers()) == 2
    reopen(tmp_path)
    source.assert_unmoved()
    rekey(stretch="CHANNELS" if stretch == "HIERARCHY" else "HIERARCHY")
    source.assert_unmoved()
    restore()
    assert scene_state() == before


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
@pytest.mark.parametrize("selected", ["Lower", "Hand"])
def test_one_bone_of_an_ik_chain_brings_the_rest(selected, stretch):
    rig = animate(limb(use_connect=True))
    constrain(rig.pose.bones["Hand"], "IK", target=moving_goal(), chain_count=2)
    rig.pose.bones["Lower"].ik_stretch = 0.2
    select_bones(rig, selected)
    assert_round_trip(stretch=stretch)


def test_pose_mode_works_on_the_selected_bones_alone():
    rig = animate(limb())
    source = Recording(FRAMES)
    select_bones(rig, "Lower", "Hand")
    rekey()
    counts = {c.data_path: len(c.keyframe_points) for c in curves(rig)}
    assert counts['pose.bones["Upper"].scale'] == 2
    assert set(key_frames(rig, 'pose.bones["Hand"].scale')) >= set(FRAMES)
    select_bones(rig, "Lower")
    restore()
    source.assert_unmoved()
    counts = {c.data_path: len(c.keyframe_points) for c in curves(rig)}
    assert counts['pose.bones["Lower"].rotation_euler'] == 2
    assert counts['pose.bones["Hand"].scale'] >= 10
    select_bones(rig, "Hand")
    restore()
    assert len(bpy.data.actions) == 1


def test_discard_leaves_unselected_bones_and_props_in_place():
    rig = animate(limb())
    constrain(rig.pose.bones["Lower"], "STRETCH_TO", target=moving_goal())
    cube("Sword", rig, parent_type="BONE", parent_bone="Lower")
    cube("Ring", rig, parent_type="BONE", parent_bone="Hand")
    select_bones(rig, "Lower")
    props, before = Recording(FRAMES, ["Sword", "Ring"]), scene_state()
    rekey(stretch="DISCARD")
    props.assert_unmoved()
    restore()
    assert scene_state() == before


def test_rest_position_is_refused():
    rig = animate(limb())
    rig.data.pose_position = "REST"
    with pytest.raises(RuntimeError, match=r'Rest Position.*"Rig"'):
        rekey()


def test_restore_follows_a_renamed_bone():
    rig = animate(limb())
    constrain(rig.pose.bones["Lower"], "STRETCH_TO", target=moving_goal())
    source = Recording(FRAMES, ["Skin"])
    rekey()
    rig.data.bones["Lower"].name = "Fore"
    bpy.context.view_layer.update()
    source.assert_unmoved()
    restore()
    source.assert_unmoved()


def test_helper_bones_are_refused_in_a_bendy_chain():
    rig = animate(limb(use_connect=True, bbone_segments=6))
    constrain(rig.pose.bones["Lower"], "STRETCH_TO", target=moving_goal())
    with pytest.raises(RuntimeError, match='how bone "Lower" of "Rig" bends'):
        rekey(stretch="HIERARCHY")
    assert_round_trip()


def test_other_actions_that_would_play_differently_are_named(capfd):
    rig = animate(limb())
    rig.animation_data.action.copy().use_fake_user = True
    rekey()
    assert '"RigAction.001" will play as before only after Restore' in capfd.readouterr().out
