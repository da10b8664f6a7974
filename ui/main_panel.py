"""The sidebar's one open panel: what is selected, the three jobs, and the last result."""

from typing import Any

import bpy
from bpy.types import Context, UILayout

from ..operators.clean.options import DEFAULT_TOLERANCE
from ..operators.scene.context import current
from ..operators.scene.report import counted, in_units
from ..operators.sidebar.last_run import LastRun, last_run
from ..operators.sidebar.selection import Selection, selection_of
from ..operators.state import settings_of
from .buttons import add_button, clean_button, rekey_button
from .panels import SidebarPanel
from .text import paragraph

_MOST_ROWS = 4
_MOST_WARNINGS = 4


class POLAR_UL_actions(bpy.types.UIList):
    """The selection's clips. Those that Clean Up will change are ticked, and come first."""

    def draw_item(
        self,
        context: Context,
        layout: UILayout,
        data: object,
        item: Any,
        icon: int | None,
        active_data: object,
        active_property: str | None,
        index: int | None,
        flt_flag: int | None,
    ) -> None:
        selection, line = selection_of(current()), layout.split(factor=0.58)
        line.active = changes = item.name_full in selection.to_clean
        name = selection.labels.get(item.name_full, item.name)
        line.label(text=name, icon="CHECKMARK" if changes else "BLANK1", translate=False)
        count = line.row()
        count.alignment = "RIGHT"
        count.label(text=counted(selection.keys.get(item.name_full, 0), "key"))

    def draw_filter(self, context: Context, layout: UILayout) -> None:
        layout.prop(self, "filter_name", text="", icon="VIEWZOOM")

    def filter_items(self, context: Context, data: Any, property: Any) -> Any:
        selection, wanted = selection_of(current()), self.filter_name.lower()
        names = [action.name_full for action in bpy.data.actions]
        shown = [name in selection.keys and wanted in name.lower() for name in names]
        order = sorted(range(len(names)), key=lambda row: names[row] not in selection.to_clean)
        places = sorted(range(len(names)), key=order.__getitem__)
        return [self.bitflag_filter_item if is_shown else 0 for is_shown in shown], places


class POLAR_PT_jobs(SidebarPanel):
    bl_label = "Polar Transform"

    def draw_contents(self, context: Context) -> None:
        layout, selection = self.layout, selection_of(current())
        _draw_selection(layout, selection)
        _draw_tolerance(layout, selection)
        cleaning = layout.split(factor=0.58, align=True)
        cleaning.scale_y = 1.4
        clean_button(cleaning, "polar.clean", icon="IPO_BEZIER")
        clean_button(cleaning, "polar.preview_clean", text="Preview")
        others = layout.row(align=True)
        others.scale_y = 1.2
        rekey_button(others)
        add_button(others, "polar.renormalize", "method", "threshold")
        active = context.active_object
        if settings_of(current()).clear_parents and _loses_parent(active, selection):
            _aside(layout).label(text="Re-key clears the parent", icon="INFO")
        if run := last_run():
            _draw_result(layout.box(), run)


def _draw_selection(layout: UILayout, selection: Selection) -> None:
    if not selection.title:
        hints = {"OBJECT": "Select a character or object", "POSE": "Select some bones"}
        layout.label(text=hints.get(current().mode, "Go to Object or Pose Mode"), icon="INFO")
        return
    icon: Any = "ARMATURE_DATA" if selection.is_character else "OBJECT_DATA"
    layout.label(text=selection.title, icon=icon, translate=False)
    if selection.obstacle:
        paragraph(layout, selection.obstacle)
    elif not selection.is_animated:
        _aside(layout).label(text="It has no keys of its own")
    if not (clips := len(selection.keys)):
        return
    column, manager, rows = layout.column(), current().window_manager, min(clips, _MOST_ROWS)
    if clips > 1:
        choice, settings = column.row(align=True), settings_of(current())
        choice.prop_enum(settings, "actions", "ACTIVE", text="Active Clip")
        choice.prop_enum(settings, "actions", "ALL", text=f"All {clips:,} Clips")
    column.template_list(
        "POLAR_UL_actions",
        "",
        bpy.data,
        "actions",
        manager,
        "polar_no_clip",
        rows=rows,
        maxrows=rows,
    )


def _draw_tolerance(layout: UILayout, selection: Selection) -> None:
    settings, column = settings_of(current()), layout.column(align=True)
    title = column.row()
    title.label(text="Tolerance")
    title.prop(settings, "auto_tolerance")
    if not settings.auto_tolerance:
        column.prop(settings, "tolerance", text="")
    elif selection.sizes:
        # The run measures more poses and vertices, so more digits would promise too much.
        ends = (in_units(float(f"{DEFAULT_TOLERANCE * size:.2g}")) for size in selection.sizes)
        column.label(text=f"About {' to '.join(dict.fromkeys(ends))}")


def _draw_result(layout: UILayout, run: LastRun) -> None:
    title = layout.row()
    title.alert = run.was_refused
    if run.was_refused:
        title.label(text=f"{run.job} changed nothing", icon="CANCEL")
    else:
        title.label(text=run.job, icon="CHECKMARK")
    paragraph(layout, f"{run.outcome.summary}.")
    warnings = run.outcome.warnings
    for warning in warnings[:_MOST_WARNINGS]:
        paragraph(layout, f"{warning.text}.", icon="ERROR")
    if len(warnings) > _MOST_WARNINGS:
        paragraph(layout, f"The Info editor has all {len(warnings)} warnings.")
    if not run.was_refused:
        steps = layout.row(align=True)
        add_button(steps, "polar.restore", "actions", text="Restore", icon="LOOP_BACK")
        add_button(steps, "polar.export", text="Export", icon="EXPORT")


def _loses_parent(active: bpy.types.Object | None, selection: Selection) -> bool:
    """Bones keep their parents, and a skin keeps its armature."""
    is_plain = bool(selection.title) and not selection.is_character
    return is_plain and active is not None and active.parent is not None


def _aside(layout: UILayout) -> UILayout:
    row = layout.row()
    row.active = False
    return row
