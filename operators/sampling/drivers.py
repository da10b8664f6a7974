"""Drivers elsewhere in the file that read the targets, such as corrective shape keys."""

from collections.abc import Collection, Iterator
from typing import Any

import bpy
import numpy as np
from bpy.types import ID, Driver, FCurve, Object

from ...core.arrays import Array
from ..scene.stored import HELPER

_KINDS = (
    "objects",
    "shape_keys",
    "meshes",
    "armatures",
    "curves",
    "cameras",
    "lights",
    "materials",
    "node_groups",
)


class DriverValues:
    """The values, at a few frames, of the drivers that read any of `owners`."""

    def __init__(self, owners: Collection[Object], count: int) -> None:
        self._drivers = [
            (data, curve)
            for data in _animatable()
            if data.animation_data
            for curve in data.animation_data.drivers
            if not curve.mute and HELPER not in data and _reads(curve.driver, owners)
        ]
        self._values: Array = np.zeros((len(self._drivers), count))

    def read(self, sample: int) -> None:
        self._values[:, sample] = [_value(*driver) for driver in self._drivers]

    def changed(self, sample: int, slack: float) -> str:
        """The first driver that no longer gives what it gave, beyond `slack` of its range."""
        for (data, curve), values in zip(self._drivers, self._values, strict=True):
            allowed = slack * max(np.abs(values).max(), 1.0)
            if not curve.mute and abs(_value(data, curve) - values[sample]) > allowed:
                return f'the driver of {curve.data_path} in "{data.name}"'
        return ""


def _animatable() -> Iterator[Any]:
    for kind in _KINDS:
        for data in getattr(bpy.data, kind):
            yield data
            if kind == "materials" and data.node_tree:
                yield data.node_tree


def _reads(driver: Driver, owners: Collection[Object]) -> bool:
    return any(target.id in owners for variable in driver.variables for target in variable.targets)


def _value(data: ID, curve: FCurve) -> float:
    try:
        value = data.path_resolve(curve.data_path)
        return float(value[curve.array_index] if hasattr(value, "__len__") else value)
    except (ValueError, TypeError, IndexError):
        return 0.0  # The driver is broken, or drives something that is not a number.
