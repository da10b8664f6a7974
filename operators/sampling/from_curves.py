"""Sampling without changing frames, for what only keys and parents move.

A frame change evaluates the whole scene, and costs more per object the larger that is.
Here Blender samples each curve in one call and the core multiplies the matrices together.
The caller compares the result with Blender's own on a few frames before it relies on it.
"""

from collections.abc import Iterable, Sequence

import bpy
import numpy as np
from bpy.types import Action, FCurve

from ...core.arrays import Array, affine, length, unit
from ...core.matrix.quaternion import matrix_from_quaternion, multiply, quaternion_from_turn
from ...core.motion.channels import QUATERNION, decode_rotations
from ..clips.slots import is_layered, slot_in, slot_played_by
from ..rig.stretch_rig import rig_constraints
from ..scene.compat import slot_handle
from ..scene.journal import Journal
from ..scene.parenting import Parenting
from ..scene.targets import CHANNELS, NEUTRAL_DELTAS, Target, by_owner, rotation_channel, split_path
from .between_frames import BetweenFrames
from .influences import Influences, may_move, moves_any, playing_curves

_CHANNELS = {*CHANNELS, *NEUTRAL_DELTAS}


def only_keys_move(nodes: Sequence[Target]) -> bool:
    handlers = bpy.app.handlers
    if handlers.frame_change_pre or handlers.frame_change_post:
        return False
    influences = Influences()
    for owner, own in by_owner(nodes).items():
        moves, bones = moves_any(own), {target.bone for target in own}
        if is_layered(owner, moves) or (owner.pose and getattr(owner.data, "animation_data", None)):
            return False
        for curve, _ in playing_curves(owner):
            path = curve.data_path
            # Whether a muted group plays depends on the version, and on where the action is.
            muted = curve.group and curve.group.mute
            plain = split_path(path)[1] in _CHANNELS and not (
                curve.driver or curve.sampled_points or muted
            )
            if not plain and split_path(path)[0] in bones and may_move(path):
                return False
    return not any(
        influences.is_constrained(node)
        or rig_constraints(node)
        or node.helper_parents
        or (not node.bone and Parenting.of(node.owner).follows_geometry)
        for node in nodes
    )


class CurveReader:
    """Channel values over time, from each owner's active action."""

    def __init__(self, journal: Journal, times: Array) -> None:
        """`convert_to_samples` destroys a curve's keys, so this reads copies, kept in `journal`."""
        self._journal, self._times = journal, times
        self._whole = times % 1 == 0
        first, last = (int(np.floor(end)) for end in times[[0, -1]])
        self._span = first, last + 1
        self._rows = (times[self._whole] - first).astype(np.intp)
        self._in_bulk = len(self._rows) > max(8, (last - first) / 8)
        self._between = BetweenFrames(times[~self._whole] if self._in_bulk else times)
        self._copies: dict[Action, Action] = {}
        self._curves: dict[tuple[Action, int], dict[str, dict[int, FCurve]]] = {}
        self._sampled: dict[FCurve, Array] = {}

    def channels(self, target: Target, names: Iterable[str]) -> dict[str, Array]:
        """`(n, size)` for each keyed channel, and `(1, size)` for the others."""
        holder, curves = target.holder, self._curves_of(target)
        values = {}
        for name in names:
            values[name] = np.array([getattr(holder, name)[:]])
            if keyed := curves.get(target.path(name)):
                values[name] = values[name].repeat(len(self._times), axis=0)
                for index, curve in keyed.items():
                    if index < values[name].shape[1]:
                        values[name][:, index] = self._sample(curve)
        return values

    def _curves_of(self, target: Target) -> dict[str, dict[int, FCurve]]:
        source = slot_played_by(target.owner.animation_data)
        if source is None or not source.curves():
            return {}
        key = source.action, slot_handle(source.action_slot)
        if key not in self._curves:
            if self._in_bulk and source.action not in self._copies:
                self._copies[source.action] = self._journal.created(source.action.copy())
            copy = slot_in(self._copies[source.action], key[1]) if self._in_bulk else source
            by_path = self._curves[key] = {}
            for curve in copy.curves():
                if not (curve.mute or curve.is_empty):
                    by_path.setdefault(curve.data_path, {})[curve.array_index] = curve
        return self._curves[key]

    def _sample(self, curve: FCurve) -> Array:
        if curve not in self._sampled:
            values = self._sampled[curve] = np.empty(len(self._times))
            values[~self._whole if self._in_bulk else slice(None)] = self._between.values(curve)
            if self._in_bulk and not curve.keyframe_points:
                values[self._whole] = [curve.evaluate(t) for t in self._times[self._whole].tolist()]
            elif self._in_bulk:
                curve.convert_to_samples(*self._span)
                points = np.empty(2 * len(curve.sampled_points), np.float32)
                curve.sampled_points.foreach_get("co", points)
                values[self._whole] = points[1::2][self._rows]
        return self._sampled[curve]


def basis_channels(target: Target) -> list[str]:
    names = ["location", rotation_channel(target.holder.rotation_mode), "scale"]
    return names if target.bone else [*names, *NEUTRAL_DELTAS]


def basis_from(target: Target, values: dict[str, Array], count: int) -> Array:
    """`matrix_basis` `(count, 4, 4)`, as Blender builds it from the channels."""
    mode, location, scale = target.holder.rotation_mode, values["location"], values["scale"]
    rotation = quaternions_of(values[rotation_channel(mode)], mode)
    if not target.bone:
        location, scale = location + values["delta_location"], scale * values["delta_scale"]
        name = f"delta_{rotation_channel(mode)}"
        if name in values and (values[name] != NEUTRAL_DELTAS[name]).any():
            rotation = multiply(quaternions_of(values[name], mode), rotation)
    elif target.node.use_connect:
        location = np.zeros_like(location)
    linear = matrix_from_quaternion(rotation) * scale[:, None, :]
    return affine(np.broadcast_to(linear, (count, 3, 3)), location)


def quaternions_of(values: Array, mode: str) -> Array:
    """From the values of the rotation channel of any mode."""
    if mode == "AXIS_ANGLE":
        return quaternion_from_turn(unit(values[:, 1:]) * values[:, :1])
    if mode == QUATERNION:
        # Blender reads a zero quaternion as a half turn about X.
        return np.where(length(values)[:, None] == 0, (0.0, 1.0, 0.0, 0.0), values)
    return decode_rotations(values, mode)
