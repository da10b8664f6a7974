"""What Clean Up is asked to do."""

from dataclasses import dataclass
from typing import Literal

from ...core.motion.keys import Frames
from ..bake.options import BakeOptions, Rotation, window_between
from ..fitting.groups import CurveStyle

DEFAULT_TOLERANCE = 1e-3
"""As a share of the size of each hierarchy in the selection."""
MOST_SMOOTHING = 1000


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
    smoothing: float = 0.0
    """Wobbles shorter than this many frames are taken out before the fit."""
    whole_frames: bool = False
    shape_keys: bool = False

    @property
    def window(self) -> Frames | None:
        return window_between(self.frame_start, self.frame_end)

    def tolerance_for(self, size: float) -> float:
        return DEFAULT_TOLERANCE * size if self.tolerance is None else self.tolerance
