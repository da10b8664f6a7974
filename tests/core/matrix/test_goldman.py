from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matrices import H, close, hard_matrices, homogeneous, tr
from polar_transform import core
from transforms3d.affines import decompose44

ORDERS = ["".join(order) for order in permutations("XYZ")]
RANDOM = np.random.default_rng(3).normal(size=(200, 3, 3))


@given(hard_matrices(), st.sampled_from(ORDERS))
def test_composes_back_at_every_magnitude_rank_and_condition(m, order):
    factors = core.decompose_goldman(m, order)
    size = np.maximum(np.abs(m).max(axis=(1, 2), keepdims=True), 1e-300)
    close(factors.matrix() / size, m / size)
    close(tr(factors.rotation) @ factors.rotation, np.eye(3))
    close(np.linalg.det(factors.rotation), 1)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("rank", [3, 2, 1, 0])
def test_the_factors_multiply_as_the_paper_says(order, rank):
    m = RANDOM[:, :, :rank] @ RANDOM[::-1, :rank]
    f = core.decompose_goldman(m, order)
    assert (f.rank == rank).all()
    start = f.first_shear.matrix() @ (f.rotation * f.scale[:, None, :])
    close(f.orthogonal_projection() @ f.second_shear.matrix() @ start, m, 1e-10)
    close(f.parallel_projection() @ start, m, 1e-10)
    for shear in (f.first_shear, f.second_shear):
        close((shear.normal * shear.direction).sum(axis=-1), 0)
        close(np.linalg.norm(shear.direction, axis=-1), 1)
    if rank == 2:
        close(f.parallel_projection() @ f.parallel_projection(), f.parallel_projection(), 1e-10)


def test_agrees_with_transforms3d():
    for linear in RANDOM * np.sign(np.linalg.det(RANDOM))[:, None, None]:
        m = homogeneous(linear, (1, 2, 3))
        translation, rotation, scale, (xy, xz, yz) = decompose44(m)
        f = core.decompose_goldman(m)
        close(f.translation, translation)
        close(f.rotation, rotation, 1e-10)
        close(f.scale, scale, 1e-10)
        # transforms3d shears before it scales, and Goldman after.
        close(f.first_shear.tangent, xy * scale[0] / scale[1], 1e-8)
        close(f.second_shear.tangent, np.hypot(xz * scale[0], yz * scale[1]) / scale[2], 1e-6)


def test_a_unit_shear_is_45_degrees_and_a_mirror_is_on_the_last_axis():
    f = core.decompose_goldman(H)
    close(np.degrees([f.first_shear.angle, f.second_shear.angle]), (45, 0))
    close(core.decompose_goldman(np.diag([-2.0, 3, 4]), "YZX").scale, (-2, 3, 4))


@pytest.mark.parametrize(
    ("columns", "independent"),
    [
        ([[0, 0, 0], [1, 2, 0], [0, 1, 3]], {1, 2}),
        ([[1, 2, 0], [0, 0, 0], [0, 1, 3]], {0, 2}),
        ([[1, 2, 0], [2, 4, 0], [0, 1, 3]], {1, 2}),
        ([[1, 2, 0], [0, 1, 3], [1, 3, 3]], {0, 1}),
    ],
)
def test_rank_2_finds_the_independent_axes(columns, independent):
    f = core.decompose_goldman(np.transpose(columns))
    assert set(f.order[:2]) == independent
    close(f.matrix(), np.transpose(columns))


def test_a_parallel_projection_is_a_shear_then_an_orthogonal_one():
    normal, along = RANDOM[:, 0], RANDOM[:, 1].copy()
    along[0] = normal[0]
    orthogonal, shear = core.split_projection(normal, along)
    height = (normal * along).sum(axis=-1)[:, None, None]
    close(
        orthogonal @ shear.matrix(), np.eye(3) - along[:, :, None] * normal[:, None] / height, 1e-9
    )
    with pytest.raises(ValueError, match="lies in the plane"):
        core.split_projection([0, 0, 1], [1, 0, 0])


def test_perspective_and_unknown_orders_are_refused():
    with pytest.raises(ValueError, match="perspective"):
        core.decompose_goldman(np.ones((4, 4)))
    with pytest.raises(ValueError, match="order"):
        core.decompose_goldman(H, "XXY")
