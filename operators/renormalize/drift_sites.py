"""Every place where Blender can hold drift, each read and written as an array of values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from bpy.types import ChildOfConstraint, FCurve, bpy_struct
from mathutils import Matrix, Quaternion, Vector
from numpy.typing import NDArray

from ...core.arrays import Array
from ..clips.editing import ActionEditor
from ..clips.slots import ClipSlot
from ..rig.stretch_rig import STRETCH_CHANNEL, rig_constraints
from ..scene.curves import POINTS, RawKeys, read_keys
from ..scene.flips import keyed_together
from ..scene.journal import Journal
from ..scene.stored import STRETCH
from ..scene.targets import PARENT_INVERSE, Target, by_owner
from ..timing.influences import playing_curves

QUATERNIONS, SCALES, MATRICES = "QUATERNIONS", "SCALES", "MATRICES"
STRETCHES = "STRETCHES"
"""They are repaired along with the scales."""
# The columns of a flat 4x4 that hold its 3x3 corner.
_CORNER = {0, 1, 2, 4, 5, 6, 8, 9, 10}


@dataclass(frozen=True)
class Site:
    target: Target
    kind: str
    what: str
    values: Array
    """`(n, 4)` quaternions, `(n, 3)` scales, `(n, 6)` stretches or `(n, 4, 4)` matrices."""
    write: Callable[[Array], None]
    frames: Array | None = None


def drift_sites(journal: Journal, editor: ActionEditor, targets: list[Target]) -> Iterator[Site]:
    geometry = set()
    for owner, own in by_owner(targets).items():
        playing = {(curve.data_path, curve.array_index) for curve, _ in playing_curves(owner)}
        for target in own:
            for channel, kind in _channels(target):
                path, value = target.path(channel), _flat(getattr(target.holder, channel))
                needed = _CORNER if kind == MATRICES else set(range(len(value)))
                if not any((path, index) in playing for index in needed):
                    write = partial(_write_property, journal, target.holder, channel)
                    yield Site(target, kind, channel, _shaped(value[None], kind), write)
                for slot in editor.slots(owner):
                    yield from _key_site(editor, target, slot, channel, kind, value)
            if target.has_stretch and any(not rig.mute for rig in rig_constraints(target)):
                yield from _stretch_sites(journal, editor, target)
            for constraint in target.holder.constraints:
                if isinstance(constraint, ChildOfConstraint):
                    write = partial(_write_property, journal, constraint, "inverse_matrix")
                    inverse = np.array([constraint.inverse_matrix])
                    yield Site(target, MATRICES, constraint.name, inverse, write)
        data: Any = owner.data
        editable = hasattr(data, "attributes") and data.is_editable
        if Target(owner) in own and editable and data not in geometry:
            geometry.add(data)
            yield from _attribute_sites(journal, Target(owner), data)


def _stretch_sites(journal: Journal, editor: ActionEditor, target: Target) -> Iterator[Site]:
    path, value = target.path(STRETCH_CHANNEL), np.array(target.holder[STRETCH][:], np.float64)
    playing = [curve for curve, _ in playing_curves(target.owner) if curve.data_path == path]
    if any(curve.driver for curve in playing):
        return
    if not {3, 4, 5} <= {curve.array_index for curve in playing}:

        def write(values: Array) -> None:
            journal.set_property(target.holder, STRETCH, values[0].tolist())

        yield Site(target, STRETCHES, "stretch", value[None], write)
    for slot in editor.slots(target.owner):
        for site in _key_site(editor, target, slot, STRETCH_CHANNEL, STRETCHES, value):
            yield replace(site, what="stretch keys")


def _channels(target: Target) -> Iterator[tuple[str, str]]:
    for prefix in ("",) if target.bone else ("", "delta_"):
        yield f"{prefix}scale", SCALES
        if target.holder.rotation_mode == "QUATERNION":
            yield f"{prefix}rotation_quaternion", QUATERNIONS
    if not target.bone and target.owner.parent is not None:
        yield PARENT_INVERSE, MATRICES


def _flat(value: Matrix | Vector | Quaternion) -> Array:
    """A property as its curves number it, which for a matrix is by columns."""
    return np.array(value, np.float64).T.ravel()


def _shaped(rows: Array, kind: str) -> Array:
    return rows.reshape(-1, 4, 4).swapaxes(1, 2) if kind == MATRICES else rows


def _unshaped(values: Array) -> Array:
    return values.swapaxes(1, 2).reshape(-1, 16) if values.ndim == 3 else values


def _write_property(journal: Journal, holder: bpy_struct, name: str, values: Array) -> None:
    value = values[0].tolist()
    journal.set(holder, name, Matrix(value) if values.ndim == 3 else tuple(value))


def _key_site(
    editor: ActionEditor, target: Target, slot: ClipSlot, channel: str, kind: str, value: Array
) -> Iterator[Site]:
    """A quaternion or a matrix can be mended only where all its curves have a key."""
    path = target.path(channel)
    curves = {i: curve for i, curve in editor.curves(slot, path).items() if i < len(value)}
    whole = {QUATERNIONS: {0, 1, 2, 3}, MATRICES: _CORNER, SCALES: set(), STRETCHES: set()}[kind]
    if not curves or not whole <= curves.keys():
        return
    frames, rows = keyed_together(list(curves.values()), value.tolist())
    key_times = {index: read_keys(curve, ("co",))["co"][:, 0] for index, curve in curves.items()}
    for index in whole:
        shared = np.isin(frames, key_times[index])
        frames, rows = frames[shared], rows[shared]

    def write(values: Array) -> None:
        changes = _unshaped(values) - rows
        moved = {
            i: _shifted(curve, frames, changes[:, i])
            for i, curve in curves.items()
            if changes[:, i].any()
        }
        editor.set_keys(target.owner, slot, path, moved)

    # Between keys a scale is not stored anywhere, and so is not drift that could be mended.
    if kind == SCALES and not all(len(times) == len(frames) for times in key_times.values()):
        for index, curve in curves.items():
            yield _lone_scale_site(editor, target, slot, channel, index, curve)
    elif len(frames):
        yield Site(target, kind, f"{channel} keys", _shaped(rows, kind), write, frames)


def _lone_scale_site(
    editor: ActionEditor, target: Target, slot: ClipSlot, channel: str, index: int, curve: FCurve
) -> Site:
    frames, heights = read_keys(curve, ("co",))["co"].astype(np.float64).T

    def write(values: Array) -> None:
        moved = {index: _shifted(curve, frames, values[:, 0] - heights)}
        editor.set_keys(target.owner, slot, target.path(channel), moved)

    return Site(
        target, SCALES, f"{channel} keys", heights[:, None].repeat(3, axis=1), write, frames
    )


def _shifted(curve: FCurve, frames: Array, changes: Array) -> RawKeys:
    """Move the keys at these frames, each with its handles."""
    raw = read_keys(curve)
    times = raw["co"][:, 0].astype(np.float64)
    position = np.minimum(np.searchsorted(frames, times), len(frames) - 1)
    shift = np.where(frames[position] == times, changes[position], 0.0)
    for name in POINTS:
        raw[name][:, 1] = raw[name][:, 1] + shift
    # Handles that were following the noise would keep it alive between the keys.
    if np.ptp(raw["co"][:, 1]) == 0:
        raw["handle_left"][:, 1] = raw["handle_right"][:, 1] = raw["co"][:, 1]
    return raw


def _attribute_sites(journal: Journal, target: Target, data: Any) -> Iterator[Site]:
    def put(name: str, rows: NDArray[np.floating]) -> None:
        data.attributes[name].data.foreach_set("value", rows.astype(np.float32).reshape(-1))
        data.update_tag()

    def write(name: str, old: NDArray[np.float32], values: Array) -> None:
        journal.on_rollback(partial(put, name, old))
        put(name, _unshaped(values))

    for name in [a.name for a in data.attributes if a.data_type == "FLOAT4X4" and len(a.data)]:
        rows = np.empty((len(data.attributes[name].data), 16), np.float32)
        data.attributes[name].data.foreach_get("value", rows.reshape(-1))
        matrices = _shaped(rows.astype(np.float64), MATRICES)
        yield Site(target, MATRICES, f'attribute "{name}"', matrices, partial(write, name, rows))
