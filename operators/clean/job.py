"""Clean Up: as few keys as a world-space tolerance allows.

The route is the same for every option: choose the scope, start from the source, read the curves,
then fit, write and check.
"""

from dataclasses import replace
from functools import partial

from ..bake.repeat import is_repeat, note_fingerprint
from ..clips.key_selection import KeySelection
from ..clips.nla import has_retimed_strips
from ..fitting.counting import KeyCounter
from ..fitting.groups import Chosen, Fitting
from ..fitting.reduce import StraysBetweenSamples, fit_and_write
from ..fitting.restart import can_start_from_source, start_from_source
from ..records.catch_up import catch_up
from ..records.records import has_record
from ..sampling.joints import followers_in_scene
from ..scene.context import Context
from ..scene.errors import TransformError, require_distance
from ..scene.journal import Journal, transaction
from ..scene.report import About, Notice, Outcome, counted, listed
from ..scene.steps import Steps, within
from ..scene.targets import Target, by_owner
from .options import DEFAULT_TOLERANCE, CleanOptions
from .preview import Preview, show_until_confirmed
from .reading import read_curves
from .report import cleaned, unchanged
from .scope import Scope, other_dense_keys, scope_for


def clean(
    context: Context,
    selection: list[Target],
    options: CleanOptions,
    preview: Preview | None = None,
    chosen: Chosen | None = None,
) -> Steps[Outcome]:
    require_distance(options.tolerance or 0.0)
    if (window := options.window) and not window[0] < window[1]:
        raise TransformError(f"The range must end after it starts: {window[0]:g} to {window[1]:g}")
    nothing = f"Nothing to clean in {listed(target.label for target in selection)}"
    repeated = Outcome(f"{nothing}. Give another tolerance, or Restore first")
    with transaction() as journal:
        clips = catch_up(journal, context.scene, by_owner(selection))
        baked = [target for target in selection if has_record(target)]
        is_again = not preview and is_repeat(baked, options, clips if options.all_actions else None)
        # A repeat of the same options on keys that have no source would only add to their error.
        targets = [t for t in selection if not is_again or can_start_from_source(t)]
        scope = scope_for(targets, options, clips, chosen)
        if not scope.targets:
            return repeated if is_again else Outcome(nothing, other_dense_keys(selection))

        keys_of_last_run = KeyCounter(scope.takes).count() if is_again else None
        selected_keys = KeySelection(by_owner(scope.targets))
        journal.on_rollback(selected_keys.put_back)
        restart = start_from_source(journal, scope.takes, clips, window, chosen)
        if restart.took_back_a_fit:
            nothing = "The source's keys are back, as none can go within this tolerance"
        work = partial(_clean, context, journal, scope, options, preview, nothing)
        # Samples between a clip's frames can become keys, so they are taken only if need be.
        try:
            retimed = any(map(has_retimed_strips, by_owner(scope.targets)))
            outcome = yield from work(at_strip_times=not retimed)
        except StraysBetweenSamples:
            outcome = yield from work(at_strip_times=True)
        if outcome.figures["keys_after"] == keys_of_last_run:
            journal.rollback()
            return repeated
        selected_keys.put_back()
        warnings = restart.warnings + outcome.warnings + other_dense_keys(selection)
        return replace(outcome, warnings=warnings)


def _clean(
    context: Context,
    journal: Journal,
    scope: Scope,
    options: CleanOptions,
    preview: Preview | None,
    nothing: str,
    at_strip_times: bool,
) -> Steps[Outcome]:
    followers = followers_in_scene(by_rig_too=True)
    reading = read_curves(context, scope, options, followers, at_strip_times)
    work, warnings = yield from within(reading, 0.0, 0.3)
    if work.locked_curves:
        text = f"Left {counted(work.locked_curves, 'locked curve')} and the rest of their channels"
        warnings.append(Notice(About.LEFT_ALONE, text))
    keys, sizes = KeyCounter(work.bake.takes), work.bake.extent.sizes
    before = keys.count()
    if preview:
        smallest = DEFAULT_TOLERANCE * (min(sizes.values()) or 1.0)
        preview.tolerance = preview.tolerance or options.tolerance or smallest
        yield from show_until_confirmed(context, preview, work, options, keys)
        options = replace(options, tolerance=preview.tolerance)
    tolerances = {
        target: DEFAULT_TOLERANCE * size if options.tolerance is None else options.tolerance
        for target, size in sizes.items()
    }
    fitting = Fitting(tolerances, options.curves)
    steps = fit_and_write(context, journal, work, options, fitting, followers, not at_strip_times)
    result = yield from within(steps, 0.3, 1.0)
    if not result.bake.changed:
        return unchanged(nothing, before, warnings)
    note_fingerprint(journal, result.bake.targets, options)
    counts = before, keys.count(result.written)
    return cleaned(result, options, tolerances, counts, warnings + scope.warnings)
