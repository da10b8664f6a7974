"""Panels, menus, the viewport overlay and the command line."""


# The command line imports this package before it knows whether Blender is there.
def register() -> None:
    from . import registration

    registration.register()


def unregister() -> None:
    from . import registration

    registration.unregister()
