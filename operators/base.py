"""What every operator shares: polling, reports, and progress that Esc can cancel."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import bpy
from bpy.props import StringProperty
from bpy.types import Event, Timer

from .scene.context import ANIMATION_EDITORS, Context, current, redraw
from .scene.errors import TransformError
from .scene.report import Outcome
from .scene.steps import Steps, run
from .sidebar.last_run import LastRun, after_a_change, note_run
from .sidebar.remembering import remember_changes
from .sidebar.selection import Selection, forget_selection, selection_of

if TYPE_CHECKING:
    from bpy.stub_internal.rna_enums import OperatorReturnItems

Status = set["OperatorReturnItems"]

IN_SIDEBAR = "polar_sidebar"
"""Set in the context of the sidebar's buttons, which Blender polls as if from the viewport."""

_SECONDS_BEFORE_PROGRESS = 0.3
_SHORTEST_SLICE, _LONGEST_SLICE = 0.1, 3.0
_WORK_PER_PAUSE = 4


_running: list[Timer] = []


def slice_after(pause: float) -> float:
    """How long to work, in seconds. In a large scene Blender's update between slices is slow."""
    return min(max(_WORK_PER_PAUSE * pause, _SHORTEST_SLICE), _LONGEST_SLICE)


class POLAR_OT_hold_input(bpy.types.Operator):
    """Hold back this window's input until a job in another has ended"""

    # A modal operator sees only its own window, and an undo or edit elsewhere would free its data.
    bl_idname = "polar.hold_input"
    bl_label = "Hold Input"
    bl_options = {"INTERNAL"}

    def invoke(self, context: bpy.types.Context, event: Event) -> Status:
        cast(Context, context).window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: bpy.types.Context, event: Event) -> Status:
        return {"RUNNING_MODAL"} if _running else {"CANCELLED", "PASS_THROUGH"}


class PolarOperator(bpy.types.Operator):
    """Subclasses give `steps`. From a script they run at once; from a button, in slices."""

    bl_options = {"REGISTER", "UNDO"}
    needs_selection = True
    is_job = True
    """Whether the sidebar keeps its result in view."""

    def steps(self, context: Context) -> Steps[Outcome]:
        raise NotImplementedError

    @classmethod
    def obstacle(cls, context: Context, selection: Selection) -> str:
        """Why its button in the sidebar is grayed out, if it is."""
        return ""

    def offered(self) -> dict[str, object]:
        """The options that the user has changed during the run, as they were before."""
        return {}

    def is_waiting(self) -> bool:
        """Whether the steps have nothing to do until the user acts."""
        return False

    def status(self, progress: float) -> str:
        return f"{self.bl_label}: {progress:.0%}    Esc: Cancel"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        if context.mode not in ("OBJECT", "POSE"):
            cls.poll_message_set("Switch to Object Mode or Pose Mode")
            return False
        # A script has no area, and an editor may go by channels. They get an error from the job.
        if cls.needs_selection and context.area and context.area.type not in ANIMATION_EDITORS:
            posing = context.mode == "POSE"
            if not (context.selected_pose_bones if posing else context.selected_objects):
                cls.poll_message_set(f"Select at least one {'bone' if posing else 'object'}")
                return False
        # Only the sidebar is held to this. From a script, a job with nothing to do says so.
        if getattr(context, IN_SIDEBAR, None):
            selection = selection_of(cast(Context, context))
            reason = selection.obstacle if cls.needs_selection else ""
            if reason := reason or cls.obstacle(cast(Context, context), selection):
                cls.poll_message_set(reason)
                return False
        return True

    def execute(self, context: bpy.types.Context) -> Status:
        # Adjust Last Operation undoes first, and objects then have no matrices until an update.
        cast(Context, context).view_layer.update()
        try:
            return self._finished(run(self.steps(cast(Context, context))))
        except TransformError as error:
            return self._failed(error)

    def invoke(self, context: bpy.types.Context, event: Event) -> Status:
        if bpy.app.background or context.window is None:
            return self.execute(context)
        # The context given to one call is not valid in the next; the global one is.
        self._work = self._started()
        self._timer: Timer | None = None
        return self._advance(cast(Context, context), _SECONDS_BEFORE_PROGRESS)

    def modal(self, context: bpy.types.Context, event: Event) -> Status:
        if event.type in ("ESC", "RIGHTMOUSE") and event.value == "PRESS":
            self.cancel(context)
            self.report({"WARNING"}, "Cancelled: nothing changed")
            return {"CANCELLED"}
        if event.type == "TIMER":
            return self._advance(
                cast(Context, context), slice_after(time.monotonic() - self._paused)
            )
        # All other input is held back, since an edit now would end up in the samples.
        return {"RUNNING_MODAL"}

    def cancel(self, context: bpy.types.Context) -> None:
        # Closing the file browser cancels too, before any work has begun.
        if hasattr(self, "_work"):
            self._work.close()
            self._end_progress(cast(Context, context))

    def _started(self) -> Steps[Outcome]:
        return (yield from self.steps(current()))

    def _advance(self, context: Context, seconds: float) -> Status:
        deadline = time.monotonic() + seconds
        try:
            progress = next(self._work)
            while time.monotonic() < deadline and not self.is_waiting():
                progress = next(self._work)
        except BaseException as end:
            self._end_progress(context)
            if isinstance(end, StopIteration):
                return self._finished(end.value)
            if isinstance(end, TransformError):
                return self._failed(end)
            raise
        manager = context.window_manager
        if self._timer is None:
            self._timer = manager.event_timer_add(0.01, window=context.window)
            manager.progress_begin(0, 100)
            manager.modal_handler_add(self)
            _running.append(self._timer)
            for window in [other for other in manager.windows if other != context.window]:
                with cast(Any, context).temp_override(window=window):
                    cast(Any, bpy.ops).polar.hold_input("INVOKE_DEFAULT")
        manager.progress_update(100 * progress)
        if context.workspace is not None:
            context.workspace.status_text_set(self.status(progress))
        self._paused: float = time.monotonic()
        return {"RUNNING_MODAL"}

    def _end_progress(self, context: Context) -> None:
        if self._timer is not None:
            _running.remove(self._timer)
            context.window_manager.event_timer_remove(self._timer)
            context.window_manager.progress_end()
            if context.workspace is not None:
                context.workspace.status_text_set(None)
            self._timer = None

    def _finished(self, outcome: Outcome) -> Status:
        redraw()
        self.report({"INFO"}, outcome.summary)
        for warning in outcome.warnings:
            self.report({"WARNING"}, warning.text)
        if self.is_job:
            note_run(LastRun(self.bl_label, outcome))
            remember_changes(self, self.offered())
            forget_selection()
            for look_again in after_a_change if "UNDO" in self.bl_options else ():
                look_again()
        return {"FINISHED"}

    def _failed(self, error: TransformError) -> Status:
        redraw()
        self.report({"ERROR"}, str(error))
        note_run(LastRun(self.bl_label, Outcome(str(error)), was_refused=True))
        return {"CANCELLED"}


class FileOperator(PolarOperator):
    """Asks for a file first, unless it was given one."""

    needs_selection = False

    filepath: StringProperty(name="File Path", subtype="FILE_PATH", options={"SKIP_SAVE"})

    def invoke(self, context: bpy.types.Context, event: Event) -> Status:
        if self.properties.is_property_set("filepath"):
            return super().invoke(context, event)
        cast(Context, context).window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def path(self) -> Path:
        if not Path(self.filepath).name:
            raise TransformError("No file was chosen")
        return Path(bpy.path.abspath(self.filepath))
