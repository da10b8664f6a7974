"""What a job tells the user."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, cast

import bpy

from .context import current

_FBX_LAYER = re.compile(r"(\|.+)\|(Base ?Layer|(Anim)?Layer ?\d+)(\.\d{3})?$")
"""A take, and then the name that other programs give to its one layer."""


class About(Enum):
    """The kinds of warning. Code that picks out warnings goes by these, never by the text."""

    MOVED = auto()
    MOTION_STOPS = auto()
    IN_BETWEENS = auto()
    SHEAR_LOST = auto()
    SWITCHED_OFF = auto()
    OTHER_CLIPS = auto()
    LEFT_ALONE = auto()
    BACKUP = auto()
    FILE = auto()


@dataclass(frozen=True)
class Notice:
    about: About
    text: str


@dataclass(frozen=True)
class Outcome:
    summary: str
    warnings: list[Notice] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)
    """The numbers behind the summary, for scripts and the command line."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def in_percent(share: float) -> str:
    """To two digits. Less than a millionth of a percent is 0%."""
    return f"{float(f'{100 * share:.2g}'):,.6f}".rstrip("0").rstrip(".") + "%"


def in_units(distance: float) -> str:
    """A distance as the scene's own fields would show it."""
    units = current().scene.unit_settings
    if units.system == "NONE" or not 0 < distance < math.inf:
        return f"{distance:.3g}"
    metres = distance * units.scale_length
    # Blender would round what is far below its smallest unit to nothing.
    if metres < 1e-6:
        return f"{metres * 1e6:.2g} µm"
    return cast(Any, bpy.utils.units).to_string(units.system, "LENGTH", metres, precision=3)


def listed(names: Iterable[str], most: int = 3) -> str:
    """Join names for a message, cutting a long list short."""
    unique = list(dict.fromkeys(names))
    rest = f" and {len(unique) - most} more" if len(unique) > most else ""
    return ", ".join(unique[:most]) + rest


def bare_name(clip: str, owners: list[str]) -> str:
    """Importers write "Armature|Walk", "Armature|Walk|BaseLayer" or "Walk_Armature"."""
    name = _FBX_LAYER.sub(r"\1", clip).rpartition("|")[2]
    for owner in owners:
        name = name.removesuffix(f"_{owner}")
    return name or clip


def short_names(clips: list[str], owners: list[str]) -> dict[str, str]:
    """The sidebar has room for little. Clips that would then look alike keep their whole names."""
    short = {clip: bare_name(clip, owners) for clip in clips}
    uses = Counter(short.values())
    return {clip: name if uses[name] == 1 else clip for clip, name in short.items()}


def naming(about: About, text: str, names: Iterable[str]) -> list[Notice]:
    """One warning with the names in place of `{}`, or none if there are no names."""
    joined = listed(names)
    return [Notice(about, text.replace("{}", joined))] if joined else []
