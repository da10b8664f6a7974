"""The findings, which last until Blender closes, and the panel's settings, which scenes store."""

import math
from typing import Any, cast

import bpy
from bpy.props import (
    BoolProperty,
    CollectionProperty,
    EnumProperty,
    FloatProperty,
    IntProperty,
    StringProperty,
)
from bpy.types import PropertyGroup, bpy_struct

from . import properties
from .scene.compat import persistent
from .scene.context import Context, current
from .scene.errors import TransformError
from .scene.selecting import select_only
from .scene.stored import FORMAT_VERSION
from .scene.targets import Target, target_in


# These have no methods or callbacks: Blender 4.2 never lets go of a property group's, and
# as a Python module it then crashes at exit.
class POLAR_PG_finding(PropertyGroup):
    kind: StringProperty()
    fix: StringProperty()
    owner: StringProperty()
    bone: StringProperty()
    detail: StringProperty()
    size: FloatProperty()
    headline: StringProperty()
    frame: FloatProperty()


class POLAR_PG_state(PropertyGroup):
    findings: CollectionProperty(type=POLAR_PG_finding)
    summary: StringProperty()
    whole_range: BoolProperty()
    # These two override a refusal, which is no choice to leave in a file for the next person.
    force: properties.force_property()
    copy_shared: properties.copy_shared_property()


class POLAR_PG_settings(PropertyGroup):
    """A file stores a choice by its position, so new choices go at the end."""

    version: IntProperty(options={"HIDDEN"})
    scope: properties.scope_property()
    frames: properties.frames_property()
    auto_tolerance: BoolProperty(
        name="Automatic",
        description="Allow a thousandth of the size of each character or hierarchy",
        default=True,
    )
    tolerance: properties.tolerance_property(
        description="Let Clean Up move no point further than this. More leaves fewer keys",
        default=0.001,
        min=0.0,
    )
    curves: properties.curves_property(default="SMOOTH")
    actions: properties.actions_property()
    constraints: properties.constraints_property(default="KEEP")
    smoothing: properties.smoothing_property()
    whole_frames: properties.whole_frames_property()
    shape_keys: properties.shape_keys_property(default=True)
    clean_space: properties.space_property()
    clean_rotation: properties.clean_rotation_property()
    backup: properties.backup_property(default="HIDDEN")
    source: properties.source_property()
    few_keys: BoolProperty(
        name="Few Keys", description="Have Re-key end in few smooth keys, within its tolerance"
    )
    rekey_tolerance: properties.tolerance_property(
        description="Move no point further than this", default=0.001, min=0.0
    )
    clear_parents: BoolProperty(
        name="Clear Parents",
        description="Have Re-key free objects from their parents, keeping shape and motion",
        default=True,
    )
    stretch: properties.stretch_property()
    method: properties.method_property()
    threshold: properties.threshold_property()
    gltf_shear: BoolProperty(
        name="Keep Shear", description="Add helper parents wherever there is shear", default=True
    )
    gltf_reduce: BoolProperty(name="Reduce Keys", description="Take out keys, within the tolerance")
    gltf_tolerance: properties.tolerance_property(
        description="Move no point further than this", default=0.001, min=0.0
    )
    factors: EnumProperty(
        name="Show As",
        description="Choose how to take the transform apart",
        items=[
            ("POLAR", "Stretch", "Show a rotation, a mirror and a stretch"),
            ("GOLDMAN", "Shear Angles", "Show three scales, two shear angles and the rank"),
        ],
    )


def _manager(context: bpy.types.Context) -> Any:
    """The stubs do not know the properties that the add-on registers on it."""
    return context.window_manager


def state_of(context: bpy.types.Context) -> POLAR_PG_state:
    return _manager(context).polar_transform


def settings_of(context: bpy.types.Context) -> POLAR_PG_settings:
    return cast(Any, context.scene).polar_transform


@persistent
def stamp_settings(*_: object) -> None:
    """Before each save. A default would not be stored."""
    for scene in bpy.data.scenes:
        if scene.is_editable and scene.is_property_set("polar_transform"):
            settings = cast(Any, scene).polar_transform
            settings.version = max(settings.version, FORMAT_VERSION)


def target_of(finding: POLAR_PG_finding) -> Target:
    """Found by name, since undo leaves pointers dangling."""
    owner = current().view_layer.objects.get(finding.owner)
    if owner is None or target_in(owner, finding.bone).bone != finding.bone:
        raise TransformError(f'"{finding.name}" is gone or renamed: run Analyze again')
    return Target(owner, finding.bone)


def active_finding(context: bpy.types.Context) -> POLAR_PG_finding | None:
    findings, index = state_of(context).findings, _manager(context).polar_finding
    return findings[index] if 0 <= index < len(findings) else None


def deselect_finding(context: bpy.types.Context) -> None:
    _manager(context).polar_finding = -1


def go_to_finding(manager: bpy_struct, context: Context) -> None:
    if finding := active_finding(context):
        context.scene.frame_set(math.floor(finding.frame), subframe=finding.frame % 1)
        try:
            select_only(context, target_of(finding))
        except TransformError as error:
            state_of(context).summary = str(error)
            deselect_finding(context)
