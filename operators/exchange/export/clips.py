"""The clips of an export: what plays in each, over which frames, and what that moves."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass

import numpy as np
from bpy.types import ID, Key, Object, Scene

from ....core.arrays import Array
from ...clips.clip import Clips
from ...clips.nla import animation_of, live_strips
from ...clips.slots import ClipSlot, slot_played_by, slots_played_by
from ...scene.errors import TransformError
from ...scene.helper_roles import role_of
from ...scene.targets import Target, pose_bones
from ...timing.influences import Influences, playing_curves
from ...timing.schedule import MOST_FRAMES
from .relations import Relations
from .takes import name_of, named_takes


@dataclass(frozen=True, eq=False)
class ExportClip:
    name: str
    frames: Array
    """The scene's frames, after time remapping. All but the first and the last are whole."""
    slots: Mapping[ID, ClipSlot]
    """The clip's own keys. A clip of the scene as it plays has none."""
    involved: Set[ID]
    """The objects, data and shape keys that it may move: its own, and all that follows those."""
    held: Set[ID]
    """What has other clips, which must not play along."""
    related: Set[ID]
    """All that is involved, and all from which that takes its motion."""

    @property
    def playing(self) -> dict[ID, ClipSlot | None]:
        """None is for no clip at all. What is not listed plays as in the scene."""
        return {**dict.fromkeys(self.held), **self.slots}


def separate_clips(scene: Scene, relations: Relations) -> list[ExportClip]:
    """One for each action, those that play now first, and one for what moves without any."""
    in_file = Clips()
    takes = named_takes(relations.shown_by, in_file)
    takes.sort(
        key=lambda take: any(slot_played_by(animation_of(p)) != s for p, s in take[1].items())
    )
    animated = {part for _, players in takes for part in players}

    def clip_of(
        name: str, frames: Array, movers: Iterable[ID], slots: dict[ID, ClipSlot]
    ) -> ExportClip:
        involved = relations.with_followers(movers)
        related = relations.with_sources(involved)
        # As in Blender's export, an IK goal or any other target goes on moving as in the scene.
        targets = relations.with_sources(filter(relations.is_steered, slots))
        held = (related & animated) - targets - slots.keys()
        return ExportClip(name, frames, slots, involved, held, related)

    clips = [
        clip_of(name, _frames(scene, _ends(players.values())), players, players)
        for name, players in takes
    ]
    covered = {part for clip in clips for part in clip.involved}
    if others := _that_may_move(part for part in relations.shown_by if part not in covered):
        clips.append(clip_of(scene.name, _frames_in_scene(scene, others), others, {}))
    return clips


def scene_clip(scene: Scene, relations: Relations, whole_frames: bool = False) -> ExportClip:
    """All that plays now. It is named for the action, if there is only one."""
    parts = relations.shown_by
    playing = {
        slot.action
        for part in parts
        if not role_of(part)
        for slot in slots_played_by([animation_of(part), *live_strips(animation_of(part))])
    }
    name = name_of(playing.pop()) if len(playing) == 1 else scene.name
    frames = _frames_in_scene(scene, list(parts))
    if whole_frames:
        frames = np.arange(np.floor(frames[0]), np.ceil(frames[-1]) + 1)
    involved = relations.with_followers(_that_may_move(parts))
    return ExportClip(name, frames, {}, involved, set(), relations.with_sources(involved))


def every_node(parts: Iterable[ID]) -> list[Target]:
    """The objects among these, and their bones, helper parents included."""
    objects = (part for part in parts if isinstance(part, Object))
    return [
        Target(o, name) for o in objects for name in ("", *(bone.name for bone in pose_bones(o)))
    ]


def frames_per_time(scene: Scene) -> float:
    return scene.render.frame_map_new / scene.render.frame_map_old


def is_modified(owner: Object) -> bool:
    return any(modifier.type != "ARMATURE" and modifier.show_render for modifier in owner.modifiers)


def _that_may_move(parts: Iterable[ID]) -> list[ID]:
    influences = Influences()

    def may_move(part: ID) -> bool:
        if not isinstance(part, Object):
            return next(playing_curves(part), None) is not None
        timing = influences.timing(every_node([part]), in_world=True)
        return bool(timing.keys) or timing.unkeyed

    return list(filter(may_move, parts))


def _ends(slots: Iterable[ClipSlot]) -> list[float]:
    return [end for slot in slots for end in slot.action.frame_range[:]]


def _frames_in_scene(scene: Scene, parts: list[ID]) -> Array:
    """From the first key that moves any of these to the last."""
    ends = _ends(slots_played_by(map(animation_of, parts)))
    strips = (strip for part in parts for strip in live_strips(animation_of(part)))
    ends += [end for strip in strips for end in (strip.frame_start, strip.frame_end)]
    timing = Influences().timing(every_node(parts), in_world=True)
    ends += [end for keys in timing.keys if len(keys) for end in (keys.min(), keys.max())]
    keyless = timing.unkeyed or any(map(_may_deform_without_keys, parts))
    if keyless or not ends:
        last = scene.frame_end if keyless else scene.frame_start
        ends += [frame / frames_per_time(scene) for frame in (scene.frame_start, last)]
    return _frames(scene, ends)


def _may_deform_without_keys(part: ID) -> bool:
    if isinstance(part, Object):
        return is_modified(part)
    return isinstance(part, Key) and bool(part.animation_data and part.animation_data.drivers)


def _frames(scene: Scene, times: list[float]) -> Array:
    # An importer's last key is often a rounding error away from a whole frame.
    first, last = np.round(np.array([min(times), max(times)]) * frames_per_time(scene), 3)
    if last - first >= MOST_FRAMES:
        raise TransformError(f"Frames {first:g} to {last:g} are past the limit of {MOST_FRAMES:,}")
    return np.union1d([first, last], np.arange(np.ceil(first), last))
