from typing import cast

import bpy
from bpy.props import BoolProperty
from bpy.types import UILayout

from ..base import PolarOperator
from ..properties import (
    actions_property,
    backup_property,
    clean_rotation_property,
    constraints_property,
    curves_property,
    force_property,
    frame_end_property,
    frame_start_property,
    shape_keys_property,
    smoothing_property,
    space_property,
    stretch_property,
    tolerance_property,
    whole_frames_property,
)
from ..sampling.stand_for import is_still, with_armatures
from ..scene.context import Context
from ..scene.report import Outcome
from ..scene.steps import Steps
from ..scene.targets import require_selection
from ..sidebar.selection import Selection
from ..state import settings_of
from .channels import selected_channels
from .job import clean
from .options import CleanOptions
from .preview import Preview

_OPTIONS = (
    "space",
    "stretch",
    "rotation",
    "constraints",
    "curves",
    "smoothing",
    "whole_frames",
    "shape_keys",
    "backup",
    "force",
)


class CleanOperator(PolarOperator):
    tolerance: tolerance_property(
        description="Move no point further than this. Without it, a thousandth of the size is used"
    )
    curves: curves_property()
    smoothing: smoothing_property()
    whole_frames: whole_frames_property()
    shape_keys: shape_keys_property()
    actions: actions_property()
    space: space_property()
    stretch: stretch_property()
    rotation: clean_rotation_property()
    constraints: constraints_property()
    frame_start: frame_start_property()
    frame_end: frame_end_property()
    channels: BoolProperty(
        name="Selected Channels",
        description="Go by what is selected in the Graph Editor or the Dope Sheet",
        options={"HIDDEN", "SKIP_SAVE"},
    )
    backup: backup_property()
    force: force_property()

    @classmethod
    def obstacle(cls, context: Context, selection: Selection) -> str:
        settings = settings_of(context)
        converts = settings.clean_space == "WORLD" or settings.stretch != "CHANNELS"
        if selection.is_animated or converts:
            return ""
        return "The selection has no keys. Select what is animated, such as its parent or armature"

    def _clean(self, context: Context, preview: Preview | None = None) -> Steps[Outcome]:
        ends = ("frame_start", "frame_end")
        channels = selected_channels(context) if self.channels else None
        targets = (
            channels.targets if channels else with_armatures(require_selection(context), is_still)
        )
        for end, frame in zip(ends, (channels and channels.window) or (), strict=False):
            if not self.properties.is_property_set(end):
                setattr(self, end, frame)
        given = [name for name in ("tolerance", *ends) if self.properties.is_property_set(name)]
        settings = {name: getattr(self, name) for name in (*_OPTIONS, *given)}
        options = CleanOptions(all_actions=self.actions == "ALL", **settings)
        outcome = yield from clean(
            context, targets, options, preview, channels.curves if channels else None
        )
        # Adjust Last Operation then starts from the tolerance that was chosen.
        if preview and preview.tolerance:
            self.tolerance = preview.tolerance
        elif outcome.figures.get("tolerance", -1) == outcome.figures.get("least_tolerance"):
            self.tolerance = outcome.figures["tolerance"]
        return outcome

    def draw(self, context: bpy.types.Context) -> None:
        layout = cast(UILayout, self.layout)
        layout.use_property_split, layout.use_property_decorate = True, False
        for name in (
            "tolerance",
            "smoothing",
            "curves",
            "actions",
            "constraints",
            "whole_frames",
            "shape_keys",
        ):
            layout.prop(self, name)
        ends = layout.column(align=True)
        for name in ("frame_start", "frame_end"):
            end = ends.row(align=True)
            end.active = self.properties.is_property_set(name)
            end.prop(self, name)
        for name in ("space", "stretch", "rotation", "backup", "force"):
            layout.prop(self, name)


class POLAR_OT_clean(CleanOperator):
    """Reduce baked animation to few keys, moving no point further than the tolerance"""

    bl_idname = "polar.clean"
    bl_label = "Clean Up"
    bl_options = {"REGISTER", "UNDO", "PRESET"}

    def steps(self, context: Context) -> Steps[Outcome]:
        return self._clean(context)
