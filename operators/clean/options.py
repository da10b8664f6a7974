"""What Clean Up is asked to do."""

from dataclasses import dataclass

import numpy as np

from ...core.reduction.budget import Frames
from ..bake.options import BakeOptions

DEFAULT_TOLERANCE = 1e-3
"""As a share of the size of each hierarchy in the selection."""


@dataclass(frozen=True)
class CleanOptions(BakeOptions):
    rotation: str = "AUTO"
    tolerance: float | None = None
    """A world-space distance; None suits the size of each hierarchy."""
    all_actions: bool = False
    constraints: str = "BAKE"
    curves: str = "FEWEST"
    frame_start: float | None = None
    frame_end: float | None = None

    @property
    def window(self) -> Frames | None:
        if self.frame_start is None and self.frame_end is None:
            return None
        start, end = self.frame_start, self.frame_end
        return -np.inf if start is None else start, np.inf if end is None else end
