"""Clean Up: as few keys as a world-space tolerance allows."""

from collections import defaultdict
from collections.abc import Set
from contextlib import suppress
from dataclasses import replace
from functools import partial

from bpy.types import Object

from ...core.reduction.budget import Frames
from ..bake.decompose import decompose
from ..bake.plans import Bake
from ..bake.records import has_record
from ..bake.repeat import note_fingerprint
from ..bake.reports import outcome_of, switched_off
from ..bake.sample import ROTATION_VALUES, require_repeatable, sample_takes, schedule_takes
from ..bake.scope import settle
from ..bake.switch_off import baked_paths
from ..bake.verify import OverTolerance
from ..bake.write import Written
from ..clips.backups import has_lasting_clean_up
from ..clips.bone_names import follow_renamed_bones
from ..clips.bringing_back import undo_cleaning
from ..clips.clip import Clips
from ..clips.nla import live_strips
from ..clips.slots import ClipSlot, assigned_slots
from ..fitting.fit import Fitting
from ..fitting.own_curves import OWN_CHANNELS, with_own_curves
from ..fitting.reduce import reduce_and_write
from ..rig.repair import separate_duplicates
from ..sampling.influences import moves_any
from ..sampling.joints import Followers, followers_in_scene, with_descendants
from ..sampling.schedule import Sampling
from ..sampling.skins import skin_boxes
from ..sampling.takes import Take
from ..scene.context import Context
from ..scene.errors import TransformError, require_distance
from ..scene.journal import Journal, transaction
from ..scene.report import About, Notice, Outcome, in_units, listed, naming
from ..scene.steps import Steps, within
from ..scene.targets import Target, by_owner, described
from .options import DEFAULT_TOLERANCE, CleanOptions
from .preview import Preview, show_until_confirmed
from .rotation_modes import rotation_modes
from .scope import Scope, other_dense_keys, scope_for


def clean(
    context: Context, selection: list[Target], options: CleanOptions, preview: Preview | None = None
) -> Steps[Outcome]:
    with transaction() as journal:
        separate_duplicates(journal, context.scene)
        outcome = yield from clean_within(context, journal, selection, options, preview)
        return replace(outcome, warnings=outcome.warnings + other_dense_keys(selection))


def clean_within(
    context: Context,
    journal: Journal,
    selection: list[Target],
    options: CleanOptions,
    preview: Preview | None = None,
) -> Steps[Outcome]:
    """Clean Up as one part of a transaction."""
    require_distance(options.tolerance or 0.0)
    if (window := options.window) and not window[0] < window[1]:
        raise TransformError(f"The range must end after it starts: {window[0]:g} to {window[1]:g}")
    clips = Clips()
    scope = scope_for(selection, options, clips, even_a_repeat=preview is not None)
    nothing = f"Nothing to clean in {listed(target.label for target in selection)}"
    if not scope.targets:
        again = ". Give another tolerance, or Restore first" * any(map(has_record, selection))
        return Outcome(nothing + again)
    if _start_from_source(journal, scope, clips, window):
        nothing = "The source's keys are back, as none can go within this tolerance"
    work = partial(_clean, context, journal, scope, options, preview, nothing)
    # Only a retry samples between a clip's frames, where a retimed strip plays it.
    if any(map(_has_retimed_strips, by_owner(scope.targets))):
        with suppress(OverTolerance):
            return (yield from work(retimed=False))
    return (yield from work(retimed=True))


def _start_from_source(journal: Journal, scope: Scope, clips: Clips, window: Frames | None) -> bool:
    """Undo an earlier Clean Up, so that errors do not add up. Return whether there was one."""
    members, undone = by_owner(scope.targets), False
    for owner in members:
        follow_renamed_bones(journal, clips, owner)
    for take in scope.takes:
        for owner, own in by_owner(take.keyed).items():
            slot = take.source_of(owner)
            if slot and slot.action.is_editable and members.keys() >= set(clips.players(slot)):
                undone |= undo_cleaning(
                    journal, slot, {p for t in own for p in baked_paths(t)}, window
                )
    return undone


