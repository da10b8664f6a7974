import bpy
import numpy as np
import pytest
from mathutils import Matrix
from matrices import close, homogeneous, random_rotations, tr
from scenes import (
    SHEAR,
    add,
    constrain,
    cube,
    curves,
    key,
    keys_of,
    limb,
    refused,
    scene_state,
    select,
    select_all,
    world,
)

renormalize = bpy.ops.polar.renormalize
TRUE = random_rotations(3)
ROUNDED = [Matrix(m) for m in homogeneous(TRUE.round(4), (1, 2, 3)).tolist()]


def assert_rotation(matrix, index, scale=1.0):
    linear = np.array(matrix)[:3, :3] / scale
    close(linear, TRUE[index], 1e-4)
    close(tr(linear) @ linear / (linear[0] @ linear[0]), np.eye(3), 3e-7)


def key_values(obj, path):
    return np.array([[p.co.y for p in curve.keyframe_points] for curve in curves(obj, path)]).T


@pytest.mark.parametrize("method", ["POLAR", "KEEP_AXIS"])
def test_drift_is_repaired_everywhere_and_only_once(method, capfd):
    root = add("Root")
    static = cube("Static", root, matrix_parent_inverse=ROUNDED[0] @ Matrix.Scale(0.01, 4))
    static.rotation_mode, static.rotation_quaternion = "QUATERNION", (0.7072, 0.7072, 0, 0)
    static.scale = (0.99998, -1.00003, 1)
    child_of = constrain(
        static, "CHILD_OF", target=root, set_inverse_pending=False, inverse_matrix=ROUNDED[1]
    )
    attribute = static.data.attributes.new("pose", "FLOAT4X4", "POINT")
    attribute.data.foreach_set("value", np.array([ROUNDED[2].transposed()] * 8).ravel())
    keyed = cube("Keyed", root)
    key(keyed, "matrix_parent_inverse", {1: ROUNDED[0], 10: ROUNDED[1]})
    key(keyed, "scale", {1: (0.99998,) * 3, 5: (0.010001, 0.01, 0.01), 10: (2, 1.00002, 1)})
    rig = limb()
    key(rig.pose.bones[1], "rotation_quaternion", {1: (1.0004, 0, 0, 0), 10: (0.6, 0, 0.8003, 0)})
    source, source_keys = keyed.animation_data.action, keys_of(keyed.animation_data.action)
    select_all()
    renormalize(method=method)

    assert_rotation(static.matrix_parent_inverse, 0, 0.01)
    assert_rotation(child_of.inverse_matrix, 1)
    stored = np.empty(8 * 16, np.float32)
    static.data.attributes["pose"].data.foreach_get("value", stored)
    assert_rotation(stored[:16].reshape(4, 4).T, 2)
    assert stored[12:15].tolist() == [1, 2, 3]
    assert tuple(static.scale) == (1, -1, 1)
    close(static.rotation_quaternion, (0.5**0.5, 0.5**0.5, 0, 0), 1e-7)
    assert_rotation(world(keyed, 1), 0)
    close(key_values(keyed, "scale"), [(1, 1, 1), (0.01000033,) * 3, (2, 1, 1)], 1e-8)
    close(np.linalg.norm(key_values(rig, None), axis=-1), 1, 1e-7)
    assert (keys_of(source), source.use_fake_user) == (source_keys, True)
    assert "drift 0.04% before" in capfd.readouterr().out

    once = scene_state()
    renormalize(method=method)
    assert scene_state() == once
    assert "No drift found" in capfd.readouterr().out


def test_what_is_meant_is_reported_and_left_unless_forced(capfd):
    obj = cube("Cube", add("Root"), matrix_parent_inverse=SHEAR, scale=(2, 1, 1))
    select(obj)
    before = scene_state()
    renormalize()
    assert scene_state() == before
    assert 'Rigid changes it: scale of "Cube", matrix_parent_inverse' in capfd.readouterr().out
    renormalize(rigid=True)
    linear = world(obj)[:3, :3]
    close(linear.T @ linear, np.eye(3), 1e-6)


def test_keep_axis_keeps_a_cameras_line_of_sight():
    camera = add(
        "Camera", bpy.data.cameras.new("Lens"), add("Root"), matrix_parent_inverse=ROUNDED[0]
    )
    sight = world(camera)[:3, 2]
    select(camera)
    renormalize(method="KEEP_AXIS")
    close(world(camera)[:3, 2], sight / np.linalg.norm(sight), 1e-7)


def test_a_scale_keyed_on_one_axis():
    obj = cube()
    for frame, value in ((1, 0.99998), (9, 1.00003)):
        obj.scale.y = value
        obj.keyframe_insert("scale", index=1, frame=frame)
    select(obj)
    renormalize()
    assert key_values(obj, "scale").ravel().tolist() == [1, 1]


def test_a_bad_threshold_is_refused():
    select(cube())
    refused("threshold must be", renormalize, threshold=-1)


def test_the_start_of_a_slow_ramp_is_not_drift():
    obj = cube()
    key(obj, "scale", {frame: (1 + frame / 4000,) * 3 for frame in range(30)})
    select(obj)
    before = scene_state()
    renormalize()
    assert scene_state() == before
