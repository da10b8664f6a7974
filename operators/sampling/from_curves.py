"""Sampling without changing frames, for what only keys and parents move.

A frame change evaluates the whole scene, and costs more per object the larger that is.
Here the curves are sampled by themselves, and the core multiplies the matrices together.
The caller compares the result with Blender's own on a few frames before it relies on it.
"""

from collections.abc import Mapping, Sequence

import bpy
import numpy as np
from bpy.types import Action, FCurve

from ...core.arrays import Array, affine, length, unit
from ...core.matrix.quaternion import matrix_from_quaternion, multiply, quaternion_from_turn
from ...core.motion.channels import QUATERNION, decode_rotations
from ..clips.slots import ClipSlot, is_layered, slot_in, slot_played_by
from ..rig.stretch_rig import rig_constraints
from ..scene.journal import Journal
from ..scene.parenting import Parenting
from ..scene.targets import CHANNELS, NEUTRAL_DELTAS, Target, by_owner, rotation_channel, split_path
from ..timing.between_frames import BetweenFrames
from ..timing.influences import Influences, live_drivers, may_move, moves_any, playing_slots
from ..timing.key_table import KeyTables, ReadCurve, straight_samples

_CHANNELS = {*CHANNELS, *NEUTRAL_DELTAS}


def only_keys_move(nodes: Sequence[Target], tables: KeyTables) -> bool:
    handlers = bpy.app.handlers
    if handlers.frame_change_pre or handlers.frame_change_post:
        return False
    influences = Influences()
    for owner, own in by_owner(nodes).items():
        moves, bones = moves_any(own), {target.bone for target in own}
        if is_layered(owner, moves) or (owner.pose and getattr(owner.data, "animation_data", None)):
            return False
        others = [curve.data_path for curve in live_drivers(owner)]
        for slot, _ in playing_slots(owner):
            curves = tables.of(slot).curves
            others += [c.path for c in curves if not (c.is_muted or _is_plain(c))]
        if any(split_path(path)[0] in bones and may_move(path) for path in others):
            return False
    return not any(
        influences.is_constrained(node)
        or rig_constraints(node)
        or node.helper_parents
        or (not node.bone and Parenting.of(node.owner).follows_geometry)
        for node in nodes
    )


def _is_plain(curve: ReadCurve) -> bool:
    # Whether a muted group plays depends on the version, and on where the action is.
    has_samples = len(curve.co) > curve.count
    return curve.channel in _CHANNELS and not (has_samples or curve.is_in_muted_group)


class CurveReader:
    """Channel values over time, from each owner's active action."""

    def __init__(self, journal: Journal, times: Array, tables: KeyTables) -> None:
        """`convert_to_samples` destroys a curve's keys, so this reads copies, kept in `journal`."""
        self._journal, self._times, self._tables = journal, times, tables
        self._whole = times % 1 == 0
        first, last = (int(np.floor(end)) for end in times[[0, -1]])
        self._span = first, last + 1
        self._rows = (times[self._whole] - first).astype(np.intp)
        self._in_bulk = len(self._rows) > max(8, (last - first) / 8)
        self._between = BetweenFrames(times[~self._whole] if self._in_bulk else times)
        self._copies: dict[Action, Action] = {}
        self._copied_curves: dict[ReadCurve, FCurve] = {}
        self._sampled: dict[ReadCurve, Array] = {}

    def channels(self, targets: Sequence[Target], name: str) -> Array:
        """`(targets, n, size)`, for targets of one owner."""
        source = slot_played_by(targets[0].owner.animation_data)
        by_path = self._tables.of(source).by_path
        present = np.array([getattr(target.holder, name)[:] for target in targets])
        moving = []
        for row, target in enumerate(targets):
            for curve in by_path.get(target.path(name), ()):
                if curve.is_muted or curve.index >= present.shape[1]:
                    continue
                if curve.level is not None:
                    present[row, curve.index] = curve.level
                elif not curve.curve.is_empty:
                    moving.append((row, curve))
        values = present[:, None].repeat(len(self._times), axis=1)
        if source and moving:
            self._sample(source, [curve for _, curve in moving if curve not in self._sampled])
        for row, curve in moving:
            values[row, :, curve.index] = self._sampled[curve]
        return values

    def _sample(self, source: ClipSlot, curves: list[ReadCurve]) -> None:
        self._sampled |= straight_samples([c for c in curves if c.is_straight], self._times)
        for curve in (curve for curve in curves if not curve.is_straight):
            values = self._sampled[curve] = np.empty(len(self._times))
            singly = ~self._whole if self._in_bulk else slice(None)
            values[singly] = self._between.values(curve.curve)
            if self._in_bulk and not curve.count:
                values[self._whole] = list(map(curve.curve.evaluate, self._times[self._whole]))
            elif self._in_bulk:
                copy = self._copy_of(source, curve)
                copy.convert_to_samples(*self._span)
                points = np.empty(2 * len(copy.sampled_points), np.float32)
                copy.sampled_points.foreach_get("co", points)
                values[self._whole] = points[1::2][self._rows]

    def _copy_of(self, source: ClipSlot, curve: ReadCurve) -> FCurve:
        if source.action not in self._copies:
            self._copies[source.action] = self._journal.created(source.action.copy())
        if curve not in self._copied_curves:
            copies = slot_in(self._copies[source.action], source.handle).curves()
            self._copied_curves.update(zip(self._tables.of(source).curves, copies, strict=True))
        return self._copied_curves[curve]


def basis_channels(target: Target) -> list[str]:
    names = ["location", rotation_channel(target.holder.rotation_mode), "scale"]
    return names if target.bone else [*names, *NEUTRAL_DELTAS]


def bases_from(targets: Sequence[Target], values: Mapping[str, Array]) -> Array:
    """`matrix_basis` `(targets, n, 4, 4)`, as Blender builds it from the channels.

    The targets have one rotation mode, and are all bones or all objects.
    """
    mode, shape = targets[0].holder.rotation_mode, values["location"].shape[:2]
    flat = {name: own.reshape(-1, own.shape[-1]) for name, own in values.items()}
    location, scale = flat["location"], flat["scale"]
    rotation = quaternions_of(flat[rotation_channel(mode)], mode)
    if targets[0].bone:
        connected = np.repeat([target.node.use_connect for target in targets], shape[1])
        location = np.where(connected[:, None], 0.0, location)
    else:
        location, scale = location + flat["delta_location"], scale * flat["delta_scale"]
        name = f"delta_{rotation_channel(mode)}"
        if name in flat and (flat[name] != NEUTRAL_DELTAS[name]).any():
            rotation = multiply(quaternions_of(flat[name], mode), rotation)
    linear = matrix_from_quaternion(rotation) * scale[:, None, :]
    return affine(linear, location).reshape(*shape, 4, 4)


def quaternions_of(values: Array, mode: str) -> Array:
    """From the values of the rotation channel of any mode."""
    if mode == "AXIS_ANGLE":
        return quaternion_from_turn(unit(values[:, 1:]) * values[:, :1])
    if mode == QUATERNION:
        # Blender reads a zero quaternion as a half turn about X.
        return np.where(length(values)[:, None] == 0, (0.0, 1.0, 0.0, 0.0), values)
    return decode_rotations(values, mode)
