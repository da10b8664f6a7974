"""Few keys for the weights of shape keys, within a distance that their vertices may move."""

from collections.abc import Generator, Sequence

import numpy as np

from ..arrays import Array, blocks, length
from ..motion.keys import Keys
from .effort import effort_for
from .fitting import CurveFitter, without_idle_holds

_VERTICES_PER_PASS = 256
_FIRST_SHARE = 0.95
_MOST_ROUNDS = 40


class ShapeOffsets:
    """How each shape moves each vertex, at full weight."""

    def __init__(self, offsets: Array) -> None:
        """`offsets` are `(shapes, vertices, 3)`."""
        sizes = length(offsets)
        self.reach = sizes.max(axis=1, initial=0.0)
        """For each shape, the furthest that it moves a vertex."""
        self.moves = sizes.max(axis=0) > 0
        """For each vertex."""
        order = np.argsort(-sizes.sum(axis=0))[: self.moves.sum()]
        self._offsets, self._sizes = offsets[:, order].astype(np.float32), sizes[:, order]

    def movement(self, errors: Array) -> Array:
        """The furthest that any vertex is off, for errors `(samples, shapes)` in the weights."""
        worst, sizes = np.zeros(len(errors)), np.abs(errors)
        for block in blocks(self._offsets.shape[1], _VERTICES_PER_PASS):
            # Most vertices cannot beat those that move most, even if all their errors added up.
            rows = np.flatnonzero(sizes @ self._sizes[:, block].max(axis=1) > worst)
            offsets = self._offsets[:, block].reshape(len(self.reach), -1)
            moved = (errors[rows].astype(np.float32) @ offsets).reshape(
                len(rows), offsets.shape[1] // 3, 3
            )
            worst[rows] = np.maximum(worst[rows], length(moved).max(axis=1, initial=0.0))
        return worst


def fit_shapes(
    dense: Sequence[Keys],
    known: Sequence[Keys | None],
    shapes: ShapeOffsets,
    room: float,
    fitter_kind: type[CurveFitter],
) -> Generator[float, None, tuple[list[Keys], Array]]:
    """Yield progress. Return few keys for each curve, and the movement at each sample.

    The `dense` curves have the same times. Those that are `known` already are not fitted.
    """
    times, rows = dense[0].times, [row for row, keys in enumerate(known) if keys is None]
    curves = [keys or own for keys, own in zip(known, dense, strict=True)]
    truth = np.hstack([keys.values for keys in dense])
    errors = np.hstack([keys.evaluate(times) for keys in curves]) - truth
    if not rows:
        return curves, shapes.movement(errors)
    # A shape that moves nothing now may be sculpted later, so its curve keeps its outline.
    reach = np.maximum(shapes.reach[rows], 20 * room)
    shares = np.full((len(times), len(rows)), _FIRST_SHARE * room)
    effort = effort_for(shares.size)
    fitter = fitter_kind([dense[row] for row in rows], effort, [None] * len(rows))
    fitter.fit((shares / reach).T.ravel())
    for round_number in range(_MOST_ROUNDS):
        yield 1 - 0.8**round_number
        fitted = fitter.played.reshape(len(rows), -1).T
        errors[:, rows] = fitted - truth[:, rows]
        if (moved := shapes.movement(errors)).max() <= room:
            for index, row in enumerate(rows):
                curves[row] = without_idle_holds(fitter.keys(index))
            return curves, moved
        largest = (np.abs(errors[:, rows]) * reach).max(axis=1)
        factor = 0.9 if round_number < 4 else 0.7
        caps = np.where(moved > room, factor * largest * room / np.maximum(moved, room), np.inf)
        shares = np.minimum(shares, np.maximum(caps, 1e-6 * room)[:, None])
        fitter.tighten((shares / reach).T.ravel())
    return list(dense), np.zeros(len(times))
