"""The animations of a glTF file: reading, playing and writing their keys."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, affine, blocks, unit
from ..curve_fit.straight import play_straight
from ..matrix.quaternion import blend, matrix_from_quaternion
from ..motion.channels import Group, Layout, compose
from .gltf import Gltf, UnreadableGltf

PATHS = {"translation": Group.LOCATION, "rotation": Group.ROTATION, "scale": Group.SCALE}
_DEFAULTS = {"translation": [0, 0, 0], "rotation": [0, 0, 0, 1], "scale": [1, 1, 1]}
_NODE_POINTER = re.compile(r"/nodes/\d+/(translation|rotation|scale)")
_SHORT_ONE = 32767
_ROUNDING = 1e-6
_SAMPLES_PER_PASS = 8000
# glTF lists a quaternion's w last.
FROM_FILE, TO_FILE = [3, 0, 1, 2], [1, 2, 3, 0]

NodePath = tuple[int, str]
"""A node, and "translation", "rotation", "scale" or "weights"."""


@dataclass(frozen=True)
class NodeKeys:
    times: Array
    """In seconds."""
    values: Array
    short: bool = False
    """Whether to store a rotation as 16-bit integers."""
    stepped: bool = False
    """Whether each key holds until the next."""

    def play(self, times: Array, path: str) -> Array:
        values = shortened(self.values) if self.short else self.values
        if self.stepped:
            times = self.times[np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)]
        return play_straight(self.times, values, times, path == "rotation")


@dataclass(frozen=True)
class GltfClip:
    name: str
    times: Array
    """Those of the frames, at which the keys must be right."""
    channels: Mapping[NodePath, NodeKeys]
    untouched: Sequence[tuple[dict[str, Any], dict[str, Any]]] = ()
    """The targets and samplers of other channels, as the file has them."""


NO_CLIP = GltfClip("", np.zeros(1), {})


def shortened(quaternions: Array) -> Array:
    return np.round(quaternions * _SHORT_ONE) / _SHORT_ONE


def own_value(node: Mapping[str, Any], path: str) -> Array:
    """What a node holds while no clip plays."""
    value = np.array(node.get(path, _DEFAULTS[path]), np.float64)
    return value[FROM_FILE] if path == "rotation" else value


def own_matrix(node: Mapping[str, Any]) -> Array:
    values = {group: own_value(node, path)[None] for path, group in PATHS.items()}
    return compose(values, Layout())[0][0]


def set_own_value(node: dict[str, Any], path: str, value: Array) -> None:
    node[path] = (value[TO_FILE] if path == "rotation" else value).tolist()
    if node[path] == _DEFAULTS[path]:
        del node[path]


def played_values(gltf: Gltf, clip: GltfClip, nodes: Sequence[int]) -> dict[Group, Array]:
    """`(nodes, frames, 3 or 4)` for each of translation, rotation and scale."""
    played = {}
    for path, group in PATHS.items():
        channels = [
            clip.channels.get((node, path))
            or NodeKeys(clip.times[:1], own_value(gltf.nodes[node], path)[None])
            for node in nodes
        ]
        played[group] = _play_together(channels, clip.times, path == "rotation")
    return played


def _play_together(channels: Sequence[NodeKeys], times: Array, turning: bool) -> Array:
    """As `NodeKeys.play`, for many channels in one pass."""
    values = np.concatenate([shortened(k.values) if k.short else k.values for k in channels])
    values = unit(values) if turning else values
    # Where each time is among a channel's keys: 2.5 is half-way from its third to its fourth.
    places = np.array([np.interp(times, k.times, np.arange(len(k.times))) for k in channels])
    before = places.astype(np.intp)
    fractions = (places - before) * np.array([[not keys.stepped] for keys in channels])
    before += np.cumsum([0, *(len(keys.times) for keys in channels[:-1])])[:, None]
    played, between = values[before], fractions > 0
    start, end, fraction = played[between], values[before[between] + 1], fractions[between]
    played[between] = (
        blend(start, end, fraction) if turning else start + fraction[:, None] * (end - start)
    )
    return played


def own_matrices(gltf: Gltf, nodes: Sequence[int]) -> Array:
    """`(nodes, 4, 4)`: within their parents, while no clip plays."""
    return _matrices(played_values(gltf, NO_CLIP, nodes))[:, 0]


def play_worlds(
    gltf: Gltf, clip: GltfClip, nodes: Collection[int] | None = None
) -> dict[int, Array]:
    """World matrices `(n, 4, 4)` as a player has them: of all nodes, or these and all above."""
    parents = gltf.parents(nodes)
    ordered, worlds = list(parents), dict[int, Array]()
    for block in blocks(len(ordered), _SAMPLES_PER_PASS // len(clip.times) + 1):
        matrices = _matrices(played_values(gltf, clip, ordered[block]))
        for index, local in zip(ordered[block], matrices, strict=True):
            worlds[index] = local if (parent := parents[index]) is None else worlds[parent] @ local
    return worlds


def _matrices(values: Mapping[Group, Array]) -> Array:
    linear = matrix_from_quaternion(values[Group.ROTATION]) * values[Group.SCALE][..., None, :]
    return affine(linear, values[Group.LOCATION])


def read_clip(gltf: Gltf, animation: Mapping[str, Any]) -> tuple[GltfClip, bool]:
    """The clip, and whether its `channels` hold all that moves nodes.

    Splines, and channels that an extension points to, are not read.
    """
    channels, untouched, complete, all_times = {}, [], True, []
    for channel in animation["channels"]:
        target, sampler = channel["target"], animation["samplers"][channel["sampler"]]
        times, values = (gltf.array(sampler[name]) for name in ("input", "output"))
        if times is None or values is None:
            raise UnreadableGltf("its keys are compressed")
        all_times.append(times[:, 0])
        kind = sampler.get("interpolation", "LINEAR")
        path = target["path"]
        if (path in PATHS or path == "weights") and kind != "CUBICSPLINE":
            values = values[:, FROM_FILE] if path == "rotation" else values.reshape(len(times), -1)
            channels[target["node"], path] = NodeKeys(times[:, 0], values, stepped=kind == "STEP")
        else:
            untouched.append((target, sampler))
            pointer = (
                target.get("extensions", {}).get("KHR_animation_pointer", {}).get("pointer", "")
            )
            complete &= path not in PATHS and not _NODE_POINTER.fullmatch(pointer)
    return GltfClip(
        animation.get("name", ""), np.unique(np.concatenate(all_times)), channels, untouched
    ), complete


def animation_of_clip(gltf: Gltf, clip: GltfClip) -> dict[str, Any]:
    """The clip's JSON. Its arrays are added to the file."""
    pairs = list(clip.untouched)
    for (node, path), keys in clip.channels.items():
        values = keys.values[:, TO_FILE] if path == "rotation" else keys.values
        stored = np.round(values * _SHORT_ONE).astype("<i2") if keys.short else values.astype("<f4")
        shape = "SCALAR" if path == "weights" else f"VEC{values.shape[1]}"
        times = gltf.add_array(keys.times.astype("<f4"), "SCALAR", with_range=True)
        sampler: dict[str, Any] = {"input": times, "output": gltf.add_array(stored, shape)}
        if keys.stepped:
            sampler["interpolation"] = "STEP"
        pairs.append(({"node": node, "path": path}, sampler))
    return {
        "name": clip.name,
        "channels": [
            {"sampler": index, "target": target} for index, (target, _) in enumerate(pairs)
        ],
        "samplers": [dict(sampler) for _, sampler in pairs],
    }


def is_idle(gltf: Gltf, at: NodePath, keys: NodeKeys) -> bool:
    """Whether a channel only holds the node's own value, to within rounding."""
    node, path = at
    if path == "weights":
        weights = gltf.json["meshes"][gltf.nodes[node]["mesh"]].get("weights", 0.0)
        return bool(np.abs(keys.values - weights).max() <= _ROUNDING)
    own = own_value(gltf.nodes[node], path)
    gap = np.abs(keys.values - own).max()
    gap = min(gap, np.abs(keys.values + own).max()) if path == "rotation" else gap
    return bool(gap <= _ROUNDING * np.abs(own).max())
