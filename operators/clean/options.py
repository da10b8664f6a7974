"""What Clean Up is asked to do."""

from dataclasses import dataclass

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
