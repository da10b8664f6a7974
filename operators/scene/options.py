"""What a bake is asked to do, and what it reports back."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import TypeVar

Result = TypeVar("Result")
Steps = Generator[float, None, Result]
"""Work that yields its progress from 0 to 1, and is cancelled by closing it."""


@dataclass(frozen=True)
class BakeOptions:
    source: str = "FRAMES"
    space: str = "LOCAL"
    stretch: str = "CHANNELS"
    interpolation: str = "SMOOTH"
    rotation: str = "QUATERNION"
    """QUATERNION, EULER, or AUTO: quaternions unless the present mode is needed or enough."""
    frame_start: float | None = None
    frame_end: float | None = None
    step: float = 1.0
    reduce: bool = False
    """Fit few keys, within `tolerance`."""
    tolerance: float | None = None
    """A world-space distance; None suits the size of the selection."""
    all_actions: bool = False
    force: bool = False
    """Keep the result even if the check finds movement."""


@dataclass
class Outcome:
    summary: str
    warnings: list[str] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)
    """The numbers behind the summary, for scripts and the command line."""


def within(steps: Steps[Result], start: float, end: float) -> Steps[Result]:
    """Run `steps` as the part of a larger job from `start` to `end`."""
    try:
        while True:
            yield start + (end - start) * next(steps)
    except StopIteration as stop:
        return stop.value
    finally:
        steps.close()


def run(steps: Steps[Result]) -> Result:
    while True:
        try:
            next(steps)
        except StopIteration as stop:
            return stop.value


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
