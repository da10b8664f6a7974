import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from matrices import H, close, hard_matrices, homogeneous, random_rotations, tr, turn
from polar_transform import core

RANDOM = np.random.default_rng(1).normal(size=(500, 3, 3))


def assert_polar(m, q, s):
    size = np.maximum(np.abs(m).max(axis=(-2, -1), keepdims=True), 1e-300)
    close(q @ (s / size), m / size)
    close(tr(q) @ q, np.eye(m.shape[-1]))
    assert (s == tr(s)).all()
    assert np.linalg.eigvalsh(s / size).min() > -1e-12


@given(hard_matrices())
def test_every_magnitude_rank_and_condition(m):
    assert_polar(m, *core.polar(m))


@given(hard_matrices())
def test_2x2_at_every_magnitude_and_rank(m):
    assert_polar(m[:, :2, :2], *core.polar(m[:, :2, :2]))


@pytest.mark.parametrize("magnitude", [1e-290, 1e-150, 1e160, 1e300])
def test_magnitudes_whose_squares_leave_float64(magnitude):
    assert_polar(RANDOM * magnitude, *core.polar(RANDOM * magnitude))


def test_more_matrices_than_one_block():
    m = np.random.default_rng(2).normal(size=(3, 100_001, 3, 3))
    assert_polar(m, *core.polar(m))


@pytest.mark.parametrize("size", [2, 3])
def test_agrees_with_scipy(size):
    m = RANDOM[:, :size, :size]
    for ours, theirs in zip(
        core.polar(m), zip(*map(scipy.linalg.polar, m), strict=True), strict=True
    ):
        close(ours, np.array(theirs), 1e-11)


@pytest.mark.parametrize("h", [-3, 0, 0.5, 1, 100])
def test_the_papers_sheared_square(h):
    q, s = core.polar_2x2([[1, h], [0, 1]])
    close(q, np.array([[2, h], [-h, 2]]) / np.sqrt(4 + h * h))
    close(s, np.array([[2, h], [h, 2 + h * h]]) / np.sqrt(4 + h * h))
    close(core.polar([[1, h, 0], [0, 1, 0], [0, 0, 1]])[0][:2, :2], q)


def test_no_orthogonal_matrix_is_nearer():
    q, _ = core.polar(RANDOM)
    distance = np.linalg.norm(q - RANDOM, axis=(1, 2))
    for rival in [*random_rotations(50), *-random_rotations(50), q @ turn("x", 0.1)]:
        assert (np.linalg.norm(rival - RANDOM, axis=(1, 2)) > distance).all()


def test_independent_of_the_basis_where_gram_schmidt_is_not():
    basis = random_rotations(20)
    rebased = basis @ H @ tr(basis)
    close(core.polar(rebased)[0], basis @ core.polar(H)[0] @ tr(basis))
    gram_schmidt = basis @ core.decompose_goldman(H).rotation @ tr(basis)
    assert np.abs(core.decompose_goldman(rebased).rotation - gram_schmidt).max() > 0.3


def test_singular_input_gives_a_rotation():
    close(core.polar(turn("z", 40) * [1, 1, 0])[0], turn("z", 40))
    for sigma in ([1, 2, 0], [1, 0, 0], [0, 0, 0]):
        q, _ = core.polar(random_rotations(200) * sigma @ random_rotations(200, seed=1))
        close(np.linalg.det(q), 1)


def test_affine_input_keeps_the_translation_in_q():
    q, s = core.polar(homogeneous(H, (1, 2, 3)))
    close(q, homogeneous(turn("z", -np.degrees(np.arctan(0.5))), (1, 2, 3)))
    close(q @ s, homogeneous(H, (1, 2, 3)))


def test_one_step_squares_the_drift():
    rounded = random_rotations(100).round(4)
    close(core.renormalize_step(rounded), core.polar(rounded)[0], 1e-8)
    with pytest.raises(ValueError, match="index 1 is singular"):
        core.renormalize_step([np.eye(3), np.zeros((3, 3))])


FUNCTIONS = [core.polar, core.decompose, core.decompose_goldman, core.renormalize_step]


@pytest.mark.parametrize("function", [*FUNCTIONS, core.quaternion_from_matrix])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_input_names_its_index(function, bad):
    m = np.tile(np.eye(3), (4, 5, 1, 1))
    m[2, 3, 1, 0] = bad
    with pytest.raises(ValueError, match=r"index \(2, 3\)"):
        function(m)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("shape", [(), (3,), (3, 4), (2, 5, 5)])
def test_wrong_shape(function, shape):
    with pytest.raises(ValueError, match="shape"):
        function(np.ones(shape))


def test_empty_batches_and_untouched_input():
    assert core.polar(np.empty((0, 3, 3)))[0].shape == (0, 3, 3)
    assert core.decompose(np.empty((0, 4, 4))).matrix().shape == (0, 4, 4)
    assert core.decompose_goldman(np.empty((0, 4, 4))).matrix().shape == (0, 4, 4)
    for function in FUNCTIONS:
        m = H.copy()
        function(m)
        assert (m == H).all()
