"""The vertices of a glTF file's skinned meshes, as a player deforms them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from .gltf import Gltf, UnreadableGltf

_MOST_VERTICES = 2000


class GltfSkin:
    """Some vertices of one node's mesh, evenly spread over its list."""

    def __init__(self, gltf: Gltf, index: int) -> None:
        self._gltf, node = gltf, gltf.nodes[index]
        self._primitives = gltf.json["meshes"][node["mesh"]]["primitives"]
        skin = gltf.json["skins"][node["skin"]]
        self.joints: list[int] = skin["joints"]
        self._binds = self._array(skin["inverseBindMatrices"]).reshape(-1, 4, 4).swapaxes(1, 2)
        attributes = [primitive["attributes"] for primitive in self._primitives]
        self._points = self._joined(attributes, "POSITION")
        self._numbers = self._joined(attributes, "JOINTS_0").astype(np.intp)
        self._weights = self._joined(attributes, "WEIGHTS_0")
        targets = zip(
            *(primitive.get("targets", ()) for primitive in self._primitives), strict=True
        )
        self._morphs = np.array([self._joined(list(target), "POSITION") for target in targets])

    def unposed(self, morphs: Array | None) -> Array:
        """`morphs` are the weights of the morph targets, if the mesh has any."""
        if morphs is None:
            return self._points
        return self._points + np.einsum("m,mpi->pi", morphs, self._morphs)

    def vertices(self, worlds: Mapping[int, Array], sample: int, morphs: Array | None) -> Array:
        points = self.unposed(morphs)
        joints = np.array([worlds[joint][sample] for joint in self.joints]) @ self._binds
        blended = np.einsum("pw,pwij->pij", self._weights, joints[self._numbers])
        return np.einsum("pij,pj->pi", blended[:, :3, :3], points) + blended[:, :3, 3]

    def _joined(self, tables: list[Mapping[str, Any]], name: str) -> Array:
        values = np.concatenate([self._array(table[name]) for table in tables])
        return values[:: len(values) // _MOST_VERTICES + 1]

    def _array(self, accessor: int) -> Array:
        if (values := self._gltf.array(accessor)) is None:
            raise UnreadableGltf("its meshes are compressed")
        return values
