"""What one clip does to the bones of a rig, read from its curves."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from bpy.types import FCurve, Object

from ...core.arrays import Array, affine, unit
from ...core.matrix.quaternion import matrix_from_quaternion
from ..clips.clip import Clips
from ..clips.slots import ClipSlot, curves_by_path
from ..clips.unkeyed import unkeyed_values
from ..sampling.from_curves import quaternions_of
from ..scene.curves import CONSTANT, LINEAR, read_keys
from ..scene.errors import TransformError
from ..scene.targets import Target, rotation_channel
from ..timing.schedule import MOST_FRAMES, SMALLEST_STEP
from .skeleton import Skeleton, seen_from


class Moments(NamedTuple):
    times: Array
    is_baked: bool
    """Whether most of them have a linear key already, so that new keys may be as many."""


class Tracks:
    """With no clip, these are the tracks of the present pose. The name "" is the object's."""

    def __init__(
        self, rig: Object, skeleton: Skeleton, clip: ClipSlot | None, clips: Clips
    ) -> None:
        self.rig, self.skeleton, self.clip = rig, skeleton, clip
        self._curves = curves_by_path([clip])
        self._unkeyed = unkeyed_values(rig, clip, lambda: clips) if clip else {}

    def channels(self, name: str) -> tuple[str, str, str]:
        return "location", rotation_channel(self.mode(name)), "scale"

    def mode(self, name: str) -> str:
        return Target(self.rig, name).holder.rotation_mode

    def curves(self, name: str, channel: str) -> dict[int, FCurve]:
        found = self._curves.get(Target(self.rig, name).path(channel), ())
        return {curve.array_index: curve for curve in found if curve.keyframe_points}

    def all_curves(self, names: Iterable[str]) -> list[FCurve]:
        return [c for n in names for own in self.channels(n) for c in self.curves(n, own).values()]

    def held(self, name: str, channel: str) -> Array:
        """What the components that this clip does not key hold."""
        target = Target(self.rig, name)
        path, values = target.path(channel), getattr(target.holder, channel)
        return np.array([self._unkeyed.get((path, i), value) for i, value in enumerate(values)])

    def values(self, name: str, channel: str, times: Array) -> Array:
        values = np.tile(self.held(name, channel), (len(times), 1))
        for index, curve in self.curves(name, channel).items():
            if not curve.mute:
                values[:, index] = [curve.evaluate(time) for time in times.tolist()]
        return values

    def basis(self, name: str, times: Array) -> Array:
        """The matrices that a bone's own channels make."""
        location, turns, scale = (self.values(name, own, times) for own in self.channels(name))
        rotation = matrix_from_quaternion(unit(quaternions_of(turns, self.mode(name))))
        is_free = not (name and self.skeleton[name].connected)
        return affine(rotation * scale[:, None], location * is_free)

    def pose(self, name: str, times: Array) -> Array:
        """In the armature's space."""
        if not name:
            return np.tile(np.eye(4), (len(times), 1, 1))
        parent = self.skeleton[name].parent
        rest = seen_from(self.skeleton, parent, name)
        return self.pose(parent, times) @ rest @ self.basis(name, times)


def moments_of(curves: Sequence[FCurve]) -> Moments:
    """Every frame from their first key to their last, their keys, and just before each step."""
    raws = [read_keys(curve, ("co", "interpolation")) for curve in curves]
    keyed = np.unique(np.concatenate([raw["co"][:, 0] for raw in raws]).astype(np.float64))
    if keyed[-1] - keyed[0] >= MOST_FRAMES:
        raise TransformError(f"A clip is past the limit of {MOST_FRAMES:,} frames")
    steps = [raw["co"][1:, 0][raw["interpolation"][:-1] == CONSTANT] for raw in raws]
    frames = np.arange(np.ceil(keyed[0]), keyed[-1])
    times = np.unique(np.r_[keyed, frames, np.concatenate(steps) - SMALLEST_STEP])
    times = times[np.diff(times, prepend=-np.inf) > 0.6 * SMALLEST_STEP]
    is_straight = all((raw["interpolation"][:-1] <= LINEAR).all() for raw in raws)
    is_dense = len(keyed) > 0.4 * len(frames)
    return Moments(times, is_dense and (is_straight or len(keyed) > len(frames)))
