"""The sidebar's closed sub-panels."""

from typing import TYPE_CHECKING

from bpy.types import Context, Panel, UILayout

from ..operators.base import IN_SIDEBAR
from ..operators.scene.context import current
from ..operators.state import settings_of, state_of
from . import ghost
from .buttons import add_button


class SidebarPanel(Panel):
    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = "Polar"
    if TYPE_CHECKING:
        layout: UILayout

    def draw(self, context: Context) -> None:
        self.layout.context_pointer_set(IN_SIDEBAR, context.window_manager)
        self.draw_contents(context)

    def draw_contents(self, context: Context) -> None:
        raise NotImplementedError


class Subpanel(SidebarPanel):
    bl_parent_id = "POLAR_PT_jobs"
    bl_options = {"DEFAULT_CLOSED"}


class POLAR_PT_character(Subpanel):
    bl_label = "Prepare a Character"

    def draw_contents(self, context: Context) -> None:
        steps = self.layout.column(align=True)
        steps.operator("polar.import_clips", icon="IMPORT")
        add_button(steps, "polar.apply_transform", "copy_shared", "force", icon="CHECKMARK")
        for title, operator, option in (
            ("Change Rest", "polar.change_rest", "to"),
            ("Root Motion", "polar.root_motion", "mode"),
        ):
            # Buttons, since a menu is not grayed out when its operator cannot run.
            self.layout.label(text=title)
            self.layout.column(align=True).operator_enum(operator, option)


class POLAR_PT_options(Subpanel):
    bl_label = "Options"

    def draw_contents(self, context: Context) -> None:
        settings = settings_of(current())
        cleaning = _section(self.layout, "Clean Up", "curves", "smoothing", "constraints")
        for name in ("clean_space", "clean_rotation", "whole_frames", "shape_keys"):
            cleaning.prop(settings, name)
        rekeying = _section(self.layout, "Re-key", "source", "clear_parents")
        few_keys = _only_if(settings.source == "FRAMES", rekeying)
        few_keys.prop(settings, "few_keys")
        _only_if(settings.few_keys, few_keys).prop(settings, "rekey_tolerance")
        _section(self.layout, "Clean Up and Re-key", "stretch", "backup")
        _section(self.layout, "Renormalize", "method", "threshold")
        # A refused run leaves no Adjust Last Operation panel, so these must be here too.
        overrides = self.layout.column()
        overrides.label(text="If a Run Is Refused")
        for name in ("copy_shared", "force"):
            overrides.prop(state_of(current()), name)


class POLAR_PT_source(Subpanel):
    bl_label = "Compare and Restore"

    def draw_contents(self, context: Context) -> None:
        steps = self.layout.column(align=True)
        steps.operator("polar.show_source", icon="GHOST_ENABLED", depress=ghost.is_shown())
        add_button(steps, "polar.restore", "actions", icon="LOOP_BACK")
        self.layout.operator("polar.drop_backups", icon="TRASH")


class POLAR_PT_export(Subpanel):
    bl_label = "Export"

    def draw_contents(self, context: Context) -> None:
        steps = self.layout.column(align=True)
        add_button(steps, "polar.export", icon="EXPORT")
        steps.operator("polar.export_matrices", icon="TEXT")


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
