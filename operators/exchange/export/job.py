"""Export: choose the clips, record them, and have the format's writer make the file."""

from functools import cache
from pathlib import Path

from bpy.types import Object

from ...clips.clip import Clips
from ...clips.nla import animation_of, live_strips
from ...clips.slots import slots_played_by
from ...clips.unkeyed import poses_left_out
from ...sampling.movement import FAULT
from ...scene.context import Context
from ...scene.errors import TransformError, require_distance
from ...scene.files import written_whole
from ...scene.report import About, Notice, Outcome, counted, in_units, listed, naming, short_names
from ...scene.steps import Steps, within
from ...scene.targets import require_no_tweaking
from .clips import ExportClip, scene_clip, separate_clips
from .fbx.writer import export_fbx
from .gltf.writer import export_gltf
from .losses import modifier_loss, shape_key_loss, skin_losses, unforeseen_skin_loss
from .options import ALEMBIC, FBX, FORMATS, GLTF, ExportOptions, format_of
from .order import Order, Written
from .recording import record_clips
from .relations import Relations
from .scope import exported_objects, missing_skins, staged, with_instanced, with_parents
from .timeline_export import export_timeline


def export_scene(context: Context, path: Path, options: ExportOptions) -> Steps[Outcome]:
    if (kind := format_of(path)) is None:
        raise TransformError(f'"{path.name}" must end in one of {", ".join(FORMATS)}')
    require_distance(options.tolerance)
    context.view_layer.update()
    objects = exported_objects(context, options.selected)
    require_no_tweaking(objects)
    has_clips = kind in (GLTF, FBX)
    relations = Relations(with_instanced(objects if has_clips else with_parents(objects)))
    separate = separate_clips(context.scene, relations)
    if has_clips and options.clips == "SEPARATE":
        clips = [clip for clip in separate if clip.name not in options.left_out]
    else:
        clips = [scene_clip(context.scene, relations, whole_frames=not has_clips)]

    with staged(context, objects, options.selected) as journal, written_whole(path) as draft:
        steps = record_clips(context, relations, clips, find_steps=kind == GLTF)
        recordings = yield from within(steps, 0.0, 0.4)
        order = Order(context, journal, options, objects, relations, clips, recordings)
        lost = [] if has_clips or options.clips == "SCENE" else _unwritten(separate)
        of_skins = [] if kind == ALEMBIC else (yield from within(skin_losses(order), 0.4, 0.5))
        write = {GLTF: export_gltf, FBX: export_fbx}.get(kind, export_timeline)
        written = yield from within(write(order, draft), 0.5, 1.0)
        lost += of_skins or unforeseen_skin_loss(written.skin_error, order.size)
        lost += modifier_loss(objects, animated=bool(separate)) if has_clips else []
        lost += shape_key_loss(objects) if kind == GLTF else []
        lost += written.lost
        allowed = FAULT * order.size + (options.tolerance if kind == GLTF else 0.0)

    warnings = [Notice(About.FILE, f"{kind} cannot hold {'; '.join(lost)}")] if lost else []
    if written.error and written.error.distance > allowed and not lost:
        text = f"Blender's {kind} exporter misplaces {written.error}. Try another format"
        warnings.append(Notice(About.MOVED, text))
    if options.tolerance and kind != GLTF:
        text = f"The tolerance is for glTF: {kind} keeps every frame"
        warnings.append(Notice(About.LEFT_ALONE, text))
    text = "Left out the mesh {}, which is not selected. Select it too for a visible character"
    warnings += naming(
        About.LEFT_ALONE, text, (f'"{skin.name}"' for skin in missing_skins(context, objects))
    )
    warnings += _lost_poses(objects, clips)
    unknown = (f'"{name}"' for name in options.left_out - {clip.name for clip in separate})
    warnings += naming(About.LEFT_ALONE, "There is no clip {} to leave out", unknown)
    return _outcome(path, written, warnings)


def clip_names(context: Context, objects: list[Object]) -> list[str]:
    """Of the clips that these objects would have in glTF or FBX."""
    clips = separate_clips(context.scene, Relations(with_instanced(objects)))
    return list(dict.fromkeys(clip.name for clip in clips))


def _outcome(path: Path, written: Written, warnings: list[Notice]) -> Outcome:
    summary = f"Wrote {path.name} with {counted(written.clips, 'clip')}"
    figures: dict[str, float] = {"clips": written.clips, "sheared": written.sheared}
    if written.sheared:
        summary += f", and helper parents for the shear of {written.sheared}"
    if written.error is not None:
        summary += f". Largest movement {in_units(written.error.distance)}"
        figures["error"] = written.error.distance
    return Outcome(summary, warnings, figures)


def _lost_poses(objects: list[Object], clips: list[ExportClip]) -> list[Notice]:
    in_file, bones, names = cache(Clips), [], []
    for rig in (own for own in objects if own.pose):
        name_of = {clip.slots[rig]: clip.name for clip in clips if rig in clip.slots}
        for bone, slot in poses_left_out(rig, name_of, in_file):
            bones.append(bone)
            names.append(name_of[slot])
    if not bones:
        return []
    short = short_names(names, [own.name for own in objects])
    in_clips = listed(f'"{name}"' for name in short.values())
    text = (
        f"The present pose of {{}} has no keys, so the file has it at rest in {in_clips}. "
        "To keep that pose, key it in those clips"
    )
    return naming(About.OTHER_CLIPS, text, (f'bone "{name}"' for name in bones))


def _unwritten(clips: list[ExportClip]) -> list[str]:
    """USD and Alembic have one timeline."""
    names = (
        f'"{clip.name}"'
        for clip in clips
        if any(
            slot not in slots_played_by([animation_of(part), *live_strips(animation_of(part))])
            for part, slot in clip.slots.items()
        )
    )
    others = listed(names)
    return [f"more than the clips that play now, so not {others}"] if others else []
