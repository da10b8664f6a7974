"""Showing the curves for one tolerance after another, from one set of samples."""

import math
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import cast

from ..bake.write import write
from ..clips.keeping import keeper_for
from ..clips.writer import ClipWriter
from ..fitting.counting import KeyCounter
from ..fitting.fit import fit
from ..fitting.groups import CurvesToFit, Fitting
from ..scene.context import Context
from ..scene.journal import Journal, temporarily
from ..scene.report import in_units
from ..scene.steps import Steps, run
from .options import CleanOptions

_PAUSE_BEFORE_FULL_FIT = 0.3


@dataclass
class Preview:
    """The operator sets the first two, and the job the rest."""

    tolerance: float | None = None
    confirmed: bool = False
    status: str = ""
    waiting: bool = False
    """Whether there is no work until the user does something."""


def show_until_confirmed(
    context: Context,
    preview: Preview,
    work: CurvesToFit,
    options: CleanOptions,
    keys: KeyCounter,
) -> Steps[None]:
    """A draft follows the drag, and a pause gives the full fit. The scene is left as it was."""
    before = keys.count()

    def refit(shown: Journal, tolerance: float, draft: bool) -> Steps[None]:
        tolerances = dict.fromkeys(work.bake.extent.sizes, tolerance)
        fitted = yield from fit(work, Fitting(tolerances, options.curves, draft))
        # The last curves have stayed in view until now.
        shown.rollback()
        writer = ClipWriter(shown, keeper_for(options.backup))
        written = run(write(writer, context.scene, fitted.bake))
        context.view_layer.update()
        preview.status = (
            f"{before:,} to {keys.count(written):,} keys{' (draft)' if draft else ''}. "
            f"Largest movement {in_units(fitted.movement.distance)}"
        )

    with temporarily() as shown:
        while not preview.confirmed:
            tolerance = cast(float, preview.tolerance)

            def stands(tolerance: float = tolerance) -> bool:
                return preview.tolerance == tolerance and not preview.confirmed

            # A draft is finished even if the drag goes on, or a long clip would never show one.
            yield from _while(lambda: not preview.confirmed, refit(shown, tolerance, True))
            yield from _while(stands, _waiting(preview, _PAUSE_BEFORE_FULL_FIT))
            yield from _while(stands, refit(shown, tolerance, False))
            yield from _while(stands, _waiting(preview, math.inf))


def _while(wanted: Callable[[], bool], steps: Steps[None]) -> Steps[None]:
    with closing(steps), suppress(StopIteration):
        while wanted():
            yield next(steps)


def _waiting(preview: Preview, seconds: float) -> Steps[None]:
    end, preview.waiting = time.monotonic() + seconds, True
    try:
        while time.monotonic() < end:
            yield 1.0
    finally:
        preview.waiting = False
