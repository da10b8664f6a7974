"""Export: record each clip, let Blender write the file, and see to the shear and the keys."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object, Scene

from ....core.scene_files.fbx_takes import FbxFile
from ....core.scene_files.gltf import Gltf
from ....core.scene_files.gltf_clips import GltfClip, animation_of_clip
from ...clips.nla import animation_of, live_strips
from ...clips.slots import slots_played_by
from ...sampling.movement import FAULT, Movement
from ...sampling.playback import playback
from ...sampling.points import measure
from ...scene.context import Context
from ...scene.errors import TransformError, require_distance
from ...scene.files import written_whole
from ...scene.helper_roles import Role, helper_parents, role_of
from ...scene.journal import Journal, scratch, temporarily
from ...scene.membership import collections_by_object
from ...scene.report import About, Notice, Outcome, counted, in_units, listed
from ...scene.steps import Steps, within
from ...scene.targets import require_no_tweaking
from .clips import ExportClip, every_node, playing, scene_clip, separate_clips
from .formats import write_alembic, write_fbx, write_gltf, write_usd
from .gltf import GltfEdit, with_few_keys
from .helpers import ExportHelpers
from .losses import modifier_loss, shape_key_loss, skinning_loss, sliding_loss
from .options import ALEMBIC, FBX, FORMATS, GLTF, USD, ExportOptions
from .recording import ClipRecording, present_pose, record_clips


def export_scene(context: Context, path: Path, options: ExportOptions) -> Steps[Outcome]:
    kind, scene = FORMATS.get(path.suffix.lower()), context.scene
    if kind is None:
        raise TransformError(f'"{path.name}" must end in one of {", ".join(FORMATS)}')
    require_distance(options.tolerance)
    context.view_layer.update()
    exported = exported_objects(context, options.selected)
    require_no_tweaking(exported)
    objects = with_instanced(with_parents(exported))
    separate = separate_clips(
        scene, objects if kind in (USD, ALEMBIC) else with_instanced(exported)
    )
    one_clip = options.clips == "SCENE" or kind in (USD, ALEMBIC)
    clips = [scene_clip(scene, objects)] if one_clip else separate

    with _scene_put_back(context, exported, options) as journal, written_whole(path) as draft:
        recordings = yield from within(record_clips(context, objects, clips), 0.0, 0.4)
        losses = _unwritten(separate) if kind in (USD, ALEMBIC) and options.clips != "SCENE" else []
        if kind != ALEMBIC:
            losses += yield from within(skinning_loss(context, exported, recordings), 0.4, 0.5)
            losses += sliding_loss(exported, recordings)
        losses += modifier_loss(exported, bool(separate)) if kind in (GLTF, FBX) else []
        losses += shape_key_loss(exported) if kind == GLTF else []
        if kind == GLTF:
            steps = _export_gltf(context, draft, objects, recordings, options)
        else:
            steps = _export_with_helpers(context, journal, draft, exported, recordings, options)
        figures, more = yield from within(steps, 0.5, 1.0)

        summary = f"Wrote {path.name} with {counted(int(figures['clips']), 'clip')}"
        if figures["sheared"]:
            summary += f", and helper parents for the shear of {int(figures['sheared'])}"
        if "error" in figures:
            summary += f". Largest movement {in_units(figures['error'])}"
        lost = "; ".join(losses + more)
        warnings = [Notice(About.FILE, f"{kind} cannot hold {lost}")] if lost else []
        if options.tolerance and kind != GLTF:
            warnings.append(
                Notice(About.LEFT_ALONE, f"The tolerance is for glTF: {kind} keeps every frame")
            )
        return Outcome(summary, warnings, figures)


def exported_objects(context: Context, selected: bool) -> list[Object]:
    """The helpers of stretch channels are left out, and a skin brings its armature."""
    everything = [o for o in context.scene.objects if role_of(o) not in (Role.ORIGIN, Role.SHEAR)]
    if not selected:
        return everything
    chosen = set(context.selected_objects)
    chosen |= {rig for owner in chosen if (rig := owner.find_armature())}
    chosen |= {helper for owner in chosen for helper in helper_parents(owner) or ()}
    if not chosen:
        raise TransformError("Nothing is selected: select at least one object")
    return [owner for owner in everything if owner in chosen]


def with_parents(objects: list[Object]) -> list[Object]:
    found = dict.fromkeys(objects)
    for owner in objects:
        while (parent := owner.parent) is not None and parent not in found:
            found[owner := parent] = None
    return list(found)


def with_instanced(objects: list[Object]) -> list[Object]:
    found = dict.fromkeys(objects)
    pending = list(objects)
    for owner in pending:  # It grows as it goes.
        if owner.instance_type == "COLLECTION" and owner.instance_collection:
            new = [own for own in owner.instance_collection.all_objects if own not in found]
            found |= dict.fromkeys(new)
            pending += new
    return list(found)


def frames_per_second(scene: Scene) -> float:
    return scene.render.fps / scene.render.fps_base


def _export_gltf(
    context: Context,
    draft: Path,
    objects: list[Object],
    recordings: list[ClipRecording],
    options: ExportOptions,
) -> Steps[tuple[dict[str, float], list[str]]]:
    still = present_pose(context, objects)
    write_gltf(draft, objects, options)
    yield 0.3
    edit = GltfEdit(Gltf(draft), objects)
    clips = edit.keep_shear(still, recordings, frames_per_second(context.scene))
    errors = (edit.largest_error(*pair) for pair in zip(recordings, clips, strict=True))
    error, moved = max(errors, default=Movement()), 0.0
    # The scene's own clip is there only if something moves in it.
    clips = [
        c
        for c, own in zip(clips, recordings, strict=True)
        if c.channels and (own.clip.slots or _moves(c))
    ]
    nodes = every_node(objects)
    size = max(
        measure(((node, own.world(node)) for node in nodes), {}).size if nodes else 0.0
        for own in (still, *recordings)
    )
    lost = [f"what hangs from a parent scaled to zero, which moves {error}"] * (
        error.distance > FAULT * size
    )
    if options.tolerance:
        room = max(options.tolerance - (0.0 if lost else error.distance), options.tolerance / 2)
        clips, moved = yield from within(with_few_keys(edit.gltf, clips, room), 0.4, 1.0)
    edit.gltf.json["animations"] = [animation_of_clip(edit.gltf, clip) for clip in clips]
    edit.gltf.write(draft)
    return {"clips": len(clips), "sheared": len(edit.chains), "error": error.distance + moved}, lost


def _export_with_helpers(
    context: Context,
    journal: Journal,
    draft: Path,
    exported: list[Object],
    recordings: list[ClipRecording],
    options: ExportOptions,
) -> Steps[tuple[dict[str, float], list[str]]]:
    kind, scene = FORMATS[draft.suffix.lower()], context.scene
    # USD and Alembic also write the parents of a selection, and Alembic has no bones.
    nodes = every_node(exported if kind == FBX else with_parents(exported))
    nodes = [
        n
        for n in nodes
        if not n.bone or (kind != ALEMBIC and (n.node.use_deform or not options.deform_only))
    ]
    played = recordings or [present_pose(context, with_parents(exported))]
    helpers = ExportHelpers(journal, scene, played, nodes, options.deform_only, kind == FBX)
    context.view_layer.update()
    for helper in helpers.objects:
        if helper.name in context.view_layer.objects:
            helper.select_set(True)
    lost = (
        [f"shear that is linked or under a deformer, which moves {max(helpers.lost.values())}"]
        if helpers.lost
        else []
    )
    if flat := listed(node.label for node in helpers.under_flat):
        lost.append(f"the place of {flat} while the parent is scaled to zero")

    takes = None
    for number, recording in enumerate(played):
        frames, helpers.clip = recording.clip.frames, number
        if frames[0] < 0 and kind != ALEMBIC:
            lost.append(f'frames {frames[0]:g} to -1 of "{recording.clip.name}"')
        with temporarily() as own, playing(recording.clip), helpers.following_the_frame():
            # Each end pushes the other, so the start makes way first.
            for name, frame in (
                ("frame_start", 0),
                ("frame_end", frames[-1]),
                ("frame_start", frames[0]),
            ):
                own.set(scene, name, max(int(frame), 0))
            if kind == FBX:
                write_fbx(draft, options, animated=bool(recordings), with_textures=takes is None)
                (take := FbxFile(draft)).name_take(recording.clip.name)
                takes = takes or take
                if take is not takes:
                    takes.add_takes(take)
            elif kind == USD:
                write_usd(draft, options)
            else:
                write_alembic(draft, options, frames)
        yield (number + 1) / len(played)
    if takes:
        takes.write(draft)
    return {"clips": len(recordings), "sheared": len(helpers.sheared)}, lost


@contextmanager
def _scene_put_back(
    context: Context, exported: list[Object], options: ExportOptions
) -> Iterator[Journal]:
    """Exporters change the mode, the frame and the pose, and go by the selection."""
    mode = context.mode
    with playback(context), scratch() as journal:
        if mode == "POSE":
            journal.on_rollback(lambda: bpy.ops.object.mode_set(mode="POSE"))
            bpy.ops.object.mode_set(mode="OBJECT")
        for owner in exported if options.selected else ():
            if not owner.select_get():
                _select_even_if_hidden(journal, context, owner)
        homes = collections_by_object()
        for helper in [o for o in context.scene.objects if role_of(o) in (Role.ORIGIN, Role.SHEAR)]:
            for home in (home for home in homes[helper] if home.is_editable):
                journal.on_rollback(partial(home.objects.link, helper))
                home.objects.unlink(helper)
        yield journal


def _select_even_if_hidden(journal: Journal, context: Context, owner: Object) -> None:
    """Its own collection may be hidden or locked, which the scene's never is."""
    members = context.scene.collection.objects
    journal.on_rollback(context.view_layer.update)
    if owner not in members[:]:
        members.link(owner)
        journal.on_rollback(partial(members.unlink, owner))
    for switch in ("hide_select", "hide_viewport"):
        journal.set(owner, switch, False)
    context.view_layer.update()
    journal.on_rollback(partial(owner.hide_set, owner.hide_get()))
    owner.hide_set(False)
    journal.on_rollback(partial(owner.select_set, False))
    owner.select_set(True)


def _unwritten(clips: list[ExportClip]) -> list[str]:
    """USD and Alembic have one timeline."""
    names = (
        f'"{clip.name}"'
        for clip in clips
        if any(
            s not in slots_played_by([animation_of(p), *live_strips(animation_of(p))])
            for p, s in clip.slots.items()
        )
    )
    return (
        [f"more than the clips that play now, so not {others}"] if (others := listed(names)) else []
    )


def _moves(clip: GltfClip) -> bool:
    return any(np.ptp(keys.values, axis=0).max() > 1e-6 for keys in clip.channels.values())
