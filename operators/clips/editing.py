"""Correcting the values of an object's keys, in all of its clips."""

from collections import defaultdict

import numpy as np
from bpy.types import FCurve, Object

from ...core.arrays import Array
from ..scene.curves import ALIGNED, BEZIER, ELASTIC, FREE, POINTS, VECTOR, RawKeys, read_keys
from ..scene.errors import TransformError
from .clip import Clips
from .slots import ClipSlot
from .writer import ClipWriter


class ActionEditor:
    """Reads curves as they are, and hands corrections to a writer, which makes them later."""

    def __init__(self, writer: ClipWriter) -> None:
        self.writer, self.clips = writer, Clips()
        self._indexed: dict[ClipSlot, dict[str, dict[int, FCurve]]] = {}

    def slots(self, owner: Object) -> list[ClipSlot]:
        return self.clips.of(owner)

    def curves(self, slot: ClipSlot, path: str) -> dict[int, FCurve]:
        if slot not in self._indexed:
            by_path = self._indexed[slot] = defaultdict(dict)
            for curve in slot.curves():
                if curve.keyframe_points:
                    by_path[curve.data_path][curve.array_index] = curve
        return self._indexed[slot][path]

    def set_keys(self, owner: Object, slot: ClipSlot, path: str, keys: dict[int, RawKeys]) -> None:
        self.writer.edit(owner, slot).keys.update({(path, i): raw for i, raw in keys.items()})

    def map_channel(
        self, owner: Object, path: str, values: Array, matrix: Array, shift: Array | float = 0.0
    ) -> None:
        """Replace the channel `v` by `matrix @ v + shift` in all of the owner's actions.

        `values` stand in for the components that an action does not key.
        """
        for slot in self.slots(owner):
            if curves := self.curves(slot, path):
                mixed = mixed_keys(curves, values, matrix, shift + np.zeros(len(values)))
                if mixed is None:
                    raise TransformError(
                        f'The curves of {path} in "{slot.action.name}" cannot be corrected as '
                        f'they are: Re-key "{owner.name}" first'
                    )
                self.set_keys(owner, slot, path, mixed)


def mixed_keys(
    curves: dict[int, FCurve], values: Array, matrix: Array, shift: Array
) -> dict[int, RawKeys] | None:
    """Keys for `matrix @ v + shift`. None if curves that must be added up have other key times."""
    raws = {index: read_keys(curve) for index, curve in curves.items() if index < len(values)}
    mixed = {}
    for row, weights in enumerate(matrix):
        used = [i for i in raws if abs(weights[i]) > 1e-7 * np.abs(weights).max()]
        if not used and row not in raws:
            continue
        model = raws[used[0] if used else row]
        # A modifier's own numbers would need correcting too; repeating needs none.
        modified = any(m.type != "CYCLES" or i != row for i in used for m in curves[i].modifiers)
        if modified or not all(_same_timing(model, raws[i]) for i in used):
            return None
        constant = shift[row] + sum(
            weights[i] * values[i] for i in range(len(values)) if i not in used
        )
        mixed[row] = {name: array.copy() for name, array in model.items()}
        for name in POINTS:
            mixed[row][name][:, 1] = constant + sum(weights[i] * raws[i][name][:, 1] for i in used)
        if len(used) > 1:
            _fix_handles(mixed[row], [raws[i] for i in used])
        # Elastic easing swings by an amount of its own.
        elastic = model["interpolation"] == ELASTIC
        if len(used) > 1 and elastic.any():
            return None
        mixed[row]["amplitude"][elastic] *= abs(weights[used[0]]) if used else 0.0
    return mixed


def _fix_handles(mixed: RawKeys, parts: list[RawKeys]) -> None:
    """Automatic handles of a sum of curves are not the sum of theirs."""
    sides = ("handle_left_type", "handle_right_type")
    is_corner = np.isin([part[side] for part in parts for side in sides], (FREE, VECTOR)).any(
        axis=0
    )
    for side in sides:
        mixed[side] = np.where(is_corner, FREE, ALIGNED).astype(np.uint8)


def _same_timing(first: RawKeys, second: RawKeys) -> bool:
    # The handles of straight and stepped keys play no part.
    names = POINTS if (first["interpolation"] == BEZIER).any() else ["co"]
    pairs = [(first[name][:, 0], second[name][:, 0]) for name in names]
    pairs.append((first["interpolation"], second["interpolation"]))
    return all(np.array_equal(*pair) for pair in pairs)
