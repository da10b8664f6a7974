"""What a bake is asked to do."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BakeOptions:
    """The options that Re-key and Clean Up share, named as on their operators."""

    space: str = "LOCAL"
    stretch: str = "CHANNELS"
    rotation: str = "QUATERNION"
    interpolation: str = "SMOOTH"
    backup: str = "ACTION"
    force: bool = False
    """Keep the result even if the check finds movement."""
