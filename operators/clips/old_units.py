"""Clips of other rigs that an armature must not adopt, once its transform has been applied.

A clip whose own rig is deleted goes to any armature that has its bones. But Apply Transform has
corrected only the clips that the armature had then.
"""

from collections.abc import Iterable

import bpy
from bpy.types import Object

from ..scene.journal import Journal
from ..scene.report import About, Notice, naming
from ..scene.stored import OLD_UNITS, stamped
from ..scene.targets import pose_bones, split_path
from .clip import Clips, clips_in_old_units
from .slots import slots_in


def note_old_units(journal: Journal, rig: Object, clips: Clips) -> None:
    if not rig.pose:
        return
    bones, corrected = set(pose_bones(rig).keys()), {slot.action for slot in clips.of(rig)}
    names = set(clips_in_old_units(rig))
    for action in set(bpy.data.actions) - corrected:
        for slot in slots_in(action):
            keyed = {split_path(curve.data_path)[0] for curve in slot.curves()} - {""}
            if keyed and keyed <= bones and set(clips.players(slot)).isdisjoint([rig]):
                names.add(action.name)
    if names:
        journal.set_property(rig, OLD_UNITS, stamped(actions="\n".join(sorted(names))))


def in_old_units(owners: Iterable[Object]) -> list[Notice]:
    """A warning about those that nothing plays."""
    names = {name for owner in owners for name in clips_in_old_units(owner)}
    unclaimed = Clips().unclaimed() if names else []
    text = (
        "Left out {}, keyed for the units before Apply Transform: add the files with Import Clips"
    )
    left = (f'"{slot.action.name}"' for slot in unclaimed if slot.action.name in names)
    return naming(About.OTHER_CLIPS, text, left)
