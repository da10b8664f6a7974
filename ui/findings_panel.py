"""Analyze and its list of findings."""

import textwrap
from typing import Any

import bpy

from ..operators.analyze.findings import Fix, Kind
from ..operators.state import active_finding, state_of
from .panels import SidebarPanel

_ICONS: dict[Kind, Any] = {
    Kind.BROKEN_RIG: "UNLINKED",
    Kind.NOT_FINITE: "ERROR",
    Kind.SHEAR: "MOD_SIMPLEDEFORM",
    Kind.COLLAPSED: "MESH_PLANE",
    Kind.FLIP: "FILE_REFRESH",
    Kind.MIRROR: "MOD_MIRROR",
    Kind.IMPORT_SCALE: "FULLSCREEN_EXIT",
    Kind.DRIFT: "ORIENTATION_GIMBAL",
    Kind.NON_UNIT: "SPHERE",
    Kind.DENSE_KEYS: "KEYFRAME_HLT",
}
_PIXELS_PER_LETTER = 6.5


class POLAR_UL_findings(bpy.types.UIList):
    def draw_item(
        self,
        context: Any,
        layout: Any,
        data: Any,
        item: Any,
        icon: Any,
        active_data: Any,
        active_property: Any,
        index: Any,
        flt_flag: Any,
    ) -> None:
        size = (
            f"{item.size / 1000:.0f}k"
            if item.size >= 9999.5
            else f"{item.size:.{2 if item.size < 99 else 4}g}"
        )
        button = _columns(layout, item.name, size, f"{item.frame:g}", _ICONS[Kind[item.kind]])
        if item.fix == Fix.NONE.name:
            button.label(icon="BLANK1")
        else:
            button.operator("polar.fix_finding", text="", icon="TOOL_SETTINGS").index = index


class POLAR_PT_findings(SidebarPanel):
    bl_label = "Find Problems"
    bl_order = 1

    def draw(self, context: Any) -> None:
        state, layout = state_of(context), self.layout
        choices = layout.row(align=True)
        choices.prop(state, "scope", text="")
        choices.prop(state, "frames", text="")
        button = layout.operator("polar.analyze", icon="VIEWZOOM")
        button.scope, button.frames = state.scope, state.frames
        if state.findings:
            _columns(layout.column(), "Target", "Size", "Frame", "BLANK1").label(icon="BLANK1")
            rows = min(len(state.findings), 5)
            layout.template_list(
                "POLAR_UL_findings",
                "",
                state,
                "findings",
                context.window_manager,
                "polar_finding",
                rows=rows,
            )
        if finding := active_finding(context):
            kind, frame = Kind[finding.kind].value, f"at frame {finding.frame:g}"
            _paragraph(context, layout, f"{kind}: {finding.name} {finding.detail}, {frame}")
        elif state.summary:
            _paragraph(context, layout, state.summary)


def _columns(layout: Any, name: str, size: str, frame: str, icon: str) -> Any:
    """Draw one line of the table, and return the place for its button."""
    line = layout.row(align=True)
    left = line.split(factor=0.5, align=True)
    left.label(text=name, icon=icon, translate=False)
    figures = left.split(factor=0.52, align=True)
    figures.label(text=size)
    figures.label(text=frame)
    return line


def _paragraph(context: Any, layout: Any, words: str) -> None:
    """Labels do not wrap by themselves."""
    width = context.region.width / max(context.preferences.system.ui_scale, 0.5) - 50
    column = layout.column(align=True)
    column.scale_y = 0.8
    for line in textwrap.wrap(words, max(int(width / _PIXELS_PER_LETTER), 10)):
        column.label(text=line)
