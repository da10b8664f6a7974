"""Export's file browser: what it shows, proposes and remembers."""

from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import Object, UILayout, UIList

from ...clean.options import DEFAULT_TOLERANCE
from ...properties import BUTTON_DEFAULTS
from ...sampling.points import measure
from ...sampling.skins import skin_boxes
from ...scene.context import Context
from ...scene.errors import TransformError
from ...scene.report import short_names
from ...scene.stored import EXPORT, load, stamped
from ...scene.targets import pose_bones, with_bones
from .job import clip_names
from .options import ALEMBIC, FBX, GLTF, format_of
from .scope import exported_objects

Dialog = Any
"""The Export operator, whose options the stubs do not know."""

SUFFIXES = {"GLB": ".glb", "GLTF": ".gltf", "FBX": ".fbx", "USD": ".usdc", "ABC": ".abc"}
_REMEMBERED = (
    *("tolerance", "selected", "deform_only", "clips"),
    *("from_zero", "scale_one", "custom_properties", "fbx_preset"),
)


class POLAR_UL_clips(UIList):
    def draw_item(
        self,
        context: Any,
        layout: UILayout,
        data: Any,
        item: Any,
        icon: Any,
        active_data: Any,
        active_property: Any,
        index: Any = 0,
        flt_flag: Any = 0,
    ) -> None:
        layout.use_property_split = False  # It would leave the left half of the row empty.
        layout.prop(item, "write", text=item.get("label", item.name), translate=False)


def fill_in(dialog: Dialog, context: Context) -> None:
    """With the settings of this scene's last export, or else with proposals."""
    last = load(context.scene, EXPORT) or {}
    for name in _REMEMBERED:
        given = dialog.properties.is_property_set(name, ghost=False) and name not in BUTTON_DEFAULTS
        if name in last and not given:
            setattr(dialog, name, last[name])
    if "tolerance" not in last and not dialog.properties.is_property_set("tolerance", ghost=False):
        dialog.tolerance = proposed_tolerance(_objects(dialog, context))
    untitled = str(Path(bpy.data.filepath or "untitled").with_suffix(".glb"))
    dialog.filepath = bpy.path.abspath(last.get("path", untitled))
    dialog.file_format = dialog.shown_format = _menu_entry(Path(dialog.filepath)) or "GLB"
    _list_clips(dialog, context, set(last.get("left_out", ())))
    dialog.asked = True


def remember(dialog: Dialog, context: Context) -> None:
    path = dialog.filepath
    if bpy.data.filepath and Path(path).anchor == Path(bpy.data.filepath).anchor:
        path = bpy.path.relpath(path)
    if context.scene.is_editable:
        settings = {name: getattr(dialog, name) for name in _REMEMBERED}
        context.scene[EXPORT] = stamped(path=path, left_out=sorted(left_out(dialog)), **settings)


def left_out(dialog: Dialog) -> set[str]:
    return {clip.name for clip in dialog.clip_list if not clip.write}


def keep_in_step(dialog: Dialog, context: Context) -> bool:
    """Let the menu and the file's extension follow whichever changed. Return whether any did."""
    old = dialog.filepath, dialog.file_format
    path = Path(dialog.filepath)
    if path.name and not dialog.filepath.endswith(("/", "\\")):
        typed = _menu_entry(path)
        if typed and dialog.file_format == dialog.shown_format:
            dialog.file_format = typed
        elif typed != dialog.file_format:
            # The end of "Hero v1.2" is no extension.
            stem = path.stem if typed or path.suffix == ".blend" else path.name
            dialog.filepath = str(path.with_name(stem + SUFFIXES[dialog.file_format]))
    dialog.shown_format = dialog.file_format
    relisted = dialog.asked and dialog.listed_selected != dialog.selected
    if relisted:
        _list_clips(dialog, context, left_out(dialog))
    return relisted or old != (dialog.filepath, dialog.file_format)


def draw_dialog(dialog: Dialog, layout: UILayout) -> None:
    layout.use_property_split, layout.use_property_decorate = True, False
    kind = format_of(Path("file" + SUFFIXES[dialog.file_format]))
    layout.prop(dialog, "file_format")
    if kind == FBX:
        layout.prop(dialog, "fbx_preset")
        scaling = layout.row()
        scaling.enabled = not dialog.fbx_preset
        scaling.prop(dialog, "scale_one")
    include = layout.column(heading="Include")
    include.prop(dialog, "selected")
    if kind != ALEMBIC:
        include.prop(dialog, "deform_only")
    if kind not in (GLTF, FBX):
        return
    include.prop(dialog, "custom_properties")
    layout.separator()
    layout.prop(dialog, "clips")
    if dialog.clips == "SEPARATE" and dialog.clip_list:
        rows = min(len(dialog.clip_list), 8)
        layout.template_list(
            "POLAR_UL_clips", "", dialog, "clip_list", dialog, "clip_row", rows=rows
        )
    layout.prop(dialog, "from_zero")
    if kind == GLTF:
        layout.prop(dialog, "tolerance")


def _menu_entry(path: Path) -> str | None:
    suffix = ".usdc" if path.suffix.lower() in (".usd", ".usda", ".usdz") else path.suffix.lower()
    return next((entry for entry, own in SUFFIXES.items() if own == suffix), None)


def _objects(dialog: Dialog, context: Context) -> list[Object]:
    return exported_objects(context, dialog.selected and bool(context.selected_objects))


def _list_clips(dialog: Dialog, context: Context, unticked: set[str]) -> None:
    dialog.clip_list.clear()
    dialog.listed_selected = dialog.selected
    try:
        names = clip_names(context, _objects(dialog, context))
    except TransformError:
        return  # The export itself will say what is wrong.
    rigs = [owner.name for owner in context.scene.objects if owner.pose]
    for name, label in short_names(sorted(names, key=str.casefold), rigs).items():
        entry = dialog.clip_list.add()
        entry.name, entry.write = name, name not in unticked
        # Not a declared property, as a script that passes clips would have to give it too.
        entry["label"] = label


def proposed_tolerance(objects: list[Object]) -> float:
    """As Clean Up's for the smallest hierarchy that has animation, to two digits."""
    worlds = {
        node: np.array([node.owner.matrix_world @ pose_bones(node.owner)[node.bone].matrix])
        if node.bone
        else np.array([node.owner.matrix_world])
        for node in with_bones(objects)
    }
    sizes = measure(worlds.items(), skin_boxes(list(worlds))).sizes if worlds else {}
    animated = (size for node, size in sizes.items() if node.owner.animation_data and size > 0)
    return float(f"{DEFAULT_TOLERANCE * min(animated, default=1.0):.2g}")
