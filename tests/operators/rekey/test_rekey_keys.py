"""source=KEYS: the paper's matrix animation."""

import bpy
import numpy as np
import pytest
import scipy.linalg
from mathutils import Matrix, Quaternion
from matrices import close, degrees_between, homogeneous, random_rotations, tr, turn
from scenes import Recording, add, case_a, constrain, cube, key, key_frames, radians, select, world
from scipy.spatial.transform import Rotation, Slerp


def rekey(obj, **options):
    select(obj)
    bpy.ops.polar.rekey(source="KEYS", **options)


def played(obj, times):
    factors = [scipy.linalg.polar(world(obj, time)[:3, :3]) for time in times]
    return map(np.array, zip(*factors, strict=True))


def with_matrix_keys(times, linear):
    obj = cube(parent=add("Root"))
    matrices = [Matrix(matrix.tolist()) for matrix in homogeneous(linear)]
    key(obj, "matrix_parent_inverse", dict(zip(times, matrices, strict=True)))
    return obj


@pytest.mark.parametrize("rotation", ["QUATERNION", "EULER"])
@pytest.mark.parametrize("seed", range(4))
def test_linear_is_slerp_with_linear_stretch(seed, rotation):
    times, rotations, axes = [1, 11, 14, 30], random_rotations(4, seed), random_rotations(4, 9)
    rotations[1] = turn("y", 179) @ rotations[0]
    stretch = axes * (1, 2, 0.5) @ tr(axes)
    obj = with_matrix_keys(times, rotations @ stretch)
    rekey(obj, interpolation="LINEAR", rotation=rotation)
    between = np.linspace(1, 30, 117)
    q, s = played(obj, between)
    exact = Slerp(times, Rotation.from_matrix(rotations))(between).as_matrix()
    assert degrees_between(q, exact).max() < 0.1
    straight = [np.interp(between, times, entry) for entry in stretch.reshape(4, 9).T]
    close(s.reshape(-1, 9), np.transpose(straight), 1e-5)
    assert key_frames(obj, "scale") == times


def test_smooth_is_c1_and_does_not_collapse():
    times, axes = [1, 11, 14, 30], random_rotations(4, 2)
    stretch = (
        axes * np.array([[5, 5, 5], [0.05, 1, 1], [0.05, 0.1, 3], [6, 1, 4]])[:, None] @ tr(axes)
    )
    obj = with_matrix_keys(times, random_rotations(4, 3) @ stretch)
    source = Recording(times)
    rekey(obj)
    source.assert_unmoved()
    q, s = played(obj, np.linspace(1, 30, 200))
    assert np.linalg.det(q).min() > 0
    assert np.linalg.eigvalsh(s).min() > 0.0125
    for time in times:
        before, on, after = (world(obj, time + shift) for shift in (-1 / 256, 0, 1 / 256))
        close((on - before) * 256, (after - on) * 256, 0.02)


def test_quaternions_of_opposite_sign_go_the_short_way():
    obj = cube(rotation_mode="QUATERNION")
    ends = {
        frame: Quaternion((0, 0, 1), *radians(angle)) for frame, angle in ((1, 170), (11, -170))
    }
    key(obj, "rotation_quaternion", ends)
    rekey(obj)
    close(world(obj, 6)[:3, :3], turn("z", 180), 1e-5)


@pytest.mark.parametrize("rotation", ["QUATERNION", "EULER"])
@pytest.mark.parametrize("degrees", [180, -180, 270, 360, 720, -1000])
@pytest.mark.parametrize("scale", [(1, 1, 1), (-1, 2, 1)])
def test_whole_turns_survive(degrees, rotation, scale):
    obj = cube(scale=scale)
    key(
        obj, "rotation_euler", {1: radians(20, 30, 10), 21: radians(20, 30, 10 + degrees)}, "LINEAR"
    )
    source = Recording(np.arange(1, 21, 0.5))
    rekey(obj, interpolation="LINEAR", rotation=rotation)
    source.assert_unmoved(np.radians(0.1) / 2)


@pytest.mark.parametrize("via", ["parent", "mirrored parent", "constraint", "delta", "axis angle"])
def test_whole_turns_survive_wherever_they_come_from(via):
    obj, spinner = cube(rotation_euler=(0.3, 0.5, 0.1)), add("Spinner")
    spin = {1: (0, 0, 0), 21: radians(0, 0, 720)}
    key(spinner, "rotation_euler", spin, "LINEAR")
    if via == "constraint":
        obj.rotation_euler = (0, 0, 0)
        constrain(obj, "COPY_ROTATION", target=spinner)
    elif via == "delta":
        key(obj, "delta_rotation_euler", spin, "LINEAR")
    elif via == "axis angle":
        obj.rotation_mode = "AXIS_ANGLE"
        key(obj, "rotation_axis_angle", {1: (0, 1, 2, 3), 21: (13, 1, 2, 3)}, "LINEAR")
    else:
        obj.parent = spinner
        spinner.scale.x = -1 if via == "mirrored parent" else 1
    source = Recording(range(1, 22), [obj.name])
    rekey(obj, interpolation="LINEAR", space="WORLD")
    source.assert_unmoved(np.radians(0.1) / 2)


def test_smooth_whole_turns_never_run_backward():
    obj = cube()
    key(obj, "rotation_euler", {1: (0, 0, 0), 21: radians(0, 0, 720), 31: radians(0, 0, 800)})
    rekey(obj)
    q, _ = played(obj, np.linspace(1, 31, 121))
    angle = np.degrees(np.unwrap(np.arctan2(q[:, 1, 0], q[:, 0, 0])))
    assert np.diff(angle).min() > 0
    close(angle[[80, -1]], (720, 800), 1e-3)


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
def test_world_space_takes_the_parents_key_times_too_and_a_repeat_changes_nothing(stretch):
    parent, child = case_a(animated=True)
    key(parent, "location", {4.5: (0, 0, 3)})
    source = Recording([1, 4.5, 10])
    rekey(child, space="WORLD", stretch=stretch)
    source.assert_unmoved()
    assert key_frames(child.parent.parent if child.parent else child, "location") == [1, 4.5, 10]
    once = Recording(range(1, 11))
    rekey(child, space="WORLD", stretch=stretch)
    assert once.moved() == 0


def test_a_key_at_zero_scale_keeps_its_rotation():
    obj = cube()
    key(obj, "scale", {1: (0, 0, 0), 11: (1, 1, 1)}, "LINEAR")
    key(obj, "rotation_euler", {1: (0, 0, 0), 11: (0, 0, 2)}, "LINEAR")
    source = Recording(range(1, 12))
    rekey(obj, interpolation="LINEAR")
    source.assert_unmoved(np.radians(0.1) / 2)
