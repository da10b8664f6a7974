"""Buttons and menu entries, which set the options that scripts have to ask for."""

from typing import Any

from bpy.types import UILayout

from ..operators.properties import BUTTON_DEFAULTS
from ..operators.scene.context import current
from ..operators.sidebar.remembering import CLEAN_SETTINGS, REKEY_SETTINGS
from ..operators.state import settings_of, state_of


def add_button(layout: UILayout, operator: str, *passed_on: str, **look: Any) -> Any:
    """`passed_on` names the panel's settings that the operator is to get."""
    button, settings = layout.operator(operator, **look), settings_of(current())
    for name, value in BUTTON_DEFAULTS.items():
        if hasattr(button, name):
            setattr(button, name, value)
    for name in (*passed_on, *["backup"] * hasattr(button, "backup")):
        holder = settings if hasattr(settings, name) else state_of(current())
        setattr(button, name, getattr(holder, name))
    return button


def clean_button(layout: UILayout, operator: str, **look: Any) -> Any:
    settings, button = settings_of(current()), add_button(layout, operator, "force", **look)
    for option, setting in CLEAN_SETTINGS.items():
        setattr(button, option, getattr(settings, setting))
    if not settings.auto_tolerance:
        button.tolerance = settings.tolerance
    return button


def rekey_button(layout: UILayout, keep_parents: bool = False, **look: Any) -> None:
    settings = settings_of(current())
    button = add_button(layout, "polar.rekey", *REKEY_SETTINGS, "force", **look)
    button.space = "WORLD" if settings.clear_parents and not keep_parents else "LOCAL"
    button.tolerance = settings.rekey_tolerance * settings.few_keys


def square_button(layout: UILayout, **look: Any) -> None:
    button = add_button(layout, "polar.rekey", "force", **look)
    button.source, button.space, button.stretch = "FRAMES", "LOCAL", "CHANNELS"
    button.square = True
