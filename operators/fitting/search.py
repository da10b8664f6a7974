"""Handing the groups of the takes to the core, which searches for few keys within the tolerance."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Array, Indices
from ...core.curve_fit.fitting import CurveFitter
from ...core.curve_fit.smooth import SmoothFitter
from ...core.motion.channels import Group
from ...core.motion.cutting import part_of
from ...core.motion.keys import Frames, Keys, join
from ...core.motion.stillness import channel_size, stands_still
from ...core.reduction.budget import Reduced, reduce_keys
from ...core.reduction.clip_groups import Clip
from ...core.reduction.group_keys import GroupKeys
from ...core.reduction.meter import Curves, MovementMeter
from ...core.reduction.poses import reduce_to_poses
from ...core.reduction.settled import Settled, as_they_are
from ...core.reduction.unbake import Bakes, Unbaking, find_keys
from ..bake.outcomes import GroupOf
from ..bake.plans import KeyedTake
from ..bake.prediction import carried_children
from ..sampling.motion import BASIS, Motion
from ..sampling.movement import Movement, worst_of
from ..scene.steps import Steps, share_of, within
from ..scene.targets import Target
from .groups import ChannelGroup, CurvesToFit, Density, Fitting
from .reading import FEWEST_SAMPLES, samples_in
from .twins import following

_SAMPLES_PER_BATCH = 80_000
"""Frames times objects and bones. More takes together save no time, and cost memory."""


@dataclass(frozen=True)
class Found:
    keys: Mapping[GroupOf, GroupKeys] = field(default_factory=dict)
    """For the groups that were fitted."""
    errors: Mapping[Target, Array] = field(default_factory=dict)
    """The movement expected of each target at each sample, in tolerances."""
    movement: Movement = field(default_factory=Movement)
    """The largest, as a distance."""


@dataclass(frozen=True)
class Asked:
    take: int
    left: Set[GroupOf]
    """The groups that keep their samples."""
    emphasis: Mapping[Target, Array]
    """Makes a target's movement count for more."""
    part: slice | None = None
    """For a sketch: the only dense keys to fit. The new keys are not joined to the others."""


def search(work: CurvesToFit, asked: Sequence[Asked], fitting: Fitting) -> Steps[list[Found]]:
    found: dict[int, Found] = {}
    batches = list(_in_batches(work, [own for own in asked if _has_work(work, own)]))
    for done, batch in enumerate(batches):
        found |= yield from share_of(_search_together(work, batch, fitting), done, len(batches))
    return [found.get(own.take) or Found() for own in asked]


def _has_work(work: CurvesToFit, asked: Asked) -> bool:
    clip = work.clips[asked.take]
    is_short = clip.window and len(_samples_to_fit(work, asked)) < FEWEST_SAMPLES
    return not (clip.groups.keys() <= asked.left or is_short)


def _keys_to_fit(work: CurvesToFit, asked: Asked) -> slice:
    return asked.part or samples_in(work.bake.takes[asked.take], work.clips[asked.take].window)[1]


def _samples_to_fit(work: CurvesToFit, asked: Asked) -> Indices:
    take, inside = work.bake.takes[asked.take], _keys_to_fit(work, asked)
    return np.delete(np.arange(len(take.source.times)), take.schedule.before_steps)[inside]


def _in_batches(work: CurvesToFit, asked: Sequence[Asked]) -> Iterator[list[Asked]]:
    batch: list[Asked] = []
    size = 0
    for own in asked:
        take = work.bake.takes[own.take]
        batch.append(own)
        size += len(take.source.times) * len(take.hierarchy.joints)
        if size >= _SAMPLES_PER_BATCH or own is asked[-1]:
            yield batch
            batch, size = [], 0


