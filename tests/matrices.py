"""Small matrices for tests, built without the code under test."""

import numpy as np
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

H = np.array([[1.0, 1, 0], [0, 1, 0], [0, 0, 1]])


def turn(axis, degrees):
    degrees = np.asarray(degrees, float)
    return Rotation.from_rotvec(
        np.radians(degrees)[..., None] * np.eye(3)["xyz".index(axis)]
    ).as_matrix()


def scaling(x, y=1.0, z=1.0):
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)[..., None, :] * np.eye(3)


def random_rotations(count, seed=0):
    return Rotation.from_quat(np.random.default_rng(seed).normal(size=(count, 4))).as_matrix()


def homogeneous(linear, translation=0.0):
    matrices = np.zeros((*np.shape(linear)[:-2], 4, 4))
    matrices[..., :3, :3], matrices[..., :3, 3], matrices[..., 3, 3] = linear, translation, 1
    return matrices


def tr(matrices):
    return np.swapaxes(matrices, -1, -2)


def degrees_between(a, b):
    return np.degrees(Rotation.from_matrix(tr(a) @ b).magnitude())


def close(actual, expected, tolerance=1e-12):
    actual, expected = np.broadcast_arrays(actual, expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


@st.composite
def hard_matrices(draw):
    """Batches of every magnitude, rank, condition number and handedness."""
    ratio = st.one_of(st.just(0.0), st.just(1.0), st.floats(-18, 0).map(lambda e: 10.0**e))
    sigma = np.array([draw(st.sampled_from([1.0] * 9 + [0.0])), draw(ratio), draw(ratio)])
    sigma *= sigma[0] * draw(st.sampled_from([1, -1])) * 10.0 ** draw(st.floats(-30, 30))
    left, right = np.split(random_rotations(48, draw(st.integers(0, 2**32))), 2)
    left[:4] = right[2:8] = np.eye(3)[list(draw(st.permutations(range(3))))]
    return left * sigma @ right


def pick(rng, options):
    return options[rng.integers(len(options))]
