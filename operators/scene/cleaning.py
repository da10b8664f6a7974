"""Clean: the bake pipeline with as few keys as a world-space tolerance allows."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from bpy.types import Object

from ...core.budget import Reduction
from ...core.channels import QUATERNION
from ...core.euler import ORDERS
from ...core.gauge import Gauge
from .actions import Binding, assigned_bindings, curves_by_path, is_layered
from .bake import Bake
from .constraints import with_solver_chains
from .context import Context
from .errors import TransformError, listed
from .idle_curves import keep_lengths, leave_idle_curves_unkeyed
from .influences import Influences, moves_any
from .journal import transaction
from .options import BakeOptions, Outcome, Steps, within
from .own_keys import OwnKeys
from .plan_channels import GROUP_CHANNELS
from .prediction import passengers
from .records import has_record
from .rekeying import described, outcome_of
from .repeat import is_repeat, note_recipe
from .rig_repair import part_duplicates
from .side_effects import stranded_actions, switched_off
from .skins import skin_boxes
from .takes import Cast, Take, cast_takes
from .targets import Target, by_owner
from .verify import Movement, WouldMove

DEFAULT_TOLERANCE = 1e-3
"""As a share of the size of the selection."""
_CAUTION = (1.0, 0.5, 0.15, 0.02)
_STILL_ANGLE = 1e-4
_NEARLY_LOCKED = 0.1

Sources = dict[Object, list[Binding]]


def clean(context: Context, selection: list[Target], options: BakeOptions) -> Steps[Outcome]:
    if options.tolerance is not None and not 0 <= options.tolerance < np.inf:
        raise TransformError(f"The tolerance must be a distance, not {options.tolerance:g}")
    # A constraint can magnify small errors. When the check finds that, the fit starts over, finer.
    for caution in _CAUTION[:-1]:
        with suppress(WouldMove):
            return (yield from _attempt(context, selection, replace(options, force=False), caution))
    return (yield from _attempt(context, selection, options, _CAUTION[-1]))


def _attempt(
    context: Context, selection: list[Target], options: BakeOptions, caution: float
) -> Steps[Outcome]:
    unchanged = Outcome(f"Nothing to clean in {listed(t.label for t in selection)}")
    if any(map(has_record, selection)):
        unchanged.summary += ". To start over from the source, Restore first"
    targets = _worth_cleaning(with_solver_chains(selection), options)
    if not targets:
        return unchanged

    bake = Bake(context, targets, options, cast_takes(targets, options))
    sources = _sources(bake.casts)
    before = _key_count(sources, targets)
    with transaction() as journal:
        part_duplicates(journal, context.scene)
        # Keys between an action's frames are a last resort.
        yield from within(bake.sample(skin_boxes, as_retimed=caution < 1), 0.0, 0.2)
        tolerance = (
            DEFAULT_TOLERANCE * bake.extent.size if options.tolerance is None else options.tolerance
        )
        yield from within(bake.decompose(_rotation_modes(bake, sources)), 0.2, 0.3)
        predicted = yield from within(_fit(bake, caution * tolerance), 0.3, 0.9)
        if not bake.changed:
            unchanged.figures = {"keys_before": before, "keys_after": before, "error": 0.0}
            return unchanged
        yield from within(bake.write(journal), 0.9, 0.95)
        yield from within(bake.verify(tolerance), 0.95, 1.0)
        note_recipe(bake.changed, options)
        bake.warnings += switched_off(bake) + stranded_actions(bake)
        after = _key_count_now(bake, targets, sources)

        bake.error = max(bake.error, predicted)
        if 0 < tolerance < bake.error.distance <= tolerance + bake.extent.rounding:
            bake.warnings.append("The tolerance is finer than Blender's rounding at this distance")
        summary = (
            f"Cleaned {described(bake.changed)} from {before:,} to {after:,} keys. "
            f"Largest movement {bake.error.distance:.3g}, tolerance {tolerance:.3g}"
        )
        return outcome_of(bake, summary, keys_before=before, keys_after=after, tolerance=tolerance)


def _worth_cleaning(targets: list[Target], options: BakeOptions) -> list[Target]:
    """Leave out what is clean already, or has no animation and is not to be changed anyway."""
    with_actions = {owner for cast in cast_takes(targets, options) for owner in cast.alone}
    baked = [target for target in targets if has_record(target)]
    done = set(baked) if baked and is_repeat(baked, options) else set()
    influences, worth = Influences(), []
    for owner, own in by_owner(targets).items():
        timing = influences.timing(own, in_world=False)
        reshaped = options.stretch != "CHANNELS" or (options.space == "WORLD" and owner.parent)
        if owner in with_actions or timing.keys or timing.unkeyed or reshaped:
            worth += [target for target in own if target not in done]
    return worth


def _sources(casts: list[Cast]) -> Sources:
    """The actions that this run replaces."""
    sources: Sources = {}
    for cast in casts:
        for owner in by_owner(cast.keyed):
            binding = cast.source_of(owner)
            sources.setdefault(owner, []).extend([binding] if binding else [])
    return sources


def _key_count(bindings: Sources, targets: list[Target]) -> int:
    return sum(
        b.key_count(moves_any(own))
        for owner, own in by_owner(targets).items()
        for b in bindings[owner]
    )


def _key_count_now(bake: Bake, targets: list[Target], sources: Sources) -> int:
    nodes = [node for target in targets for node in (target, *target.helper_parents)]
    bindings = {owner: sources.get(owner, assigned_bindings(owner)) for owner in by_owner(nodes)}
    for owner in by_owner(bake.changed):
        bindings[owner] = [take.written[owner] for take in bake.takes if owner in take.written]
    return _key_count(bindings, nodes)


def _rotation_modes(bake: Bake, sources: Sources) -> dict[Target, str]:
    """Quaternions, unless one Euler angle will do, or strips that stay or blend rely on them."""
    if bake.options.rotation != "AUTO":
        return dict.fromkeys(bake.targets, bake.options.rotation)
    modes, influences = {}, Influences()
    for owner, own in by_owner(bake.targets).items():
        blending = own[0] not in bake.takes[0].keyed and is_layered(owner, moves_any(own))
        relied_on = curves_by_path(
            b for b in assigned_bindings(owner) if blending or b not in sources[owner]
        )
        for target in own:
            keep = target.holder.rotation_mode in ORDERS and (
                target.path("rotation_euler") in relied_on or _is_hinge(bake, target, influences)
            )
            modes[target] = "EULER" if keep else QUATERNION
    return modes


def _is_hinge(bake: Bake, target: Target, influences: Influences) -> bool:
    """Whether the target turns by one Euler angle alone: one curve for a quaternion's four."""
    unparented = bake.options.space == "WORLD" and not target.bone and target.parent
    if unparented or target.helper_parents or influences.is_constrained(target):
        return False
    middle = "XYZ".index(target.holder.rotation_mode[1])
    for take in bake.takes_of(target):
        angles = take.source.channels["rotation_euler"][target]
        turning = np.ptp(angles, axis=0) > _STILL_ANGLE
        # In gimbal lock, rounding alone would swing the outer angles.
        locked = np.abs(np.cos(angles[:, middle])).max() < _NEARLY_LOCKED
        if turning.sum() > 1 or locked:
            return False
    return True


