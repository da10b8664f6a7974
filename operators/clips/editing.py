"""Correcting the keys of an object's own actions, and keeping the old ones."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial

import numpy as np
from bpy.types import Action, FCurve, Object

from ...core.arrays import Array
from ..scene.compat import curve_container, slot_handle
from ..scene.curves import POINTS, RawKeys, read_keys, write_keys
from ..scene.errors import TransformError
from ..scene.journal import Journal
from .backups import keep_copy, retire
from .clip import find_clips, keep_unassigned, replace_everywhere, unassigned_slots
from .slots import ClipSlot, assigned_slots, slot_by_handle, slot_in


class ActionEditor:
    """With a `backup_suffix`, edits in place so that all that points to an action stays right.

    Without one, the objects are given corrected copies.
    """

    def __init__(
        self, journal: Journal, owners: Iterable[Object], backup_suffix: str | None
    ) -> None:
        self._journal, self._suffix = journal, backup_suffix
        self._unassigned = unassigned_slots(owners)
        self._clips = find_clips(self._unassigned)
        self._safe: set[Action] = set()
        self._latest_copies: dict[Action, Action] = {}
        self._indexed: dict[ClipSlot, dict[str, dict[int, FCurve]]] = {}
        self.copies: dict[tuple[Object, ClipSlot], ClipSlot] = {}
        """The copies that owners now play in place of a shared or linked action."""

    def slots(self, owner: Object) -> list[ClipSlot]:
        return [*assigned_slots(owner), *self._unassigned.get(owner, ())]

    def curves(self, slot: ClipSlot, path: str) -> dict[int, FCurve]:
        if slot not in self._indexed:
            by_path = self._indexed[slot] = defaultdict(dict)
            for curve in slot.curves():
                if curve.keyframe_points:
                    by_path[curve.data_path][curve.array_index] = curve
        return self._indexed[slot][path]

    def set_keys(self, owner: Object, slot: ClipSlot, path: str, keys: dict[int, RawKeys]) -> None:
        slot = self._editable(owner, slot)
        container, curves = curve_container(slot.action, slot.action_slot), self.curves(slot, path)
        for index, raw in keys.items():
            if index not in curves:
                curves[index] = added = container.new(path, index=index)
                self._journal.on_rollback(partial(container.remove, added))
            else:
                old = read_keys(curves[index])
                self._journal.on_rollback(partial(_overwrite, curves[index], old))
            _overwrite(curves[index], raw)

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

    def _editable(self, owner: Object, slot: ClipSlot) -> ClipSlot:
        slot = self.copies.get((owner, slot), slot)
        action = slot.action
        foreign = action.library is not None or self._players(slot) - {owner}
        if foreign or (self._suffix is None and action not in self._safe):
            return self._copy_for(owner, slot)
        if action not in self._safe:
            self._safe.add(action)
            keep_copy(self._journal, action, self._suffix or "")
        return slot

    def _copy_for(self, owner: Object, slot: ClipSlot) -> ClipSlot:
        """Objects on different slots of one action share its copy."""
        action, handle = slot.action, slot_handle(slot.action_slot)
        copy = slot_by_handle(self._latest_copies.get(action), handle)
        if copy is None or copy in self.copies.values():
            self._latest_copies[action] = self._journal.created(action.copy())
            copy = slot_in(self._latest_copies[action], handle)
            copy.action.name = f"{action.name}.polar"
            self._safe.add(copy.action)
        self._players(slot).discard(owner)
        self.copies[owner, slot] = copy
        if slot in self._unassigned.get(owner, ()):
            self._unassigned[owner][self._unassigned[owner].index(slot)] = copy
            keep_unassigned(copy, owner)
        replace_everywhere(self._journal, owner, slot, copy)
        unclaimed = action.users == action.use_fake_user and not self._players(slot)
        if action.library is None and unclaimed:
            retire(self._journal, action)
        return copy

    def _players(self, slot: ClipSlot) -> set[Object]:
        return self._clips[slot.action].players[slot] if slot.action in self._clips else set()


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
    return mixed


def _same_timing(first: RawKeys, second: RawKeys) -> bool:
    pairs = [(first[name][:, 0], second[name][:, 0]) for name in POINTS]
    pairs.append((first["interpolation"], second["interpolation"]))
    return all(np.array_equal(*pair) for pair in pairs)


def _overwrite(curve: FCurve, raw: RawKeys) -> None:
    if len(curve.keyframe_points) != len(raw["co"]):
        curve.keyframe_points.clear()
    write_keys(curve, raw)
    if action := curve.id_data:
        action.update_tag()
