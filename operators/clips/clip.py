"""A clip: an action, its slots, and everything that plays them.

Blender's count of users cannot say what plays an action: importers leave it too high.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import bpy
from bpy.types import ID, Action, ActionConstraint, Object

from ..scene import compat
from ..scene.journal import Journal
from ..scene.stored import ANIMATION, MADE_FOR, OLD_UNITS, RETIRED, SOURCE, load, stamped
from ..scene.targets import CHANNELS, pose_bones, split_path
from .nla import all_strips, animation_of
from .slots import ClipSlot, assigned_slots, play_slot, slot_played_by, slots_in


@dataclass(frozen=True)
class Clip:
    action: Action
    players: dict[ClipSlot, list[ID]] = field(default_factory=dict)
    """For each slot, what has it active or in a strip, or the objects that it was made for."""
    constraints: list[ActionConstraint] = field(default_factory=list)
    """The Action constraints that play it."""


class Clips:
    """All the clips in the file, as they are played now."""

    def __init__(self) -> None:
        self._clips = {action: Clip(action) for action in bpy.data.actions}
        self._unassigned: dict[ID, list[ClipSlot]] = defaultdict(list)
        for data in animated_data():
            for slot in assigned_slots(data):
                self._clips[slot.action].players.setdefault(slot, []).append(data)
        for owner in bpy.data.objects:
            for holder in (owner, *pose_bones(owner)):
                for constraint in holder.constraints:
                    if isinstance(constraint, ActionConstraint) and constraint.action:
                        self._clips[constraint.action].constraints.append(constraint)
        self._find_unassigned()
        self._find_unassigned_shape_keys()

    def __getitem__(self, action: Action) -> Clip:
        return self._clips.get(action) or Clip(action)

    def players(self, slot: ClipSlot) -> list[ID]:
        return self[slot.action].players.get(slot, [])

    def unassigned(self, owner: ID) -> list[ClipSlot]:
        """Slots that nothing plays but that were made for the object, such as FBX takes."""
        return self._unassigned.get(owner, [])

    def of(self, owner: ID) -> list[ClipSlot]:
        """The object's active action, then those of its strips, then the unassigned."""
        return [*assigned_slots(owner), *self.unassigned(owner)]

    def unclaimed(self) -> list[ClipSlot]:
        """Slots of which nothing tells whose they are."""
        return [slot for slot in self._idle if not self.players(slot)]

    def is_played(self, action: Action) -> bool:
        clip = self[action]
        return bool(clip.constraints) or any(slot not in self._idle for slot in clip.players)

    def _unplayed(self, kind: str) -> list[ClipSlot]:
        """The slots that nothing plays and that may be for this kind of data, such as "OB"."""
        kept = sources_in_file()
        return [
            slot
            for action, clip in self._clips.items()
            if not (clip.constraints or action in kept or action.get(RETIRED))
            for slot in slots_in(action)
            if slot not in clip.players
            and compat.slot_identifier(slot.action_slot)[:2] in ("", kind)
        ]

    def _find_unassigned_shape_keys(self) -> None:
        """A slot belongs to the shape keys that it is named for, or else to all that it fits."""
        for slot in self._unplayed("KE") if bpy.data.shape_keys else ():
            paths = {curve.data_path for curve in slot.curves()}
            if paths and all(path.startswith("key_blocks") for path in paths):
                fitting = [
                    keys
                    for keys in bpy.data.shape_keys
                    if paths <= {block.path_from_id("value") for block in keys.key_blocks}
                ]
                named = [keys for keys in fitting if keys.name == _owner_name(slot)[2:]]
                for keys in named or fitting:
                    self._unassigned[keys].append(slot)

    def _find_unassigned(self) -> None:
        self._idle = dict.fromkeys(self._unplayed("OB")).keys()
        if not self._idle:
            return
        named: dict[str, list[Object]] = defaultdict(list)
        for owner in bpy.data.objects:
            for slot in assigned_slots(
                owner
            ):  # An object that was renamed still plays its old name.
                named[compat.slot_identifier(slot.action_slot)].append(owner)
        animated = list(dict.fromkeys(owner for owners in named.values() for owner in owners))
        # Names are only unique within a library, and the object in a scene is the one meant.
        in_scenes = (owner for scene in bpy.data.scenes for owner in scene.objects)
        named.update({f"OB{owner.name}": [owner] for owner in (*bpy.data.objects, *in_scenes)})
        rigs = {owner: set(pose_bones(owner).keys()) for owner in bpy.data.objects if owner.pose}
        rigs = {owner: bones for owner, bones in rigs.items() if not owner.library}
        slot_names = cache(lambda action: set(map(_owner_name, slots_in(action))))
        for slot in self._idle:
            owners = named.get(name) if (name := _owner_name(slot)) else None
            # Appending a character again numbers it and its actions alike, but not their slots.
            stem, _, number = slot.action.name.rpartition(".")
            if stem and number.isdecimal() and (twin := named.get(f"{name}.{number}")):
                owners = twin
            if not owners:
                paths = [split_path(curve.data_path) for curve in slot.curves()]
                if bones := {bone for bone, _ in paths if bone}:
                    owners = [rig for rig, own in rigs.items() if bones <= own]
                    owners = [r for r in owners if slot.action.name not in clips_in_old_units(r)]
                elif not name and len(animated) == 1 and any(path in CHANNELS for _, path in paths):
                    owners = animated
                own_slots = slot_names(slot.action)
                owners = [owner for owner in owners or () if f"OB{owner.name}" not in own_slots]
            for owner in owners:
                self._unassigned[owner].append(slot)
                self._clips[slot.action].players.setdefault(slot, []).append(owner)


