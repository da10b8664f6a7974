"""Progress on standard error, for someone who is watching."""

import sys
import time

from ...operators.scene.steps import Result, Steps, run

_SECONDS_BETWEEN = 0.25


def run_shown(label: str, steps: Steps[Result]) -> Result:
    if not sys.stderr.isatty():
        return run(steps)
    due = time.monotonic() + _SECONDS_BETWEEN
    try:
        while True:
            progress = next(steps)
            if time.monotonic() > due:
                print(f"\r{label}: {progress:4.0%}", end="", file=sys.stderr, flush=True)
                due = time.monotonic() + _SECONDS_BETWEEN
    except StopIteration as stop:
        return stop.value
    finally:
        steps.close()
        print(f"\r{' ' * (len(label) + 6)}\r", end="", file=sys.stderr, flush=True)
