"""Shared by the benchmarks, which are scripts: `python dev.py bench` runs them."""

import os
import sys
import time
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import checkout  # noqa: F401


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_of(rounds, *contenders):
    """The best time of each. They take turns, so that a busy spell hits all alike.

    A contender prepares one round and returns the work to time.
    """
    times = [[seconds(prepare()) for prepare in contenders] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def on_fresh(prepare, work):
    return lambda: (prepare(), work)[1]


def peak_megabytes():
    """This process's own peak, on Linux; `getrusage` would start from its parent's."""
    status = Path("/proc/self/status")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3 if status.exists() else 0.0


def row(*cells):
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def leave_after(main):
    """The bpy wheel can hang as it shuts down, so a benchmark leaves without that."""
    status = 0
    try:
        main()
    except Exception:
        traceback.print_exc()
        status = 1
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
