"""The Polar section of Blender's own glTF export dialog."""

from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

import bpy
from bpy.types import UILayout

from ..operators.exchange.export.dialog import finish_export
from ..operators.exchange.export.formats import is_exporting
from ..operators.scene.context import current
from ..operators.scene.errors import TransformError
from ..operators.scene.steps import run
from ..operators.state import settings_of


class GltfHooks:
    """The exporter makes one of these for each export, and calls its methods by name."""

    def gather_gltf_extensions_hook(self, gltf: object, settings: Mapping[str, Any]) -> None:
        if bpy.app.version >= (4, 4):
            return
        # There is no hook after the file is written. But then this export's log is flushed.
        flush = settings["log"].flush

        def finish() -> None:
            flush()
            self.post_export_hook(settings)

        settings["log"].flush = finish

    def post_export_hook(self, settings: Mapping[str, Any]) -> None:
        if is_exporting():
            return
        chosen = settings_of(current())
        tolerance = chosen.gltf_tolerance if chosen.gltf_reduce else 0.0
        try:
            warnings = [
                w.text
                for w in run(finish_export(current(), settings, chosen.gltf_shear, tolerance))
            ]
        except TransformError as error:
            warnings = [f"Shear and keys are as Blender wrote them. {error}"]
        _show(warnings)


def _show(warnings: list[str]) -> None:
    """The exporter has made its own reports by the time that it runs this hook."""

    def draw(menu: Any, context: object) -> None:
        for warning in warnings:
            menu.layout.label(text=warning)

    for warning in warnings:
        print(f"Warning: {warning}", flush=True)
    if warnings and not bpy.app.background:
        current().window_manager.popup_menu(draw, title="Polar Transform", icon="ERROR")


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
        name = (__package__ or "").rpartition(".")[0]
        sections.pop(name, None)
        # The exporter runs the hooks only of an add-on that is enabled in the preferences.
        if offered and name in current().preferences.addons:
            sections[name] = draw_section
