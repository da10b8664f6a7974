"""Export to FBX: Blender writes the scene at rest, and the takes are added from the recordings."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import Object, Scene

from .....core.arrays import Array
from .....core.scene_files.fbx_elements import FbxFile
from .....core.scene_files.fbx_scene import FbxScene, Link, Part
from .....core.scene_files.fbx_takes import Take, add_takes, baked_channels, drop_properties
from ....sampling.playback import playing_alone
from ....scene.context import current
from ....scene.journal import temporarily
from ....scene.steps import Steps
from ....scene.stored import is_record
from ..clips import ExportClip
from ..contents import Contents, contents_of
from ..formats import fbx_settings, set_frame_range, write_fbx
from ..helpers import ExportHelpers
from ..order import Order, Written
from ..recording import Recording
from .check import FbxCheck
from .models import is_placed_by_joints, model_name
from .recorded import RecordedChannels, Wanted

_FIRST_BAKED_FRAME = 500_000
"""Far from any frame of the user's, which the exporter also visits."""


def export_fbx(order: Order, draft: Path) -> Steps[Written]:
    recordings = order.recordings
    # Blender's FBX exporter passes over excluded collections.
    order.context.view_layer.update()
    in_view = set(order.context.view_layer.objects)
    order = replace(order, objects=[owner for owner in order.objects if owner in in_view])
    # A file binds a skin by a whole matrix, shear included, and does not go by its node.
    placed = [owner for owner in order.objects if not is_placed_by_joints(owner)]
    helpers = ExportHelpers(order, placed, with_bones=True, bones_carry_objects=True)
    settings = fbx_settings(order.options, has_helpers=bool(helpers.sheared))
    contents = {
        clip: contents_of(clip, recordings, order.relations, helpers.parent_of)
        for clip in order.clips
    }
    owners = {model_name(owner): owner for owner in order.objects}
    owners |= {helper.name: owner for helper, owner in helpers.objects.items()}

    with helpers.following(recordings.rest):
        write_fbx(draft, settings, baked=False)
    scene = FbxScene(FbxFile(draft))
    recorded, channels = RecordedChannels(scene, order, settings, helpers), {}

    @cache
    def role_of(key: int) -> tuple[str, Part]:
        return scene.name(scene.owner_of(key)), scene.part_of(key)

    for number, run in enumerate(recordings.runs):
        baked = None
        for clip in filter(contents.get, run.clips):
            wanted = _wanted(clip, contents[clip], owners, role_of)
            if (own := recorded.of_clip(clip, wanted)) is None:
                baked = baked or _baked(order, run, helpers, settings, draft.with_name("bake.fbx"))
                # Models have the same ids in all files of one Blender session.
                moved = (link for link in baked if link.other in scene.objects)
                rows = run.rows(clip.frames)
                own = {link: baked[link][rows] for link in moved if wanted(link.other)}
            channels[clip] = own
        yield 0.5 * (number + 1) / len(recordings.runs)
    # In the order of the clips, since importers play the first take.
    takes = {c: Take(c.name, order.seconds(c), channels[c]) for c in order.clips if channels.get(c)}
    drop_properties(scene.file, is_record)
    ids = add_takes(scene, list(takes.values()), optional=recorded.unposed())
    scene.file.write(draft)
    yield 0.7

    check = FbxCheck(FbxScene(FbxFile(draft)), order, settings, helpers)
    errors = [check.at_rest()]
    for clip, take in zip(takes, ids, strict=True):
        errors.append(check.of_clip(clip, take, contents[clip]))
        yield 0.7 + 0.3 * (len(errors) - 1) / len(takes)
    return Written(len(takes), len(helpers.sheared), max(errors), helpers.lost)


def _wanted(
    clip: ExportClip,
    contents: Contents,
    owners: Mapping[str, Object],
    role_of: Callable[[int], tuple[str, Part]],
) -> Wanted:
    """`role_of` gives the name of the object to which an id belongs, and which part it is."""
    # Blender names an instanced copy "Instancer|Object|Dupli|Number".
    copies = [f"|{model_name(part)}|Dupli|" for part in clip.involved if isinstance(part, Object)]

    def wanted(key: int) -> bool:
        name, part = role_of(key)
        if name in owners:
            return (owners[name], part) in contents
        return any(copy in name for copy in copies)

    return wanted


def _baked(
    order: Order, run: Recording, helpers: ExportHelpers, settings: Mapping[str, Any], path: Path
) -> dict[Link, Array]:
    """All that Blender's exporter makes of the run's frames."""
    scene = order.context.scene
    with playing_alone(run.playing), _baking(scene, run.frames), helpers.following(run):
        write_fbx(path, settings, baked=True)
    channels = baked_channels(FbxScene(FbxFile(path)))
    path.unlink()
    return channels


@contextmanager
def _baking(scene: Scene, frames: Array) -> Iterator[None]:
    """Show the exporter these frames, which may be negative or fractional, as a plain range."""

    def show_frame(_: Scene, __: object = None) -> None:
        if 0 <= (row := scene.frame_current - _FIRST_BAKED_FRAME) < len(frames):
            scene.frame_current = int(np.floor(frames[row]))
            scene.frame_subframe = frames[row] % 1

    preferences = current().preferences
    with temporarily() as journal:
        was_dirty = preferences.is_dirty
        journal.on_rollback(lambda: setattr(preferences, "is_dirty", was_dirty))
        journal.set(preferences.edit, "use_negative_frames", True)
        set_frame_range(journal, scene, _FIRST_BAKED_FRAME, _FIRST_BAKED_FRAME + len(frames) - 1)
        bpy.app.handlers.frame_change_pre.append(show_frame)
        journal.on_rollback(lambda: bpy.app.handlers.frame_change_pre.remove(show_frame))
        yield
