"""Checking a bake between its samples, where motion blur looks, and adding samples if need be."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Indices
from ...core.motion.hierarchy import displacement
from ..bake.attachment import attach
from ..bake.options import BakeOptions
from ..bake.plans import Bake, KeyedTake
from ..bake.prediction import predict
from ..bake.sample import SampledTake
from ..sampling.movement import Movement, distances_between, in_world, worst_of
from ..scene.steps import Steps, within
from ..scene.targets import Target
from ..timing.schedule import MOST_SAMPLES, SMALLEST_STEP, Schedule, as_stored

BETWEEN_SAMPLES = 1e-3
"""How far a point may be off there, as a share of the size."""
_MOST_ROUNDS = 9
_CHECKED_FIRST = 4
_CHECKED_CLOSELY = 24
_CLEARLY_WITHIN = 0.6

Extras = Mapping[Target, Array]
"""The times at which a target gets a key, besides the frames."""


def with_true_in_betweens(
    bake_with: Callable[[Extras], Steps[Bake]],
    sample_at: Callable[[Bake, Array], Steps[SampledTake]],
    options: BakeOptions,
) -> Steps[tuple[Bake, Movement]]:
    """Return the bake, and how far it is off between its samples."""
    extras: dict[Target, Array] = defaultdict(lambda: np.empty(0))
    bake = yield from within(bake_with(extras), 0.0, 0.8)
    doubt, everywhere = _doubt_in(bake), False
    for _ in range(_MOST_ROUNDS):
        take = bake.takes[0]
        times = _doubtful_times(take.schedule, doubt, everywhere)
        if not len(times) or len(times) * len(take.hierarchy.joints) > MOST_SAMPLES:
            return bake, Movement()
        errors = _errors_in(bake, (yield from within(sample_at(bake, times), 0.8, 1.0)), options)
        limits = {n: BETWEEN_SAMPLES * bake.extent.sizes[n] + bake.extent.rounding for n in errors}
        # Most motion is slow, and a look at its sharpest moments shows that.
        if not everywhere:
            if all(error.max() < _CLEARLY_WITHIN * limits[n] for n, error in errors.items()):
                break
            everywhere = True
            continue
        # A sample needs some room on both sides.
        after = take.source.times.searchsorted(times)
        has_room = times - take.source.times[np.maximum(after - 1, 0)] >= SMALLEST_STEP
        has_room &= take.source.times[after] - times >= SMALLEST_STEP
        is_sample = take.source.times[after] == times
        has_room, after = has_room | is_sample, 2 * after + is_sample
        added = 0
        for node, error in errors.items():
            strays = _worst_in_each_gap(times, after, error * has_room, 0.9 * limits[node])
            for cause in (node, *take.hierarchy.ancestors(node)) if len(strays) else ():
                if cause in take.keyed:
                    added += len(np.setdiff1d(strays, extras[cause]))
                    extras[cause] = np.union1d(extras[cause], strays)
        if not added or (len(take.source.times) + len(times)) * len(errors) > MOST_SAMPLES / 2:
            break
        bake = yield from within(bake_with(extras), 1.0, 1.0)
        doubt = _doubt_in(bake)
    return bake, worst_of(errors, times)


def on_skipped_frames(
    bake: Bake, sample_at: Callable[[Bake, Array], Steps[SampledTake]], options: BakeOptions
) -> Steps[Movement | None]:
    """How far a bake with a long step is off on the frames that got no key."""
    take, keyed = bake.takes[0], bake.takes[0].schedule.times
    times = np.setdiff1d(np.arange(np.ceil(keyed[0]), keyed[-1]), keyed)
    if not len(times):
        return None
    times = times[:: 1 + len(times) * len(take.hierarchy.joints) // MOST_SAMPLES]
    return worst_of(_errors_in(bake, (yield from sample_at(bake, times)), options), times)


def _worst_in_each_gap(times: Array, gaps: Indices, errors: Array, limit: float) -> Array:
    """Of the times that are over the limit. `gaps` numbers the pair of samples around each."""
    over = np.flatnonzero(errors > limit)
    over = over[np.argsort(-errors[over])]
    return times[over[np.unique(gaps[over], return_index=True)[1]]]


def with_extras(schedule: Schedule, targets: list[Target], extras: Extras) -> Schedule:
    if not (more := [own for own in extras.values() if len(own)]):
        return schedule
    old = schedule.times
    times = np.union1d(old, np.concatenate(more))
    own_times = {
        t: np.union1d(old[schedule.own_samples.get(t, slice(None))], extras.get(t, []))
        for t in targets
    }
    return replace(
        schedule,
        times=times,
        before_steps=times.searchsorted(old[schedule.before_steps]),
        own_samples={target: times.searchsorted(own) for target, own in own_times.items()},
        of_some_targets=np.flatnonzero(~np.isin(times, old)),
    )


def _doubt_in(bake: Bake) -> Array:
    """How much anything bends around each gap between samples, or -1 if it is too narrow."""
    take = bake.takes[0]
    samples = np.flatnonzero(~take.schedule.is_before_step)
    times = take.schedule.times[samples]
    bends, spans = np.zeros(len(times)), np.diff(times)
    share = (spans[:-1] / (spans[:-1] + spans[1:]))[:, None, None]
    for node, world in in_world(take.goal, bake.watched, samples).items() if len(times) > 2 else ():
        straight = world[:-2] + share * (world[2:] - world[:-2])
        off = displacement(world[1:-1], straight, bake.extent.points[node])
        bends[1:-1] = np.maximum(bends[1:-1], off / max(bake.extent.sizes[node], 1e-30))
    doubt = np.maximum(bends[:-1], bends[1:])
    doubt[spans <= 1.5 * SMALLEST_STEP] = -1.0
    return doubt


def _doubtful_times(schedule: Schedule, doubt: Array, everywhere: bool) -> Array:
    """Halfway between samples, wherever anything bends enough for in-betweens to matter."""
    times = schedule.times[~schedule.is_before_step]
    if len(times) < 2:
        return times[:0]
    spans = np.diff(times)
    is_doubtful = (doubt > BETWEEN_SAMPLES) & everywhere
    is_doubtful[np.argsort(-doubt)[:_CHECKED_FIRST]] = True
    is_doubtful[:: len(doubt) // _CHECKED_FIRST + 1] = True
    is_doubtful &= doubt >= 0
    found = [(times[:-1] + spans / 2)[is_doubtful]]
    # A corner, as in a bounce, can lie anywhere between two samples.
    sharpest = np.argsort(-doubt * is_doubtful)[
        : _CHECKED_CLOSELY if everywhere else _CHECKED_FIRST // 2
    ]
    sharpest = sharpest[is_doubtful[sharpest] & (doubt[sharpest] > BETWEEN_SAMPLES)]
    found += [times[sharpest] + share * spans[sharpest] for share in (0.125, 0.25, 0.75, 0.875)]
    # A sample that only some targets have is an in-between of the others.
    return np.union1d(as_stored(np.concatenate(found)), schedule.times[schedule.of_some_targets])


def _errors_in(bake: Bake, truth: SampledTake, options: BakeOptions) -> dict[Target, Array]:
    """How far the new curves take each watched target from where it should be."""
    _, (attached,) = attach([bake.plans[target] for target in truth.keyed], [truth], options)
    keyed = KeyedTake(**vars(attached), curves=bake.takes[0].curves, risk=np.empty(0))
    played, wanted = (
        in_world(own, bake.watched) for own in (predict(keyed, bake.plans), truth.goal)
    )
    return {t: distances_between(played[t], wanted[t], bake.extent.points[t]) for t in bake.watched}
