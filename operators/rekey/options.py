"""What Re-key is asked to do."""

from dataclasses import dataclass

from ...core.motion.keys import Frames
from ..bake.options import BakeOptions, window_between
from ..timing.schedule import Source


@dataclass(frozen=True)
class RekeyOptions(BakeOptions):
    source: Source = "FRAMES"
    frame_start: float | None = None
    frame_end: float | None = None
    step: float = 1.0
    tolerance: float = 0.0
    """For Every Frame: above 0, the bake is fitted with few smooth keys."""
    square: bool = False
    """Whether to take away the shear that parents cause, and keep the parents."""

    @property
    def few_keys(self) -> bool:
        return self.tolerance > 0 and self.source == "FRAMES"

    @property
    def window(self) -> Frames | None:
        return window_between(self.frame_start, self.frame_end)
