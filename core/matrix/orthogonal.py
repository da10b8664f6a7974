"""Polar decomposition M = Q S (Shoemake and Duff, "Decomposition Methods").

The 3x3 kernels take blocks laid out `(3, 3, n)`: each entry is one contiguous array,
and a block stays in the processor's cache from the first step to the last.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import (
    TINY,
    Array,
    affine,
    as_matrices,
    as_square,
    blocks,
    determinant,
    reject,
    require_affine,
    require_finite,
    symmetric_part,
    transposed,
)

_CACHE_BLOCK = 8192
_MEMORY_BLOCK = 32 * _CACHE_BLOCK
# "Spread" is s1 s2 + s1 s3 + s2 s3 for the singular values of M / |M|. It falls to zero as
# M nears rank 1, and the closed form's error is about eps / spread^2.
_SPREAD_FOR_CLOSED_FORM = 0.1
_SPREAD_FOR_NEWTON = 0.005
# The determinant of M / |M|, over the spread, below which its sign is rounding noise.
_FLAT = 1e-15
_CYCLE = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


def polar(m: ArrayLike) -> tuple[Array, Array]:
    """Return `(q, s)` with `m = q @ s`, for `(..., 3, 3)`, `(..., 2, 2)` or affine 4x4 input.

    `q` is the orthogonal matrix nearest to `m`, and `s` is symmetric positive
    semi-definite. A mirrored `m` gives `det(q) = -1`; a singular one gives a rotation.
    For `(..., 4, 4)`, `q` carries the translation as well.
    """
    matrices = as_square(m, (2, 3, 4))
    if matrices.shape[-1] == 2:
        return polar_2x2(matrices)
    require_finite(matrices, "matrix", item_dims=2)
    if matrices.shape[-1] == 4:
        require_affine(matrices)
        q, s = polar(matrices[..., :3, :3])
        return affine(q, matrices[..., :3, 3]), affine(s)

    flat = matrices.reshape(-1, 3, 3)
    q, s = np.empty(flat.shape), np.empty(flat.shape)
    # Overflow and division by zero mark the matrices that the slower paths take over.
    with np.errstate(all="ignore"):
        for block in blocks(len(flat), _MEMORY_BLOCK):
            _polar_into(flat[block], q[block], s[block])
    return q.reshape(matrices.shape), s.reshape(matrices.shape)


def polar_2x2(m: ArrayLike) -> tuple[Array, Array]:
    """The paper's closed form for `(..., 2, 2)`: Q is M + sign(det M) cof(M), normalised."""
    matrices = as_matrices(m, (2,))
    with np.errstate(under="ignore"):
        x = _scaled_to_one(matrices)
        a, b, c, d = x[..., 0, 0], x[..., 0, 1], x[..., 1, 0], x[..., 1, 1]
        sign = np.where(a * d - b * c < -_FLAT, -1.0, 1.0)
        angle = np.arctan2(c - sign * b, a + sign * d)
        cos, sin = np.cos(angle), np.sin(angle)
        q = np.stack([cos, -sign * sin, sin, sign * cos], axis=-1).reshape(matrices.shape)
        return q, symmetric_part(transposed(q) @ matrices)


def renormalize_step(m: ArrayLike) -> Array:
    """One averaging step, (M + M^-T) / 2, on nearly orthogonal `(..., 3, 3)` matrices.

    It squares the drift: 1e-4 becomes about 1e-8. For more drift, use `polar`.
    """
    matrices = as_matrices(m, (3,))
    with np.errstate(all="ignore"):
        cofactors = _cofactors(_by_entry(matrices.reshape(-1, 3, 3)))
        inverse_transposed = _by_matrix(cofactors).reshape(matrices.shape)
        result = 0.5 * (matrices + inverse_transposed / determinant(matrices)[..., None, None])
    reject(~np.isfinite(result).all(axis=(-2, -1)), "matrix", "is singular")
    return result


def _polar_into(matrices: Array, q: Array, s: Array) -> None:
    spread = np.empty(len(matrices))
    for block in blocks(len(matrices), _CACHE_BLOCK):
        entries = _by_entry(matrices[block])
        orthogonal, spread[block] = _closed_form(entries)
        q[block] = _by_matrix(orthogonal)
        _stretch_into(orthogonal, entries, s[block])

    rough = np.flatnonzero(~(spread >= _SPREAD_FOR_CLOSED_FORM))
    if rough.size:
        near_enough = spread[rough] >= _SPREAD_FOR_NEWTON
        polished, needle_like = rough[near_enough], rough[~near_enough]
        q[polished] = _by_matrix(_scaled_newton(_by_entry(q[polished])))
        q[needle_like] = _by_singular_vectors(matrices[needle_like])
        s[rough] = symmetric_part(transposed(q[rough]) @ matrices[rough])


