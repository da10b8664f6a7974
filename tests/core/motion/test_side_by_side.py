"""Composing many targets at once gives what composing each alone does."""

from dataclasses import replace

import numpy as np
from polar_transform.core.motion.channels import Form, Group, Layout, compose
from polar_transform.core.motion.keys import follow_samples
from polar_transform.core.motion.side_by_side import compose_all


def random_target(rng):
    layout = Layout(rng.choice(list(Form)), rng.choice(["QUATERNION", "ZXY"]))
    widths = {
        Group.LOCATION: 3,
        Group.ROTATION: 4 if layout.rotation_mode == "QUATERNION" else 3,
        Group.SCALE: 9 if layout.form is Form.DIRECT else 3,
    }
    if layout.form is Form.FACTORED:
        widths |= {Group.OUTER_AXES: 4, Group.INNER_AXES: 4}
    times = rng.choice([np.arange(6.0), np.arange(6.0) * 0.9])
    curves = {g: follow_samples(times, rng.uniform(1, 2, (6, n))) for g, n in widths.items()}
    extra = rng.choice(["held", "reach", None])
    if extra:
        values = {"held": rng.random((5, 3)) < 0.5, "reach": rng.uniform(0.2, 0.4, (2, 5, 3))}
        curves[Group.LOCATION] = replace(curves[Group.LOCATION], **{extra: values[extra]})
    return curves, layout


def test_each_target_gets_its_own_matrices_whatever_it_is_batched_with():
    rng, times = np.random.default_rng(0), np.linspace(-1, 6, 900)
    targets = {number: random_target(rng) for number in range(150)}
    together = compose_all(targets, times)
    assert together.keys() == targets.keys()
    for number, (curves, layout) in targets.items():
        basis, shear = compose({g: keys.evaluate(times) for g, keys in curves.items()}, layout)
        np.testing.assert_allclose(together[number][0], basis, atol=1e-7)
        if shear is None:
            assert together[number][1] is None
        else:
            np.testing.assert_allclose(together[number][1], shear, atol=1e-7)
