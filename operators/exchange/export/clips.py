"""The clips of an export: what plays in each, over which frames, and what that moves."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from bpy.types import ID, Action, FCurve, Key, Object, Scene

from ....core.arrays import Array
from ...clips.clip import Clips
from ...clips.nla import action_strips, animation_of, live_strips
from ...clips.slots import ClipSlot, assigned_slots, curves_by_path, slot_played_by, slots_played_by
from ...sampling.influences import Influences
from ...sampling.joints import Followers, followers_in_scene, with_descendants
from ...sampling.playback import playing_alone
from ...sampling.schedule import MOST_FRAMES
from ...scene.context import current
from ...scene.errors import TransformError
from ...scene.helper_roles import role_of
from ...scene.journal import Journal, temporarily
from ...scene.stored import SOURCE, load
from ...scene.targets import CHANNELS, Target, pose_bones, split_path, with_bones


@dataclass(frozen=True)
class ExportClip:
    name: str
    slots: Mapping[ID, ClipSlot]
    """What plays on its own. All else plays as in the scene."""
    frames: Array
    """The scene's frames, after time remapping."""
    moving: Set[Object] | None
    """The objects whose motion belongs to the clip; None for all."""
    other_names: Set[str] = frozenset()
    """The names of its strips and tracks, which Blender's own export may give it."""


def animated_parts(objects: Iterable[Object]) -> dict[ID, list[Object]]:
    """The objects, their data and their shape keys, each with the objects that show it."""
    parts: dict[ID, list[Object]] = defaultdict(list)
    for owner in objects:
        for part in (owner, owner.data, getattr(owner.data, "shape_keys", None)):
            if part is not None:
                parts[part].append(owner)
    return parts


def separate_clips(scene: Scene, objects: list[Object]) -> list[ExportClip]:
    """One for each action, those that play now first, and one for what moves without any."""
    clips, parts = Clips(), animated_parts(objects)
    players: dict[Action, dict[ID, ClipSlot]] = defaultdict(dict)
    counts: Counter[Object] = Counter()
    for part, showing in parts.items():
        slots = clips.of(part) if isinstance(part, Object) else assigned_slots(part)
        for slot in (slot for slot in slots if slot.curves()):
            players[slot.action].setdefault(part, slot)
        counts.update(dict.fromkeys(showing, max(len({slot.action for slot in slots}) - 1, 0)))
    # Before Blender 4.4 a helper parent has an action of its own, which is no clip.
    players = {a: own for a, own in players.items() if not all(map(role_of, own))}

    followers, found = followers_in_scene(by_rig_too=True), []
    for action, own in players.items():
        owners = {owner for part in own for owner in parts[part]}
        moving = _with_relatives(owners, followers)
        ranges = [action.frame_range[:]]
        if not any(counts[owner] for owner in owners):
            # In a shot, where each object has one action, a clip lasts as long as all that moves
            # it.
            active = slots_played_by(o.animation_data for o in moving if not counts[o])
            ranges += [slot.action.frame_range[:] for slot in active]
        names = {
            name
            for part in own
            for track in getattr(animation_of(part), "nla_tracks", ())
            for strip in action_strips(track.strips)
            if strip.action == action
            for name in (track.name, strip.name)
        }
        found.append(
            ExportClip(_name_of(action), own, _frames(scene, np.ravel(ranges)), moving, names)
        )
    found.sort(
        key=lambda clip: (
            not all(slot_played_by(animation_of(p)) == s for p, s in clip.slots.items())
        )
    )

    covered = {owner for clip in found for owner in clip.moving or ()}
    rest = [owner for owner in objects if owner not in covered and _moves(owner)]
    if rest:
        whole = scene_clip(scene, rest)
        found.append(replace(whole, name=scene.name, moving=_with_relatives(rest, followers)))
    return found


