import numpy as np
import pytest
from hypothesis import given
from matrices import (
    H,
    close,
    hard_matrices,
    homogeneous,
    random_rotations,
    scaling,
    tr,
    turn,
)
from polar_transform import core
from polar_transform.core.matrix.euler import ORDERS, continuous_euler, quaternion_from_euler
from polar_transform.core.motion.track import Source, decompose_tracks
from scipy.spatial.transform import Rotation

SPIN = turn("x", 20) @ turn("z", np.linspace(0, 100, 21))
FALLING = np.linspace(1, -1, 21)


@given(hard_matrices())
def test_any_sequence_composes_back(m):
    m[::3] = random_rotations(len(m[::3])) * np.abs(m).max()
    track = core.decompose_track(m)
    close(track.matrix()[:, :3, :3], m, 1e-5 * np.abs(m).max())
    close(np.linalg.det(track.rotation), 1, 1e-9)


@given(hard_matrices())
def test_a_sequence_of_one_rank_composes_back(m):
    close(core.decompose_track(m).matrix()[:, :3, :3], m, 1e-5 * np.abs(m).max())


@pytest.mark.parametrize("axis", range(3))
def test_a_mirror_is_no_rotation(axis):
    scale = 1 - 2 * np.eye(3)[axis]
    track = core.decompose_track([np.diag(scale)])
    close(track.scale[0], scale)
    close(track.rotation[0], np.eye(3))


def test_the_mirror_stays_on_its_axis_through_whole_turns():
    spin = turn("z", np.arange(0, 720, 25))
    track = core.decompose_track(spin @ scaling(-1))
    close(track.scale, (-1, 1, 1))
    close(track.rotation, spin)
    assert ((track.quaternion[1:] * track.quaternion[:-1]).sum(axis=-1) > 0).all()


@pytest.mark.parametrize("scale", [(1, -1, 1), (-1, -1, 1), (-2, -1, -3)])
def test_the_authors_signs_win(scale):
    source = Source(np.arange(21.0), homogeneous(SPIN * scale), np.tile(scale, (21, 1)))
    close(decompose_tracks([source])[0].scale, scale)


@pytest.mark.parametrize("offset", [0, 0.03])
@pytest.mark.parametrize("axes", [[0], [2], [0, 1], [0, 1, 2]])
def test_scale_through_zero_does_not_flip_the_rotation(axes, offset):
    scale = np.ones((21, 3))
    scale[:, axes] = FALLING[:, None] + offset
    track = core.decompose_track(SPIN * scale[:, None, :])
    close(track.rotation, SPIN, 1e-9)
    close(track.scale, scale, 1e-9)


@pytest.mark.parametrize("offset", [0, 0.03])
@pytest.mark.parametrize("angle", [20, 45])
def test_a_parents_scale_through_zero_does_not_flip_its_turned_child(angle, offset):
    m = scaling(FALLING + offset) @ turn("z", angle)
    track = core.decompose_track(m)
    close(track.rotation, turn("z", angle), 1e-9)
    close(track.matrix()[:, :3, :3], m, 1e-9)


def test_a_fast_spin_is_not_taken_for_two_mirrors():
    close(core.decompose_track(turn("z", np.arange(10) * 170)).scale, 1)


@pytest.mark.parametrize("scale", [(1, 1, 0), (0, 0, 1), (0, 0, 0)])
def test_singular_samples_take_their_rotation_from_neighbours(scale):
    m = SPIN.copy()
    m[5:12] *= scale
    close(core.decompose_track(m).rotation, SPIN, 1e-9)


def test_a_needle_turns_without_twisting():
    spin = turn("y", np.arange(0, 400, 10))
    close(core.decompose_track(spin * (0, 0, 2)).rotation, spin, 1e-9)


@pytest.mark.parametrize("order", ORDERS)
def test_euler_angles_are_continuous_and_agree_with_scipy(order):
    angles = np.linspace(0, 1, 300)[:, None] * (7.0, -9.0, 11.0)
    by_order = angles[:, ["XYZ".index(axis) for axis in order]]
    rotations = Rotation.from_euler(order.lower(), by_order).as_matrix()
    close(core.matrix_from_quaternion(quaternion_from_euler(angles, order)), rotations)
    close(continuous_euler(rotations, order), angles, 1e-9)


def test_euler_passes_through_gimbal_lock():
    angles = continuous_euler(turn("y", [80, 90, 100]), "XYZ")
    close(np.degrees(angles), [[0, 80, 0], [0, 90, 0], [0, 100, 0]], 1e-9)


@pytest.mark.parametrize("stretch", ["DIRECT", "FACTORED"])
@pytest.mark.parametrize("smooth", [False, True])
def test_interpolation_meets_its_keys_and_keeps_size(stretch, smooth):
    keys = np.random.default_rng(0).normal(size=(6, 4, 4))
    times = [0, 1, 4, 4.5, 7, 9]
    close(core.interpolate(keys, times, times, stretch, smooth), keys, 1e-9)
    halfway = core.interpolate(turn("z", [0, 90]), [1, 3], [0, 2, 9], stretch, smooth)
    close(halfway, turn("z", [0, 45, 90]))


def test_direct_blends_s_and_factored_turns_its_axes():
    keys = [scaling(3), turn("z", 40) @ scaling(3) @ turn("z", -40)]
    close(core.interpolate(keys, [0, 1], 0.5), np.mean(keys, axis=0))
    turned = turn("z", 20) @ scaling(3) @ turn("z", -20)
    close(core.interpolate(keys, [0, 1], 0.5, "FACTORED"), turned)


@pytest.mark.parametrize("seed", range(10))
def test_smooth_interpolation_is_c1_and_never_collapses(seed):
    rng = np.random.default_rng(seed)
    axes = random_rotations(8, seed)
    stretch = axes * 10 ** rng.uniform(-2, 1, (8, 1, 3)) @ tr(axes)
    keys, times = random_rotations(8, seed + 1) @ stretch, np.cumsum(rng.uniform(1, 9, 8))
    dense = core.interpolate(keys, times, np.linspace(times[0], times[-1], 2000), smooth=True)
    assert np.linalg.det(dense).min() > 0
    assert np.linalg.svd(dense)[1].min() > 0.25 * np.linalg.eigvalsh(stretch).min()
    before, on, after = (
        core.interpolate(keys, times, times + d, smooth=True) for d in (-1e-6, 0, 1e-6)
    )
    close((on - before) / 1e-6, (after - on) / 1e-6, 1e-3)


def test_bad_times_are_refused():
    with pytest.raises(ValueError, match="index 1 is not after"):
        core.interpolate([H, H], [1, 1], 0)
    with pytest.raises(ValueError, match="expected 2 times"):
        core.interpolate([H, H], [1], 0)
