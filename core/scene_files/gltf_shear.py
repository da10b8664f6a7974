"""From matrices to glTF nodes, which hold no shear.

A sheared node gets two parents. The upper has its location and rotation, the lower turns to the
axes of its stretch and scales along them, and the node itself turns back.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, determinant
from ..matrix.diagnosis import collapsed_axes, needs_helper_parents
from ..matrix.quaternion import matrix_from_quaternion
from ..motion.channels import Form, Group, channel_values
from ..motion.inheritance import Frame
from ..motion.track import Source, Track, decompose_tracks
from .gltf import Gltf
from .gltf_clips import own_matrices, own_value

Parts = list[dict[str, Array]]
"""The values of each path, for a node alone or for its two helpers and then itself."""

HELPER_SUFFIXES = (".place", ".stretch")


@dataclass(frozen=True)
class NodeMotion:
    track: Track
    """Within the node's parent."""
    sheared: bool


def local_motions(
    gltf: Gltf, worlds: Mapping[int, Array], nodes: Collection[int]
) -> dict[int, NodeMotion]:
    """How the `nodes` move within their parents, for all to have these world matrices.

    A parent that is not in `worlds` stays as the file has it.
    """
    if not nodes:
        return {}
    count = len(next(iter(worlds.values())))
    placed: dict[int | None, Array] = {None: np.tile(np.eye(4), (count, 1, 1))}
    parents = gltf.parents(nodes)
    as_written = dict(zip(parents, own_matrices(gltf, list(parents)), strict=True))
    for index, parent in parents.items():
        placed[index] = worlds[index] if index in worlds else placed[parent] @ as_written[index]
    moved = [index for index in parents if index in nodes]
    above = np.array([placed[parents[index]] for index in moved])
    own = np.array([as_written[index] for index in moved])
    local = _solved(above, np.array([worlds[index] for index in moved]), own)
    any_shear = needs_helper_parents(local.reshape(-1, 4, 4), above.reshape(-1, 4, 4))
    turns = matrix_from_quaternion([own_value(gltf.nodes[index], "rotation") for index in moved])
    sources, sheared = {}, {}
    for row, index in enumerate(moved):
        sheared[index] = any_shear and needs_helper_parents(local[row], above[row])
        # A mirror stays on the axes that the node has it on, so that clips agree with it.
        scale = own_value(gltf.nodes[index], "scale")
        mirrored = scale.min() < 0 and (scale.prod() * determinant(local[row]) >= 0).all()
        signs = np.tile(scale, (count, 1)) if mirrored else None
        sources[index] = Source(np.arange(float(count)), local[row], signs, turns[row])
    tracks = decompose_tracks(list(sources.values()))
    return {i: NodeMotion(track, sheared[i]) for i, track in zip(sources, tracks, strict=True)}


def _solved(above: Array, worlds: Array, own: Array) -> Array:
    """Local matrices `(nodes, n, 4, 4)`. Each is its node's `own` where that fits."""
    resting = own[:, None].repeat(worlds.shape[1], axis=1)
    together = Frame(above.reshape(-1, 4, 4))
    local = together.solve(worlds.reshape(-1, 4, 4), resting.reshape(-1, 4, 4))
    local = local.reshape(worlds.shape)
    # Under a flat parent a sample is completed from another, which must be the same node's.
    flat = collapsed_axes(above).any(axis=1)
    for row in np.flatnonzero(flat):
        local[row] = Frame(above[row]).solve(worlds[row], resting[row])
    return local


def add_helpers(gltf: Gltf, sheared: Collection[int]) -> dict[int, list[int]]:
    """Put two parents above each node. Return, for each, those two and then the node."""
    nodes = gltf.nodes
    chains: dict[int, list[int]] = {}
    for index in sheared:
        chains[index] = [len(nodes) + 2 * len(chains), len(nodes) + 2 * len(chains) + 1, index]
    siblings = [node.get("children", []) for node in nodes]
    for members in siblings + [scene.get("nodes", []) for scene in gltf.json["scenes"]]:
        members[:] = [chains[member][0] if member in chains else member for member in members]
    for index, chain in chains.items():
        node = nodes[index]
        place, stretch = (
            {"name": node.get("name", "Node") + suffix, "children": [child]}
            for suffix, child in zip(HELPER_SUFFIXES, chain[1:], strict=True)
        )
        for path, helper in (("translation", place), ("rotation", place), ("scale", stretch)):
            if path in node:
                helper[path] = node.pop(path)
        nodes += [place, stretch]
    return chains


def parts_of(track: Track, with_helpers: bool) -> Parts:
    values = channel_values(track, Form.FACTORED if with_helpers else Form.PLAIN)
    place = {"translation": values[Group.LOCATION], "rotation": values[Group.ROTATION]}
    if not with_helpers:
        return [place | {"scale": values[Group.SCALE]}]
    stretch = {"rotation": values[Group.OUTER_AXES], "scale": values[Group.SCALE]}
    return [place, stretch, {"rotation": values[Group.INNER_AXES]}]
