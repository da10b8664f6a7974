"""The core beside batched SVD, SciPy, transforms3d and mathutils, and at growing sizes."""

import tracemalloc

from timing import best_of, leave_after, row, seconds

# isort: split
import bpy  # noqa: F401  (It brings mathutils.)
import numpy as np
import scipy.linalg
from mathutils import Matrix
from polar_transform import core
from transforms3d.affines import decompose44


def polar_by_svd(m):
    u, sigma, vt = np.linalg.svd(m)
    return u @ vt, vt.swapaxes(1, 2) * sigma[:, None, :] @ vt


def random_affine(count):
    m = np.random.default_rng(0).normal(size=(count, 4, 4))
    m[:, 3] = 0, 0, 0, 1
    return m


def compare(ours, peers):
    """Each is a name, the work and its count of matrices."""
    entries = [ours, *peers]
    times = best_of(5, *(lambda work=work: work for _, work, _ in entries))
    each = [time / count * 1e6 for time, (_, _, count) in zip(times, entries, strict=True)]
    for (name, _, _), time in zip(entries, each, strict=True):
        row(name, time, time / each[0])


def main():
    affine = random_affine(300_000)
    linear, few = affine[:, :3, :3].copy(), affine[:10_000]
    blenders = [Matrix(m) for m in few.tolist()]
    row(f"NumPy {np.__version__}", "Microseconds a matrix", "Ratio to ours")
    compare(
        ("core.polar", lambda: core.polar(linear), len(linear)),
        [("batched SVD", lambda: polar_by_svd(linear), len(linear))],
    )
    compare(
        ("core.decompose", lambda: core.decompose(affine), len(affine)),
        [
            ("scipy.linalg.polar", lambda: [scipy.linalg.polar(m[:3, :3]) for m in few], len(few)),
            ("transforms3d decompose44", lambda: [decompose44(m) for m in few], len(few)),
            ("Matrix.decompose (drops shear)", lambda: [m.decompose() for m in blenders], len(few)),
        ],
    )
    row(
        "Matrices", "core.decompose, microseconds a matrix", "Working memory beyond the result (MB)"
    )
    for count in (10**5, 10**6, 10**7):
        m = random_affine(count)
        time = min(seconds(lambda m=m: core.decompose(m)) for _ in range(3))
        tracemalloc.start()
        factors = core.decompose(m)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        row(f"{len(factors.sign):,}", time / count * 1e6, (peak - kept) / 1e6)


if __name__ == "__main__":
    leave_after(main)
