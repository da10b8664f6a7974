"""The sidebar's first panel: the three jobs, with their options folded away."""

from typing import TYPE_CHECKING

from bpy.types import Context, Panel, UILayout

from ..operators.scene.context import current
from ..operators.state import settings_of, state_of
from . import ghost
from .buttons import add_button, clean_button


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
        settings, layout = settings_of(current()), self.layout
        jobs = layout.column(align=True)
        jobs.scale_y = 1.4
        cleaning = jobs.row(align=True)
        clean_button(cleaning, "polar.clean", icon="IPO_BEZIER")
        dragging = cleaning.row(align=True)
        dragging.scale_x = 1.5
        clean_button(dragging, "polar.preview_clean", icon="ARROW_LEFTRIGHT", text="")
        rekey = add_button(jobs, "polar.rekey", "source", "stretch", "force", icon="KEY_HLT")
        rekey.space = "WORLD" if settings.clear_parents else "LOCAL"
        rekey.tolerance = settings.rekey_tolerance * settings.few_keys
        add_button(jobs, "polar.renormalize", "method", "threshold", icon="ORIENTATION_GIMBAL")
        layout.prop(settings, "clear_parents", text="Re-key Clears Parents")
        others = layout.column(align=True)
        add_button(others, "polar.apply_transform", "copy_shared", "force", icon="CHECKMARK")
        add_button(others, "polar.restore", "actions", icon="LOOP_BACK")
        add_button(others, "polar.export", icon="EXPORT")
        layout.operator("polar.show_source", icon="GHOST_ENABLED", depress=ghost.is_shown())


class POLAR_PT_character(SidebarPanel):
    bl_label = "Character"
    bl_parent_id = "POLAR_PT_jobs"
    bl_options = {"DEFAULT_CLOSED"}

    def draw(self, context: Context) -> None:
        steps = self.layout.column(align=True)
        steps.operator("polar.import_clips", icon="IMPORT")
        steps.operator_menu_enum(
            "polar.change_rest", "to", text="Change Rest", icon="ARMATURE_DATA"
        )
        steps.operator_menu_enum(
            "polar.root_motion", "mode", text="Root Motion", icon="CON_FOLLOWPATH"
        )


class POLAR_PT_options(SidebarPanel):
    bl_label = "Options"
    bl_parent_id = "POLAR_PT_jobs"
    bl_options = {"DEFAULT_CLOSED"}

    def draw(self, context: Context) -> None:
        settings = settings_of(current())
        _section(self.layout, "Clean Up and Re-key", "stretch")
        cleaning = _section(
            self.layout,
            "Clean Up",
            "curves",
            "smoothing",
            "whole_frames",
            "actions",
            "constraints",
            "auto_tolerance",
        )
        _only_if(not settings.auto_tolerance, cleaning).prop(settings, "tolerance")
        rekeying = _only_if(settings.source == "FRAMES", _section(self.layout, "Re-key", "source"))
        rekeying.prop(settings, "few_keys")
        _only_if(settings.few_keys, rekeying).prop(settings, "rekey_tolerance")
        _section(self.layout, "Renormalize", "method", "threshold")
        self.layout.operator("polar.drop_backups", icon="TRASH")
        # A refused run leaves no Adjust Last Operation panel, so these must be here too.
        overrides = self.layout.column()
        overrides.label(text="If a Run Is Refused")
        for name in ("copy_shared", "force"):
            overrides.prop(state_of(current()), name)


def _only_if(enabled: bool, layout: UILayout) -> UILayout:
    column = layout.column()
    column.enabled = enabled
    return column


def _section(layout: UILayout, title: str, *settings: str) -> UILayout:
    section = layout.column()
    section.label(text=title)
    section.use_property_split, section.use_property_decorate = True, False
    for name in settings:
        section.prop(settings_of(current()), name)
    return section
