"""A change to the curves of one slot, and making it in place."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from bpy.types import Object

from ..scene import compat
from ..scene.curves import SMOOTHING, RawKeys, write_keys
from ..scene.journal import Journal
from ..scene.stored import STRETCH
from ..scene.targets import split_path
from .curve_copies import CurveCopy, add_curve, copies_of, set_curves
from .slots import ClipSlot

Address = tuple[str, int]
"""A curve's data path and index."""

_STRETCH_NAMES = "Stretch XX", "Stretch YY", "Stretch ZZ", "Shear XY", "Shear XZ", "Shear YZ"


@dataclass
class Edit:
    baked: set[str] = field(default_factory=set)
    """Data paths whose curves go, modifiers and all, but for those in `keys`."""
    keys: dict[Address, RawKeys] = field(default_factory=dict)
    """New keys. Outside the `baked` paths, a curve keeps all else that it has."""
    converted: set[str] = field(default_factory=set)
    """Paths whose old curves would no longer give the old motion."""
    uncleaned: dict[Address, RawKeys] = field(default_factory=dict)
    """Their new curves with all keys, for a later fit to start from."""
    helpers: dict[Object, dict[Address, RawKeys]] = field(default_factory=dict)
    """The curves of helper parents, which belong in the same clip."""
    reduced: bool = False
    """Whether the new keys only come near the motion, so that a later fit should not use them."""

    @property
    def paths(self) -> set[str]:
        return self.baked | {path for path, _ in self.keys}

    def same_as(self, other: "Edit") -> bool:
        if self.helpers or other.helpers or self.baked != other.baked:
            return False
        return self.keys.keys() == other.keys.keys() and all(
            raw.keys() == other.keys[address].keys()
            and all(np.array_equal(raw[name], other.keys[address][name]) for name in raw)
            for address, raw in self.keys.items()
        )


def make_edit(slot: ClipSlot, edit: Edit) -> None:
    container = compat.curve_container(slot.action, slot.action_slot)
    remaining = dict(edit.keys)
    for curve in container.fcurves[:]:
        address, group = (curve.data_path, curve.array_index), curve.group
        if address[0] in edit.baked:
            # New keys must play whatever became of the old ones.
            if address not in remaining or curve.sampled_points or (group and group.mute):
                container.fcurves.remove(curve)
                continue
            curve.keyframe_points.clear()
            curve.mute, curve.extrapolation = False, "CONSTANT"
            for modifier in reversed(curve.modifiers[:]):
                curve.modifiers.remove(modifier)
        if (raw := remaining.pop(address, None)) is not None:
            if address[0] not in edit.baked:
                curve.keyframe_points.clear()
            write_keys(curve, raw)
    for (path, index), raw in remaining.items():
        name = _group_name(path, index)
        group = container.groups.get(name)
        add_curve(container, CurveCopy(path, index, raw, "" if group and group.mute else name))
    slot.action.update_tag()


def _group_name(path: str, index: int) -> str:
    """Blender labels the curves of a custom property by number alone, so each gets a group."""
    bone, channel = split_path(path)
    if channel == f'["{STRETCH}"]':
        return f"{bone} {_STRETCH_NAMES[index]}".lstrip()
    return bone or "Object Transforms"


def undoable_edit(journal: Journal, slot: ClipSlot, edit: Edit) -> list[CurveCopy]:
    """Have a rollback take back this edit. Returns at least the curves on its paths.

    If it only gives other keys to curves that are there, the rest need not be copied or made anew.
    """
    paths = edit.paths
    copies = [] if edit.baked else copies_of([c for c in slot.curves() if c.data_path in paths])
    old = {(copy.path, copy.index): copy for copy in copies if not copy.sampled}
    if edit.baked or not edit.keys.keys() <= old.keys():
        return undoable(journal, slot)
    journal.on_rollback(partial(_put_keys_back, slot, {at: old[at] for at in edit.keys}))
    return copies


def _put_keys_back(slot: ClipSlot, copies: dict[Address, CurveCopy]) -> None:
    for curve in slot.curves():
        if copy := copies.get((curve.data_path, curve.array_index)):
            curve.keyframe_points.clear()
            # This comes first, because changing it makes Blender move the handles.
            if curve.auto_smoothing != copy.settings[SMOOTHING]:
                curve.auto_smoothing = copy.settings[SMOOTHING]
            write_keys(curve, copy.keys)
    slot.action.update_tag()


def undoable(journal: Journal, slot: ClipSlot) -> list[CurveCopy]:
    """Have a rollback bring back the slot's curves as they are now, and return those."""
    copies = copies_of(slot.curves())
    journal.on_rollback(lambda: set_curves(slot, copies))
    return copies
