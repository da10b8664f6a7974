"""Polar Transform: clean up, re-key and renormalize transforms without losing shear."""


# Blender is imported only here, so that `polar_transform.core` works without it.
def register() -> None:
    from . import ui

    ui.register()


def unregister() -> None:
    from . import ui

    ui.unregister()


def __getattr__(name: str) -> object:
    """Blender's glTF exporter looks for these two in each add-on."""
    if name not in ("glTF2ExportUserExtension", "draw_export"):
        raise AttributeError(name)
    from .ui import gltf_dialog

    return gltf_dialog.draw_section if name == "draw_export" else gltf_dialog.GltfHooks
