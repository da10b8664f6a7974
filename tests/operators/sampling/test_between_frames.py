"""Curves read between frames have the values that Blender plays."""

import numpy as np
import pytest
from polar_transform.operators.timing.between_frames import BetweenFrames
from scenes import add, curves, key

FRAMES = np.array([1, 4, 5, 17.25, 30])


def keyed(start=0):
    rng, obj = np.random.default_rng(0), add("Keyed")
    key(obj, "location", {start + frame: rng.normal(0, 2, 3) for frame in FRAMES})
    return curves(obj)


def assert_as_played(own_curves, start=0):
    times = start + np.r_[np.arange(-3, 34, 0.125), FRAMES - 5e-5, FRAMES + 5e-5]
    times = np.unique(times.astype(np.float32)).astype(np.float64)
    reader = BetweenFrames(times)
    for curve in own_curves:
        played = [curve.evaluate(time) for time in times]
        np.testing.assert_allclose(reader.values(curve), played, rtol=0, atol=1e-5)


@pytest.mark.parametrize("start", [0, -40, 100_000])
@pytest.mark.parametrize("smoothing", ["CONT_ACCEL", "NONE"])
def test_automatic_handles(start, smoothing):
    own = keyed(start)
    for curve in own:
        curve.auto_smoothing = smoothing
        curve.update()
    assert_as_played(own, start)


@pytest.mark.parametrize("kind", ["LINEAR", "CONSTANT", "BOUNCE"])
def test_one_segment_of_another_kind_in_one_of_the_curves(kind):
    own = keyed()
    own[1].keyframe_points[2].interpolation = kind
    assert_as_played(own)


@pytest.mark.parametrize("reach", [(0, 0.3), (0.11, 0.11), (0.11, 0.49), (0.49, 0.49), (0.9, 1.5)])
def test_free_handles(reach):
    own = keyed()
    first, second = own[1].keyframe_points[2:4]
    span = second.co.x - first.co.x
    for point in (first, second):
        point.handle_left_type = point.handle_right_type = "FREE"
    first.handle_right = first.co.x + reach[0] * span, 3
    second.handle_left = second.co.x - reach[1] * span, -2
    assert_as_played(own)


def test_curves_that_go_on_past_their_keys_or_have_only_one():
    own = keyed()
    own[0].modifiers.new("CYCLES")
    own[1].extrapolation = "LINEAR"
    while len(own[2].keyframe_points) > 1:
        own[2].keyframe_points.remove(own[2].keyframe_points[0])
    assert_as_played(own)
