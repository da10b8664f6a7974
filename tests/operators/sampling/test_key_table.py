"""Curves that are read and judged in bulk, against Blender and against one curve at a time."""

import bpy
import numpy as np
import pytest
from polar_transform.operators.scene.curves import first_keys, is_constant, read_each, read_keys
from polar_transform.operators.scene.targets import Target, split_path
from polar_transform.operators.timing.key_table import KeyTable, straight_samples
from scenes import add, curves, key


def curve_through(points, *kinds):
    """The interpolations take turns."""
    obj = add("Keyed")
    key(obj, '["value"]', {frame: float(value) for frame, value in points.items()})
    (curve,) = curves(obj)
    for index, point in enumerate(curve.keyframe_points):
        point.interpolation = kinds[index % len(kinds)]
    return curve


def mixed_curves():
    swinging = curve_through({1: 2, 9: 2}, "BEZIER")
    swinging.keyframe_points[0].handle_right_type = "FREE"
    swinging.keyframe_points[0].handle_right.y = 3
    noisy, empty = curve_through({1: 2, 9: 2}, "LINEAR"), curve_through({1: 0}, "LINEAR")
    noisy.modifiers.new("NOISE")
    empty.keyframe_points.clear()
    sampled = curve_through({1: 0, 5: 4}, "LINEAR")
    sampled.convert_to_samples(1, 6)
    return {
        "level": curve_through({3: 2, 9: 2}, "BEZIER"),
        "empty": empty,
        "rounded": curve_through({1: 1, 5: 1 + 3e-7, 9: 1}, "LINEAR"),
        "swinging": swinging,
        "elastic": curve_through({1: 2, 9: 2}, "ELASTIC"),
        "noisy": noisy,
        "sampled": sampled,
        "stepped": curve_through({1: 0, 4: -5, 9: 1}, "CONSTANT"),
        "single": curve_through({7: 4}, "BEZIER"),
    }


def test_each_curve_is_judged_apart_from_its_neighbors():
    made = mixed_curves()
    read = dict(zip(made, KeyTable(list(made.values())).curves, strict=True))
    constant = {name for name, curve in read.items() if curve.is_constant}
    assert constant == {"level", "rounded", "single"}
    assert constant == {name for name, curve in made.items() if is_constant(curve)}
    levels = {name: curve.level for name, curve in read.items() if curve.level is not None}
    assert levels == {"level": 2, "single": 4}
    peaks = {name: curve.peak for name, curve in read.items() if curve.peak is not None}
    assert peaks == {"rounded": 5, "sampled": 5, "stepped": 4}
    assert {name for name, curve in read.items() if curve.jumps} == {"stepped"}
    assert {name for name, curve in read.items() if curve.glides} == {"rounded", "sampled"}
    assert (read["level"].first, read["level"].last, read["level"].count) == (3, 9, 2)


def test_keys_read_together_are_those_read_singly():
    made = mixed_curves()
    for curve, raw in zip(made.values(), read_each(list(made.values())), strict=True):
        np.testing.assert_equal(raw, read_keys(curve))
    swinging, stepped = first_keys([made["swinging"], made["stepped"]])
    assert swinging["co"].tolist() == [[1, 2]]
    assert swinging["handle_right"][0, 1] == 2
    assert stepped["interpolation"].tolist() == [0]


def test_straight_curves_are_sampled_as_blender_plays_them():
    rng, frames = np.random.default_rng(0), [-3, 0.8, 1.6, 2, 7.00005, 8.99995, 30]
    made = [
        curve_through(dict(zip(own, rng.normal(size=7), strict=False)), *kinds)
        for own in (frames, frames[2:5])
        for kinds in (["LINEAR"], ["CONSTANT"], ["LINEAR", "CONSTANT"])
    ]
    table, times = KeyTable(made), np.r_[np.arange(-5, 33, 0.25), frames, 1.995]
    assert all(curve.is_straight for curve in table.curves)
    samples = straight_samples(table.curves, times)
    for curve in table.curves:
        played = list(map(curve.curve.evaluate, times))
        np.testing.assert_allclose(samples[curve], played, rtol=0, atol=5e-7)


def test_other_curves_are_left_to_blender():
    running_on = curve_through({1: 0, 5: 1}, "LINEAR")
    running_on.extrapolation = "LINEAR"
    made = [running_on, curve_through({1: 0, 5: 1, 9: 0}, "LINEAR", "BEZIER")]
    assert not any(curve.is_straight for curve in KeyTable(made).curves)


@pytest.mark.parametrize("bone", ["Arm.L", 'a"].b', "back\\slash", "[0]"])
@pytest.mark.parametrize("channel", ["location", '["a"]', 'constraints["IK"].influence'])
def test_a_path_splits_into_its_bone_and_channel(bone, channel):
    owner = add("Rig", bpy.data.armatures.new("Rig"))
    assert split_path(Target(owner, bone).path(channel)) == (bone, channel)
    assert split_path(channel) == ("", channel)
