"""What Clean Up is asked to do."""

from dataclasses import dataclass
from typing import Literal

from ...core.reduction.budget import Frames
from ..bake.options import BakeOptions, Rotation, window_between
from ..fitting.groups import CurveStyle

DEFAULT_TOLERANCE = 1e-3
"""As a share of the size of each hierarchy in the selection."""


@dataclass(frozen=True)
class CleanOptions(BakeOptions):
    rotation: Rotation = "AUTO"
    tolerance: float | None = None
    """A world-space distance; None suits the size of each hierarchy."""
    all_actions: bool = False
    constraints: Literal["BAKE", "KEEP"] = "BAKE"
    curves: CurveStyle = "FEWEST"
    frame_start: float | None = None
    frame_end: float | None = None

    @property
    def window(self) -> Frames | None:
        return window_between(self.frame_start, self.frame_end)