def _fit(bake: Bake, tolerance: float) -> Steps[Movement]:
    """Reduce every take, and return the largest predicted movement."""
    dense, own_keys = [take.curves for take in bake.takes], OwnKeys(bake)
    again = True
    while again and bake.targets:
        predicted = Movement()
        for index, take in enumerate(bake.takes):
            take.curves = dict(dense[index])
            ends = (index / len(dense), (index + 1) / len(dense))
            predicted = max(predicted, (yield from within(_reduce(bake, take, tolerance), *ends)))
        leave_idle_curves_unkeyed(bake, own_keys)
        again = False
        for target in bake.targets:
            if better := own_keys.better_than_fitted(target):
                own_keys.spare(target, better)
                fitted = [
                    take.curves[target].pop(g) for take in bake.takes_of(target) for g in better
                ]
                # Their errors may have been cancelling others, so the rest is fitted again.
                again |= not all(keys.still.all() for keys in fitted)
        bake.leave_out(
            {t for t, plan in bake.plans.items() if plan.spared == GROUP_CHANNELS.keys()}
        )
    keep_lengths(bake)
    if all(map(own_keys.plays_on, bake.plans.values())):
        bake.warnings.clear()  # So far they are all about motion that would stop.
    return predicted if bake.targets else Movement()


def _reduce(bake: Bake, take: Take, tolerance: float) -> Steps[Movement]:
    if not take.cast.keyed:
        return Movement()
    times = take.source.times
    ranges: dict[Target, tuple[float, float]] = {}
    for owner, own in by_owner(take.cast.keyed).items():
        source = take.cast.source_of(owner)
        first, last = source.action.curve_frame_range[:] if source else times[[0, -1]]
        ranges |= dict.fromkeys(own, (first, last))
    keyed = take.without_probes()
    layouts = {target: bake.plans[target].layout for target in take.cast.keyed}
    gauge = Gauge(keyed.hierarchy, keyed.goal, passengers(keyed), bake.extent.points, layouts)
    # Blender plays the curves in float32, which needs some of the room.
    rounding = bake.extent.rounding
    room = max(0.995 * tolerance - rounding, 0.5 * tolerance, 0.1 * rounding, 1e-20)
    spared = {target: bake.plans[target].spared for target in layouts}
    take.curves |= yield from Reduction(gauge).run(
        {target: take.curves[target] for target in layouts}, ranges, room, spared
    )

    take.risk, worst = None, Movement()
    samples = np.searchsorted(times, keyed.source.times)
    for node, errors in gauge.errors.items():
        take.note_risk(samples, errors)
        worst = max(
            worst, Movement(float(errors.max()), times[samples[errors.argmax()]], node.label)
        )
    return worst
