from typing import cast

import bpy
from bpy.props import BoolProperty, EnumProperty
from bpy.types import Event, UILayout

from ..base import PolarOperator, Status
from ..properties import (
    ROTATIONS,
    actions_property,
    backup_property,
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
from ..scene.context import Context, redraw
from ..scene.report import Outcome, in_units
from ..scene.steps import Steps
from ..scene.targets import require_selection
from .channels import selected_channels
from .job import clean
from .options import CleanOptions
from .preview import Preview

_PIXELS_TO_DOUBLE = 120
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
        description="Move no point further than this. Unset, it suits the size of each hierarchy"
    )
    curves: curves_property()
    smoothing: smoothing_property()
    whole_frames: whole_frames_property()
    shape_keys: shape_keys_property()
    actions: actions_property()
    space: space_property()
    stretch: stretch_property()
    rotation: EnumProperty(
        name="Rotation",
        description="Choose the rotation channels to key",
        items=[
            (
                "AUTO",
                "Automatic",
                "Key quaternions, unless the animator keyed Euler angles or other clips need them",
            ),
            *ROTATIONS,
        ],
    )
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


class POLAR_OT_preview_clean(CleanOperator):
    """Drag the tolerance of Clean Up, and see the curves follow"""

    bl_idname = "polar.preview_clean"
    bl_label = "Clean Up"
    bl_options = {"REGISTER", "UNDO", "BLOCKING", "GRAB_CURSOR_X"}

    def steps(self, context: Context) -> Steps[Outcome]:
        return self._clean(context, getattr(self, "_preview", None))

    def invoke(self, context: bpy.types.Context, event: Event) -> Status:
        if not bpy.app.background and context.window is not None:
            self._preview, self._mouse_x = Preview(), event.mouse_x
        return super().invoke(context, event)

    def execute(self, context: bpy.types.Context) -> Status:
        # Adjust Last Operation may run the same instance again.
        vars(self).pop("_preview", None)
        return super().execute(context)

    def modal(self, context: bpy.types.Context, event: Event) -> Status:
        preview = self._preview
        if event.type == "MOUSEMOVE":
            dragged, self._mouse_x = event.mouse_x - self._mouse_x, event.mouse_x
            if preview.tolerance and not preview.confirmed:
                factor = 2 ** (dragged / _PIXELS_TO_DOUBLE / (10 if event.shift else 1))
                preview.tolerance = min(max(preview.tolerance * factor, 1e-9), 1e9)
        elif event.type in ("LEFTMOUSE", "RET", "NUMPAD_ENTER") and event.value == "PRESS":
            preview.confirmed = True
        elif event.type in ("WHEELUPMOUSE", "WHEELDOWNMOUSE") and not event.ctrl and not event.alt:
            return {"PASS_THROUGH"}
        shown = preview.status
        status = super().modal(context, event)
        if shown != preview.status or "RUNNING_MODAL" not in status:
            redraw()
        return status

    def is_waiting(self) -> bool:
        return self._preview.waiting

    def status(self, progress: float) -> str:
        preview = self._preview
        if preview.confirmed or not preview.tolerance:
            return super().status(progress)
        busy = "" if preview.waiting else "    Fitting..."
        return (
            f"Tolerance {in_units(preview.tolerance)}    {preview.status}    "
            f"Drag: Tolerance    Shift: Finely    Click: Confirm    Esc: Cancel{busy}"
        )
