"""Buttons and menu entries, which set the options that scripts have to ask for."""

from typing import Any

from bpy.types import UILayout

from ..operators.properties import BUTTON_DEFAULTS


def add_button(layout: UILayout, operator: str, **look: Any) -> Any:
    button = layout.operator(operator, **look)
    for name, value in BUTTON_DEFAULTS.items():
        if hasattr(button, name):
            setattr(button, name, value)
    return button