def _closed_form(entries: Array) -> tuple[Array, Array]:
    """Return Q and the spread, which is NaN where the size of M is out of range.

    With f the trace of S, one Newton step scaled as G = f M + cof(M) has the singular
    values (si + sj)(si + sk). So cof(G) has p (sj + sk), where p is the product of the
    three sums, and M + cof(G) / p has f three times: it is f Q.
    """
    squared_norm = _inner(entries, entries)
    x = entries * np.where(squared_norm > 1e-280, squared_norm, np.nan) ** -0.5
    cofactors = _cofactors(x)
    det = np.einsum("jn,jn->n", x[0], cofactors[0])
    squared_cofactors = _inner(cofactors, cofactors)
    sign = np.where(det < -_FLAT * np.sqrt(squared_cofactors), -1.0, 1.0)
    det *= sign
    trace, spread = _stretch_invariants(squared_cofactors, det)

    cofactors *= sign
    cofactors += trace * x
    q = _cofactors(cofactors)
    q *= sign / (trace * spread - det)
    q += x
    q *= 1.0 / trace
    return q, spread


def _stretch_invariants(squared_cofactors: Array, det: Array) -> tuple[Array, Array]:
    """Solve trace^2 = 1 + 2 spread and spread^2 = |cof|^2 + 2 det trace, for |M| = 1."""
    twice_det = 2.0 * det
    # The first guess is exact for rank 2 and for uniform scale, and within 2% between.
    trace = np.sqrt(1.0 + 2.0 * np.sqrt(squared_cofactors + twice_det * np.sqrt(3.0)))
    for _ in range(3):
        spread = np.sqrt(squared_cofactors + twice_det * trace)
        trace -= (0.5 * trace * trace - 0.5 - spread) / (trace - det / spread)
    return trace, np.sqrt(squared_cofactors + twice_det * trace)


def _scaled_newton(x: Array) -> Array:
    """Iterate X <- (g X + X^-T / g) / 2, with Higham's Frobenius scaling g."""
    for _ in range(30):
        cofactors = _cofactors(x)
        inverse_transposed = cofactors / np.einsum("jn,jn->n", x[0], cofactors[0])
        gain = (_inner(inverse_transposed, inverse_transposed) / _inner(x, x)) ** 0.25
        previous, x = x, 0.5 * (gain * x + inverse_transposed / gain)
        # Convergence is quadratic, so a step this small leaves only rounding error.
        if np.abs(x - previous).max(initial=0.0) < 1e-8:
            break
    return x


def _by_singular_vectors(matrices: Array) -> Array:
    """Q for matrices near rank 1 or 0, where cofactors have no correct digits left."""
    u, sigma, vt = np.linalg.svd(_scaled_to_one(matrices))
    needless_mirror = (determinant(u) * determinant(vt) < 0) & (sigma[:, 2] <= _FLAT)
    u[needless_mirror, :, 2] *= -1.0
    return u @ vt


def _stretch_into(q: Array, entries: Array, out: Array) -> None:
    """S = Q^T M, taking each off-diagonal value once so that S is exactly symmetric."""
    s = np.empty_like(entries)
    for i, j, _ in _CYCLE:
        np.einsum("kn,kn->n", q[:, i], entries[:, i], out=s[i, i])
        np.einsum("kn,kn->n", q[:, i], entries[:, j], out=s[i, j])
        s[j, i] = s[i, j]
    out[...] = _by_matrix(s)


def _cofactors(x: Array) -> Array:
    result = np.empty_like(x)
    for i, i1, i2 in _CYCLE:
        for j, j1, j2 in _CYCLE:
            entry = np.multiply(x[i1, j1], x[i2, j2], out=result[i, j])
            entry -= x[i1, j2] * x[i2, j1]
    return result


def _inner(a: Array, b: Array) -> Array:
    return np.einsum("ijn,ijn->n", a, b)


def _by_entry(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))


def _by_matrix(entries: Array) -> Array:
    return entries.transpose(2, 0, 1)


def _scaled_to_one(matrices: Array) -> Array:
    return matrices / np.maximum(np.abs(matrices).max(axis=(-2, -1), keepdims=True), TINY)
