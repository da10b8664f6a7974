"""Text that is too long for a label."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, cast

import blf
from bpy.types import Region, UILayout

from ..operators.scene.context import current

if TYPE_CHECKING:
    from bpy.stub_internal.rna_enums import IconItems

# In pixels, before the interface is scaled.
_MARGINS = 72
"""Of the tabs, the panel and a box in it."""
_ICON = 22


def paragraph(layout: UILayout, words: str, icon: "IconItems" = "NONE") -> None:
    """Draw text wrapped to the sidebar's width, which a label does not do by itself."""
    preferences = current().preferences
    scale = max(preferences.system.ui_scale, 0.5)
    room = cast(Region, current().region).width - scale * (_MARGINS + _ICON * (icon != "NONE"))
    blf.size(0, preferences.ui_styles[0].widget.points * scale)
    column = layout.column(align=True)
    column.scale_y = 0.8
    for number, line in enumerate(wrapped(words, lambda own: blf.dimensions(0, own)[0] <= room)):
        is_indented = number > 0 and icon != "NONE"
        column.label(text=line, icon="BLANK1" if is_indented else icon, translate=False)


def wrapped(words: str, fits: Callable[[str], bool]) -> Iterator[str]:
    line = ""
    for word in words.split():
        if line and not fits(f"{line} {word}"):
            yield line
            line = word
        else:
            line = f"{line} {word}".strip()
    yield line
