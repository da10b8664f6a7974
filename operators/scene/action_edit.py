"""Correcting the keys of an object's own actions, and keeping the old ones."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from typing import Any

import bpy
import numpy as np
from bpy.types import Action, FCurve, Object

from ...core.arrays import Array
from .actions import (
    Binding,
    assigned_bindings,
    binding_by_handle,
    keep_loose,
    loose_bindings,
    replace_everywhere,
)
from .compat import curve_container, slot_handle
from .curves import POINTS, RawKeys, read_keys, write_keys
from .errors import TransformError
from .journal import Journal
from .stored import RETIRED, SOURCE, stamped


class ActionEditor:
    """With a `backup_suffix`, edits in place so that all that points to an action stays right.

    Without one, the objects are given corrected copies.
    """

    def __init__(
        self, journal: Journal, owners: Iterable[Object], backup_suffix: str | None
    ) -> None:
        self._journal, self._suffix = journal, backup_suffix
        self._loose = loose_bindings(owners)
        self._users: dict[Binding, set[Object]] = defaultdict(set)
        for user in bpy.data.objects:
            for binding in assigned_bindings(user):
                self._users[binding].add(user)
        for owner, bindings in self._loose.items():
            for binding in bindings:
                self._users[binding].add(owner)
        self._safe: set[Action] = set()
        self._latest_copies: dict[Action, Action] = {}
        self._indexed: dict[Binding, dict[str, dict[int, FCurve]]] = {}
        self.copies: dict[tuple[Object, Binding], Binding] = {}
        """The copies that owners now play in place of a shared or linked action."""

    def bindings(self, owner: Object) -> list[Binding]:
        return [*assigned_bindings(owner), *self._loose.get(owner, ())]

    def curves(self, binding: Binding, path: str) -> dict[int, FCurve]:
        if binding not in self._indexed:
            by_path = self._indexed[binding] = defaultdict(dict)
            for curve in binding.curves():
                if curve.keyframe_points:
                    by_path[curve.data_path][curve.array_index] = curve
        return self._indexed[binding][path]

    def set_keys(
        self, owner: Object, binding: Binding, path: str, keys: dict[int, RawKeys]
    ) -> None:
        binding = self._editable(owner, binding)
        container, curves = (
            curve_container(binding.action, binding.slot),
            self.curves(binding, path),
        )
        for index, raw in keys.items():
            if index not in curves:
                curves[index] = added = container.new(path, index=index)
                self._journal.on_rollback(partial(container.remove, added))
            else:
                self._journal.on_rollback(
                    partial(_overwrite, curves[index], read_keys(curves[index]))
                )
            _overwrite(curves[index], raw)

    def map_channel(
        self, owner: Object, path: str, values: Array, matrix: Array, shift: Any = 0.0
    ) -> None:
        """Replace the channel `v` by `matrix @ v + shift` in all of the owner's actions.

        `values` stand in for the components that an action does not key.
        """
        for binding in self.bindings(owner):
            if curves := self.curves(binding, path):
                mixed = mixed_keys(curves, values, matrix, shift + np.zeros(len(values)))
                if mixed is None:
                    raise TransformError(
                        f'The curves of {path} in "{binding.action.name}" cannot be corrected as '
                        f'they are: Re-key "{owner.name}" first'
                    )
                self.set_keys(owner, binding, path, mixed)

    def _editable(self, owner: Object, binding: Binding) -> Binding:
        binding = self.copies.get((owner, binding), binding)
        action = binding.action
        foreign = action.library is not None or self._users[binding] - {owner}
        if foreign or (self._suffix is None and action not in self._safe):
            return self._copy_for(owner, binding)
        if action not in self._safe:
            self._safe.add(action)
            backup = self._journal.created(action.copy())
            backup.name, backup.use_fake_user = f"{action.name}.{self._suffix}", True
            backup.pop(SOURCE, None)
            backup[RETIRED] = stamped()
        return binding

    def _copy_for(self, owner: Object, binding: Binding) -> Binding:
        """Objects on different slots of one action share its copy."""
        action, handle = binding.action, slot_handle(binding.slot)
        copy: Any = binding_by_handle(self._latest_copies.get(action), handle)
        if copy is None or copy in self.copies.values():
            self._latest_copies[action] = self._journal.created(action.copy())
            copy = binding_by_handle(self._latest_copies[action], handle)
            copy.action.name = f"{action.name}.polar"
            self._safe.add(copy.action)
        self._users[binding].discard(owner)
        self.copies[owner, binding] = copy
        if binding in self._loose.get(owner, ()):
            self._loose[owner][self._loose[owner].index(binding)] = copy
            keep_loose(copy, owner)
        replace_everywhere(self._journal, owner, binding, copy)
        unclaimed = action.users == action.use_fake_user and not self._users[binding]
        if action.library is None and unclaimed:
            self._journal.set(action, "use_fake_user", True)
            self._journal.set_property(action, RETIRED, stamped())
        return copy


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
    return all(
        np.array_equal(*pair)
        for pair in [*pairs, (first["interpolation"], second["interpolation"])]
    )


def _overwrite(curve: FCurve, raw: RawKeys) -> None:
    if len(curve.keyframe_points) != len(raw["co"]):
        curve.keyframe_points.clear()
    write_keys(curve, raw)
    if action := curve.id_data:
        action.update_tag()
