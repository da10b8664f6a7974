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
    if name == "glTF2ExportUserExtension":
        from .operators.exchange.gltf_hooks.hooks import GltfHooks

        return GltfHooks
    if name == "draw_export":
        from .ui.gltf_dialog import draw_section

        return draw_section
    raise AttributeError(name)