def scene_clip(scene: Scene, objects: list[Object]) -> ExportClip:
    """All that plays now. It is named for the action, if there is only one."""
    parts = animated_parts(objects)
    playing = {
        slot.action
        for part in parts
        if not role_of(part)
        for slot in slots_played_by([animation_of(part), *live_strips(animation_of(part))])
    }
    ends = [
        end
        for part in parts
        if (slot := slot_played_by(animation_of(part)))
        for end in slot.action.frame_range[:]
    ]
    timing = Influences().timing(every_node(objects), in_world=True)
    ends += [end for keys in timing.keys if len(keys) for end in (keys.min(), keys.max())]
    deforming = any(
        is_modified(owner) or is_driven(getattr(owner.data, "shape_keys", None))
        for owner in objects
    )
    if timing.unkeyed or deforming or not ends:
        last = scene.frame_end if timing.unkeyed or deforming else scene.frame_start
        ends += [frame / frames_per_time(scene) for frame in (scene.frame_start, last)]
    name = _name_of(playing.pop()) if len(playing) == 1 else scene.name
    return ExportClip(name, {}, _frames(scene, np.array(ends)), None)


@contextmanager
def playing(clip: ExportClip) -> Iterator[None]:
    """What only other clips key is at rest, so that the present frame has no say in it."""
    with temporarily() as journal:
        for part, slot in clip.slots.items():
            keyed = curves_by_path([slot])
            for path, curves in curves_by_path(assigned_slots(part)).items():
                if path not in keyed:
                    _put_at_rest(journal, part, path, curves)
        with playing_alone(clip.slots):
            yield


def _put_at_rest(journal: Journal, part: ID, path: str, curves: list[FCurve]) -> None:
    """An object has no rest pose, so it takes the place where the other clip begins."""
    bone, channel = split_path(path)
    if isinstance(part, Key):
        for block in part.key_blocks:
            if block.path_from_id("value") == path:
                journal.set(block, "value", 0.0)
    elif isinstance(part, Object) and channel in CHANNELS:
        if bone in pose_bones(part):
            holder = pose_bones(part)[bone]
            journal.set(holder, channel, tuple(holder.bl_rna.properties[channel].default_array))
        elif not bone:
            first = {curve.array_index: curve.evaluate(curve.range()[0]) for curve in curves}
            values = enumerate(getattr(part, channel))
            journal.set(part, channel, tuple(first.get(index, own) for index, own in values))


def every_node(objects: Iterable[Object]) -> list[Target]:
    """Objects and bones, helper parents included."""
    return [
        Target(o, name) for o in objects for name in ("", *(bone.name for bone in pose_bones(o)))
    ]


def frames_per_time(scene: Scene) -> float:
    return scene.render.frame_map_new / scene.render.frame_map_old


def is_modified(owner: Object) -> bool:
    return any(modifier.type != "ARMATURE" and modifier.show_render for modifier in owner.modifiers)


def has_shape_keys(owner: Object) -> bool:
    return getattr(owner.data, "shape_keys", None) is not None


def is_driven(data: ID | None) -> bool:
    animation = animation_of(data) if data else None
    return bool(animation and animation.drivers)


def _moves(owner: Object) -> bool:
    timing = Influences().timing(every_node([owner]), in_world=True)
    return bool(timing.keys) or timing.unkeyed or is_driven(getattr(owner.data, "shape_keys", None))


def _with_relatives(owners: Collection[Object], followers: Followers) -> set[Object]:
    """All that follows the objects, and all that those hang from."""
    found = {node.owner for node in with_descendants(with_bones(owners), followers)} | set(owners)
    found |= (
        {skin for skin in current().scene.objects if skin.find_armature() in found}
        if any(o.pose for o in found)
        else set()
    )
    for owner in list(found):
        while (parent := owner.parent) is not None and parent not in found:
            found.add(owner := parent)
    return found


def _name_of(action: Action) -> str:
    """A stand-in goes by the name of its source."""
    source = (load(action, SOURCE) or {}).get("action")
    return source.name if source else action.name.removesuffix(".polar")


def _frames(scene: Scene, times: Array) -> Array:
    first, last = np.round(np.array([times.min(), times.max()]) * frames_per_time(scene), 3)
    if last - first >= MOST_FRAMES:
        raise TransformError(f"Frames {first:g} to {last:g} are past the limit of {MOST_FRAMES:,}")
    return np.arange(np.floor(first), np.ceil(last) + 1)
