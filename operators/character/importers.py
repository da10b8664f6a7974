"""Blender's own importers for characters, with the settings that keep their motion."""

from pathlib import Path

import bpy

from ..scene.context import current
from ..scene.journal import temporarily

CHARACTER_SUFFIXES = (".fbx", ".glb", ".gltf", ".bvh")


def import_character(path: Path) -> bool:
    """Return whether that worked. FBX and BVH set the scene's frame rate to their own."""
    suffix, name, render = path.suffix.lower(), str(path), current().scene.render
    if suffix == ".fbx":
        importer = bpy.ops.wm.fbx_import if bpy.app.version >= (4, 5) else bpy.ops.import_scene.fbx
        result = importer(filepath=name, anim_offset=0)
    elif suffix == ".bvh":
        result = bpy.ops.import_anim.bvh(filepath=name, update_scene_fps=True)
    else:
        with temporarily() as journal:
            # This importer multiplies by the base, where all else in Blender divides.
            journal.set(render, "fps_base", 1 / render.fps_base)
            result = bpy.ops.import_scene.gltf(filepath=name, disable_bone_shape=True)
    return "FINISHED" in (result or ())
