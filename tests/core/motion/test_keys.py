"""Curves that follow samples."""

import numpy as np
import pytest
from polar_transform.core.arrays import unit
from polar_transform.core.motion.keys import follow_all, follow_rotations, follow_samples


@pytest.mark.parametrize("count", [1, 2, 3, 40, 3000])
def test_groups_followed_together_get_the_slopes_that_each_gets_alone(count):
    rng = np.random.default_rng(count)
    times = rng.uniform(0.5, 1.5, count).cumsum()
    groups = [rng.normal(size=(count, width)).cumsum(axis=0) for width in (3, 4, 9, 4, 3, 4, 3)]
    groups[3][:], groups[4][:] = groups[3][0], groups[4][0]
    groups = [unit(values) if values.shape[1] == 4 else values for values in groups]
    for values, keys in zip(groups, follow_all(times, groups), strict=True):
        alone = (follow_rotations if values.shape[1] == 4 else follow_samples)(times, values)
        np.testing.assert_array_equal(keys.values, values)
        np.testing.assert_allclose(keys.leaving, alone.leaving, atol=1e-12)
        np.testing.assert_allclose(keys.arriving, alone.arriving, atol=1e-12)
