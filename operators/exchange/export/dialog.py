"""Keep Shear and Reduce Keys in Blender's own glTF export.

They work on the finished file and never change the scene, so a failed export leaves nothing behind.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from bpy.types import Object, Scene

from ....core.scene_files.gltf import Gltf, UnreadableGltf
from ....core.scene_files.gltf_clips import PATHS, GltfClip, animation_of_clip, read_clip
from ....core.scene_files.gltf_shear import moved_to_helpers
from ...scene.context import Context
from ...scene.files import written_whole
from ...scene.report import About, Notice, naming
from ...scene.steps import Steps
from .clips import ExportClip, frames_per_time, scene_clip, separate_clips
from .gltf import GltfEdit, with_few_keys
from .job import exported_objects, with_instanced, with_parents
from .recording import present_pose, record_clips


def finish_export(
    context: Context, settings: Mapping[str, Any], keep_shear: bool, tolerance: float
) -> Steps[list[Notice]]:
    """`settings` are the exporter's. The file is left as it is unless there is something to do."""
    path = Path(settings["gltf_filepath"])
    try:
        gltf = Gltf(path)
        read = [read_clip(gltf, animation) for animation in gltf.json.get("animations", ())]
    except UnreadableGltf as cause:
        return [Notice(About.FILE, f"Shear and keys are as Blender wrote them, because {cause}")]
    clips, complete = [clip for clip, _ in read], [own for _, own in read]
    warnings: list[Notice] = []
    changed = False
    if keep_shear:
        changed, clips, complete, warnings = yield from _keep_shear(
            context, settings, gltf, clips, complete
        )
    if tolerance and clips:
        chosen = [clip for clip, own in zip(clips, complete, strict=True) if own]
        few = iter((yield from with_few_keys(gltf, chosen, tolerance))[0])
        left = [f'"{clip.name}"' for clip, own in zip(clips, complete, strict=True) if not own]
        warnings += naming(
            About.LEFT_ALONE, "Kept all keys of {}, which has steps or splines", left
        )
        clips = [next(few) if own else clip for clip, own in zip(clips, complete, strict=True)]
    if changed or (tolerance and clips):
        old = gltf.json.get("animations", ())
        gltf.json["animations"] = [
            a | animation_of_clip(gltf, c) for a, c in zip(old, clips, strict=True)
        ]
        with written_whole(path) as draft:
            gltf.write(draft)
    return warnings


def _keep_shear(
    context: Context,
    settings: Mapping[str, Any],
    gltf: Gltf,
    clips: list[GltfClip],
    complete: list[bool],
) -> Steps[tuple[bool, list[GltfClip], list[bool], list[Notice]]]:
    scene, names = context.scene, {node.get("name") for node in gltf.nodes}
    objects = with_instanced(
        with_parents([o for o in exported_objects(context, False) if o.name in names])
    )
    if not objects or any(o.animation_data and o.animation_data.use_tweak_mode for o in objects):
        return False, clips, complete, []
    # The exporter counts time this way, whatever the scene's true rate is.
    fps = scene.render.fps * scene.render.fps_base
    matched = _match_clips(scene, settings, objects, clips, fps)
    # Where a clip is not known, the scene as it plays at least shows whether there is shear.
    unknown = [scene_clip(scene, objects)] if len(matched) < len(clips) else []
    recordings = yield from record_clips(context, objects, [*matched.values(), *unknown])
    edit = GltfEdit(gltf, objects, settings["gltf_yup"])
    ours = dict(
        zip(matched, edit.keep_shear(present_pose(context, objects), recordings, fps), strict=False)
    )
    ours = {number: clip for number, clip in ours.items() if clip.channels}
    if not edit.chains:
        return False, clips, complete, []

    merged, lost = [], []
    for number, clip in enumerate(clips):
        if number not in ours:
            merged.append(moved_to_helpers(clip, edit.chains))
            lost += [f'"{clip.name}"'] * (merged[-1].channels.keys() != clip.channels.keys())
            continue
        own, shift = ours[number], clip.times[0] - ours[number].times[0]
        channels = {
            at: replace(k, times=k.times + shift)
            for at, k in own.channels.items()
            if at[1] in PATHS
        }
        others = [
            (target, sampler) for target, sampler in clip.untouched if target["path"] not in PATHS
        ]
        merged.append(GltfClip(clip.name, own.times + shift, channels, others))
    text = "The shear in {} is lost with these settings. Export > Scene with Shear keeps it"
    return (
        True,
        merged,
        [own or n in ours for n, own in enumerate(complete)],
        naming(About.SHEAR_LOST, text, lost),
    )


def _match_clips(
    scene: Scene,
    settings: Mapping[str, Any],
    objects: list[Object],
    clips: list[GltfClip],
    fps: float,
) -> dict[int, ExportClip]:
    """What played in each of the file's clips, where the exporter's settings let that be known."""
    mode, matched = settings["gltf_animation_mode"], {}
    known: dict[str, ExportClip] = {}
    for own in separate_clips(scene, objects) if mode == "ACTIONS" else ():
        action = next((slot.action.name for slot in own.slots.values()), own.name)
        known |= dict.fromkeys(own.other_names - known.keys(), own) | {action: own}
    for number, clip in enumerate(clips):
        whole = mode in ("SCENE", "ACTIVE_ACTIONS") and len(clips) == 1
        found = scene_clip(scene, objects) if whole else known.get(clip.name)
        if mode == "SCENE" and not whole and (owner := scene.objects.get(clip.name)):
            found = replace(scene_clip(scene, objects), moving={owner})
        if found is None or frames_per_time(scene) != 1:
            continue
        first, last = np.round(clip.times[[0, -1]] * fps)
        start = scene.frame_start if mode == "SCENE" else found.frames[0]
        slid = settings.get("gltf_anim_slide_to_zero") or (start < 0 and first == 0)
        matched[number] = replace(
            found, frames=np.arange(first, last + 1) + (start - first) * bool(slid)
        )
    return matched