def _search_together(
    work: CurvesToFit, asked: Sequence[Asked], fitting: Fitting
) -> Steps[dict[int, Found]]:
    takes = []
    for done, own in enumerate(asked):
        takes.append(_TakeSearch(work, own, fitting))
        yield 0.1 * done / len(asked)
    find_keys([(take.unbaking, take.bakes) for take in takes], fitting.curves == "POSES")
    fitted = yield from within(_reduce(takes, fitting), 0.3, 0.9)
    again = [at for at, take in enumerate(takes) if take.unbaking.take_likely(fitted[at])]
    refitted = yield from within(_reduce([takes[at] for at in again], fitting), 0.9, 1.0)
    for at, curves in zip(again, refitted, strict=True):
        fitted[at] = curves
    return {own.take: t.found(curves) for own, t, curves in zip(asked, takes, fitted, strict=True)}


def _reduce(takes: Sequence["_TakeSearch"], fitting: Fitting) -> Steps[Reduced[Target]]:
    if not takes:
        return []
    clips = [Clip(t.meter, t.dense, t.ranges, t.unbaking.settled()) for t in takes]
    if fitting.curves == "POSES":
        return (yield from reduce_to_poses(clips, takes[0].room, fitting.draft))
    fitter = CurveFitter if fitting.curves == "FEWEST" else SmoothFitter
    return (yield from reduce_keys(clips, takes[0].room, fitter, fitting.draft))


class _TakeSearch:
    """One take as the core wants it."""

    def __init__(self, work: CurvesToFit, asked: Asked, fitting: Fitting) -> None:
        take, self._clip = work.bake.takes[asked.take], work.clips[asked.take]
        self._times, self._left = take.source.times, asked.left
        self._inside, self._is_sketch = _keys_to_fit(work, asked), asked.part is not None
        self._samples = samples = _samples_to_fit(work, asked)
        self.dense: dict[Target, dict[Group, Keys]] = defaultdict(dict)
        self.ranges: dict[Target, dict[Group, Frames]] = defaultdict(dict)
        kept: dict[GroupOf, Settled] = {}
        baked: dict[GroupOf, bool] = {}
        for at, channels in self._clip.groups.items():
            target, group = at
            if target in self._clip.twins:
                continue
            self.dense[target][group] = dense = channels.dense.between(self._inside)
            self.ranges[target][group] = channels.frames
            wanted = () if at in asked.left else channels.components
            if columns := [c for c in range(dense.values.shape[1]) if c not in wanted]:
                kept[at] = as_they_are(dense, columns)
            density = channels.source.density if channels.source else Density.BAKED
            if wanted and density is not Density.KEYED and not channels.was_never_keyed:
                baked[at] = density is Density.THINNED

        self.room, weights = _room_and_weights(work, fitting, len(samples))
        weights |= {t: weights.get(t, 1.0) * more[samples] for t, more in asked.emphasis.items()}
        part = _at_samples(replace(take, keyed=self.dense.keys()), samples)
        self.meter = MovementMeter(
            part.hierarchy,
            part.goal,
            carried_children(part),
            work.bake.extent.points,
            {target: work.layouts[target] for target in self.dense},
            self.dense,
            weights,
        )
        self.unbaking = Unbaking(self.meter, self.dense, kept, self.room)
        self.bakes = Bakes(baked, self._clip.searched)
        if self._is_sketch and len(samples) < len(
            next(iter(self._clip.groups.values())).dense.times
        ):
            # What the whole clip holds is known, so a part is searched only where that has keys.
            keyed = {place[:2] for place, found in self._clip.searched.items() if found}
            self.bakes = Bakes({at: baked[at] for at in baked if at in keyed}, {})

    def found(self, fitted: Curves[Target]) -> Found:
        meter = self.meter
        errors, distances = np.zeros((2, meter.tree.count, len(self._times)))
        errors[:, self._samples] = meter.errors / self.room
        distances[:, self._samples] = meter.errors / meter.weights
        by_node = (dict(zip(meter.tree.nodes, own, strict=True)) for own in (errors, distances))
        return Found(self._keys(fitted), next(by_node), worst_of(next(by_node), self._times))

    def _keys(self, fitted: Curves[Target]) -> dict[GroupOf, GroupKeys]:
        clip, inside, keys = self._clip, self._inside, self.unbaking.put_together(fitted)
        for at, channels in clip.groups.items():
            # A group of which no curve is wanted gets no keys, but it is not left either.
            if at not in keys and at not in self._left and at[0] not in clip.twins:
                first = channels.dense.between(slice(inside.start, inside.start + 1))
                keys[at] = GroupKeys([first])
        for at, found in () if self._is_sketch else keys.items():
            channels = clip.groups[at]
            if clip.window:
                parts = [
                    _between_samples(channels.dense.columns(columns), part, inside)
                    for part, columns in found.with_columns()
                ]
                keys[at] = replace(found, parts=parts)
            elif channels.repeats or _runs_on_idly(found, channels):
                # The end keys say how long the clip is, or the cycle of a curve that repeats.
                keys[at] = replace(found, parts=[_within(p, channels.frames) for p in found.parts])
        for (twin, group), channels in clip.groups.items() if clip.twins else ():
            if twin in clip.twins and (leader := (clip.twins[twin], group)) in keys:
                original = clip.groups[leader].dense
                keys[twin, group] = following(keys[leader], original, channels.dense)
        return keys


