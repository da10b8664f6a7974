"""Keeping what is selected in the animation editors, while curves get other keys."""

from collections.abc import Iterable

import numpy as np
from bpy.types import FCurve, Object

from ...core.arrays import Array, Mask
from ..scene.curves import read_keys
from .edits import Address
from .slots import slot_played_by

_PARTS = ("select_control_point", "select_left_handle", "select_right_handle")


def selected_keys(curve: FCurve) -> Mask:
    selected = np.empty(len(curve.keyframe_points), bool)
    curve.keyframe_points.foreach_get(_PARTS[0], selected)
    return selected


class KeySelection:
    """Of the objects' active actions. Blender selects every key that is added."""

    def __init__(self, owners: Iterable[Object]) -> None:
        self._curves: dict[Object, dict[Address, tuple[bool, Array | None, Mask]]] = {}
        for owner in owners:
            noted = self._curves[owner] = {}
            for curve in _active_curves(owner):
                selected = selected_keys(curve)
                times = None if selected.all() else read_keys(curve, ("co",))["co"][:, 0]
                noted[curve.data_path, curve.array_index] = curve.select, times, selected

    def put_back(self) -> None:
        """A new key is selected if the nearest old one was."""
        for owner, noted in self._curves.items():
            for curve in _active_curves(owner):
                if (old := noted.get((curve.data_path, curve.array_index))) is None:
                    continue
                curve.select, times, selected = old
                if times is None or not curve.keyframe_points:
                    continue
                now = read_keys(curve, ("co",))["co"][:, 0]
                flags = selected[np.searchsorted((times[1:] + times[:-1]) / 2, now)]
                if not np.array_equal(flags, selected_keys(curve)):
                    for part in _PARTS:
                        curve.keyframe_points.foreach_set(part, flags)


def _active_curves(owner: Object) -> list[FCurve]:
    slot = slot_played_by(owner.animation_data)
    return slot.curves() if slot and slot.action.is_editable else []
