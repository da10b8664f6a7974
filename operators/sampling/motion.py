"""Sampled matrices and channels, read from Blender in bulk."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import bpy
import numpy as np
from bpy.types import Object
from numpy.typing import NDArray

from ...core.arrays import Array, Indices
from ..rig.stretch_rig import STRETCH_CHANNEL
from ..scene.compat import PropertyCollection
from ..scene.stored import STRETCH
from ..scene.targets import PARENT_INVERSE, Target, pose_bones
from ..timing.drivers import DriverValues

MATRIX, BASIS, SCALE = "matrix", "matrix_basis", "scale"
_SIZES = {
    MATRIX: 16,
    BASIS: 16,
    STRETCH_CHANNEL: 6,
    PARENT_INVERSE: 16,
    "rotation_axis_angle": 4,
    "rotation_quaternion": 4,
}


class Samples(Mapping[Target, Array]):
    """One property of many targets over time: kept in float32, handed out in float64."""

    def __init__(self, targets: Sequence[Target], name: str, count: int) -> None:
        self.name = name
        self._rows = {target: row for row, target in enumerate(targets)}
        self._size = _SIZES.get(name, 3)
        self._values = np.zeros((len(targets), count, self._size), np.float32)

    def read(self, sample: int) -> None:
        if self.name == STRETCH_CHANNEL:  # Custom properties cannot be read in bulk.
            for target, row in self._rows.items():
                self._values[row, sample] = target.holder[STRETCH][:]
            return
        for holders, name, buffer, theirs, ours in self._sources:
            holders.foreach_get(name, buffer.reshape(-1))
            self._values[ours, sample] = buffer[theirs]

    def make_room(self, count: int) -> None:
        """For when the number of samples is not known beforehand."""
        if (room := self._values.shape[1]) < count:
            self._values = np.pad(self._values, ((0, 0), (0, max(room, count - room)), (0, 0)))

    def put(self, targets: Sequence[Target], values: Array) -> None:
        """`values` has the samples of each of the targets."""
        flat = values.swapaxes(2, 3).reshape(len(targets), -1, 16) if self._size == 16 else values
        with np.errstate(over="ignore"):
            self._values[[self._rows[target] for target in targets]] = flat

    def first_non_finite(self) -> tuple[Target, int] | None:
        if np.isfinite(self._values).all():
            return None
        row, sample = np.argwhere(~np.isfinite(self._values).all(axis=-1))[0]
        return list(self._rows)[row], int(sample)

    def __getitem__(self, target: Target) -> Array:
        values = self._values[self._rows[target]]
        # Blender hands matrices over columns first.
        shaped = values.reshape(-1, 4, 4).swapaxes(1, 2) if self._size == 16 else values
        return shaped.astype(np.float64, order="C")

    def __contains__(self, target: object) -> bool:
        return target in self._rows

    def __iter__(self) -> Iterator[Target]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    @cached_property
    def _sources(
        self,
    ) -> list[tuple[PropertyCollection, str, NDArray[np.float32], Indices, Indices]]:
        sources = []
        by_armature: dict[Object | None, list[Target]] = defaultdict(list)
        for target in self._rows:
            by_armature[target.owner if target.bone else None].append(target)
        for armature, members in by_armature.items():
            holders = pose_bones(armature) if armature else bpy.data.objects
            name = "matrix_world" if self.name == MATRIX and not armature else self.name
            place = {holder: index for index, holder in enumerate(holders)}
            theirs = np.array([place[target.holder] for target in members])
            ours = np.array([self._rows[target] for target in members])
            buffer = np.empty((len(place), self._size), np.float32)
            sources.append((holders, name, buffer, theirs, ours))
        return sources


@dataclass(frozen=True)
class Motion:
    times: Array
    matrix: Mapping[Target, Array]
    """World matrices for objects, armature-space ones for bones."""
    channels: Mapping[str, Mapping[Target, Array]]
    """`BASIS`, `SCALE`, keyed parent inverses and whatever else was asked for."""
    parent_frames: Mapping[Target, Array] = field(default_factory=dict)
    """Where vertices or a path carry an object, before its parent inverse."""
    spot_checks: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    """A few samples across the range, at which the rest of the scene is read too."""
    others: Mapping[Target, Array] = field(default_factory=dict)
    """The matrices of all else in the scene, at the `spot_checks` samples."""
    driven: DriverValues | None = None
