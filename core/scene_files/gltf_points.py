"""The points of a glTF file whose movement counts, in the space of the node that moves them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Array, axis_lengths, blocks, length, transposed
from .gltf import Gltf
from .gltf_clips import NO_CLIP, own_value, play_worlds

_CORNERS = np.array(list(product((0, 1), repeat=3)))
_ORIGIN = np.zeros((1, 3))
_CUBE = np.vstack([_ORIGIN, 2 * _CORNERS - 1])
_STAND_IN_SHARE = 0.05
_HIDDEN_BELOW = 0.02
_SAMPLES_PER_PASS = 8000


class GltfPoints:
    """A box around what each node carries or deforms, and its own origin.

    A skinned vertex is a weighted mean of where its joints take it, so it moves no further than
    a corner of one of their boxes.
    """

    def __init__(self, gltf: Gltf) -> None:
        clouds: dict[int, list[Array]] = defaultdict(list)
        for index, node in enumerate(gltf.nodes):
            skin = gltf.json["skins"][node["skin"]] if "skin" in node else None
            for own in gltf.json["meshes"][node["mesh"]]["primitives"] if "mesh" in node else ():
                for carrier, cloud in _clouds(gltf, index, own, skin):
                    clouds[carrier].append(cloud)
        joints = {joint for skin in gltf.json.get("skins", ()) for joint in skin["joints"]}
        has_skins = any("skin" in node for node in gltf.nodes)
        places = [world[0, :3, 3] for world in play_worlds(gltf, NO_CLIP).values()]
        size = float(length(np.ptp(places or _ORIGIN, axis=0))) or 1.0

        self._points = dict.fromkeys(range(len(gltf.nodes)), _ORIGIN)
        self._stand_ins: dict[int, float] = {}
        """The nodes that show nothing, each with half the width of its box in the world."""
        for index, node in enumerate(gltf.nodes):
            if index in clouds:
                ends = np.vstack(clouds[index])
                box = np.where(_CORNERS, ends.max(axis=0), ends.min(axis=0))
                self._points[index] = np.vstack([_ORIGIN, box])
            elif index in joints and not has_skins:
                # With no skin to go by, a bone reaches about as far as it is from the next.
                reach = max(
                    float(length(own_value(gltf.nodes[n], "translation")))
                    for n in (index, *node.get("children", ()))
                )
                self._points[index] = _CUBE * 0.15 * reach
            elif "mesh" not in node and (not node.get("children") or "camera" in node):
                self._stand_ins[index] = _STAND_IN_SHARE * size * (0.2 if index in joints else 1)

    def within(self, *clips: Mapping[int, Array]) -> dict[int, Array]:
        """Given each clip's world matrices. A stand-in is as large as any of them has it."""
        points = dict(self._points)
        for index, half in self._stand_ins.items():
            scales = [axis_lengths(own[index]).max() for own in clips if index in own]
            # A clip that hides the node by scaling it to nothing has no say.
            hidden = _HIDDEN_BELOW * max(scales, default=0.0)
            if shown := [scale for scale in scales if scale > hidden]:
                points[index] = _CUBE * half / min(shown)
        return points


def largest_gap(
    first: Mapping[int, Array], second: Mapping[int, Array], points: Mapping[int, Array]
) -> float:
    """How far apart two sets of world matrices `(n, 4, 4)` ever put a point of a node."""
    nodes, worst = list(first), 0.0
    for block in blocks(len(nodes), _SAMPLES_PER_PASS // len(first[nodes[0]]) + 1):
        gaps = np.array([first[node][:, :3] - second[node][:, :3] for node in nodes[block]])
        boxes = np.ones((len(gaps), len(_CUBE), 4))
        for box, node in zip(boxes, nodes[block], strict=True):
            box[:, :3] = points[node]
        moved = (gaps.reshape(len(gaps), -1, 4) @ transposed(boxes)).reshape(-1, 3, len(_CUBE))
        worst = max(worst, float(length(transposed(moved)).max()))
    return worst


def largest_scale(gltf: Gltf, node: int, worlds: Mapping[int, Array]) -> float:
    """Of a node's mesh. If that is skinned, its joints scale it and the node has no say."""
    if "skin" not in gltf.nodes[node]:
        return float(axis_lengths(worlds[node]).max())
    skin = gltf.json["skins"][gltf.nodes[node]["skin"]]
    stored = gltf.array(skin["inverseBindMatrices"])
    binds = np.eye(4)[None] if stored is None else stored.reshape(-1, 4, 4).swapaxes(1, 2)
    pairs = zip(skin["joints"], binds, strict=False)
    return max(float(axis_lengths(worlds[joint] @ bind).max()) for joint, bind in pairs)


def morph_offsets(gltf: Gltf, mesh: int) -> Array:
    """`(targets, vertices, 3)`: how each morph target moves each vertex."""

    def offsets(accessor: int) -> Array:
        # Morph targets are never compressed, so one that has no values moves nothing.
        values = gltf.array(accessor)
        return (
            np.zeros((gltf.json["accessors"][accessor]["count"], 3)) if values is None else values
        )

    primitives = gltf.json["meshes"][mesh]["primitives"]
    return np.hstack([[offsets(t["POSITION"]) for t in own["targets"]] for own in primitives])


def _morph_extents(gltf: Gltf, primitive: Mapping[str, Any]) -> Array:
    ends = [gltf.json["accessors"][target["POSITION"]] for target in primitive.get("targets", ())]
    return np.array([np.abs([own["min"], own["max"]]).max(axis=0) for own in ends]).reshape(-1, 3)


def _clouds(
    gltf: Gltf, node: int, primitive: Mapping[str, Any], skin: Mapping[str, Any] | None
) -> Iterator[tuple[int, Array]]:
    """The lowest and highest coordinates of the vertices that each node moves."""
    attributes, morphing = primitive["attributes"], _morph_extents(gltf, primitive).sum(axis=0)
    accessor = gltf.json["accessors"][attributes["POSITION"]]
    box = np.where(_CORNERS, accessor["max"] + morphing, accessor["min"] - morphing)
    if skin is None:
        yield node, box
        return
    vertices, binds = gltf.array(attributes["POSITION"]), gltf.array(skin["inverseBindMatrices"])
    names = [name for name in attributes if name.startswith("JOINTS_")]
    sets = [(gltf.array(attributes[n]), gltf.array(attributes[f"WEIGHTS_{n[7:]}"])) for n in names]
    for number, joint in enumerate(skin["joints"]):
        cloud = box  # Where the vertices are compressed, all of them count.
        if vertices is not None:
            used = [
                ((own == number) & (weights > 0)).any(axis=1)
                for own, weights in sets
                if weights is not None
            ]
            cloud = vertices[np.any(used, axis=0)] if used else box
        if len(cloud) and binds is not None:
            bind = binds[number].reshape(4, 4).T
            local = cloud @ bind[:3, :3].T + bind[:3, 3]
            margin = np.abs(bind[:3, :3]) @ morphing
            yield joint, np.array([local.min(axis=0) - margin, local.max(axis=0) + margin])
