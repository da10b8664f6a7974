from functools import partial

import numpy as np
import pytest
from polar_transform.core.curve_fit.segments import all_pairs
from polar_transform.core.curve_fit.smooth import SmoothFitter
from polar_transform.core.motion.channels import Group, Layout, channel_keys, compose
from polar_transform.core.motion.hierarchy import Hierarchy, Joint, displacement
from polar_transform.core.motion.keys import bezier_parameter, follow_samples
from polar_transform.core.reduction.budget import reduce_keys
from polar_transform.core.reduction.clip_groups import Clip
from polar_transform.core.reduction.meter import MovementMeter
from polar_transform.core.reduction.poses import reduce_to_poses
from polar_transform.core.reduction.settled import as_they_are

SMOOTH = partial(reduce_keys, fitter=SmoothFitter)
POINTS = np.array([[0.0, 1, 0], [0.25, 0.5, 0], [0, 0.5, 0.25]])


def chain(links, frames, noise):
    """Dense curves for a swaying chain of unit links."""
    rng, times, dense = np.random.default_rng(frames), np.arange(float(frames)), {}
    for link in range(links):
        turn = 0.3 * np.sin(times[:, None] * rng.uniform(0.05, 0.3, 3) + rng.uniform(0, 6, 3))
        quaternions = np.c_[np.ones(frames), turn + rng.normal(0, noise, turn.shape)]
        values = {
            Group.LOCATION: np.tile([0.0, 1, 0], (frames, 1)),
            Group.ROTATION: quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True),
            Group.SCALE: np.ones((frames, 3)),
        }
        dense[link] = channel_keys(times, values, Layout())
    return times, dense


def worlds(curves, times):
    world = np.eye(4)
    for own in curves.values():
        world = world @ compose({g: keys.evaluate(times) for g, keys in own.items()}, Layout())[0]
        yield world


def clip_of(times, dense, **more):
    hierarchy = Hierarchy({link: Joint(link - 1 if link else None) for link in dense}, len(times))
    matrices = dict(zip(dense, worlds(dense, times), strict=True))
    points, layouts = dict.fromkeys(dense, POINTS), dict.fromkeys(dense, Layout())
    meter = MovementMeter(hierarchy, matrices, {}, points, layouts, dense)
    return Clip(meter, dense, dict.fromkeys(dense, (0, times[-1])), **more)


def reduced(times, dense, tolerance, search=reduce_keys, **more):
    clip = clip_of(times, dense, **more)
    return finished(search([clip], tolerance))[0], clip.meter


def finished(steps):
    while True:
        try:
            next(steps)
        except StopIteration as stop:
            return stop.value


def strays(dense, curves, times):
    pairs = zip(worlds(dense, times), worlds(curves, times), strict=True)
    return np.array([displacement(*pair, POINTS) for pair in pairs])


@pytest.mark.parametrize("frames", [3, 100, 1500, 7000])
def test_the_bound_holds_and_is_reported_truly_at_every_effort(frames):
    times, dense = chain(4, frames, noise=3e-4)
    curves, meter = reduced(times, dense, 0.02)
    errors = strays(dense, curves, times)
    assert errors.max() <= 0.02
    np.testing.assert_allclose(meter.errors, errors, atol=1e-7)
    assert all(len(own[Group.ROTATION].times) <= 3 + frames / 5 for own in curves.values())


@pytest.mark.parametrize("frames", [400, 5000, 30000])
@pytest.mark.parametrize("noise", [0.002, 0.01])
def test_noisy_samples_do_not_make_curves_swing_between_frames(frames, noise):
    times, dense = chain(1, frames, noise)
    curves, _ = reduced(times, dense, 0.01)
    assert strays(dense, curves, np.arange(0, frames - 1, 0.1)).max() <= 0.02


def test_a_beziers_time_is_inverted_for_short_and_long_handles():
    first, last = all_pairs(0.05, 1 / 3, 0.85).T[..., None]
    u = np.linspace(0, 1, 501)
    time = 3 * u * (1 - u) * ((1 - u) * first + u * (1 - last)) + u**3
    found = bezier_parameter(time, 3 * first, 3 * last)
    np.testing.assert_allclose(found, np.broadcast_to(u, found.shape), atol=1e-6)


@pytest.mark.parametrize("frames", [40, 600])
@pytest.mark.parametrize("search", [SMOOTH, reduce_to_poses])
def test_smooth_curves_have_one_slope_at_each_key(search, frames):
    times, dense = chain(4, frames, noise=1e-4)
    curves, _ = reduced(times, dense, 0.02, search)
    assert strays(dense, curves, times).max() <= 0.02
    for keys in (groups[Group.ROTATION] for groups in curves.values()):
        assert 2 < len(keys.times) <= 3 + frames / 4
        np.testing.assert_allclose(keys.leaving[1:], keys.arriving[:-1], atol=1e-9)


def test_poses_key_all_that_moves_on_the_same_frames():
    times, dense = chain(5, 200, noise=0)
    curves, _ = reduced(times, dense, 0.02, reduce_to_poses)
    assert len({tuple(groups[Group.ROTATION].times) for groups in curves.values()}) == 1
    assert {len(groups[Group.LOCATION].times) for groups in curves.values()} == {1}


def test_exact_groups_leave_their_share_of_the_tolerance_to_the_others():
    times, dense = chain(6, 300, noise=0)
    exact = {
        (link, Group.ROTATION): as_they_are(dense[link][Group.ROTATION], slice(None))
        for link in range(1, 6)
    }
    shared, alone = (reduced(times, dense, 0.02, settled=own)[0] for own in ({}, exact))
    assert len(alone[0][Group.ROTATION].times) < len(shared[0][Group.ROTATION].times)
    assert not any(Group.ROTATION in alone[link] for link, _ in exact)
    assert strays(dense, {n: dense[n] | alone[n] for n in dense}, times).max() <= 0.02


@pytest.mark.parametrize("search", [reduce_keys, SMOOTH])
def test_clips_that_are_fitted_together_get_as_few_keys_as_alone(search):
    library = [chain(links, frames, 1e-4) for links, frames in [(4, 30), (4, 75), (3, 40), (4, 9)]]
    # A link that moves in the other clips stands still in this one.
    times, dense = library[1]
    dense[2] = dense[2] | {Group.ROTATION: follow_samples(times, np.tile([1.0, 0, 0, 0], (75, 1)))}
    clips = [clip_of(*own) for own in library]
    together = finished(search(clips, 0.02))
    assert len(together[1][2][Group.ROTATION].times) == 1
    for (times, dense), curves, clip in zip(library, together, clips, strict=True):
        errors = strays(dense, curves, times)
        assert errors.max() <= 0.02
        np.testing.assert_allclose(clip.meter.errors, errors, atol=1e-7)
        ours, alone = (
            sum(len(own[Group.ROTATION].times) for own in result.values())
            for result in (curves, reduced(times, dense, 0.02, search)[0])
        )
        assert ours <= alone + 2
