"""Progress on standard error, for someone who is watching."""

import sys
import time

from ...operators.scene.steps import Result, Steps
from .workers import stop_if_interrupted

_SECONDS_BETWEEN = 0.25


def run_shown(label: str, steps: Steps[Result]) -> Result:
    is_watched, due = sys.stderr.isatty(), time.monotonic() + _SECONDS_BETWEEN
    try:
        while True:
            stop_if_interrupted()
            progress = next(steps)
            if is_watched and time.monotonic() > due:
                print(f"\r{label}: {progress:4.0%}", end="", file=sys.stderr, flush=True)
                due = time.monotonic() + _SECONDS_BETWEEN
    except StopIteration as stop:
        return stop.value
    finally:
        steps.close()
        if is_watched:
            print(f"\r{' ' * (len(label) + 6)}\r", end="", file=sys.stderr, flush=True)
