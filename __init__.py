"""Polar Transform: clean up, re-key and renormalize transforms without losing shear."""


# Blender is imported only here, so that `polar_transform.core` works without it.
def register() -> None:
    from . import ui

    ui.register()


def unregister() -> None:
    from . import ui

    ui.unregister()
