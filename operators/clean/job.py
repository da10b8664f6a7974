"""Clean Up: as few keys as a world-space tolerance allows.

The route is the same for every option: choose the scope, start from the source, read the curves,
then fit, write and check.
"""

from dataclasses import replace
from functools import partial

from ..bake.plans import Bake
from ..bake.repeat import is_repeat, note_fingerprint
from ..clips.key_selection import KeySelection
from ..clips.nla import has_retimed_strips
from ..clips.old_units import in_old_units
from ..fitting.counting import KeyCounter
from ..fitting.groups import Chosen, Fitting
from ..fitting.reduce import StraysBetweenSamples, fit_and_write
from ..fitting.restart import can_start_from_source, start_from_source
from ..records.catch_up import catch_up
from ..records.records import has_record
from ..sampling.joints import followers_in_scene
from ..sampling.skins import armatures_of
from ..scene.context import Context
from ..scene.errors import TransformError, require_distance
from ..scene.journal import Journal, transaction
from ..scene.report import Outcome, listed
from ..scene.steps import Steps, within
from ..scene.targets import Target, by_owner
from ..shapes.cleaning import (
    FittedShapes,
    ShapeClip,
    ShapeFitting,
    fit_shape_clips,
    shape_clips,
    size_of,
    write_shapes,
)
from ..shapes.scope import shape_keys_in
from .camera_slip import largest_slip
from .options import DEFAULT_TOLERANCE, MOST_SMOOTHING, CleanOptions
from .preview import Preview, show_until_confirmed
from .reading import read_curves
from .remarks import with_remarks
from .report import cleaned, unchanged, with_shapes
from .scope import Scope, next_step, other_dense_keys, scope_for


def clean(
    context: Context,
    selection: list[Target],
    options: CleanOptions,
    preview: Preview | None = None,
    chosen: Chosen | None = None,
) -> Steps[Outcome]:
    _require_sense(options)
    window, nothing = options.window, f"Nothing to clean in {listed(t.label for t in selection)}"
    repeated = Outcome(f"{nothing}. Give another tolerance, or Restore first")
    with transaction() as journal:
        clips = catch_up(journal, context.scene, by_owner(selection))
        nothing += f". {next_step(selection, options, clips)}"
        baked = [target for target in selection if has_record(target)]
        is_again = not preview and is_repeat(baked, options, clips if options.all_actions else None)
        # A repeat of the same options on keys that have no source would only add to their error.
        targets = [t for t in selection if not is_again or can_start_from_source(t)]
        scope = scope_for(targets, options, clips, chosen)
        takes_shapes = options.shape_keys and not window and chosen is None
        users = shape_keys_in(selection) if takes_shapes else {}
        shapes = shape_clips(journal, users, options.all_actions, clips)
        left_alone = other_dense_keys(selection, {clip.keys for clip in shapes})
        left_alone += in_old_units(by_owner(selection)) if options.all_actions else []
        if not scope.targets and not shapes:
            return repeated if is_again else Outcome(nothing, left_alone)

        keys_of_last_run = KeyCounter(scope.takes).count() if is_again and not shapes else None
        selected_keys = KeySelection(by_owner(scope.targets))
        journal.on_rollback(selected_keys.put_back)
        restart = start_from_source(journal, scope.takes, clips, window, chosen)
        if restart.took_back_a_fit:
            nothing = "The source's keys are back, as none can go within this tolerance"
        work = partial(_clean, context, journal, scope, shapes, options, preview, nothing)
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
        return replace(outcome, warnings=restart.warnings + outcome.warnings + left_alone)


def _require_sense(options: CleanOptions) -> None:
    require_distance(options.tolerance or 0.0)
    if (window := options.window) and not window[0] < window[1]:
        raise TransformError(f"The range must end after it starts: {window[0]:g} to {window[1]:g}")
    if not 0 <= options.smoothing <= MOST_SMOOTHING:
        raise TransformError(f"Smoothing must be from 0 to {MOST_SMOOTHING:,} frames")


def _clean(
    context: Context,
    journal: Journal,
    scope: Scope,
    shapes: list[ShapeClip],
    options: CleanOptions,
    preview: Preview | None,
    nothing: str,
    at_strip_times: bool,
) -> Steps[Outcome]:
    if not scope.targets:
        fitted = yield from within(_fit_shapes(shapes, options, None), 0.0, 0.9)
        yield from within(write_shapes(journal, fitted, options.backup), 0.9, 1.0)
        return with_shapes(unchanged(nothing, 0, []), fitted)

    followers = followers_in_scene(by_rig_too=True)
    reading = read_curves(context, scope, options, followers, at_strip_times)
    work, warnings, smoothed = yield from within(reading, 0.0, 0.3)
    keys, sizes = KeyCounter(work.bake.takes), work.bake.extent.sizes
    before = keys.count()
    if preview:
        smallest = DEFAULT_TOLERANCE * (min(sizes.values()) or 1.0)
        preview.tolerance = preview.tolerance or options.tolerance or smallest
        yield from show_until_confirmed(context, preview, work, options, keys)
        options = replace(options, tolerance=preview.tolerance)
    tolerances = {target: options.tolerance_for(size) for target, size in sizes.items()}
    fitted = yield from within(_fit_shapes(shapes, options, work.bake), 0.3, 0.35)
    left = {target: own - fitted.used.get(target, 0.0) for target, own in tolerances.items()}
    fitting = Fitting(left, options.curves)
    steps = fit_and_write(context, journal, work, options, fitting, followers, not at_strip_times)
    result = yield from within(steps, 0.35, 0.95)
    outcome = unchanged(nothing, before, warnings)
    if result.bake.changed:
        note_fingerprint(journal, result.bake.targets, options)
        slip = yield from within(largest_slip(context, result.bake), 0.95, 1.0)
        counts = before, keys.count(result.written)
        outcome = cleaned(result, options, tolerances, counts, warnings + scope.warnings)
        outcome = with_remarks(outcome, work, result.bake, options, smoothed, slip)
    yield from within(write_shapes(journal, fitted, options.backup), 1.0, 1.0)
    return with_shapes(outcome, fitted)


def _fit_shapes(
    shapes: list[ShapeClip], options: CleanOptions, bake: Bake | None
) -> Steps[FittedShapes]:
    """A skin has the tolerance of its armature."""
    sizes, tolerances = bake.extent.sizes if bake else {}, {}
    for mesh in (mesh for clip in shapes for mesh in clip.meshes):
        known = (sizes.get(Target(owner)) for owner in (mesh, *armatures_of(mesh)))
        tolerances[mesh] = options.tolerance_for(min(filter(None, known), default=size_of(mesh)))
    fitting = ShapeFitting(tolerances, options.curves != "FEWEST", options.whole_frames)
    return fit_shape_clips(shapes, fitting, bake)
