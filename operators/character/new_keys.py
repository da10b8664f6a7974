"""A bone's keys for other axes. They stay the same keys wherever a linear map can correct them."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, axis_lengths, unit
from ...core.curve_fit.faithful import faithful_keys
from ...core.matrix.quaternion import (
    multiply,
    quaternion_from_matrix,
    turn_between,
)
from ...core.motion.channels import QUATERNION, encode_rotations
from ...core.motion.keys import Keys, secants
from ..bake.outcomes import Component
from ..clips.editing import mixed_keys
from ..fitting.handle_types import give_handle_types
from ..sampling.from_curves import quaternions_of
from ..scene.curves import RawKeys, raw_from_keys
from ..scene.targets import rotation_channel
from .tracks import Moments, Tracks, moments_of

EXACT = 1e-6
"""What one channel may be off by: in radians, or as a share of the skeleton's size."""
_NO_TURN = np.array([1.0, 0.0, 0.0, 0.0])

BoneKeys = dict[Component, RawKeys]


class NewAxes(NamedTuple):
    """A bone's new matrix is `before @ old @ after`. Both only turn, move and scale evenly."""

    before: Array
    """`(4, 4)`"""
    after: Array
    """`(3, 3)`"""

    @property
    def changes_nothing(self) -> bool:
        sides = (self.before, self.after)
        return all(np.abs(side - np.eye(len(side))).max() < EXACT / 4 for side in sides)

    def linear_map(self, channel: str) -> tuple[Array, Array]:
        """The matrix and the shift for a location, a quaternion or a scale."""
        if channel == "location":
            return self.before[:3, :3], self.before[:3, 3]
        first, last = rotation_of(self.before), rotation_of(self.after)
        if channel == "scale":
            size = axis_lengths(self.before).mean() * axis_lengths(self.after).mean()
            size = 1.0 if abs(size - 1) < 10 * EXACT else size
            return size * (np.rint(np.abs(last.T)) if swaps_axes(last) else np.eye(3)), np.zeros(3)
        turns = quaternion_from_matrix(np.array([first, last]))
        matrix = multiply(multiply(turns[0], np.eye(4)), turns[1]).T
        # Either sign is the same rotation, and this one keeps the rest pose at +1.
        return matrix * np.copysign(1.0, matrix[0, 0]), np.zeros(4)


def rotation_of(matrices: Array) -> Array:
    """The nearest rotation. Blender's own rest matrices are off by up to 1e-4."""
    left, _, right = np.linalg.svd(matrices[..., :3, :3])
    return left @ right


def swaps_axes(rotation: Array) -> bool:
    return bool(np.abs(rotation - np.rint(rotation)).max() < 20 * EXACT)


def new_values(tracks: Tracks, name: str, axes: NewAxes, mode: str, times: Array) -> list[Array]:
    """Location, rotation in this `mode`, and scale."""
    location, turns, scale = (tracks.values(name, own, times) for own in tracks.channels(name))
    matrix, shift = axes.linear_map("location")
    location = location @ matrix.T * (not tracks.skeleton[name].connected) + shift
    quaternions = unit(quaternions_of(turns, tracks.mode(name)))
    quaternions = quaternions @ axes.linear_map("rotation_quaternion")[0].T
    return [
        location,
        rotation_values(quaternions, mode, None),
        scale @ axes.linear_map("scale")[0].T,
    ]


def keys_in_axes(tracks: Tracks, name: str, axes: NewAxes, mode: str, size: float) -> BoneKeys:
    """For the channels that the clip keys. `size` is the new skeleton's."""
    keys: BoneKeys = {}
    wanted = "location", rotation_channel(mode), "scale"
    for place, (old, new) in enumerate(zip(tracks.channels(name), wanted, strict=True)):
        if not (curves := tracks.curves(name, old)):
            continue
        mixed = None
        if old == new and new in ("location", "rotation_quaternion", "scale"):
            matrix, shift = axes.linear_map(new)
            is_idle = new == "location" and tracks.skeleton[name].connected
            mixed = mixed_keys(curves, tracks.held(name, old), matrix * (not is_idle), shift)
        if mixed is None:
            moments = moments_of(list(curves.values()))
            values = new_values(tracks, name, axes, mode, moments.times)[place]
            keys |= keys_through(new, moments, values, size)
        else:
            keys |= {(new, index): raw for index, raw in mixed.items()}
    return keys


def keys_for_unkeyed(tracks: Tracks, name: str, axes: NewAxes, mode: str, size: float) -> BoneKeys:
    """One key for each channel that starts away from its rest, for the clip's own to replace."""
    start = Moments(np.array([tracks.clip.action.frame_range[0] if tracks.clip else 0.0]), True)
    values, keys = new_values(tracks, name, axes, mode, start.times), BoneKeys()
    at_rest = 0.0, rotation_values(_NO_TURN[None], mode, None), 1.0
    for place, channel in enumerate(("location", rotation_channel(mode), "scale")):
        if np.abs(values[place] - at_rest[place]).max() > 10 * EXACT * (1.0 if place else size):
            keys |= keys_through(channel, start, values[place], size)
    return keys


def keys_of_matrices(
    matrices: Array, moments: Moments, mode: str | None, size: float, near: Array | None = None
) -> BoneKeys:
    """For the location, and with a `mode` for the rotation too, which starts `near` some values."""
    keys = keys_through("location", moments, matrices[:, :3, 3], size)
    if mode:
        turns = rotation_values(quaternion_from_matrix(rotation_of(matrices)), mode, near)
        keys |= keys_through(rotation_channel(mode), moments, turns, size)
    return keys


def keys_through(channel: str, moments: Moments, values: Array, size: float) -> BoneKeys:
    """As many keys as a bake had, or else as few as give the same motion."""
    times, error = moments.times, EXACT * (size if channel == "location" else 1.0)
    if moments.is_baked or len(times) < 3:
        slopes = secants(times, values)
        raws = raw_from_keys(Keys(times, values, slopes, slopes, straight=True), still_keys=2)
    else:
        parts = faithful_keys(times, values, error, channel == "rotation_quaternion")
        raws = [raw for part in parts for raw in raw_from_keys(part, still_keys=2)]
        give_handle_types((raw, True) for raw in raws)
    return {(channel, index): raw for index, raw in enumerate(raws)}


def rotation_values(quaternions: Array, mode: str, near: Array | None) -> Array:
    if mode != "AXIS_ANGLE":
        return encode_rotations(
            quaternions, mode, _NO_TURN if near is None and mode == QUATERNION else near
        )
    turns = turn_between(np.broadcast_to(_NO_TURN, quaternions.shape), quaternions)
    angles = np.linalg.norm(turns, axis=1, keepdims=True)
    return np.c_[angles, np.where(angles > 0, unit(turns), (0.0, 1.0, 0.0))]
