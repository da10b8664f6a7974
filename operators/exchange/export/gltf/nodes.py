"""The nodes of a glTF file that Blender has written, and what each stands for in the scene."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from bpy.types import ID, Object

from .....core.arrays import Array
from .....core.scene_files.gltf import Gltf
from ....scene.errors import TransformError
from ....scene.targets import Target
from ...gltf_hooks.hooks import Exported
from ...gltf_hooks.tree import TreeNode, instance_offset
from ..relations import shape_keys_of


class GltfNodes:
    def __init__(self, gltf: Gltf, exported: Exported) -> None:
        if not exported.trees or (gltf.nodes and not exported.indices):
            raise TransformError("This Blender's glTF exporter does not say what its nodes are")
        self.gltf, self.tree = gltf, exported.trees[0]
        numbers = exported.indices
        self.of_index = {numbers[id(n.node)]: n for n in self.tree.nodes if id(n.node) in numbers}
        """All but the skinned meshes."""
        self.skins = {numbers[id(n)]: owner for n, owner in self.tree.skins if id(n) in numbers}
        self.targets = {i: node.target for i, node in self.of_index.items() if node.target}
        self._of_owner: dict[ID, list[int]] = defaultdict(list)
        self._parents: dict[Target, Target | None] = {}
        for index, target in self.targets.items():
            self._of_owner[target.owner].append(index)
            node = self.of_index[index]
            above = node.carrier if node.carrier and node.carrier.origin == node.origin else None
            self._parents[target] = above.target if above else None
        self._meshes: dict[ID, list[int]] = defaultdict(list)
        for index, owner in ({i: t.owner for i, t in self.targets.items()} | self.skins).items():
            if "mesh" in gltf.nodes[index]:
                self._meshes[owner].append(index)

    def parent_of(self, target: Target) -> Target | None:
        return self._parents.get(target, target.parent)

    def indices_of(self, parts: Iterable[ID]) -> list[int]:
        """The nodes of these objects, and of their bones."""
        return sorted(index for part in parts for index in self._of_owner.get(part, ()))

    def morphs_of(self, owner: Object) -> dict[int, list[int]]:
        """For each of the object's nodes with morph targets: which shape keys those are."""
        keys, found = shape_keys_of(owner), {}
        for index in self._meshes.get(owner, ()) if keys else ():
            mesh: Any = self.gltf.json["meshes"][self.gltf.nodes[index]["mesh"]]
            if keys and (names := mesh.get("extras", {}).get("targetNames")):
                found[index] = [keys.key_blocks.find(name) for name in names]
        return found

    def worlds(
        self, indices: Iterable[int], world_of: Callable[[Target], Array]
    ) -> dict[int, Array]:
        """Where Blender has these nodes and all above them, in the file's axes."""
        above = self.gltf.parents(list(indices))
        return {i: self._world(self.of_index[i], world_of) for i in above if i in self.targets}

    def _world(self, node: TreeNode, world_of: Callable[[Target], Array]) -> Array:
        assert node.target
        world = world_of(node.target)
        if not node.target.bone:
            world = world @ instance_offset(node.target.owner)
        for instancer in reversed(node.origin.instancers):
            world = world_of(Target(instancer)) @ instance_offset(instancer) @ world
        return self.tree.to_file @ world @ node.own_axes
