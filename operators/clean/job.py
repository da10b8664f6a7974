"""Clean Up: a bake with as few keys as a world-space tolerance allows."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...core.motion.channels import QUATERNION
from ..bake.decompose import decompose
from ..bake.fit import fit
from ..bake.options import BakeOptions
from ..bake.plans import Bake
from ..bake.records import has_record
from ..bake.repeat import is_repeat, note_fingerprint
from ..bake.reports import outcome_of, outdated_actions, switched_off
from ..bake.sample import (
    ROTATION_VALUES,
    Sampled,
    require_running_drivers,
    sample_takes,
    schedule_takes,
)
from ..bake.verify import verify
from ..bake.write import Written, write
from ..clips.slots import assigned_slots
from ..rig.constraints import with_solver_chains
from ..rig.repair import separate_duplicates
from ..sampling.influences import Influences, moves_any
from ..sampling.joints import with_descendants
from ..sampling.movement import Movement, WouldMove
from ..sampling.schedule import Sampling
from ..sampling.skins import skin_boxes
from ..sampling.takes import Take, takes_for
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import transaction
from ..scene.report import About, Notice, Outcome, listed
from ..scene.steps import Steps, within
from ..scene.targets import Target, by_owner, described
from .channel_choice import ChannelChoice
from .clip_length import with_clip_lengths
from .rotation_modes import rotation_modes

DEFAULT_TOLERANCE = 1e-3
"""As a share of the size of the selection."""
# The share of the tolerance that each attempt aims for.
_AIMS = (1.0, 0.5, 0.15, 0.02)


@dataclass(frozen=True)
class CleanOptions(BakeOptions):
    rotation: str = "AUTO"
    tolerance: float | None = None
    """A world-space distance; None suits the size of the selection."""
    all_actions: bool = False


def clean(context: Context, selection: list[Target], options: CleanOptions) -> Steps[Outcome]:
    if options.tolerance is not None and not 0 <= options.tolerance < np.inf:
        raise TransformError(f"The tolerance must be a distance, not {options.tolerance:g}")
    # A constraint can magnify small errors. When the check finds that, the fit starts over, finer.
    for aim in _AIMS[:-1]:
        with suppress(WouldMove):
            return (yield from _attempt(context, selection, replace(options, force=False), aim))
    return (yield from _attempt(context, selection, options, _AIMS[-1]))


def _attempt(
    context: Context, selection: list[Target], options: CleanOptions, aim: float
) -> Steps[Outcome]:
    nothing = f"Nothing to clean in {listed(target.label for target in selection)}"
    if any(map(has_record, selection)):
        nothing += ". To start over from the source, Restore first"
    scene, targets = context.scene, _worth_cleaning(with_solver_chains(selection), options)
    if not targets:
        return Outcome(nothing)

    takes = takes_for(targets, options.all_actions)
    sources = [{o: s for o in by_owner(take.keyed) if (s := take.source_of(o))} for take in takes]
    before = _key_count(targets, sources)
    with transaction() as journal:
        separate_duplicates(journal, scene)
        sampled = yield from within(_sample(context, targets, takes, options, aim), 0.0, 0.2)
        default = DEFAULT_TOLERANCE * sampled.extent.size
        tolerance = default if options.tolerance is None else options.tolerance
        modes = rotation_modes(sampled) if options.rotation == "AUTO" else None
        steps = decompose(sampled, options, scene.frame_current_final, modes, slack=0.0)
        dense = yield from within(steps, 0.2, 0.3)
        choice = ChannelChoice(dense, options)
        bake, predicted = yield from within(_fit_channels(dense, choice, aim * tolerance), 0.3, 0.9)
        if not bake.changed:
            return Outcome(nothing, [], {"keys_before": before, "keys_after": before, "error": 0.0})
        written = yield from within(write(journal, scene, bake, constant_keys=1), 0.9, 0.95)
        check = verify(context, bake, written, options, tolerance)
        error, moved = yield from within(check, 0.95, 1)
        note_fingerprint(bake.changed, options)

        loops_on = all(map(choice.plays_on, bake.plans.values()))
        warnings = [w for w in bake.warnings if not (loops_on and w.about is About.MOTION_STOPS)]
        warnings += moved + switched_off(bake) + outdated_actions(bake)
        after = _key_count(targets, [{**a, **b} for a, b in zip(sources, written, strict=True)])
        largest = max(error, predicted).distance
        if 0 < tolerance < largest <= tolerance + bake.extent.rounding:
            text = "The tolerance is finer than Blender's rounding at this distance"
            warnings.append(Notice(About.MOVED, text))
        summary = (
            f"Cleaned {described(bake.changed)} from {before:,} to {after:,} keys. "
            f"Largest movement {largest:.3g}, tolerance {tolerance:.3g}"
        )
        figures = {"keys_before": before, "keys_after": after, "tolerance": tolerance}
        return outcome_of(bake, options, summary, warnings, **figures, error=largest)


def _worth_cleaning(targets: list[Target], options: CleanOptions) -> list[Target]:
    """Leave out what is clean already, or has no animation and is not to be changed anyway."""
    with_clips = {owner for take in takes_for(targets, options.all_actions) for owner in take.alone}
    baked = [target for target in targets if has_record(target)]
    done = set(baked) if baked and is_repeat(baked, options, options.all_actions) else set()
    influences, worth = Influences(), []
    for owner, own in by_owner(targets).items():
        timing = influences.timing(own, in_world=False)
        reshaped = options.stretch != "CHANNELS" or (options.space == "WORLD" and owner.parent)
        if owner in with_clips or timing.keys or timing.unkeyed or reshaped:
            worth += [target for target in own if target not in done]
    return worth


def _sample(
    context: Context, targets: list[Target], takes: list[Take], options: CleanOptions, aim: float
) -> Steps[Sampled]:
    sampling = Sampling(in_world=options.space == "WORLD", keys_too=True)
    # Only a retry samples between a clip's frames, where a retimed strip plays it.
    scheduled = schedule_takes(context.scene, targets, takes, sampling, retimed=aim < 1)
    watched = with_descendants(targets, by_constraint_too=True)
    channels = ["delta_scale", *(() if options.rotation == QUATERNION else ROTATION_VALUES)]
    skins = skin_boxes(watched)
    sampled = yield from sample_takes(
        context, targets, watched, scheduled, sampling, channels, skins
    )
    if not options.force:
        require_running_drivers(sampled)
    return sampled


def _fit_channels(
    dense: Bake, choice: ChannelChoice, tolerance: float
) -> Steps[tuple[Bake, Movement]]:
    while True:
        fitted, predicted = yield from fit(dense, tolerance)
        bake, settled = choice.choose(fitted)
        if settled or not bake.targets:
            return with_clip_lengths(bake), predicted if bake.targets else Movement()
        pairs = zip(bake.takes, dense.takes, strict=True)
        dense = replace(bake, takes=[replace(new, curves=old.curves) for new, old in pairs])


def _key_count(targets: list[Target], slots: Written) -> int:
    """The keys of the targets in these slots, and those of their helper parents."""
    nodes = [node for target in targets for node in (target, *target.helper_parents)]
    owners = by_owner(targets)
    return sum(
        slot.key_count(moves_any(own))
        for owner, own in by_owner(nodes).items()
        for slot in (
            [t[owner] for t in slots if owner in t] if owner in owners else assigned_slots(owner)
        )
    )
