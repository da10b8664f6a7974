"""The findings and the panel's settings. They live on the window manager, so no file holds them."""

import math
from typing import Any

from bpy.props import (
    BoolProperty,
    CollectionProperty,
    EnumProperty,
    FloatProperty,
    IntProperty,
    StringProperty,
)
from bpy.types import PropertyGroup

from . import properties
from .scene.context import Context, current
from .scene.errors import TransformError
from .scene.selecting import select_only
from .scene.targets import Target


class POLAR_PG_finding(PropertyGroup):
    kind: StringProperty()
    fix: StringProperty()
    owner: StringProperty()
    bone: StringProperty()
    detail: StringProperty()
    size: FloatProperty()
    frame: FloatProperty()

    def target(self) -> Target:
        """By name, since undo leaves pointers dangling."""
        owner = current().view_layer.objects.get(self.owner)
        if owner is None or (self.bone and not (owner.pose and self.bone in owner.pose.bones)):
            raise TransformError(f'"{self.name}" is gone or renamed: run Analyze again')
        return Target(owner, self.bone)


def _go_to_finding(state: Any, context: Context) -> None:
    if 0 <= state.finding_index < len(state.findings):
        finding = state.findings[state.finding_index]
        context.scene.frame_set(math.floor(finding.frame), subframe=finding.frame % 1)
        try:
            select_only(context, finding.target())
        except TransformError as error:
            state.summary = str(error)


class POLAR_PG_state(PropertyGroup):
    findings: CollectionProperty(type=POLAR_PG_finding)
    finding_index: IntProperty(
        name="Finding",
        description="Select it and go to its frame",
        default=-1,
        update=_go_to_finding,
    )
    summary: StringProperty()

    scope: properties.scope_property()
    frames: properties.frames_property()
    auto_tolerance: BoolProperty(
        name="Auto Tolerance",
        description="Use 0.1% of the selection's size as the tolerance",
        default=True,
    )
    tolerance: properties.tolerance_property(
        "Move no point further than this", default=0.001, min=0.0
    )
    actions: properties.actions_property()
    source: properties.source_property()
    clear_parents: BoolProperty(
        name="Clear Parents",
        description="Have Re-key free objects from their parents, keeping shape and motion",
        default=True,
    )
    stretch: properties.stretch_property()
    force: properties.force_property()
    copy_shared: properties.copy_shared_property()
    method: properties.method_property()
    threshold: properties.threshold_property()
    factors: EnumProperty(
        name="Show As",
        description="Choose how to take the transform apart",
        items=[
            ("POLAR", "Stretch", "Show a rotation, a mirror and a stretch"),
            ("GOLDMAN", "Shear Angles", "Show three scales, two shear angles and the rank"),
        ],
    )


def state_of(context: Context) -> Any:
    manager: Any = context.window_manager
    return manager.polar_transform