def _clean(
    context: Context,
    journal: Journal,
    scope: Scope,
    options: CleanOptions,
    preview: Preview | None,
    nothing: str,
    retimed: bool,
) -> Steps[Outcome]:
    clips, followers = Clips(), followers_in_scene(by_rig_too=True)
    plan = partial(_plan, context, options, scope.own_curves, clips, followers, retimed)
    dense, warnings = yield from within(
        settle(plan, scope.targets, scope.takes, clips, options), 0, 0.3
    )
    sources = [{o: s for o in by_owner(t.keyed) if (s := t.source_of(o))} for t in dense.takes]

    def count_keys(written: Written) -> int:
        return _key_count(
            dense.targets, [{**a, **b} for a, b in zip(sources, written, strict=True)]
        )

    before, sizes = _key_count(dense.targets, sources), dense.extent.sizes
    if preview:
        smallest = DEFAULT_TOLERANCE * (min(sizes.values()) or 1.0)
        preview.tolerance = preview.tolerance or options.tolerance or smallest
        yield from show_until_confirmed(context, preview, dense, options, count_keys)
        options = replace(options, tolerance=preview.tolerance)
    asked = options.tolerance
    tolerances = {
        t: DEFAULT_TOLERANCE * size if asked is None else asked for t, size in sizes.items()
    }
    lasting = (
        f'"{s.action.name}"' for own in sources for s in own.values() if has_lasting_clean_up(s)
    )
    text = "Started from the cleaned keys of {}, as another job came after: Restore goes further"
    warnings += naming(About.BACKUP, text, lasting)

    steps = reduce_and_write(
        context,
        journal,
        dense,
        options,
        Fitting(tolerances, options.curves, options.window),
        followers,
        not retimed,
    )
    result = yield from within(steps, 0.3, 1.0)
    bake, largest = result.bake, result.movement.distance
    if not bake.changed:
        return Outcome(
            nothing, warnings, {"keys_before": before, "keys_after": before, "error": 0.0}
        )
    note_fingerprint(journal, bake.targets, options)

    after = count_keys(result.written)
    warnings += scope.warnings + result.warnings + switched_off(bake)
    least, most = (pick(tolerances[target] for target in bake.changed) for pick in (min, max))
    if 0 < most < largest <= most + bake.extent.rounding:
        text = "The tolerance is finer than Blender's rounding at this distance"
        warnings.append(Notice(About.MOVED, text))
    summary = (
        f"Cleaned {described(bake.changed)} from {before:,} to {after:,} keys{_span(options)}. "
        f"Largest movement {in_units(largest)}, "
        f"tolerance {f'{in_units(least)} to ' * (least < most)}{in_units(most)}"
    )
    figures = {
        "keys_before": before,
        "keys_after": after,
        "tolerance": most,
        "least_tolerance": least,
    }
    return outcome_of(bake, options, summary, warnings, **figures, error=largest)


def _plan(
    context: Context,
    options: CleanOptions,
    own_curves: Set[Target],
    clips: Clips,
    followers: Followers,
    retimed: bool,
    targets: list[Target],
    takes: list[Take],
) -> Steps[Bake]:
    scene, sampling = (
        context.scene,
        Sampling(in_world=options.space == "WORLD", sharp_cuts=not own_curves),
    )
    scheduled = schedule_takes(scene, targets, takes, sampling, retimed)
    watched = with_descendants(targets, followers)
    channels = ["delta_scale", *ROTATION_VALUES, *(OWN_CHANNELS if own_curves else ())]
    steps = sample_takes(
        context, targets, watched, scheduled, sampling, channels, skin_boxes(watched)
    )
    sampled = yield from within(steps, 0.0, 0.7)
    sampled = replace(sampled, targets=[target for target in targets if target not in own_curves])
    if sampled.targets and not options.force:
        require_repeatable(sampled)
    modes = rotation_modes(sampled, clips) if options.rotation == "AUTO" else None
    bake = yield from within(
        decompose(sampled, options, scene.frame_current_final, modes, 0.0), 0.7, 1
    )
    return with_own_curves(
        bake,
        [target for target in targets if target not in bake.plans],
        mend_flips=not options.window,
    )


def _span(options: CleanOptions) -> str:
    ends = (("from", options.frame_start), ("up to", options.frame_end))
    return "".join(f", {word} frame {frame:g}" for word, frame in ends if frame is not None)


def _has_retimed_strips(owner: Object) -> bool:
    return any(
        s.scale != 1 or (s.frame_start - s.action_frame_start) % 1 or s.repeat > 1
        for s in live_strips(owner.animation_data)
    )


def _key_count(targets: list[Target], slots: Written) -> int:
    """The keys of the targets and their helper parents in these slots. Shared ones count once."""
    nodes = [node for target in targets for node in (target, *target.helper_parents)]
    owners = by_owner(targets)
    counted_in: dict[ClipSlot, list[Target]] = defaultdict(list)
    for owner, own in by_owner(nodes).items():
        for slot in (
            [t[owner] for t in slots if owner in t] if owner in owners else assigned_slots(owner)
        ):
            counted_in[slot] += own
    return sum(slot.key_count(moves_any(own)) for slot, own in counted_in.items())
