"""Buttons and menu entries, which set the options that scripts have to ask for."""

from typing import Any

from bpy.types import UILayout

from ..operators.properties import BUTTON_DEFAULTS
from ..operators.scene.context import current
from ..operators.state import settings_of, state_of


def add_button(layout: UILayout, operator: str, *passed_on: str, **look: Any) -> Any:
    """`passed_on` names the panel's settings that the operator is to get."""
    button, settings = layout.operator(operator, **look), settings_of(current())
    for name, value in BUTTON_DEFAULTS.items():
        if hasattr(button, name):
            setattr(button, name, value)
    for name in passed_on:
        setattr(
            button,
            name,
            getattr(settings if hasattr(settings, name) else state_of(current()), name),
        )
    return button


def clean_button(layout: UILayout, operator: str, **look: Any) -> Any:
    manual = [] if settings_of(current()).auto_tolerance else ["tolerance"]
    names = (
        "curves",
        "smoothing",
        "whole_frames",
        "actions",
        "constraints",
        "stretch",
        "force",
        *manual,
    )
    button = add_button(layout, operator, *names, **look)
    button.space, button.rotation = "LOCAL", "AUTO"
    return button


def square_button(layout: UILayout, **look: Any) -> None:
    button = add_button(layout, "polar.rekey", "force", **look)
    button.source, button.space, button.stretch = "FRAMES", "LOCAL", "CHANNELS"
    button.square = True
