"""The Polar section of Blender's own glTF export dialog."""

from contextlib import suppress
from importlib import import_module

import bpy
from bpy.types import UILayout

from ..operators.exchange.gltf_hooks.hooks import ADD_ON
from ..operators.scene.context import current
from ..operators.state import settings_of


def draw_section(context: bpy.types.Context, layout: UILayout) -> None:
    header, body = layout.panel("POLAR_gltf", default_closed=False)
    header.label(text="Polar")
    if body is not None:
        chosen = settings_of(current())
        body.prop(chosen, "gltf_shear")
        body.prop(chosen, "gltf_reduce")
        tolerance = body.row()
        tolerance.enabled = chosen.gltf_reduce
        tolerance.prop(chosen, "gltf_tolerance")


def offer_section(offered: bool) -> None:
    """Blender 4.2 finds the section by the add-on's `draw_export`. Later ones must be told."""
    with suppress(ImportError):
        sections = import_module("io_scene_gltf2").exporter_extension_layout_draw
        sections.pop(ADD_ON, None)
        # The exporter runs the hooks only of an add-on that is enabled in the preferences.
        if offered and ADD_ON in current().preferences.addons:
            sections[ADD_ON] = draw_section
