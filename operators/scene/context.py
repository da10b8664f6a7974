"""Blender's context as operators know it. The stubs allow for one without a scene; polls do not."""

from typing import TYPE_CHECKING, cast

import bpy

if TYPE_CHECKING:

    class Context(bpy.types.Context):
        scene: bpy.types.Scene
        view_layer: bpy.types.ViewLayer
        collection: bpy.types.Collection
        preferences: bpy.types.Preferences
        window_manager: bpy.types.WindowManager

else:
    Context = bpy.types.Context


def current() -> Context:
    return cast(Context, bpy.context)
