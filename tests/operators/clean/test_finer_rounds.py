"""Fitting finer in some clips of a character, while the others keep their keys and their check."""

import bpy
import numpy as np
from characters import each_clip, farthest, name_clip, press
from polar_transform.operators.clips.edits import Edit, make_edit, undoable_edit
from polar_transform.operators.clips.slots import slot_played_by
from polar_transform.operators.scene.curves import SMOOTHING, read_keys
from polar_transform.operators.scene.journal import temporarily
from scenes import add, bake_keys, constrain, curves, key, keys_of, limb, play, select, skin, waves

# Only in some does the hand move, and the constraint magnifies its errors.
CLIPS = {"Calm": False, "Wild": True, "Quiet": False, "Rough": True, "Idle": False}


def magnifying_rig():
    rig = limb()
    skin(rig)
    upper, lower, hand = rig.pose.bones
    settings = {"use_motion_extrapolate": True, "from_max_x": 1, "to_max_x": 30}
    constrain(upper, "TRANSFORM", target=rig, subtarget="Hand", target_space="LOCAL", **settings)
    lower.rotation_mode = "XYZ"
    for seed, (name, is_magnified) in enumerate(CLIPS.items()):
        play(rig, None)
        bake_keys(lower, "rotation_euler", waves(seed, 0.5))
        bake_keys(hand, "location", waves(seed + 9, 0.1 * is_magnified))
        name_clip(rig, name)
    select(rig)
    bpy.context.view_layer.objects.active = rig
    bpy.ops.object.mode_set(mode="EDIT")
    rig.data.edit_bones["Hand"].parent = None
    bpy.ops.object.mode_set(mode="OBJECT")
    return rig


def test_every_clip_ends_within_the_tolerance_and_can_be_restored():
    rig = magnifying_rig()
    before = each_clip(rig, CLIPS, range(1, 61))
    sources = {name: keys_of(bpy.data.actions[name]) for name in CLIPS}
    press("clean", actions="ALL", tolerance=0.01)
    assert 0 < farthest(before, each_clip(rig, CLIPS, range(1, 61))) <= 0.01
    assert all(keys_of(bpy.data.actions[name]) != sources[name] for name in CLIPS)
    press("restore", actions="ALL")
    assert {name: keys_of(bpy.data.actions[name]) for name in CLIPS} == sources


def test_other_keys_on_a_curve_are_taken_back_exactly():
    obj = add("Keyed")
    key(obj, "location", {1: (0, 0, 0), 5: (1, 2, 3), 12: (4, 1, 0), 20: (5, 0, 0)})
    before = [(read_keys(curve), curve.auto_smoothing) for curve in curves(obj)]
    raw = {name: values[:2] for name, values in before[0][0].items()}
    edit = Edit(keys={("location", 1): raw | {SMOOTHING: np.full(2, "NONE")}})
    slot = slot_played_by(obj.animation_data)
    with temporarily() as journal:
        undoable_edit(journal, slot, edit)
        make_edit(slot, edit)
        assert [len(curve.keyframe_points) for curve in curves(obj)] == [4, 2, 4]
    np.testing.assert_equal([(read_keys(c), c.auto_smoothing) for c in curves(obj)], before)
