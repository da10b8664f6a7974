"""The sidebar's first panel: the three jobs, with their options folded away."""

from typing import TYPE_CHECKING

from bpy.types import Context, OperatorProperties, Panel, UILayout

from ..operators.scene.context import current
from ..operators.state import state_of
from .buttons import add_button

if TYPE_CHECKING:
    from bpy.stub_internal.rna_enums import IconItems


class SidebarPanel(Panel):
    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = "Polar"
    if TYPE_CHECKING:
        layout: UILayout


class POLAR_PT_jobs(SidebarPanel):
    bl_label = "Polar Transform"
    bl_order = 0

    def draw(self, context: Context) -> None:
        state, layout = state_of(current()), self.layout
        jobs = layout.column(align=True)
        jobs.scale_y = 1.4
        manual = [] if state.auto_tolerance else ["tolerance"]
        clean = _button(
            jobs, "polar.clean", "IPO_BEZIER", "actions", "constraints", "stretch", "force", *manual
        )
        clean.space = "LOCAL"
        rekey = _button(jobs, "polar.rekey", "KEY_HLT", "source", "stretch", "force")
        rekey.space = "WORLD" if state.clear_parents else "LOCAL"
        _button(jobs, "polar.renormalize", "ORIENTATION_GIMBAL", "method", "threshold")
        layout.prop(state, "clear_parents", text="Re-key Clears Parents")
        others = layout.column(align=True)
        _button(others, "polar.apply_transform", "CHECKMARK", "copy_shared", "force")
        others.operator("polar.restore", icon="LOOP_BACK")
        others.operator("polar.export", icon="EXPORT")


class POLAR_PT_options(SidebarPanel):
    bl_label = "Options"
    bl_parent_id = "POLAR_PT_jobs"
    bl_options = {"DEFAULT_CLOSED"}

    def draw(self, context: Context) -> None:
        state = state_of(current())
        _section(self.layout, "Clean Up and Re-key", "stretch")
        cleaning = _section(self.layout, "Clean Up", "actions", "constraints")
        cleaning.prop(state, "auto_tolerance")
        manual = cleaning.row()
        manual.enabled = not state.auto_tolerance
        manual.prop(state, "tolerance")
        _section(self.layout, "Re-key", "source")
        _section(self.layout, "Renormalize", "method", "threshold")
        self.layout.operator("polar.drop_backups", icon="TRASH")
        # A refused run leaves no Adjust Last Operation panel, so these must be here too.
        overrides = self.layout.column()
        overrides.label(text="If a Run Is Refused")
        for name in ("copy_shared", "force"):
            overrides.prop(state, name)


def _button(layout: UILayout, name: str, icon: "IconItems", *settings: str) -> OperatorProperties:
    """Draw an operator's button, which passes these settings of the panel on to it."""
    button, state = add_button(layout, name, icon=icon), state_of(current())
    for setting in settings:
        setattr(button, setting, getattr(state, setting))
    return button


def _section(layout: UILayout, title: str, *settings: str) -> UILayout:
    section = layout.column()
    section.label(text=title)
    section.use_property_split, section.use_property_decorate = True, False
    for name in settings:
        section.prop(state_of(current()), name)
    return section
