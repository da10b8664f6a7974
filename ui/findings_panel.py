"""Analyze and its list of findings."""

import textwrap
from typing import Any

import bpy
from bpy.types import Context

from ..operators.scene.findings import Fix, Kind
from ..operators.state import state_of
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
        kind = Kind[item.kind]
        # Two lines, so that neither a long name nor the figures are cut off.
        words = layout.column(align=True)
        words.scale_y = 0.8
        words.label(text=item.name, icon=_ICONS[kind], translate=False)
        size = f"{item.size:,.0f}" if item.size >= 100 else f"{item.size:.2g}"
        words.label(text=f"{kind.value} {size}, frame {item.frame:g}")
        if item.fix != Fix.NONE.name:
            button = layout.column()
            button.scale_y = 1.6
            button.operator("polar.fix_finding", text="", icon="TOOL_SETTINGS").index = index


class POLAR_PT_findings(SidebarPanel):
    bl_label = "Find Problems"
    bl_order = 1

    def draw(self, context: Context) -> None:
        state, layout = state_of(context), self.layout
        choices = layout.row(align=True)
        choices.prop(state, "scope", text="")
        choices.prop(state, "frames", text="")
        button = layout.operator("polar.analyze", icon="VIEWZOOM")
        button.scope, button.frames = state.scope, state.frames
        if state.findings:
            rows = min(len(state.findings), 5)
            layout.template_list(
                "POLAR_UL_findings", "", state, "findings", state, "finding_index", rows=rows
            )
        if 0 <= state.finding_index < len(state.findings):
            finding = state.findings[state.finding_index]
            _paragraph(
                context, layout, f"{finding.name} {finding.detail}, at frame {finding.frame:g}"
            )
        elif state.summary:
            _paragraph(context, layout, state.summary)


def _paragraph(context: Context, layout: Any, words: str) -> None:
    """Labels do not wrap by themselves."""
    width = context.region.width / max(context.preferences.system.ui_scale, 0.5) - 50
    column = layout.column(align=True)
    column.scale_y = 0.8
    for line in textwrap.wrap(words, max(int(width / _PIXELS_PER_LETTER), 10)):
        column.label(text=line)
