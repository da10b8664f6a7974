"""Changing the selection for the user, as a click would."""

from typing import cast

import bpy
from bpy.types import Armature

from .compat import select_bone
from .context import Context
from .errors import TransformError
from .targets import Target, pose_bones


def select_only(context: Context, target: Target) -> None:
    """A bone in Pose Mode, an object in Object Mode."""
    owner, layer = target.owner, context.view_layer
    if not owner.visible_get() or owner.hide_select:
        raise TransformError(f"{target.label} is hidden, so it cannot be selected")
    if context.mode != "OBJECT" and not (target.bone and owner.mode == "POSE"):
        bpy.ops.object.mode_set(mode="OBJECT")
    for other in layer.objects:
        other.select_set(other == owner)
        for bone in (
            pose_bones(other) if target.bone and (other == owner or other.mode == "POSE") else ()
        ):
            select_bone(bone, other == owner and bone.name == target.bone)
    layer.objects.active = owner
    if target.bone:
        cast(Armature, owner.data).bones.active = target.node
        if owner.mode != "POSE":
            with context.temp_override(active_object=owner, object=owner):
                bpy.ops.object.mode_set(mode="POSE")
