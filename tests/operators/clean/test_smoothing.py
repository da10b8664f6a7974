"""Taking jitter out before the fit."""

import bpy
import numpy as np
import pytest
from characters import press
from hand_keyed import butterworth, noisy_walk, seam_kinks, typical_miss
from mathutils import Quaternion
from scenes import (
    Recording,
    bake_keys,
    constrain,
    cube,
    curves,
    key_count,
    key_points,
    keys_of,
    refused,
    said,
    select,
    waves,
)

NOISE = np.random.default_rng(0).normal(0, 0.01, (60, 3))


def shaking(values, path="location"):
    box = cube()
    bake_keys(box, path, values)
    select(box)
    return box


def played(box, frames=range(1, 61)):
    return np.array([[curve.evaluate(frame) for curve in curves(box)] for frame in frames])


@pytest.mark.parametrize("frames", [4, 6, 9])
def test_it_comes_as_near_the_true_motion_as_blenders_filter(frames):
    _, truth = noisy_walk()
    butterworth(frames)
    theirs = typical_miss(truth)
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    _, truth = noisy_walk()
    press("clean", smoothing=frames)
    assert typical_miss(truth) <= theirs


@pytest.mark.parametrize("options", [{}, {"constraints": "BAKE", "backup": "ACTION"}])
def test_both_distances_are_reported_and_the_source_comes_back(capfd, options):
    box = shaking(waves(0) + NOISE)
    constrain(cube("Follower"), "COPY_LOCATION", target=box)
    bpy.context.scene.unit_settings.system = "NONE"
    source, before = Recording(range(1, 61)), keys_of(box.animation_data.action)
    select(box)
    press("clean", smoothing=10, tolerance=1e-3, **options)
    report = said(capfd)
    smoothed = float(report.split("smoothing moved")[1].split(" by ")[1].split()[0])
    assert source.moved() == pytest.approx(smoothed, abs=1.1e-3) and smoothed > 0.02
    assert float(report.split("Largest movement ")[1].split(",")[0]) <= 1e-3
    assert key_count(box) < 90
    press("restore")
    assert keys_of(box.animation_data.action) == before


def test_a_second_run_starts_from_the_rough_keys():
    box = shaking(waves(0) + NOISE)
    source = Recording(range(1, 61))
    press("clean", smoothing=10, tolerance=1e-3)
    assert source.moved() > 0.02
    press("clean", tolerance=1e-3)
    assert source.moved() <= 1e-3 and key_count(box) > 120


def test_slow_motion_neither_lags_nor_shrinks():
    box = shaking(waves(0))
    press("clean", smoothing=6, tolerance=1e-4)
    assert key_count(box) < 150 and np.abs(played(box) - waves(0)).max() < 2e-3


def test_sign_flips_and_a_fast_spin_do_no_harm():
    angles = np.arange(60) * 2.2
    turns = np.array([Quaternion((0.6, 0, 0.8), angle) for angle in angles])
    box = shaking(turns, "rotation_quaternion")
    box.rotation_mode = "QUATERNION"
    truth = Recording(range(1, 61))
    shaken = np.array([Quaternion((0.6, 0, 0.8), angle) for angle in angles + 3 * NOISE[:, 0]])
    bake_keys(box, "rotation_quaternion", shaken * np.sign(NOISE[:, 1:2]))
    rough = typical_miss(truth)
    press("clean", smoothing=12)
    assert typical_miss(truth) < 0.6 * rough


def test_a_cut_stays_sharp():
    true = 0.2 * waves(0) + 5.0 * (np.arange(60) >= 30)[:, None]
    box = shaking(true + NOISE)
    press("clean", smoothing=10)
    assert np.abs(played(box) - true).max() < 0.03 and key_count(box) < 90


def test_a_loop_stays_one():
    values = np.sin(np.linspace(0, 2 * np.pi, 60)[:, None] + [0.5, 1, 2]) + NOISE
    values[-1] = values[0]
    box = shaking(values)
    press("clean", smoothing=10)
    assert seam_kinks(curves(box)) == [False] * 3 and key_count(box) < 60


def test_only_the_range_is_smoothed():
    values = waves(0) + NOISE
    box = shaking(values)
    press("clean", smoothing=6, frame_start=20, frame_end=45)
    change = np.abs(played(box) - values).max(axis=1)
    assert change[:20].max() < 1e-6 and change[44:].max() < 1e-6 and change.max() > 0.01
    assert len(key_points(curves(box)[0])[0]) < 55


def test_senseless_smoothing_is_refused():
    shaking(waves(0))
    refused("Smoothing must be", bpy.ops.polar.clean, smoothing=1e9)
