"""From world matrices to glTF nodes, which hold no shear.

A sheared node gets two parents. The upper has its location and rotation, the lower turns to the
axes of its stretch and scales along them, and the node itself turns back.
"""

from collections.abc import Container, Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Array, determinant
from ..matrix.quaternion import matrix_from_quaternion
from ..motion.channels import Form, Group, Layout, channel_values, compose
from ..motion.inheritance import Frame
from ..motion.track import Source, Track, decompose_tracks
from .gltf import Gltf
from .gltf_clips import PATHS, GltfClip, NodeKeys, own_value, set_own_value

Parts = list[dict[str, Array]]
"""The values of each path, for a node alone or for its two helpers and then itself."""


def local_tracks(
    gltf: Gltf, worlds: Mapping[int, Array], nodes: Container[int]
) -> dict[int, Track]:
    """How the `nodes` move within their parents, for all to have these world matrices.

    A node that is not in `worlds` stays as the file has it.
    """
    count = len(next(iter(worlds.values()), ()))
    placed: dict[int | None, Array] = {None: np.tile(np.eye(4), (count, 1, 1))}
    sources = {}
    for index, parent in gltf.parents().items():
        own = {group: own_value(gltf.nodes[index], path)[None] for path, group in PATHS.items()}
        local = compose(own, Layout())[0].repeat(count, axis=0)
        placed[index] = worlds[index] if index in worlds else placed[parent] @ local
        if index in worlds and index in nodes:
            solved = Frame(placed[parent]).solve(worlds[index], local)
            turn = matrix_from_quaternion(own[Group.ROTATION][0])
            scale = own[Group.SCALE].repeat(count, axis=0)
            signs = (
                scale
                if (scale.prod(axis=1) * determinant(solved) >= 0).all() and scale.min() < 0
                else None
            )
            sources[index] = Source(np.arange(float(count)), solved, signs, turn)
    return (
        dict(zip(sources, decompose_tracks(list(sources.values())), strict=True)) if sources else {}
    )


def add_helpers(gltf: Gltf, index: int, rest: Track | None) -> list[int]:
    """Put two parents above a node, and return them and the node. `rest` is its true own value."""
    nodes, node = gltf.nodes, gltf.nodes[index]
    place, stretch = len(nodes), len(nodes) + 1
    lists = [own.get("children", []) for own in nodes] + [
        s.get("nodes", []) for s in gltf.json["scenes"]
    ]
    for members in lists:
        members[:] = [place if member == index else member for member in members]
    name = node.get("name", "Node")
    nodes.append({"name": f"{name}.place", "children": [stretch]})
    nodes.append({"name": f"{name}.stretch", "children": [index]})
    chain = [place, stretch, index]
    for path, helper in (("translation", place), ("rotation", place), ("scale", stretch)):
        if path in node:
            nodes[helper][path] = node.pop(path)
    for member, values in zip(chain, parts_of(rest, True), strict=True) if rest else ():
        for path, value in values.items():
            set_own_value(nodes[member], path, value[0])
    return chain


def parts_of(track: Track, with_helpers: bool) -> Parts:
    values = channel_values(track, Form.FACTORED if with_helpers else Form.PLAIN)
    place = {"translation": values[Group.LOCATION], "rotation": values[Group.ROTATION]}
    if not with_helpers:
        return [place | {"scale": values[Group.SCALE]}]
    stretch = {"rotation": values[Group.OUTER_AXES], "scale": values[Group.SCALE]}
    return [place, stretch, {"rotation": values[Group.INNER_AXES]}]


def moved_to_helpers(clip: GltfClip, chains: Mapping[int, list[int]]) -> GltfClip:
    """A clip that knows nothing of the helpers, made to play on them as it did without."""

    def home(node: int, path: str) -> int:
        return chains[node][path == "scale"] if node in chains and path in PATHS else node

    channels = {(home(*at), at[1]): keys for at, keys in clip.channels.items()}
    untouched = [
        (
            target | {"node": home(target["node"], target["path"])} if "node" in target else target,
            sampler,
        )
        for target, sampler in clip.untouched
    ]
    for node in chains.keys() & {node for node, path in clip.channels if path in PATHS}:
        unturned = NodeKeys(clip.times[:1], np.array([[1.0, 0, 0, 0]]))
        channels[chains[node][1], "rotation"] = channels[node, "rotation"] = unturned
    return replace(clip, channels=channels, untouched=untouched)