def clips_in_old_units(rig: Object) -> list[str]:
    """The names of the actions that fit its bones, but not its applied transform."""
    return (load(rig, OLD_UNITS) or {}).get("actions", "").splitlines()


def animated_data() -> Iterator[ID]:
    """Every data-block with animation data, the node trees inside materials and worlds too."""
    for kind in bpy.data.bl_rna.properties:
        if kind.type == "COLLECTION" and kind.identifier != "all_ids":
            for data in getattr(bpy.data, kind.identifier):
                if not hasattr(data, "animation_data"):
                    break
                for own in (data, getattr(data, "node_tree", None)):
                    if own is not None and own.animation_data is not None:
                        yield own


def sources_in_file() -> set[Action]:
    """The actions that wait for Restore, and are nobody's clip until then."""
    tags = [action.get(SOURCE) for action in bpy.data.actions]
    tags += [owner.get(ANIMATION) for owner in bpy.data.objects]
    return {tag.get("action") for tag in tags if hasattr(tag, "get") and not tag.get("in_place")}


def keep_unassigned(slot: ClipSlot, owner: Object) -> None:
    """Let a new action that nothing plays be saved, and be known as this object's."""
    slot.action.use_fake_user = True
    slot.action[MADE_FOR] = stamped(owner=owner.name)


def replace_everywhere(journal: Journal, data: ID, old: ClipSlot, new: ClipSlot | None) -> None:
    """Make the active action and the strips play `new` wherever they played `old`."""
    for user in (animation_of(data), *all_strips(data)):
        if user and slot_played_by(user) == old:
            play_slot(journal, user, new)


def _owner_name(slot: ClipSlot) -> str:
    """As a slot's identifier. Without slots, the FBX importer names a take "Object|Take"."""
    identifier = compat.slot_identifier(slot.action_slot)
    if identifier and identifier[2:] not in ("Slot", "Legacy Slot"):
        return identifier
    if tag := load(slot.action, MADE_FOR):
        return f"OB{tag['owner']}"
    prefix, bar, _ = slot.action.name.partition("|")
    return f"OB{prefix}" if bar else ""
