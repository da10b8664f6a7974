"""Reading the curves of one mesh's shape keys, and what they do to its vertices."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from bpy.types import FCurve, Key, Mesh, Object, ShapeKey

from ...core.arrays import Array
from ...core.motion.keys import Keys, follow_samples, without_overshoot
from ..clips.clip import animated_data
from ..clips.nla import animation_of
from ..clips.slots import ClipSlot
from ..scene.curves import CONSTANT, is_locked, read_keys
from ..timing.schedule import MOST_FRAMES

_JUST_BEFORE = 0.005


def refittable_curves(keys: Key, slot: ClipSlot) -> dict[ShapeKey, FCurve]:
    """Those whose keys alone give a shape's weight, and whose weight nothing else reads."""
    blocks = {block.path_from_id("value"): block for block in keys.key_blocks}
    read = [
        target.data_path
        for data in animated_data()
        for curve in getattr(animation_of(data), "drivers", ())
        for variable in curve.driver.variables
        for target in variable.targets
    ]
    return {
        blocks[curve.data_path]: curve
        for curve in (slot.curves() if keys.use_relative else ())
        if curve.data_path in blocks
        and len(curve.keyframe_points) > 1
        and curve.range()[1] - curve.range()[0] < MOST_FRAMES
        and not (is_locked(curve) or curve.mute or curve.modifiers)
        and curve.extrapolation == "CONSTANT"
        and not any(path.endswith(curve.data_path) for path in read)
    }


def sampled(curves: Sequence[FCurve], whole_frames: bool) -> list[Keys]:
    """With a key on every frame, and wherever any of the curves has one."""
    raws = [read_keys(curve, ("co", "interpolation")) for curve in curves]
    keyed = np.unique(np.concatenate([raw["co"][:, 0] for raw in raws]).astype(np.float64))
    if whole_frames:
        times = np.arange(np.floor(keyed[0]), np.ceil(keyed[-1]) + 1)
    else:
        times = np.union1d(np.arange(np.ceil(keyed[0]), keyed[-1]), keyed)
        times = times[np.diff(times, prepend=-np.inf) > 2 * _JUST_BEFORE]
    dense = []
    for curve, raw in zip(curves, raws, strict=True):
        values = np.array([[curve.evaluate(time)] for time in times.tolist()])
        keys = without_overshoot(follow_samples(times, values))
        jumps = raw["co"][1:, 0][raw["interpolation"][:-1] == CONSTANT]
        held = (np.isin(times[1:], jumps) & (np.diff(values[:, 0]) != 0))[:, None]
        dense.append(Keys(times, values, keys.leaving, keys.arriving, held if held.any() else None))
    return dense


def offsets_of(mesh: Object, blocks: Sequence[ShapeKey]) -> Array:
    """`(shapes, vertices, 3)`, in the mesh's own space."""
    count = len(cast(Mesh, mesh.data).vertices)
    places: dict[ShapeKey, Array] = {}
    for block in {*blocks, *(block.relative_key for block in blocks)}:
        flat = np.empty(3 * count, np.float32)
        block.data.foreach_get("co", flat)
        places[block] = flat.reshape(count, 3)
    offsets = np.array([places[block] - places[block.relative_key] for block in blocks])
    for row, block in enumerate(blocks):
        if group := mesh.vertex_groups.get(block.vertex_group):
            offsets[row] *= _weights(cast(Mesh, mesh.data), group.index)[:, None]
    return offsets


def _weights(mesh: Mesh, group: int) -> Array:
    return np.array([sum(g.weight for g in v.groups if g.group == group) for v in mesh.vertices])
