"""What a bake is asked to do."""

import math
from dataclasses import dataclass, field
from typing import Literal

from ...core.motion.keys import Frames
from ..clips.keeping import BackupKind
from ..scene.targets import Target

Space = Literal["LOCAL", "WORLD"]
Stretch = Literal["CHANNELS", "HIERARCHY", "DISCARD"]
Rotation = Literal["AUTO", "QUATERNION", "EULER"]
Interpolation = Literal["SMOOTH", "LINEAR"]


@dataclass(frozen=True)
class BakeOptions:
    """The options that Re-key and Clean Up share, named as on their operators."""

    space: Space = "LOCAL"
    stretch: Stretch = "CHANNELS"
    rotation: Rotation = "QUATERNION"
    interpolation: Interpolation = "SMOOTH"
    backup: BackupKind = "ACTION"
    force: bool = False
    """Keep the result even if the check finds movement."""
    new_parent: Target | None = field(default=None, kw_only=True)
    """What the objects are to hang from, in place of their parents."""


def window_between(start: float | None, end: float | None) -> Frames | None:
    """The frames to work on, or None for all."""
    if start is None and end is None:
        return None
    return -math.inf if start is None else start, math.inf if end is None else end
