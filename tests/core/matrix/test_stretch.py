import numpy as np
import pytest
from matrices import H, close, degrees_between, random_rotations, scaling, tr, turn
from polar_transform import core
from scipy.spatial.transform import Rotation

CUBE_ROTATIONS = Rotation.create_group("O").as_matrix()


def stretches(axes, factors):
    return axes * np.asarray(factors, float)[..., None, :] @ tr(axes)


def test_three_distinct_values_equal_a_brute_force_search():
    axes = random_rotations(200)
    s = stretches(axes, [1, 2, 3])
    u, k = core.factor_stretch(s)
    close(stretches(u, k), s)
    previous = np.eye(3)
    for true_axes, ours in zip(axes, u, strict=True):
        candidates = true_axes @ CUBE_ROTATIONS
        previous = candidates[degrees_between(previous, candidates).argmin()]
        close(ours, previous)


def test_any_mix_of_the_three_cases_is_as_near_as_a_brute_force_search():
    choices = np.array([[1, 2, 3], [2, 2, 5], [3, 3, 1], [2, 2, 2]])
    factors = choices[np.random.default_rng(4).integers(0, 4, 60)]
    axes = random_rotations(60)
    axes[20:40] = axes[20] @ turn("x", np.arange(20) * 7)
    factors[20:40] = choices[1]
    u, k = core.factor_stretch(stretches(axes, factors))
    close(stretches(u, k), stretches(axes, factors))
    close(np.linalg.det(u), 1)
    spins = turn("z", np.arange(0, 90, 0.25))
    for previous, ours, true_axes, values in zip([np.eye(3), *u], u, axes, factors, strict=False):
        distinct = len(set(values))
        frames = {3: true_axes[None], 2: true_axes @ spins, 1: previous[None]}[distinct]
        best = degrees_between(previous, (frames[:, None] @ CUBE_ROTATIONS).reshape(-1, 3, 3)).min()
        assert best - 0.13 <= degrees_between(previous, ours) <= best + 1e-9


def test_noise_near_uniform_scale_does_not_whirl_the_axes():
    noise = np.random.default_rng(0).normal(size=(100, 3, 3)) * 1e-7
    for values in ([1, 1, 1], [1, 1, 2]):
        u, _ = core.factor_stretch(99.3 * (np.diag(values) + noise + tr(noise)))
        assert degrees_between(np.eye(3), u).max() < 1e-3


def test_axes_stay_continuous_through_zero_shear():
    amounts = np.linspace(-1, 1, 21)[:, None, None]
    outer, _, inner = core.decompose_track(np.eye(3) + amounts * (H - np.eye(3))).factored()
    for axes in (outer, inner):
        # The true axes turn by atan(h / 2) / 2. They wait at h = 0, then take two steps in one.
        close(degrees_between(axes[:-1], axes[1:]).max(), np.degrees(np.arctan(0.05)), 1e-9)


def test_factored_form_follows_a_sheared_axis_through_zero():
    m = (H + 0.3 * H.T) @ turn("x", 50) @ scaling(np.linspace(1, -1, 40), 2, 0.5)
    track = core.decompose_track(m)
    outer, k, inner = track.factored()
    close(track.rotation @ (outer * k[:, None, :]) @ tr(inner), m)
    assert degrees_between(outer[18:21], outer[19:22]).max() < 5


def test_direct_interpolation_is_linear():
    close(core.interpolate_stretch(np.eye(3), scaling(3), [0, 0.25]), scaling([1, 1.5]))


def test_an_asymmetric_matrix_is_refused():
    with pytest.raises(ValueError, match="index 1 is not symmetric"):
        core.factor_stretch([np.eye(3), H])
