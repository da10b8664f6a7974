"""Showing the curves for one tolerance after another, from one set of samples."""

import math
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import cast

from ...core.motion.keys import Frames
from ..bake.write import Written, write
from ..clips.keeping import keeper_for
from ..clips.writer import ClipWriter
from ..fitting.counting import KeyCounter
from ..fitting.fit import Fit, fit
from ..fitting.groups import CurvesToFit, Fitting
from ..scene.context import Context
from ..scene.journal import Journal, temporarily
from ..scene.report import in_units
from ..scene.steps import Steps, run
from .options import CleanOptions
from .sketch import sketch

_PAUSE_BEFORE_FULL_FIT = 0.3


@dataclass
class Preview:
    """The operator sets the first three, and the job the rest."""

    tolerance: float | None = None
    confirmed: bool = False
    view: Frames = (-math.inf, math.inf)
    """The frames that the user can see."""
    first_tolerance: float | None = None
    status: str = ""
    waiting: bool = False
    """Whether there is no work until the user does something."""


class _KeyCounts:
    """A draft has more keys than the full fit will, so its count is held to those seen before."""

    def __init__(self) -> None:
        self._seen: dict[float, int] = {}

    def exact(self, tolerance: float, keys: int) -> None:
        agree = {t: n for t, n in self._seen.items() if (t - tolerance) * (n - keys) <= 0}
        self._seen = agree | {tolerance: keys}

    def estimate(self, tolerance: float, keys: float) -> int:
        most = min((n for t, n in self._seen.items() if t <= tolerance), default=keys)
        least = max((n for t, n in self._seen.items() if t >= tolerance), default=0)
        self._seen[tolerance] = round(max(min(keys, most), least))
        return self._seen[tolerance]


def show_until_confirmed(
    context: Context,
    preview: Preview,
    work: CurvesToFit,
    options: CleanOptions,
    keys: KeyCounter,
) -> Steps[None]:
    """A sketch follows the drag, and a pause gives the full fit. The scene is left as it was."""
    preview.first_tolerance = preview.tolerance
    with temporarily() as journal:
        curves = _ShownCurves(context, journal, work, options, keys)
        while not preview.confirmed:
            tolerance = cast(float, preview.tolerance)

            def stands(tolerance: float = tolerance) -> bool:
                return preview.tolerance == tolerance and not preview.confirmed

            # A draft is finished even if the drag goes on, or a long clip would never show one.
            yield from _while(lambda: not preview.confirmed, curves.draft(preview, tolerance))
            yield from _while(stands, _waiting(preview, _PAUSE_BEFORE_FULL_FIT))
            yield from _while(stands, curves.refit(preview, tolerance, draft=False))
            yield from _while(stands, _waiting(preview, math.inf))


class _ShownCurves:
    def __init__(
        self,
        context: Context,
        journal: Journal,
        work: CurvesToFit,
        options: CleanOptions,
        keys: KeyCounter,
    ) -> None:
        self._context, self._journal, self._work, self._options = context, journal, work, options
        self._keys, self._counts = keys, _KeyCounts()
        self._before = self._after = keys.count()
        self._last: tuple[Fit, Written] | None = None
        """The last whole fit, which sketches are drawn over."""

    def draft(self, preview: Preview, tolerance: float) -> Steps[None]:
        if self._last is None or not self._last[0].bake.changed:
            yield from self.refit(preview, tolerance, draft=True)
            return
        fitting, now = self._fitting(tolerance, draft=True), self._context.scene.frame_current_final
        share = yield from sketch(self._work, *self._last, fitting, preview.view, now)
        self._context.view_layer.update()
        self._show_estimate(preview, tolerance, share * self._after)

    def refit(self, preview: Preview, tolerance: float, draft: bool) -> Steps[None]:
        fitted = yield from fit(self._work, self._fitting(tolerance, draft))
        # The last curves have stayed in view until now.
        self._journal.rollback()
        writer = ClipWriter(self._journal, keeper_for(self._options.backup))
        written = run(write(writer, self._context.scene, fitted.bake))
        self._context.view_layer.update()
        self._last, self._after = (fitted, written), self._keys.count(written)
        if draft:
            self._show_estimate(preview, tolerance, self._after)
        else:
            self._counts.exact(tolerance, self._after)
            moved = in_units(fitted.movement.distance)
            preview.status = f"{self._before:,} to {self._after:,} keys. Largest movement {moved}"

    def _fitting(self, tolerance: float, draft: bool) -> Fitting:
        tolerances = dict.fromkeys(self._work.bake.extent.sizes, tolerance)
        return Fitting(tolerances, self._options.curves, draft)

    def _show_estimate(self, preview: Preview, tolerance: float, keys: float) -> None:
        estimate = self._counts.estimate(tolerance, min(keys, self._before))
        preview.status = f"{self._before:,} to about {estimate:,} keys"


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
