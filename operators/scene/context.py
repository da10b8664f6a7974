"""Blender's context, typed as it is while an operator runs: scene and view layer are never None."""

from typing import TYPE_CHECKING, cast

import bpy

ANIMATION_EDITORS = ("GRAPH_EDITOR", "DOPESHEET_EDITOR")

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


def redraw() -> None:
    for window in getattr(current().window_manager, "windows", ()):
        for area in window.screen.areas:
            area.tag_redraw()
