"""Work that shows its progress, and that Esc can stop."""

from collections.abc import Generator
from typing import TypeVar

Result = TypeVar("Result")


Steps = Generator[float, None, Result]
"""Work that yields its progress from 0 to 1, and is cancelled by closing it."""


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


def share_of(steps: Steps[Result], index: int, count: int) -> Steps[Result]:
    """Run `steps` as one of `count` equal parts."""
    return within(steps, index / count, (index + 1) / count)
