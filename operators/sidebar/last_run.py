"""The result of the last job. Blender shows a report for only a few seconds."""

from collections.abc import Callable
from dataclasses import dataclass

from ..scene.compat import persistent
from ..scene.report import Outcome


@dataclass(frozen=True)
class LastRun:
    job: str
    """The operator's label."""
    outcome: Outcome
    was_refused: bool = False


_last: list[LastRun] = []
after_a_change: list[Callable[[], None]] = []
"""Called once a job has changed the scene, for what must then look at it again."""


def last_run() -> LastRun | None:
    return _last[0] if _last else None


def note_run(run: LastRun) -> None:
    _last[:] = [run]


@persistent
def forget_run(*_: object) -> None:
    """After an undo, or in another file, the result is no longer true."""
    _last.clear()
