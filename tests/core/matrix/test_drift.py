import numpy as np
import pytest
import scipy.linalg
from matrices import H, close, homogeneous, random_rotations, tr
from polar_transform import core

ROUNDED = random_rotations(50).round(4)
NEAREST = np.array([scipy.linalg.polar(m)[0] for m in ROUNDED])


@pytest.mark.parametrize("mirror", [(1, 1, 1), (-1, 1, 1)])
def test_the_nearest_rotation(mirror):
    result = core.renormalize(homogeneous(ROUNDED * mirror, (1, 2, 3)))
    close(result.values, homogeneous(NEAREST * mirror, (1, 2, 3)))
    assert result.repaired.all()
    assert 1e-5 < result.drift.min() < result.drift.max() < 2e-4


def test_a_real_scale_is_kept():
    values = core.renormalize(ROUNDED * 0.01).values
    close(values, NEAREST * 0.01, 1e-6)
    close(core.shear_amount(values), 0)


@pytest.mark.parametrize("axis", "XYZ")
@pytest.mark.parametrize("sign", [1, -1])
def test_keep_axis_leaves_that_axis_exact(axis, sign):
    values = core.renormalize(sign * ROUNDED, keep_axis=axis).values
    kept = sign * ROUNDED[:, :, "XYZ".index(axis)]
    close(values[:, :, "XYZ".index(axis)], kept / np.linalg.norm(kept, axis=-1, keepdims=True))
    close(tr(values) @ values, np.eye(3))
    close(values, sign * ROUNDED, 3e-4)


def test_larger_deviations_are_meant_unless_forced():
    meant = np.array([H, np.diag([2.0, 1, 1]), np.diag([1.0, 1, 0])])
    result = core.renormalize(meant)
    assert (result.values == meant).all()
    assert not result.repaired.any()
    close(core.renormalize(meant, rigid=True).values, [core.polar(H)[0], np.eye(3), meant[2]])
