"""Moving the scene through time and between actions, and putting it back."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import bpy
import numpy as np
from bpy.types import ID, Object
from mathutils import Matrix

from ...core.arrays import Array
from ..clips.clip import Clips
from ..clips.nla import PLAIN_BLEND
from ..clips.slots import ClipSlot, animation_data, play_slot
from ..clips.unkeyed import unkeyed_values
from ..scene.compat import PropertyCollection
from ..scene.context import Context, current
from ..scene.helper_roles import role_of
from ..scene.journal import Journal, detached, temporarily
from ..scene.steps import Steps
from ..scene.targets import CHANNELS, LAST_PART, is_bone_channel, pose_bones, read_channel
from ..timing.influences import playing_curves, plays_path
from ..timing.schedule import LAST_FRAME


@contextmanager
def playback(context: Context) -> Iterator[Callable[[float], None]]:
    """Yield a function that evaluates the scene at a time. The frame and pose come back."""
    scene, layer = context.scene, context.view_layer
    frame, subframe = scene.frame_current, scene.frame_subframe
    frames_per_time = scene.render.frame_map_new / scene.render.frame_map_old
    pose = _Pose([bpy.data.objects, *(pose_bones(o) for o in bpy.data.objects if o.pose)])

    def go_to(time: float) -> None:
        whole = math.floor(time * frames_per_time)
        scene.frame_set(whole, subframe=time * frames_per_time - whole)

    try:
        yield go_to
    finally:
        scene.frame_set(frame, subframe=subframe)
        pose.put_back()
        layer.update()


def visit(
    context: Context, times: Array, read: Callable[[int], None], present: bool
) -> Steps[None]:
    """Call `read` with the scene evaluated at each time."""
    if present:
        context.view_layer.update()
        read(0)
        return
    with playback(context) as go_to:
        # A simulation only advances a whole frame at a time, from its own start.
        world: Any = context.scene.rigidbody_world
        simulating = world is not None and world.enabled and not world.point_cache.is_baked
        simulated = world.point_cache.frame_start if simulating else LAST_FRAME
        last_simulated = world.point_cache.frame_end if simulating else 0
        for index, time in enumerate(times):
            while simulated <= min(np.ceil(time), last_simulated):
                if simulated != time:
                    go_to(simulated)
                    yield index / len(times)
                simulated += 1
            go_to(time)
            read(index)
            yield index / len(times)


@contextmanager
def revealed(owners: Iterable[Object]) -> Iterator[None]:
    """Have Blender evaluate the objects, and all else that a constraint or driver moves.

    It skips those that are disabled in viewports, or whose collections are disabled or excluded.
    """
    scene, wanted = current().scene, dict.fromkeys(owners)
    for other in scene.objects:
        if not other.visible_get() and role_of(other) is None and _may_follow(other):
            wanted[other] = None
    with temporarily() as journal:
        members = scene.collection.objects
        for owner in wanted:
            journal.set(owner, "hide_viewport", False)
            if not (owner.visible_get() or members.get(owner.name) == owner) and scene.is_editable:
                members.link(owner)
                journal.on_rollback(partial(members.unlink, owner))
            for curve, _ in playing_curves(owner) if plays_path(owner, "hide_viewport") else ():
                if curve.data_path == "hide_viewport":
                    journal.set(curve, "mute", True)
        yield


def _may_follow(owner: Object) -> bool:
    constrained = any(holder.constraints for holder in (owner, *pose_bones(owner)))
    return constrained or bool(owner.animation_data and owner.animation_data.drivers)


@contextmanager
def playing_alone(
    slots: Mapping[Object, ClipSlot] | Mapping[ID, ClipSlot | None],
) -> Iterator[None]:
    """Let each object or other data play one action, or with None no action, with its NLA off."""
    clips = cache(Clips)
    with temporarily() as journal:
        unkeyed = {data: unkeyed_values(data, slot, clips) for data, slot in slots.items()}
        for data, slot in slots.items():
            paths = {curve.data_path for curve in slot.curves()} if slot else set()
            paths |= {path for path, _ in unkeyed[data]}
            if isinstance(data, Object) and data.pose:
                journal.on_rollback(_Pose([pose_bones(data)]).put_back)
                paths = {path for path in paths if not is_bone_channel(path)}
            for path in paths:
                _keep_value(journal, data, path)
            animation = animation_data(journal, data)
            for name, value in {"use_nla": False, **PLAIN_BLEND}.items():
                journal.set(animation, name, value)
            play_slot(journal, animation, slot)
            for (path, index), number in unkeyed[data].items():
                _set_component(data, path, index, number)
        yield


class _Pose:
    """Every transform channel, since a frame change drops edits that are not keyed yet."""

    def __init__(self, collections: Iterable[PropertyCollection]) -> None:
        self._saved: list[tuple[PropertyCollection, str, Array]] = [
            (holders, name, read_channel(holders, name))
            for holders in collections
            for name in CHANNELS
        ]

    def put_back(self) -> None:
        for holders, name, saved in self._saved:
            now = read_channel(holders, name)
            if now.shape == saved.shape and (changed := (now != saved).any(axis=1)).any():
                members = list(holders)
                for row in np.flatnonzero(changed):
                    if np.isfinite(saved[row]).all():
                        setattr(members[row], name, saved[row].tolist())


def _keep_value(journal: Journal, data: ID, path: str) -> None:
    """Put the property back on rollback: it keeps an action's last value once that stops."""
    if setter := _setter(data, path):
        journal.on_rollback(partial(setter, detached(data.path_resolve(path))))


def _set_component(data: ID, path: str, index: int, number: float) -> None:
    """As a curve with this value would."""
    if setter := _setter(data, path):
        value = data.path_resolve(path)
        if isinstance(value, Matrix):
            value[index % 4][index // 4] = number
        elif isinstance(value, int | float):
            setter(type(value)(number))
        elif hasattr(value, "__setitem__") and index < len(value):
            value[index] = type(value[index])(number)


def _setter(data: ID, path: str) -> Callable[[object], None] | None:
    """None if there is no such property: actions may key what this object does not have."""
    parts = LAST_PART.fullmatch(path)
    if not parts or parts["indices"]:
        return None
    try:
        data.path_resolve(path)
    except (ValueError, KeyError):
        return None
    holder: Any = data.path_resolve(parts[1]) if parts[1] else data
    if parts[2]:
        return partial(setattr, holder, parts[2])
    return partial(holder.__setitem__, bpy.utils.unescape_identifier(parts[3]))
