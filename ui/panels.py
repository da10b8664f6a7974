"""The sidebar's first panel: the three jobs, with their options folded away."""

from typing import TYPE_CHECKING, Any

import bpy

from ..operators.state import state_of


class SidebarPanel(bpy.types.Panel):
    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = "Polar"
    if TYPE_CHECKING:
        layout: bpy.types.UILayout


class POLAR_PT_jobs(SidebarPanel):
    bl_label = "Polar Transform"
    bl_order = 0

    def draw(self, context: Any) -> None:
        state, layout = state_of(context), self.layout
        jobs = layout.column(align=True)
        jobs.scale_y = 1.4
        tolerance = [] if state.auto_tolerance else ["tolerance"]
        _button(
            jobs, "polar.clean", "IPO_BEZIER", state, "actions", "stretch", "force", *tolerance
        ).space = "LOCAL"
        rekey = _button(jobs, "polar.rekey", "KEY_HLT", state, "source", "stretch", "force")
        rekey.space = "WORLD" if state.clear_parents else "LOCAL"
        _button(jobs, "polar.renormalize", "ORIENTATION_GIMBAL", state, "method", "threshold")
        layout.prop(state, "clear_parents", text="Re-key Clears Parents")
        others = layout.column(align=True)
        _button(others, "polar.apply_transform", "CHECKMARK", state, "copy_shared", "force")
        others.operator("polar.restore", icon="LOOP_BACK")


class POLAR_PT_options(SidebarPanel):
    bl_label = "Options"
    bl_parent_id = "POLAR_PT_jobs"
    bl_options = {"DEFAULT_CLOSED"}

    def draw(self, context: Any) -> None:
        state = state_of(context)
        _section(self.layout, "Clean Up and Re-key", state, "stretch")
        cleaning = _section(self.layout, "Clean Up", state, "actions")
        cleaning.prop(state, "auto_tolerance")
        manual = cleaning.row()
        manual.enabled = not state.auto_tolerance
        manual.prop(state, "tolerance")
        _section(self.layout, "Re-key", state, "source")
        _section(self.layout, "Renormalize", state, "method", "threshold")
        # A refused run leaves no Adjust Last Operation panel, so these must be here too.
        overrides = self.layout.column()
        overrides.label(text="If a Run Is Refused")
        for name in ("copy_shared", "force"):
            overrides.prop(state, name)


def _button(layout: Any, operator: str, icon: str, state: Any, *settings: str) -> Any:
    button = layout.operator(operator, icon=icon)
    for name in settings:
        setattr(button, name, getattr(state, name))
    return button


def _section(layout: Any, title: str, state: Any, *settings: str) -> Any:
    section = layout.column()
    section.label(text=title)
    section.use_property_split, section.use_property_decorate = True, False
    for name in settings:
        section.prop(state, name)
    return section
