"""Restore records: what a target and its animation were before the first bake."""

import json
import zlib
from dataclasses import dataclass, field
from itertools import count
from typing import Any, TypeVar

import bpy
from bpy.types import Object, Scene

from ..clips.nla import PLAIN_BLEND
from ..clips.slots import ClipSlot, slot_by_handle, slot_played_by
from ..clips.stand_ins import source_slot
from ..rig.stretch_rig import rig_constraints
from ..scene import compat
from ..scene.channel_state import ChannelValues, read_channels
from ..scene.context import current
from ..scene.errors import TransformError
from ..scene.journal import Journal
from ..scene.membership import Homes
from ..scene.parenting import Parenting, rows_of
from ..scene.stored import ANIMATION, RESTORE, STRETCH, checked, stamped
from ..scene.targets import Target


@dataclass
class TargetRecord:
    channels: ChannelValues
    link: dict[str, Any] | None
    """An object's `Parenting`, with the parent's name for messages."""
    stretch: list[float] | None
    """The values of a stretch rig that was there before."""
    bone: str
    """A bone's name in the source actions, which Blender does not rename along with it."""
    follower: bool = False
    constraints: list[tuple[str, int, str]] = field(default_factory=list)
    """Name, position and type of each constraint that was switched off."""
    drivers: list[tuple[str, int]] = field(default_factory=list)
    simulated: bool = False


@dataclass
class AnimationRecord:
    had_animation: bool
    slot: int
    blend: dict[str, object]
    muted_tracks: list[tuple[str, int]] = field(default_factory=list)
    """Name and position."""
    solo_track: str = ""
    added_tracks: list[str] = field(default_factory=list)
    in_place: bool = False
    """Whether the action is still the object's clip, and not a source that waits for Restore."""


_Record = TypeVar("_Record", TargetRecord, AnimationRecord)


def has_record(target: Target) -> bool:
    return _stored(target, RESTORE) is not None


def has_animation_record(owner: Object) -> bool:
    return _stored(Target(owner), ANIMATION) is not None


def target_record(target: Target) -> tuple[TargetRecord, Object | None]:
    """The stored record and the parent that it names, or else a record of the present."""
    if stored := load_record(target, RESTORE):
        return _parsed(TargetRecord, stored, target.label), stored.get("parent")
    link = parent = None
    if not target.bone:
        parenting = Parenting.of(target.top)
        parent = parenting.parent
        link = {**vars(parenting), "parent": parent.name if parent else None}
    rigged = rig_constraints(target) and target.has_stretch
    stretch = list(target.holder[STRETCH]) if rigged else None
    return TargetRecord(read_channels(target), link, stretch, target.bone), parent


def save_target_record(
    journal: Journal, target: Target, record: TargetRecord, parent: Object | None
) -> None:
    fields = stamped(state=json.dumps(vars(record)), parent=parent)
    save_record(journal, target, RESTORE, fields)


def recorded_parenting(
    target: Target, link: dict[str, Any], parent: Object | None, homes: Homes
) -> Parenting:
    # The record itself keeps a deleted parent in the file, though in no scene.
    gone = parent is None or not (parent.library or homes[parent])
    if gone and link["parent"] is not None:
        raise TransformError(
            f'{target.label} cannot go back to "{link["parent"]}", which is deleted'
        )
    vertices, inverse = tuple(link["vertices"]), rows_of(link["inverse"])
    return Parenting(
        parent, link["kind"], link["bone"], vertices, inverse, link.get("along_bone", 1.0)
    )


def animation_record(owner: Object) -> tuple[AnimationRecord, ClipSlot | None]:
    """The stored record and the action that it names, or else a record of the present."""
    if stored := load_record(Target(owner), ANIMATION):
        record = _parsed(AnimationRecord, stored, f'"{owner.name}"')
        return record, slot_by_handle(stored.get("action"), record.slot)
    animation = owner.animation_data
    blend = {name: getattr(animation, name, value) for name, value in PLAIN_BLEND.items()}
    active = slot_played_by(animation)
    return AnimationRecord(animation is not None, 0, blend), active and source_slot(active)


def save_animation_record(
    journal: Journal, owner: Object, record: AnimationRecord, source: ClipSlot | None
) -> None:
    record.slot = compat.slot_handle(source.action_slot) if source else 0
    fields = stamped(
        state=json.dumps(vars(record)), action=source and source.action, in_place=record.in_place
    )
    save_record(journal, Target(owner), ANIMATION, fields)


def _parsed(kind: type[_Record], stored: dict[str, Any], label: str) -> _Record:
    try:
        return kind(**json.loads(stored["state"]))
    except (KeyError, TypeError, ValueError) as error:
        raise TransformError(f"The restore record of {label} is damaged") from error


def load_record(target: Target, key: str) -> dict[str, Any] | None:
    return checked(_stored(target, key), target.name, key)


def save_record(journal: Journal, target: Target, key: str, fields: dict[str, Any] | None) -> None:
    """With None, delete it."""
    if not target.owner.override_library:
        journal.set_property(target.holder, key, fields)
        return
    scene, name = _override_entry(target, key)
    journal.set_property(scene, name, fields and fields | {"override": target.owner})


def _stored(target: Target, key: str) -> Any:
    if not target.owner.override_library:
        return target.holder.get(key)
    scene, name = _override_entry(target, key)
    return scene.get(name)


def _override_entry(target: Target, key: str) -> tuple[Scene, str]:
    """Blender saves no new property on a library override, so a scene holds its records."""
    owner = target.owner
    # A bone's name may be too long for a property's. Its object's may change, so that is a pointer.
    stem = f"{key}.{zlib.crc32(target.bone.encode()):08x}"
    for scene in bpy.data.scenes:
        for name in scene.keys():  # noqa: SIM118
            if name.startswith(stem) and scene[name].get("override") == owner:
                return scene, name
    scene = current().scene
    return scene, next(name for n in count() if not scene.get(name := f"{stem}.{n}"))
