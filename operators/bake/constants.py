"""Which constant curves of a bake get no key.

A key on a channel hides that channel in the NLA layers below. So a constant that the clip did not
key stays unkeyed, and the pose holds its value. A location of 0 or a scale of 1 needs no key
either, unless another clip would leave a different value behind.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from bpy.types import Object

from ...core.arrays import Array, Mask
from ...core.motion.channels import Form, Group
from ...core.motion.keys import Keys
from ...core.motion.stillness import channel_size, stands_still
from ..clips.clip import Clips
from ..clips.edits import Address
from ..clips.nla import action_strips, all_strips, live_strips, live_tracks
from ..clips.slots import ClipSlot, slots_played_by
from ..rig.stretch_rig import STRETCH_CHANNEL
from ..scene.targets import ROTATION_CHANNELS, Target, by_owner
from .outcomes import GroupOf, components_of
from .plans import Bake, Plan

Curve = tuple[Target, Group, int]
"""One column of a channel group."""

_NEUTRAL = {"location": 0.0, "scale": 1.0}
_SAME_AS_POSE = 1e-5


@dataclass(frozen=True)
class _OwnersClips:
    """What the clips of one object key now."""

    sources: Mapping[int, Set[Address]]
    """For each take that keys the object. The scene's take has the strips' curves too."""
    other_paths: Set[str]
    """What its clips outside the bake key."""
    strips: int
    blends_by_arithmetic: bool
    """Add, Subtract and Multiply give a keyed 1 or 0 an effect."""


@dataclass(frozen=True)
class Constants:
    unkeyed: Sequence[Set[Curve]]
    """For each take."""
    plans: Mapping[Target, Plan]
    """With poses that hold the unkeyed values."""


class Levels(NamedTuple):
    """All that the rule needs to know of a group's new curves."""

    first_values: Array
    still: Mask


class ConstantRule:
    """Reads the clips once, and can then judge any curves for the bake without Blender."""

    def __init__(
        self,
        bake: Bake,
        clips: Clips,
        only_keys_move: Container[Target] = (),
        drops_neutrals: bool = True,
        keys_all_in_scene: bool = False,
    ) -> None:
        """With `keys_all_in_scene`, the scene's take keys every curve, as Re-key does."""
        self._plans, self._take_count = bake.plans, len(bake.takes)
        self._only_keys_move, self._keys_all_in_scene = only_keys_move, keys_all_in_scene
        self._drops_neutrals = drops_neutrals and not keys_all_in_scene
        self._targets = [t for t in bake.targets if bake.plans[t].layout.form is not Form.FACTORED]
        self._clips = {
            owner: _read_clips(bake, clips, targets[0])
            for owner, targets in by_owner(self._targets).items()
        }

    def judge(self, curves: Sequence[Mapping[GroupOf, Levels]]) -> Constants:
        """`curves` has, for each take, the groups that are to get new keys."""
        plans = dict(self._plans)
        unkeyed: list[set[Curve]] = [set() for _ in range(self._take_count)]
        for target in self._targets:
            takes = list(self._clips[target.owner].sources)
            poses = {group: values.copy() for group, values in plans[target].pose.items()}
            plans[target] = replace(plans[target], pose=poses)
            for group, channel, columns in _channels(plans[target]):
                if not takes or any((target, group) not in curves[take] for take in takes):
                    continue
                levels = [curves[take][target, group] for take in takes]
                values = np.array([own.first_values[columns] for own in levels])
                still = np.array([own.still[columns] for own in levels])
                needless = self._needless(target, channel, values, still, poses[group][columns])
                for take, found in zip(takes, needless, strict=True):
                    if take or not self._keys_all_in_scene:
                        indices = columns.start + np.flatnonzero(found)
                        unkeyed[take].update((target, group, index) for index in indices.tolist())
        return Constants(unkeyed, plans)

    def _needless(
        self, target: Target, channel: str, values: Array, still: Mask, pose: Array
    ) -> Mask:
        """Which curves `(takes, width)` need no key. Their values are put into `pose`."""
        clips = self._clips[target.owner]
        in_scene = 0 in clips.sources
        needless = still.copy()
        was_keyed = np.array(
            [_keyed(target, channel, len(pose), source) for source in clips.sources.values()]
        )
        is_neutral = needless.all() and (values == _NEUTRAL.get(channel)).all()
        may_go = is_neutral and self._drops_neutrals and not clips.blends_by_arithmetic
        if not may_go or target.path(channel) in clips.other_paths:
            needless &= ~was_keyed

        # The pose may take a clip's value only where that cannot change what plays now.
        for_pose = needless & (was_keyed.any(axis=0) | (needless[0] & in_scene))
        first = values[for_pose.argmax(axis=0), np.arange(len(pose))]
        np.copyto(pose, first, where=for_pose.any(axis=0))
        if target not in self._only_keys_move:
            needless &= _equal_to_pose(values, pose)
        # A value that one clip now sets would stay behind in the next, unless that sets it too.
        if in_scene or clips.strips < 2 or channel == STRETCH_CHANNEL:
            needless &= ~(~needless & ~was_keyed).any(axis=0)
        return needless


def has_no_motion(dense: Keys) -> Mask:
    return stands_still(dense.values, channel_size(dense.values))


def _read_clips(bake: Bake, clips: Clips, target: Target) -> _OwnersClips:
    owner = target.owner
    replaced = {n: t.source_of(owner) for n, t in enumerate(bake.takes) if target in t.keyed}
    strips = slots_played_by(live_strips(owner.animation_data))
    # Blender resets what a strip keys to its default, even if the strip is muted.
    tracks = live_tracks(owner.animation_data)
    layers = slots_played_by(strip for track in tracks for strip in action_strips(track.strips))
    sources = {n: _addresses([slot, *(() if n else layers)]) for n, slot in replaced.items()}
    others = _addresses({*clips.of(owner)} - {*replaced.values()})
    paths = {path for path, _ in others}
    return _OwnersClips(sources, paths, len(strips), _blends_by_arithmetic(owner))


def _addresses(slots: Iterable[ClipSlot | None]) -> set[Address]:
    return {(c.data_path, c.array_index) for slot in slots if slot for c in slot.curves()}


def _channels(plan: Plan) -> Iterator[tuple[Group, str, slice]]:
    """Each channel, with its group and its columns there."""
    for group in plan.pose:
        start = 0
        for channel, components in groupby(components_of(plan.layout, group), lambda c: c[0]):
            end = start + len(list(components))
            yield group, channel, slice(start, end)
            start = end


def _keyed(target: Target, channel: str, width: int, source: Set[Address]) -> Mask:
    """Which of a channel's curves a clip has. A rotation in another mode counts for all."""
    path = target.path(channel)
    keyed = np.array([(path, index) in source for index in range(width)])
    if channel in ROTATION_CHANNELS:
        others = [target.path(name) for name in ROTATION_CHANNELS if name != channel]
        in_other_mode = any((other, index) in source for other in others for index in range(4))
        keyed |= in_other_mode or (width == 4 and keyed.any())
    return keyed


def _blends_by_arithmetic(owner: Object) -> bool:
    kinds: set[str] = {strip.blend_type for strip in all_strips(owner)}
    kinds.add(getattr(owner.animation_data, "action_blend_type", "REPLACE"))
    return not kinds <= {"REPLACE", "COMBINE"}


def _equal_to_pose(values: Array, pose: Array) -> Mask:
    """A constraint or a cleared parent can give a constant another value in each take."""
    same = np.abs(values - pose) <= _SAME_AS_POSE * channel_size(pose)
    return same.all(axis=1, keepdims=True) if len(pose) == 4 else same
