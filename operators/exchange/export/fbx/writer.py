"""Export to FBX: Blender writes the scene at rest, then bakes, and takes are cut from the bakes."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object, Scene

from .....core.arrays import Array
from .....core.scene_files.fbx_elements import FbxFile
from .....core.scene_files.fbx_scene import FbxScene, Part
from .....core.scene_files.fbx_takes import TakeWriter, drop_properties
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
from .check import FbxCheck, is_placed_by_joints, model_name

_FIRST_BAKED_FRAME = 500_000
"""Far from any frame of the user's, which the exporter also visits."""


def export_fbx(order: Order, draft: Path) -> Steps[Written]:
    scene, recordings = order.context.scene, order.recordings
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
    file, takes = FbxFile(draft), {}
    writer, bake = TakeWriter(file), draft.with_name("bake.fbx")
    for number, run in enumerate(recordings.runs):
        clips = [clip for clip in run.clips if contents[clip]]
        if clips:
            with playing_alone(run.playing), _baking(scene, run.frames), helpers.following(run):
                write_fbx(bake, settings, baked=True)
            baked = FbxScene(FbxFile(bake))
            bake.unlink()
        for clip in clips:
            wanted = _wanted(clip, contents[clip], owners)
            rows, seconds = run.rows(clip.frames), order.seconds(clip)
            if take := writer.add(clip.name, baked, rows, seconds, wanted):
                takes[clip] = take
        yield (number + 1) / len(recordings.runs)
    writer.put_in_order([takes[clip] for clip in order.clips if clip in takes])
    drop_properties(file, is_record)
    file.write(draft)

    check = FbxCheck(FbxScene(FbxFile(draft)), order, settings, helpers)
    errors = [check.of_clip(clip, take, contents[clip]) for clip, take in takes.items()]
    return Written(len(takes), len(helpers.sheared), max([check.at_rest(), *errors]), helpers.lost)


def _wanted(
    clip: ExportClip, contents: Contents, owners: Mapping[str, Object]
) -> Callable[[str, Part], bool]:
    # Blender names an instanced copy "Instancer|Object|Dupli|Number".
    copies = [f"|{model_name(part)}|Dupli|" for part in clip.involved if isinstance(part, Object)]

    def wanted(name: str, part: Part) -> bool:
        if name in owners:
            return (owners[name], part) in contents
        return any(copy in name for copy in copies)

    return wanted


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
