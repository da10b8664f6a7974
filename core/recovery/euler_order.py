"""Euler keys under baked quaternions.

An animator's Euler angles are cubic from key to key. The quaternions that an exporter makes of
them are not, and neither are the angles in any other order.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Array, length, unit
from ..matrix.euler import ORDERS, axis_indices, continuous_euler
from ..matrix.quaternion import matrix_from_quaternion, with_consistent_signs
from .grid import even_samples
from .recover import recover
from .search import BakedCurve

Name = TypeVar("Name", bound=Hashable)

_FEWEST_SAMPLES = 8
_STILL_ANGLE = 1e-4
_ROUNDING = 4e-6
"""Of a fourth difference."""
_CLEARLY_MORE_CUBIC = 4.0


class EulerKeys(NamedTuple):
    order: str
    keys: int


def euler_keys(clips: Sequence[tuple[Array, Mapping[Name, Array]]]) -> dict[Name, EulerKeys]:
    """The rotations that were keyed as angles, in one order, in every clip in which they move.

    A clip has its times, and quaternions `(n, 4)` by name.
    """
    turning = []
    bends: dict[Name, Array] = {}
    for times, rotations in clips:
        grid = even_samples(times)
        moving = {
            name: with_consistent_signs(unit(own[grid]))
            for name, own in rotations.items()
            if len(grid) >= _FEWEST_SAMPLES and np.ptp(own, axis=0).max() > _STILL_ANGLE
        }
        if moving:
            turning.append((times[grid], moving))
            for name, own in zip(moving, _bends(np.array(list(moving.values()))), strict=True):
                bends[name] = bends.get(name, 0.0) + own
    # Of orders that do equally well, as for a hinge, the first is Blender's default.
    found = {
        name: EulerKeys(ORDERS[int(np.argmax(own[1:] <= 1.2 * own[1:].min()))], 0)
        for name, own in bends.items()
        if own[1:].min() * _CLEARLY_MORE_CUBIC < own[0]
    }
    for times, moving in turning:
        names = [name for name in moving if name in found]
        angles = [
            continuous_euler(matrix_from_quaternion(moving[n]), found[n].order) for n in names
        ]
        for name, count in zip(names, _key_counts(times, angles), strict=True):
            order, so_far = found.pop(name)
            if count:
                found[name] = EulerKeys(order, so_far + count)
    return found


def _bends(quaternions: Array) -> Array:
    """`(rotations, 7)`: how far from cubic they are, as quaternions and then in each order."""
    matrices, forms = matrix_from_quaternion(quaternions), [2 * quaternions]
    for order in ORDERS:
        # The signs of the angles do not matter here, nor the odd jump by a whole turn.
        m = matrices[..., axis_indices(order), :][..., axis_indices(order)]
        rises = m[..., 2, 1], m[..., 2, 0], m[..., 1, 0]
        runs = m[..., 2, 2], np.hypot(m[..., 2, 1], m[..., 2, 2]), m[..., 0, 0]
        forms.append(np.moveaxis(np.arctan2(rises, runs), 0, -1))
    sizes = np.array([length(np.diff(form, 4, axis=1)) for form in forms])
    # Holds say nothing, and neither do the samples around keys, which are the roughest.
    moves = sizes[0] > _ROUNDING
    ranked = np.sort(np.where(moves, sizes, np.inf), axis=-1)
    typical = ranked[:, np.arange(len(moves)), moves.sum(axis=-1) // 4]
    return np.where(moves.any(axis=-1), np.maximum(typical, _ROUNDING / 4), 0.0).T


def _key_counts(times: Array, angles: list[Array]) -> list[int]:
    """For each set of three angles, the keys that give them. 0 if some angle shows none."""
    moving = [(row, a) for row, own in enumerate(angles) for a in own.T if np.ptp(a) > _STILL_ANGLE]
    curves = [BakedCurve(own[:, None], max(2.0, np.abs(own).max())) for _, own in moving]
    counts, failed = [3] * len(angles), set()
    for (row, _), found in zip(moving, recover(times, curves), strict=True):
        if found is not None and found.proven.all():
            counts[row] += len(found.keys.times) - 1
        else:
            failed.add(row)
    return [0 if row in failed else count for row, count in enumerate(counts)]
