"""Drivers anywhere in the file that read the targets, such as corrective shape keys."""

from collections.abc import Callable, Collection
from typing import cast

import numpy as np
from bpy.types import ID, AnimData, Driver, FCurve, Key, Object

from ...core.arrays import Array
from ..clips.clip import animated_data
from ..clips.nla import animation_of
from ..scene.context import current
from ..scene.stored import HELPER
from .driver_inputs import inputs_of

DRIVER_SLACK = 1e-3
"""The share of its range by which a driver may change, where nothing is meant to move."""


class DriverValues:
    """The values, at a few frames, of the drivers that read any of `owners`."""

    def __init__(
        self, owners: Collection[Object], count: int, but_on: tuple[type, ...] = ()
    ) -> None:
        self._watched: list[tuple[ID, FCurve, Callable[[], object]]] = []
        for data in (
            data
            for data in animated_data()
            if data.get(HELPER) is None and not isinstance(data, but_on)
        ):
            for curve in cast(AnimData, animation_of(data)).drivers:
                if curve.driver and not curve.mute:
                    reads = _to_watch(data, curve, curve.driver, owners)
                    self._watched += [(data, curve, read) for read in reads]
        self._values: list[list[Array]] = [[] for _ in range(count)]

    def read(self, sample: int) -> None:
        self._values[sample] = [_numbers(read) for _, _, read in self._watched]

    def changed(self, sample: int, slack: float) -> str:
        """The first driver that no longer gives what it gave, beyond `slack` of its range."""
        for (data, curve, read), *values in zip(self._watched, *self._values, strict=True):
            allowed = slack * max(np.abs(values).max(), 1.0)
            if not curve.mute and np.abs(_numbers(read) - values[sample]).max() > allowed:
                return f'the driver of {curve.data_path} in "{data.name}"'
        return ""


def _to_watch(
    data: ID, curve: FCurve, driver: Driver, owners: Collection[Object]
) -> list[Callable[[], object]]:
    """Its result, and where Blender may not be running it, what it reads."""

    def result() -> object:
        value = data.path_resolve(curve.data_path)
        return value[curve.array_index] if hasattr(value, "__len__") else value

    inputs = [read for read in inputs_of(driver) if read.data in owners]
    if not inputs:
        return [result] * (driver.type == "SCRIPTED" and "bpy." in driver.expression)
    user = data.user if isinstance(data, Key) else data
    running = data in owners or user.evaluated_get(current().evaluated_depsgraph_get()) != user
    running &= not data.is_embedded_data
    return [result, *(read.read for read in inputs if read.read and not running)]


def _numbers(read: Callable[[], object]) -> Array:
    try:
        return np.array(read(), np.float64)
    except (ValueError, TypeError, IndexError):
        return np.zeros(())  # The driver is broken, or deals in something that is not a number.
