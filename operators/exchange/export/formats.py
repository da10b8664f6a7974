"""Running Blender's exporters, each with the settings that keep the motion."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import bpy
from bpy.types import Object

from ....core.arrays import Array
from ...scene.context import current
from ...scene.errors import TransformError
from ...scene.journal import Journal, temporarily
from .clips import has_shape_keys, is_modified
from .options import ExportOptions

_running: list[Path] = []


def is_exporting() -> bool:
    """Whether an export of ours has called Blender's, whose hooks must then stand back."""
    return bool(_running)


def write_gltf(path: Path, objects: list[Object], options: ExportOptions) -> None:
    """Without animations, which are then written from the recordings."""
    with temporarily() as journal:
        # The exporter applies the modifiers of all meshes or of none, and that drops shape keys.
        shaped = any(has_shape_keys(owner) and owner.modifiers for owner in objects)
        for owner in objects if shaped else ():
            if owner.type == "MESH" and is_modified(owner) and not has_shape_keys(owner):
                _show_modified_mesh(journal, owner)
        _run(
            bpy.ops.export_scene.gltf,
            path,
            export_format="GLB" if path.suffix.lower() == ".glb" else "GLTF_SEPARATE",
            use_selection=options.selected,
            use_active_scene=True,
            export_animations=False,
            export_current_frame=True,
            export_def_bones=options.deform_only,
            export_cameras=True,
            export_lights=True,
            export_apply=not shaped,
        )


def _show_modified_mesh(journal: Journal, owner: Object) -> None:
    with temporarily() as unposed:
        for modifier in owner.modifiers:
            unposed.set(
                modifier, "show_viewport", modifier.show_viewport and modifier.type != "ARMATURE"
            )
        graph = current().evaluated_depsgraph_get()
        mesh = bpy.data.meshes.new_from_object(
            owner.evaluated_get(graph), preserve_all_data_layers=True, depsgraph=graph
        )
    journal.set(owner, "data", journal.created(mesh))


def write_fbx(path: Path, options: ExportOptions, animated: bool, with_textures: bool) -> None:
    """One take, of the scene's frame range."""
    _run(
        bpy.ops.export_scene.fbx,
        path,
        use_selection=options.selected,
        use_armature_deform_only=options.deform_only,
        bake_anim=animated,
        bake_anim_use_all_actions=False,
        bake_anim_use_nla_strips=False,
        # Simplify drops keys that must cancel one another.
        bake_anim_simplify_factor=0,
        add_leaf_bones=False,
        path_mode="COPY" if with_textures else "STRIP",
        embed_textures=with_textures,
    )


def write_usd(path: Path, options: ExportOptions) -> None:
    _run(
        bpy.ops.wm.usd_export,
        path,
        selected_objects_only=options.selected,
        only_deform_bones=options.deform_only,
        export_animation=True,
        # Euler angles would flip between frames.
        xform_op_mode="TOS",
    )


def write_alembic(path: Path, options: ExportOptions, frames: Array) -> None:
    start, end = int(frames[0]), int(frames[-1])
    _run(bpy.ops.wm.alembic_export, path, selected=options.selected, start=start, end=end)


def _run(exporter: Callable[..., Any], path: Path, **settings: object) -> None:
    _running.append(path)
    try:
        exporter(filepath=str(path), **settings)
    except AttributeError as error:
        raise TransformError(f"Turn on Blender's add-on for {path.suffix} files first") from error
    except RuntimeError as error:
        # An exporter's error arrives as a whole traceback, whose last line says why.
        lines = [
            line for line in str(error).splitlines() if line and not line.startswith("Location:")
        ]
        raise TransformError(
            f"Blender could not write {path.name}: {''.join(lines[-1:])}"
        ) from error
    finally:
        _running.pop()
