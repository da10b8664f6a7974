"""Import Clips: adding the takes of other files to a character."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import bpy
from bpy.types import ID, Object

from ...core.arrays import Array
from ..apply.record import push_imported
from ..clips.clip import Clips, keep_unassigned
from ..clips.edits import Address, Edit, make_edit
from ..clips.slots import ClipSlot, animation_data, assigned_slots, play_slot
from ..sampling.movement import FAULT
from ..scene import compat
from ..scene.context import Context
from ..scene.curves import POINTS, RawKeys
from ..scene.errors import TransformError
from ..scene.journal import Journal, transaction
from ..scene.report import About, Notice, Outcome, bare_name, counted, in_units, listed, naming
from ..scene.steps import Steps, share_of, within
from ..scene.targets import Target, require_editable
from .checking import joint_error, matrices_in, some_of
from .converting import converted, object_motion
from .importers import CHARACTER_SUFFIXES, import_character
from .matching import Match, match_rigs
from .skeleton import size_of, skeleton_of
from .tracks import Tracks, moments_of


@dataclass(frozen=True)
class _Take:
    name: str
    keys: dict[Address, RawKeys]
    times: Array
    joints: dict[str, Array]
    """Where the file has them at those times, in the character's armature."""


def import_clips(context: Context, rig: Object, paths: Sequence[Path]) -> Steps[Outcome]:
    require_editable([Target(rig)])
    takes: list[_Take] = []
    warnings: list[Notice] = []
    refusals = []
    with transaction() as journal:
        for done, path in enumerate(paths):
            try:
                reading = share_of(_read_takes(context, rig, path), done, len(paths))
                found, notices = yield from within(reading, 0.0, 0.8)
            except TransformError as error:
                refusals.append(f'"{path.name}": {error}')
            else:
                takes, warnings = takes + found, warnings + notices
        if not takes:
            raise TransformError(f"Could not add {'; '.join(refusals) or 'clips: choose a file'}")
        clips = [_add_clip(journal, rig, take) for take in takes]
        push_imported(journal, rig, clips)
        wanted = [(clip, take.times, take.joints) for clip, take in zip(clips, takes, strict=True)]
        missed = yield from within(joint_error(context, rig, wanted), 0.8, 1.0)
        if missed.distance > 10 * FAULT * size_of(skeleton_of(rig)) * rig.matrix_world.median_scale:
            text = f"The character's constraints or connected bones move {missed}, against the file"
            warnings.append(Notice(About.MOVED, text))
        if not assigned_slots(rig):
            play_slot(journal, animation_data(journal, rig), clips[0])
        names = listed((f'"{clip.action.name}"' for clip in clips), most=6)
        summary = f'Added {counted(len(clips), "clip")} to "{rig.name}": {names}'
        warnings += [Notice(About.FILE, f"Left out {refusal}") for refusal in refusals]
        figures = {"clips": len(clips), "error": missed.distance}
        return Outcome(f"{summary}. Largest error {in_units(missed.distance)}", warnings, figures)


def _add_clip(journal: Journal, rig: Object, take: _Take) -> ClipSlot:
    action = journal.created(bpy.data.actions.new(take.name))
    clip = ClipSlot(action, compat.add_slot(action, rig.name))
    make_edit(clip, Edit(keys=take.keys))
    keep_unassigned(clip, rig)
    return clip


def _read_takes(
    context: Context, rig: Object, path: Path
) -> Steps[tuple[list[_Take], list[Notice]]]:
    render = context.scene.render
    rate = render.fps / render.fps_base
    with _imported(context, path) as new:
        pace, clips = rate / (render.fps / render.fps_base), Clips()
        sources = [data for data in new if isinstance(data, Object) and data.pose]
        if not sources:
            raise TransformError("it has no armature")
        source, match = _best_match(rig, sources)
        skeleton, takes = skeleton_of(source), []
        played = [Tracks(source, skeleton, s, clips) for s in clips.of(source) if s.action in new]
        played = [tracks for tracks in played if tracks.all_curves(skeleton)]
        if not played:
            raise TransformError("it has no animation")
        for tracks in played:
            clip, name = cast(ClipSlot, tracks.clip), path.stem
            if len(played) > 1:
                # Blender adds a number to a name that is taken.
                name += "_" + re.sub(r"\.\d{3}$", "", bare_name(clip.action.name, [source.name]))
            keys = converted(rig, tracks, match)
            for raw in keys.values():
                for points in (raw[own] for own in POINTS if own in raw):
                    points[:, 0] *= pace
            times = moments_of(tracks.all_curves(skeleton)).times
            times = times[some_of(len(times))]
            found = yield from matrices_in(
                context, source, clip, list(match.sources.values()), times
            )
            placed = match.placement @ object_motion(tracks, times)
            joints = {n: (placed @ found[other])[:, :3, 3] for n, other in match.sources.items()}
            takes.append(_Take(name, keys, times * pace, joints))
        text = (
            "The rest pose and the bones' axes of {} both differ, so the twist of limbs is a guess"
        )
        return takes, naming(About.FILE, text, [f'"{path.name}"'] * match.is_guessed)


def _best_match(rig: Object, sources: list[Object]) -> tuple[Object, Match]:
    """Of a file's armatures, the largest that fits."""
    *others, last = sorted(sources, key=lambda source: (-len(skeleton_of(source)), source.name))
    for source in others:
        with suppress(TransformError):
            return source, match_rigs(rig, source)
    return last, match_rigs(rig, last)


@contextmanager
def _imported(context: Context, path: Path) -> Iterator[set[ID]]:
    """All that importing the file adds. Afterward the scene is as it was."""
    if path.suffix.lower() not in CHARACTER_SUFFIXES:
        raise TransformError(f"it is not one of {', '.join(CHARACTER_SUFFIXES)}")
    if not path.is_file():
        raise TransformError("there is no such file")
    scene, layer, before = context.scene, context.view_layer, set(bpy.data.user_map())
    active, selected = layer.objects.active, {own for own in layer.objects if own.select_get()}
    is_posing = context.mode == "POSE"
    settings = [
        (scene.render, "fps"),
        (scene.render, "fps_base"),
        (scene, "frame_start"),
        (scene, "frame_end"),
        (scene, "frame_current"),
    ]
    values = [getattr(*setting) for setting in settings]
    if is_posing:
        bpy.ops.object.mode_set(mode="OBJECT")
    try:
        try:
            worked = import_character(path)
        except RuntimeError:
            worked = False
        if not worked:
            raise TransformError("Blender cannot read it")
        layer.update()
        yield set(bpy.data.user_map()) - before
    finally:
        bpy.data.batch_remove(list(set(bpy.data.user_map()) - before))
        for (holder, name), value in zip(settings, values, strict=True):
            setattr(holder, name, value)
        layer.update()
        for owner in layer.objects:
            owner.select_set(owner in selected)
        layer.objects.active = active
        if is_posing:
            bpy.ops.object.mode_set(mode="POSE")
