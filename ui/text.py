"""Text that is too long for a label."""

import textwrap
from typing import cast

from bpy.types import Region, UILayout

from ..operators.scene.context import current

_PIXELS_PER_LETTER = 6.5


def paragraph(layout: UILayout, words: str) -> None:
    """Draw text wrapped to the sidebar's width, which a label does not do by itself."""
    scale = max(current().preferences.system.ui_scale, 0.5)
    width = cast(Region, current().region).width / scale - 50
    column = layout.column(align=True)
    column.scale_y = 0.8
    for line in textwrap.wrap(words, max(int(width / _PIXELS_PER_LETTER), 10)):
        column.label(text=line)
