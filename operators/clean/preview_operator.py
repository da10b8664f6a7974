"""The preview's mouse and keys: a drag or a typed distance, while the user plays and zooms."""

import math
import re
from contextlib import suppress
from typing import Any, cast

import bpy
from bpy.types import Event

from ...core.motion.keys import Frames
from ..base import Status
from ..scene.context import Context, current, redraw
from ..scene.report import Outcome, in_units
from ..scene.steps import Steps
from .operator import CleanOperator
from .preview import Preview

_PIXELS_TO_DOUBLE = 120
_SMALLEST, _LARGEST = 1e-9, 1e9
_CONFIRMING = ("LEFTMOUSE", "RET", "NUMPAD_ENTER")
_STEPS = {"LEFT_ARROW": -1, "RIGHT_ARROW": 1}
_CHANGING_THE_VIEW = (
    *("MIDDLEMOUSE", "WHEELUPMOUSE", "WHEELDOWNMOUSE", "WHEELINMOUSE", "WHEELOUTMOUSE"),
    *("TRACKPADPAN", "TRACKPADZOOM", "MOUSEROTATE", "NDOF_MOTION", "HOME"),
)
_BLENDERS_TIMERS = ("TIMER0", "TIMER1", "TIMER2")
"""They play the animation, and glide the view."""
_DISTANCE = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)(e-?[0-9]+)?(?P<unit>[uµmck]?m|in|ft|['\"])?")
"""Blender would run anything else as Python, and print an error for each half-typed unit."""
_HELP = "Drag or Type: Tolerance    Space: Play    Arrows: Step    Click: Confirm    Esc: Cancel"


class POLAR_OT_preview_clean(CleanOperator):
    """Drag or type the tolerance of Clean Up, and watch the curves follow before you confirm"""

    bl_idname = "polar.preview_clean"
    bl_label = "Clean Up"
    bl_options = {"REGISTER", "UNDO", "BLOCKING", "GRAB_CURSOR_X"}

    def steps(self, context: Context) -> Steps[Outcome]:
        return self._clean(context, getattr(self, "_preview", None))

    def invoke(self, context: bpy.types.Context, event: Event) -> Status:
        if not bpy.app.background and context.window is not None:
            self._preview, self._typed = Preview(), ""
            self._mouse_x: int | None = event.mouse_x
        return super().invoke(context, event)

    def execute(self, context: bpy.types.Context) -> Status:
        # Adjust Last Operation may run the same instance again.
        vars(self).pop("_preview", None)
        return super().execute(context)

    def modal(self, context: bpy.types.Context, event: Event) -> Status:
        preview, shown = self._preview, self._preview.status
        # Before and after the preview the scene is being read, and must not be touched.
        if preview.tolerance and not preview.confirmed:
            if event.type in _CHANGING_THE_VIEW:
                self._mouse_x = None  # Blender keeps the moves of a pan to itself.
            if event.type in (*_CHANGING_THE_VIEW, *_BLENDERS_TIMERS):
                return {"PASS_THROUGH"}
            preview.view = _frames_in_view()
            if event.type == "MOUSEMOVE":
                self._drag(event)
            elif event.value == "PRESS":
                self._press(event)
        else:
            self._mouse_x = None
        status = super().modal(context, event)
        if shown != preview.status or "RUNNING_MODAL" not in status:
            redraw()
        return status

    def offered(self) -> dict[str, object]:
        preview = getattr(self, "_preview", None)
        moved = preview and preview.tolerance != preview.first_tolerance
        return {"tolerance": preview.first_tolerance} if preview and moved else {}

    def is_waiting(self) -> bool:
        return self._preview.waiting

    def status(self, progress: float) -> str:
        preview = self._preview
        if preview.confirmed or not preview.tolerance:
            return super().status(progress)
        tolerance = in_units(preview.tolerance)
        if self._typed:
            meaning = tolerance if distance_from(self._typed) else "not a distance"
            tolerance = f"[{self._typed}|] = {meaning}"
        busy = "" if preview.waiting else "    Fitting..."
        return f"Tolerance {tolerance}    {preview.status}    {_HELP}{busy}"

    def _drag(self, event: Event) -> None:
        if self._mouse_x is not None and not self._typed:
            doublings = (event.mouse_x - self._mouse_x) / _PIXELS_TO_DOUBLE
            factor = 2 ** (doublings / (10 if event.shift else 1))
            self._set_tolerance(cast(float, self._preview.tolerance) * factor)
        self._mouse_x = event.mouse_x

    def _press(self, event: Event) -> None:
        scene = current().scene
        if event.type in _CONFIRMING:
            self._preview.confirmed = not self._typed or bool(distance_from(self._typed))
        elif event.type == "SPACE":
            bpy.ops.screen.animation_play()
        elif event.type in _STEPS:
            scene.frame_set(scene.frame_current + _STEPS[event.type])
        elif event.type == "BACK_SPACE":
            self._type(self._typed[:-1])
        elif (letter := event.unicode.replace(",", ".")) and (
            self._typed or letter in "0123456789."
        ):
            self._type(self._typed + letter)

    def _type(self, text: str) -> None:
        if not self._typed:
            self._dragged = cast(float, self._preview.tolerance)
        self._typed = text
        self._set_tolerance(distance_from(text) or self._dragged)

    def _set_tolerance(self, distance: float) -> None:
        self._preview.tolerance = min(max(distance, _SMALLEST), _LARGEST)


def distance_from(text: str) -> float | None:
    """What is typed, such as "2mm", in Blender's units. A bare number has the scene's unit."""
    units, distance = current().scene.unit_settings, math.nan
    if (typed := _DISTANCE.fullmatch(text)) is None:
        return None
    if units.system == "NONE":
        distance = math.nan if typed["unit"] else float(text)
    else:
        unit = "" if units.length_unit == "ADAPTIVE" else f"1 {units.length_unit.lower()}"
        read = cast(Any, bpy.utils.units).to_value
        with suppress(ValueError):
            distance = read(units.system, "LENGTH", text, str_ref_unit=unit) / units.scale_length
    return distance if 0 < distance < math.inf else None


def _frames_in_view() -> Frames:
    """Those of the largest Graph Editor in the window, or else all."""
    screen = current().screen
    editors = [a for a in screen.areas if a.type == "GRAPH_EDITOR"] if screen else []
    if not editors:
        return -math.inf, math.inf
    area = max(editors, key=lambda own: own.width * own.height)
    region = next(own for own in area.regions if own.type == "WINDOW")
    return region.view2d.region_to_view(0, 0)[0], region.view2d.region_to_view(region.width, 0)[0]
