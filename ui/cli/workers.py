"""Running files in other processes, since a damaged file can make an importer abort.

A worker starts Blender once. It reads the number of a file from its input, and answers with a line
of JSON. It never outlives the command.
"""

import ctypes
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from .arguments import Exit, Failure

_WORKER = "POLAR_TRANSFORM_WORKER"
_ANSWER = "polar-transform result: "
_SECONDS_TO_TIDY_UP = 5
_SET_PARENT_DEATH_SIGNAL = 1
_interrupted = threading.Event()


class Result(NamedTuple):
    report: dict[str, Any]
    code: Exit

    @classmethod
    def of(cls, failure: Failure) -> "Result":
        return cls({"error": str(failure)}, failure.code)


def is_worker() -> bool:
    return _WORKER in os.environ


def serve(run: Callable[[int], Result]) -> None:
    signal.signal(signal.SIGTERM, _interrupt)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    numbers: SimpleQueue[int] = SimpleQueue()

    def listen() -> None:
        """The input ends when the command does, however it died."""
        for line in sys.stdin:
            numbers.put(int(line))
        os._exit(Exit.INTERRUPTED)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(KeyboardInterrupt):
        while (result := run(numbers.get())).code != Exit.INTERRUPTED:
            print(f"\n{_ANSWER}{json.dumps(result)}", flush=True)


def run_in_workers(files: list[Namespace]) -> Iterator[tuple[Namespace, Result]]:
    """Each file's result, as it comes."""
    signal.signal(signal.SIGTERM, _interrupt)
    # Blender leaves its temporary folder behind when it does not shut down in its own way.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        pool, waiting = _Pool(len(files), folder), dict(enumerate(files))
        try:
            pool.start(min(getattr(files[0], "jobs", 1), len(files)))
            while waiting:
                number, result = pool.results.get()
                yield waiting.pop(number), result
        except KeyboardInterrupt:
            pool.stop()
            for arguments in waiting.values():
                yield arguments, Result.of(Failure(Exit.INTERRUPTED, "Interrupted"))
        finally:
            pool.stop()


def stop_if_interrupted() -> None:
    """Blender only prints an interrupt that arrives in one of its callbacks, and carries on."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


def _interrupt(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    _interrupted.set()
    raise KeyboardInterrupt


class _Pool:
    def __init__(self, count: int, folder: str) -> None:
        self.results: SimpleQueue[tuple[int, Result]] = SimpleQueue()
        self._numbers: SimpleQueue[int] = SimpleQueue()
        for number in range(count):
            self._numbers.put(number)
        temporary = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), folder)
        self._environment = os.environ | temporary | {_WORKER: "1"}
        self._workers: list[subprocess.Popen[str]] = []
        self._stopping = False

    def start(self, jobs: int) -> None:
        for _ in range(jobs):
            threading.Thread(target=self._keep_busy, daemon=True).start()

    def stop(self) -> None:
        """A worker gets some time to take its unfinished file away."""
        self._stopping = True
        for worker in self._workers:
            worker.terminate()
        deadline = time.monotonic() + _SECONDS_TO_TIDY_UP
        for worker in self._workers:
            with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
                worker.wait(max(deadline - time.monotonic(), 0))
            worker.kill()

    def _keep_busy(self) -> None:
        worker = None
        with suppress(Empty):
            while not self._stopping:
                number = self._numbers.get_nowait()
                try:
                    worker = worker or self._new_worker()
                    if (result := _ask(worker, number)) is None:
                        status = worker.wait()
                        text = f"Blender crashed, with status {status}. The input may be damaged"
                        worker, result = None, Result.of(Failure(Exit.CRASHED, text))
                except Exception as error:  # The command waits until each file has a result.
                    text = f"Internal error: {error!r}"
                    worker, result = None, Result.of(Failure(Exit.INTERNAL, text))
                self.results.put((number, result))

    def _new_worker(self) -> "subprocess.Popen[str]":
        # In a session of its own, Ctrl+C reaches it only through `stop`, and so only once.
        worker = subprocess.Popen(
            [sys.executable, *sys.orig_argv[1:]],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self._environment,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        self._workers.append(worker)
        return worker


def _ask(worker: "subprocess.Popen[str]", number: int) -> Result | None:
    """None if it has died."""
    assert worker.stdin and worker.stdout
    with suppress(OSError):
        print(number, file=worker.stdin, flush=True)
    for line in worker.stdout:
        if line.startswith(_ANSWER):
            report, code = json.loads(line.removeprefix(_ANSWER))
            return Result(report, Exit(code))
    return None
