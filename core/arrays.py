"""Array types, input checks and small helpers that the whole core shares."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
"""Always float64, which NumPy's stubs lose track of in `linalg`."""
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

TINY = 1e-300


def as_float_array(values: ArrayLike, name: str) -> Array:
    """Return `values` as float64, refusing what would lose meaning on the way."""
    array = np.asarray(values)
    if np.iscomplexobj(array):
        raise ValueError(f"{name} must be real, not complex")
    return array.astype(np.float64, copy=False)


def as_square(values: ArrayLike, sizes: tuple[int, ...]) -> Array:
    """Return `(..., n, n)` float64 matrices with `n` in `sizes`, values unchecked."""
    matrices = as_float_array(values, "matrices")
    if matrices.shape[-2:] not in [(size, size) for size in sizes]:
        wanted = " or ".join(f"(..., {size}, {size})" for size in sizes)
        raise ValueError(f"expected matrices of shape {wanted}, got {matrices.shape}")
    return matrices


def as_matrices(values: ArrayLike, sizes: tuple[int, ...] = (3, 4)) -> Array:
    """Return finite `(..., n, n)` float64 matrices with `n` in `sizes`."""
    matrices = as_square(values, sizes)
    require_finite(matrices, "matrix", item_dims=2)
    return matrices


def as_vectors(values: ArrayLike, size: int, name: str) -> Array:
    """Return finite `(..., size)` float64 vectors."""
    vectors = as_float_array(values, name)
    if vectors.shape[-1:] != (size,):
        raise ValueError(f"expected {name} of shape (..., {size}), got {vectors.shape}")
    require_finite(vectors, name, item_dims=1)
    return vectors


def require_finite(values: Array, name: str, item_dims: int) -> None:
    """Raise a ValueError that names the first item holding NaN or infinity."""
    # The extremes carry any NaN or infinity, and need no array as large as the input.
    if values.size and not (np.isfinite(values.min()) and np.isfinite(values.max())):
        bad = ~np.isfinite(values).all(axis=tuple(range(-item_dims, 0)))
        reject(bad, name, "holds NaN or infinity")


def reject(bad: Any, name: str, fault: str) -> None:
    """Raise a ValueError that names the first index at which `bad` is true, if any."""
    if np.asarray(bad).any():
        index = tuple(int(i) for i in np.unravel_index(np.argmax(bad), np.shape(bad)))
        place = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise ValueError(f"{name}{place} {fault}")


def blocks(count: int, size: int) -> Iterator[slice]:
    """Cut `range(count)` into slices, to bound working memory."""
    return (slice(start, start + size) for start in range(0, count, size))


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def symmetric_part(matrices: Array) -> Array:
    return 0.5 * (matrices + transposed(matrices))


def diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def diagonal_matrix(values: Array) -> Array:
    return values[..., None, :] * np.eye(values.shape[-1])


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def length(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Array) -> Array:
    """Normalise along the last axis; zero vectors stay zero."""
    return vectors / np.maximum(length(vectors), TINY)[..., None]


def perpendicular(vectors: Array) -> Array:
    """Some unit vector at right angles to each of `(..., 3)`."""
    return unit(np.cross(vectors, np.eye(3)[np.argmin(np.abs(vectors), axis=-1)]))


def axis_lengths(matrices: Array) -> Array:
    """Lengths `(..., 3)` of the three axes (columns) of 3x3 or 4x4 matrices."""
    return length(transposed(matrices[..., :3, :3]))


def determinant(matrices: Array) -> Array:
    """Determinant of the 3x3 corner; several times as fast as `np.linalg.det`."""
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(matrices[..., :3, :3], (-2, -1), (0, 1))
    return a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g)


def affine(linear: Array, translation: ArrayLike = 0.0) -> Array:
    """Join `(..., 3, 3)` linear parts and `(..., 3)` translations into `(..., 4, 4)`."""
    matrices = np.zeros((*linear.shape[:-2], 4, 4))
    matrices[..., :3, :3] = linear
    matrices[..., :3, 3] = translation
    matrices[..., 3, 3] = 1.0
    return matrices


def require_affine(matrices: Array) -> None:
    """Raise a ValueError that names the first 4x4 matrix with a perspective row."""
    if matrices.shape[-1] == 4:
        departure = np.abs(matrices[..., 3, :] - (0, 0, 0, 1))
        if departure.max(initial=0.0) > 1e-6:
            reject(departure.max(axis=-1) > 1e-6, "matrix", "has perspective")


def last_true(mask: Mask) -> Indices:
    """For each position, the latest true one; before the first, the first."""
    marked = np.where(mask, np.arange(len(mask)), np.argmax(mask))
    return np.maximum.accumulate(marked)


def running_product(matrices: Array) -> Array:
    """`m[0], m[0] @ m[1], ...` for `(n, k, k)`, in log2(n) whole-array steps."""
    product = matrices.copy()
    reach = 1
    while reach < len(product):
        product[reach:] = product[:-reach] @ product[reach:]
        reach *= 2
    return product


def consecutive(starts: Indices, counts: Indices) -> Indices:
    """`arange(start, start + count)` for each pair, end to end."""
    return np.arange(counts.sum()) + (starts - counts.cumsum() + counts).repeat(counts)