def _room_and_weights(
    work: CurvesToFit, fitting: Fitting, count: int
) -> tuple[float, dict[Target, Array]]:
    """The core takes one distance, so a target with a finer tolerance gets a weight."""
    # Blender plays the curves in float32, which needs some of the room.
    rounding = work.bake.extent.rounding
    rooms = {
        target: max(0.995 * tolerance - rounding, 0.5 * tolerance, 0.1 * rounding, 1e-20)
        for target, tolerance in fitting.tolerances.items()
    }
    room = max(rooms.values())
    return room, {t: np.full(count, room / finer) for t, finer in rooms.items() if finer < room}


def _runs_on_idly(found: GroupKeys, channels: ChannelGroup) -> bool:
    """Whether there are keys beyond the group's own frames, where it only stands still."""
    (first, last), dense = channels.frames, channels.dense
    if all(first <= part.times[0] and part.times[-1] <= last for part in found.parts):
        return False
    beyond = dense.values[dense.times <= first], dense.values[dense.times >= last]
    return bool(np.isin(channels.frames, dense.times).all()) and all(
        stands_still(values, channel_size(dense.values)).all() for values in beyond
    )


def _within(keys: Keys, frames: Frames) -> Keys:
    first, last = max(frames[0], keys.times[0]), min(frames[1], keys.times[-1])
    return part_of(keys, first, last) if first < last else keys


def _between_samples(dense: Keys, fitted: Keys, inside: slice) -> Keys:
    """The dense keys, with the fitted ones in place of those inside."""
    edge = dense.between(inside)
    level = 0 * edge.values[:1]
    parts = [dense.between(slice(0, inside.start + 1)), fitted]
    # Where nothing moves, the fitted keys stop short of the edges.
    if fitted.times[0] != edge.times[0]:
        times, values = [edge.times[0], fitted.times[0]], [edge.values[0], fitted.values[0]]
        parts.insert(1, Keys(np.array(times), np.array(values), level, level))
    if fitted.times[-1] != edge.times[-1]:
        times, values = [fitted.times[-1], edge.times[-1]], [fitted.values[-1], edge.values[-1]]
        parts.append(Keys(np.array(times), np.array(values), level, level))
    return join([*parts, dense.between(slice(inside.stop - 1, len(dense.times)))])


def _at_samples(take: KeyedTake, samples: Indices) -> KeyedTake:
    if len(samples) == len(take.source.times):
        return take
    joints = take.hierarchy.joints
    goal = {node: take.goal[node][samples] for node in joints}
    channels = {BASIS: {node: take.source.channels[BASIS][node][samples] for node in joints}}
    source = Motion(take.source.times[samples], goal, channels)
    return replace(take, source=source, hierarchy=take.hierarchy.at(samples, joints), goal=goal)
