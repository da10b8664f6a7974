"""Reduce Keys in Blender's own glTF export. It works on the finished file."""

from pathlib import Path

from ....core.scene_files.gltf import Gltf, UnreadableGltf
from ....core.scene_files.gltf_clips import animation_of_clip, read_clip
from ....core.scene_files.gltf_reduce import reduced
from ...scene.files import written_whole
from ...scene.report import About, Notice, naming
from ...scene.steps import run


def reduce_keys(path: Path, tolerance: float) -> list[Notice]:
    try:
        gltf = Gltf(path)
        animations = gltf.json.get("animations", ())
        clips = [read_clip(gltf, animation) for animation in animations]
    except UnreadableGltf as cause:
        return [Notice(About.FILE, f"Kept all keys of {path.name}, because {cause}")]
    left = [f'"{clip.name}"' for clip, complete in clips if not complete]
    places = [place for place, (_, complete) in enumerate(clips) if complete]
    few = run(reduced(gltf, [clips[place][0] for place in places], tolerance))
    for place, clip in zip(places, few, strict=True):
        animations[place] |= animation_of_clip(gltf, clip)
    if len(left) < len(clips):
        with written_whole(path) as draft:
            gltf.write(draft)
    text = "Kept all keys of {}, which has splines or animation pointers"
    return naming(About.LEFT_ALONE, text, left)
