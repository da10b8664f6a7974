import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matrices import H, close, hard_matrices, homogeneous, random_rotations, turn
from polar_transform import core
from scipy.spatial.transform import Rotation, Slerp


def assert_composes(m):
    size = np.maximum(np.abs(m).max(axis=(-2, -1), keepdims=True), 1e-300)
    factors = core.decompose(m)
    close(factors.matrix() / size, m / size)
    close(np.linalg.det(factors.rotation), 1)


@given(hard_matrices())
def test_linear_and_affine_matrices_compose_back(m):
    assert_composes(m)
    assert_composes(homogeneous(m, m[:, 0]))


@given(hard_matrices(), st.floats(-30, 30), st.booleans())
def test_perspective_composes_back_at_every_rank(linear, exponent, within_row_space):
    rng = np.random.default_rng(0)
    m = rng.normal(size=(len(linear), 4, 4)) * 10.0**exponent
    m[:, :3, :3] = linear
    if within_row_space:
        m[:, 3, :3] = linear[:, 0] - 2 * linear[:, 1]
    assert_composes(m)


def test_known_factors_come_back():
    perspective = np.eye(4)
    perspective[3] = 0.1, -0.2, 0.3, 1.5
    stretch = H.T @ H
    factors = core.decompose(perspective @ homogeneous(-turn("y", 30) @ stretch, (1, 2, 3)))
    close(factors.perspective, perspective[3])
    close(factors.translation, (1, 2, 3))
    close(factors.rotation, turn("y", 30))
    close(factors.stretch, stretch)
    assert (factors.sign, factors.pivot) == (-1, 3)


def test_a_singular_corner_is_pivoted():
    m = np.eye(4)[[0, 1, 3, 2]]
    factors = core.decompose(m)
    assert factors.pivot == 2
    close(factors.stretch, np.eye(3))
    close(factors.matrix(), m)


def test_quaternions_agree_with_scipy_also_at_half_turns():
    rotations = np.concatenate([random_rotations(500), [turn(axis, 180) for axis in "xyz"]])
    quaternions = core.quaternion_from_matrix(rotations)
    close(Rotation.from_quat(np.roll(quaternions, -1, axis=-1)).as_matrix(), rotations)
    close(core.matrix_from_quaternion(3 * quaternions), rotations)


def test_slerp_agrees_with_scipy_whatever_the_signs():
    ends, fractions = random_rotations(2, seed=5), np.linspace(0, 1, 9)
    start, end = core.quaternion_from_matrix(ends)
    expected = Slerp([0, 1], Rotation.from_matrix(ends))(fractions).as_matrix()
    for sign in (1, -1):
        close(core.matrix_from_quaternion(core.slerp(start, sign * end, fractions)), expected)
    close(core.slerp(start, start, 0.3), start)


def test_a_zero_quaternion_is_refused():
    with pytest.raises(ValueError, match="index 1 is zero"):
        core.matrix_from_quaternion([[1, 0, 0, 0], [0, 0, 0, 0]])
