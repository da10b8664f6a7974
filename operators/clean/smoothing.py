"""Smoothing: reading the motion as it is once its curves have lost their jitter.

The smooth curves are put in for as long as the reading takes. So Blender itself shows what
constraints and children make of them, and the fit is checked against that.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.matrix.euler import ORDERS
from ...core.motion.channels import QUATERNION, Group, decode_rotations, encode_rotations
from ...core.motion.jitter import without_jitter
from ...core.motion.keys import Frames, Keys, follow_rotations, follow_samples, holds_of
from ...core.motion.stillness import channel_size, stands_still
from ..bake.outcomes import GroupOf
from ..bake.splicing import keyframes
from ..clips.edits import Edit, make_edit, undoable
from ..clips.slots import ClipSlot
from ..fitting.groups import ChannelGroup, CurvesToFit, Density
from ..sampling.movement import Movement, in_world, largest_movement
from ..scene.journal import temporarily
from ..scene.report import Notice
from ..scene.steps import Steps, within
from .scope import Scope

_NEARLY_LOCKED = 0.3

Reader = Callable[[Scope], Steps[tuple[CurvesToFit, list[Notice]]]]


def read_smoothed(
    read: Reader, scope: Scope, frames: float
) -> Steps[tuple[CurvesToFit, list[Notice], Movement]]:
    """Returns the smooth motion to fit, and how far that is from the rough one."""
    rough, _ = yield from within(read(replace(scope, own_curves=set(scope.targets))), 0.0, 0.5)
    edits: dict[ClipSlot, Edit] = defaultdict(Edit)
    changed: set[tuple[ClipSlot | None, GroupOf]] = set()
    for take, clip in zip(rough.bake.takes, rough.clips, strict=True):
        for (target, group), channels in _moving(clip.groups.items()):
            if slot := take.source_of(target.owner):
                mode = rough.layouts[target].mode_of(group) if group is Group.ROTATION else None
                keys = _smooth_keys(channels, mode, frames, clip.window and take.schedule.window)
                raws = keyframes(keys, channels.outside, constant_keys=1)
                for column, (channel, index) in channels.components.items():
                    edits[slot].keys[target.path(channel), index] = raws[column]
                changed.add((slot, (target, group)))
    with temporarily() as journal:
        for slot, edit in edits.items():
            undoable(journal, slot)
            make_edit(slot, edit)
        work, warnings = yield from within(read(scope), 0.5, 1.0)

    clips = []
    for take, clip in zip(work.bake.takes, work.clips, strict=True):
        groups = dict(clip.groups)
        for at, channels in clip.groups.items():
            if channels.source and (take.source_of(at[0].owner), at) in changed:
                source = replace(channels.source, must_go=True, density=Density.KEYED)
                groups[at] = replace(channels, source=source)
        clips.append(replace(clip, groups=groups))
    return replace(work, clips=clips), warnings, _distance(rough, work)


def _moving(
    groups: Iterable[tuple[GroupOf, ChannelGroup]],
) -> Iterator[tuple[GroupOf, ChannelGroup]]:
    for at, channels in groups:
        values = channels.dense.values
        if channels.components and not stands_still(values, channel_size(values)).all():
            yield at, channels


def _smooth_keys(
    channels: ChannelGroup, mode: str | None, frames: float, window: Frames | None
) -> Keys:
    """`mode` is that of a rotation. The keys cover the frames that the group's own keys do."""
    first, last = channels.frames
    start = max(int(channels.dense.times.searchsorted(first + 1e-4)) - 1, 0)
    dense = channels.dense.between(
        slice(start, int(channels.dense.times.searchsorted(last - 1e-4)) + 1)
    )
    times, values, steps = dense.times, dense.values, holds_of(dense).sum(axis=1) > 0
    if len(times) < 3:
        return dense
    moves = ~stands_still(values, channel_size(values))
    # Angles that swing near gimbal lock are a smooth rotation. It takes all three to write that.
    if mode in ORDERS and len(channels.components) == 3 and _nears_gimbal_lock(values, mode):
        turns = encode_rotations(decode_rotations(values, mode), QUATERNION)
        smooth = encode_rotations(without_jitter(times, turns, frames, steps), mode, values[0])
    else:
        smooth = np.where(moves, without_jitter(times, values, frames, steps), values)
    if window:
        smooth = values + (smooth - values) * _fading(times, window, frames)[:, None]
    follow = follow_rotations if mode == QUATERNION else follow_samples
    return replace(follow(times, smooth), held=dense.held)


def _nears_gimbal_lock(angles: Array, order: str) -> bool:
    is_locked = np.abs(np.cos(angles[:, "XYZ".index(order[1])])) < _NEARLY_LOCKED
    return bool(is_locked.any() and np.ptp(angles, axis=0).min() > _NEARLY_LOCKED)


def _fading(times: Array, window: Frames, frames: float) -> Array:
    """1 within the range, easing to 0 at those of its edges that have keys beyond them."""
    first = window[0] if window[0] > times[0] else -np.inf
    last = window[1] if window[1] < times[-1] else np.inf
    inside = np.clip(np.minimum(times - first, last - times) / frames * 2, 0, 1)
    return inside * inside * (3 - 2 * inside)


def _distance(rough: CurvesToFit, smooth: CurvesToFit) -> Movement:
    largest, points = Movement(), smooth.bake.extent.points
    watched = [target for target in smooth.bake.watched if target in rough.bake.extent.points]
    for before, after in zip(rough.bake.takes, smooth.bake.takes, strict=False):
        if before.alone.items() <= after.alone.items():
            times, old, new = np.intersect1d(before.source.times, after.source.times, True, True)
            worlds = in_world(before.source.matrix, watched, old)
            others = in_world(after.source.matrix, watched, new)
            largest = max(largest, largest_movement(worlds, others, points, times))
    return largest
