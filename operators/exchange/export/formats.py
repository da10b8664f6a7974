"""Running Blender's exporters, each with the settings that keep the motion."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, cast

import bpy
from bpy.types import Object, Scene

from ...scene.context import current
from ...scene.errors import TransformError
from ...scene.journal import Journal, temporarily
from ..gltf_hooks.hooks import Exported, watching_the_exporter
from .clips import is_modified
from .fbx.presets import preset_settings
from .options import ExportOptions
from .relations import shape_keys_of

_FBX_DEFAULTS = {
    "add_leaf_bones": False,
    "path_mode": "COPY",
    "embed_textures": True,
    # These are Blender's own defaults, and say where the file's world is.
    "axis_forward": "-Z",
    "axis_up": "Y",
    "use_space_transform": True,
    "apply_unit_scale": True,
    "global_scale": 1.0,
}
_NOT_FROM_PRESETS = (
    *("filepath", "bake_anim", "batch_mode", "use_batch_own_dir", "collection"),
    *("use_selection", "use_visible", "use_active_collection", "object_types"),
)


def write_gltf(path: Path, objects: list[Object], options: ExportOptions) -> Exported:
    """Without animations, which are then written from the recordings."""
    with temporarily() as journal, watching_the_exporter() as exported:
        # The exporter applies the modifiers of all meshes or of none, and that drops shape keys.
        shaped = any(shape_keys_of(owner) and owner.modifiers for owner in objects)
        for owner in objects if shaped else ():
            if owner.type == "MESH" and is_modified(owner) and not shape_keys_of(owner):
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
            export_extras=options.custom_properties,
            export_cameras=True,
            export_lights=True,
            export_apply=not shaped,
        )
    return exported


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


def fbx_settings(options: ExportOptions, has_helpers: bool) -> dict[str, Any]:
    """A preset has no say in which objects and which motion are written."""
    preset = preset_settings(options.fbx_preset) if options.fbx_preset else {}
    settings: dict[str, Any] = _FBX_DEFAULTS | {
        name: value for name, value in preset.items() if not name.startswith(_NOT_FROM_PRESETS)
    }
    if preset:  # It may be from another version of Blender.
        offered = cast(Any, bpy.ops.export_scene.fbx).get_rna_type().properties.keys()
        settings = {name: value for name, value in settings.items() if name in offered}
    if has_helpers:
        # Blender's Apply Transform misplaces whatever hangs from two parents.
        settings["bake_space_transform"] = False
    if options.scale_one:
        settings.setdefault("apply_scale_options", "FBX_SCALE_ALL")
    if options.custom_properties:
        settings["use_custom_props"] = True
    if options.deform_only:
        settings["use_armature_deform_only"] = True
    return settings | {"use_selection": options.selected}


def write_fbx(path: Path, settings: Mapping[str, Any], baked: bool) -> None:
    """Either the scene as it stands, or with one take of its frame range, to be cut up."""
    baking = {
        "bake_anim_use_all_actions": False,
        "bake_anim_use_nla_strips": False,
        # Simplify drops keys that must cancel one another.
        "bake_anim_simplify_factor": 0,
        "path_mode": "STRIP",
    }
    _run(
        bpy.ops.export_scene.fbx, path, bake_anim=baked, **{**settings, **(baking if baked else {})}
    )


def set_frame_range(journal: Journal, scene: Scene, first: int, last: int) -> None:
    # Each end pushes the other, so the start makes way first.
    for name, frame in (("frame_start", 0), ("frame_end", last), ("frame_start", first)):
        journal.set(scene, name, frame)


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


def write_alembic(path: Path, options: ExportOptions, start: int, end: int) -> None:
    _run(bpy.ops.wm.alembic_export, path, selected=options.selected, start=start, end=end)


def _run(exporter: Callable[..., Any], path: Path, **settings: object) -> None:
    try:
        exporter(filepath=str(path), **settings)
    except AttributeError as error:
        raise TransformError(f"Turn on Blender's add-on for {path.suffix} files first") from error
    except (RuntimeError, TypeError) as error:
        # An exporter's error arrives as a whole traceback, whose last line says why.
        lines = [
            line for line in str(error).splitlines() if line and not line.startswith("Location:")
        ]
        raise TransformError(
            f"Blender could not write {path.name}: {''.join(lines[-1:])}"
        ) from error
