"""What the user sets in Adjust Last Operation, or in the preview, becomes the sidebar's setting.

Only what they change counts. A menu entry sets options of its own, which the buttons must not get.
"""

from collections.abc import Mapping
from typing import Any

from bpy.types import Operator

from ..scene.context import current
from ..state import settings_of

CLEAN_SETTINGS = {
    **{name: name for name in ("curves", "smoothing", "whole_frames", "shape_keys", "actions")},
    **{name: name for name in ("constraints", "stretch", "backup")},
    "space": "clean_space",
    "rotation": "clean_rotation",
}
"""The options of Clean Up that its buttons set, each with the name of its setting."""
REKEY_SETTINGS = {name: name for name in ("source", "stretch", "backup")}
RENORMALIZE_SETTINGS = {name: name for name in ("method", "threshold", "backup")}

# Blender itself keeps the options that no button sets.
_SETTINGS: Mapping[str, Mapping[str, str]] = {
    "POLAR_OT_clean": CLEAN_SETTINGS | {"tolerance": "tolerance"},
    "POLAR_OT_preview_clean": CLEAN_SETTINGS | {"tolerance": "tolerance"},
    "POLAR_OT_rekey": REKEY_SETTINGS | {"tolerance": "rekey_tolerance", "space": "clear_parents"},
    "POLAR_OT_renormalize": RENORMALIZE_SETTINGS,
    "POLAR_OT_apply_transform": {"backup": "backup"},
}
_as_pressed: dict[str, dict[str, object]] = {}
"""Each operator's options at its last press. Adjusting it undoes all since, settings included."""


def remember_changes(operator: Operator, offered: Mapping[str, object]) -> None:
    """After a run. `offered` has options as they were before the user changed them during it."""
    job = type(operator).__name__
    names = _SETTINGS.get(job, {})
    now = {option: getattr(operator, option) for option in names}
    if not operator.options.is_repeat:
        _as_pressed[job] = now | dict(offered)
    before = _as_pressed.get(job, now)
    for option in (option for option in names if now[option] != before[option]):
        _store(names[option], now[option])


def _store(setting: str, value: Any) -> None:
    if not current().scene.is_editable:
        return
    settings = settings_of(current())
    if setting == "clear_parents":
        settings.clear_parents = value == "WORLD"
    elif setting == "rekey_tolerance":
        settings.few_keys = value > 0
        settings.rekey_tolerance = value or settings.rekey_tolerance
    else:
        setattr(settings, setting, value)
    if setting == "tolerance":
        settings.auto_tolerance = False
