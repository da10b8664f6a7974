"""Analyze and its list of findings."""

from typing import TYPE_CHECKING, Any

import bpy
from bpy.types import Context, UILayout

from ..operators.analyze.findings import Fix, Kind
from ..operators.scene.context import current
from ..operators.state import active_finding, settings_of, state_of
from .panels import Subpanel
from .text import paragraph

if TYPE_CHECKING:
    from bpy.stub_internal.rna_enums import IconItems

_ICONS: "dict[Kind, IconItems]" = {
    Kind.BROKEN_RIG: "UNLINKED",
    Kind.NOT_FINITE: "ERROR",
    Kind.SHEAR: "MOD_SIMPLEDEFORM",
    Kind.LOST_IN_EXPORT: "EXPORT",
    Kind.COLLAPSED: "MESH_PLANE",
    Kind.FLIP: "FILE_REFRESH",
    Kind.MIRROR: "MOD_MIRROR",
    Kind.IMPORT_SCALE: "FULLSCREEN_EXIT",
    Kind.DRIFT: "ORIENTATION_GIMBAL",
    Kind.NON_UNIT: "SPHERE",
    Kind.DENSE_KEYS: "KEYFRAME_HLT",
}


class POLAR_UL_findings(bpy.types.UIList):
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
        button = layout.row(align=True)
        # The problem gets all the width that it needs, and the name what is left.
        problem, name = button.row(), button.row()
        problem.alignment = "LEFT"
        problem.label(text=item.headline, icon=_ICONS[Kind[item.kind]], translate=False)
        name.active = False
        name.label(text=item.name, translate=False)
        if item.fix == Fix.UNPARENT.name:
            other = button.operator("polar.fix_finding", text="", icon="MESH_CUBE")
            other.index, other.square = index, True
        if item.fix == Fix.NONE.name:
            button.label(icon="BLANK1")
        else:
            button.operator("polar.fix_finding", text="", icon="TOOL_SETTINGS").index = index


class POLAR_PT_findings(Subpanel):
    bl_label = "Find Problems"

    def draw_contents(self, context: Context) -> None:
        state, settings, layout = state_of(current()), settings_of(current()), self.layout
        choices = layout.row(align=True)
        choices.prop(settings, "scope", text="")
        choices.prop(settings, "frames", text="")
        button = layout.operator("polar.analyze", icon="VIEWZOOM")
        button.scope, button.frames = settings.scope, settings.frames
        if state.findings:
            manager, rows = context.window_manager, min(len(state.findings), 5)
            layout.template_list(
                "POLAR_UL_findings", "", state, "findings", manager, "polar_finding", rows=rows
            )
        if finding := active_finding(current()):
            when = "" if finding.kind == Kind.DENSE_KEYS.name else f", at frame {finding.frame:g}"
            paragraph(layout, f'"{finding.name}" {finding.detail}{when}')
        elif state.summary:
            paragraph(layout, state.summary)
