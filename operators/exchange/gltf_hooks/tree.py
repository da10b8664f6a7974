"""What each node of a glTF export stands for, as the exporter's own tree of nodes says."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from bpy.types import Object

from ....core.arrays import Array, affine
from ....core.pose_files.poses import Y_UP_TO_Z_UP
from ...scene.targets import Target


@dataclass(frozen=True)
class Origin:
    """Where in the scene a node comes from."""

    instancers: tuple[Object, ...] = ()
    """The collection instances that it is inside of, outermost first."""
    is_copy: bool = False
    """Whether particles, vertices, faces or Geometry Nodes placed it, or one of its parents."""


@dataclass(frozen=True, eq=False)
class TreeNode:
    node: Any
    """The exporter's glTF node."""
    entry: Any
    """The entry for it in the exporter's tree."""
    parent: "TreeNode | None"
    """The nearest one above. Skinned meshes do not count, as a file ignores their transform."""
    target: Target | None
    """None for a copy, a collection, or a leaf bone that the exporter added."""
    origin: Origin
    own_axes: Array
    """`(4, 4)`, from the node's axes to Blender's. Bones, cameras and lights keep Blender's."""

    @property
    def carrier(self) -> "TreeNode | None":
        """The nearest object or bone above."""
        above = self.parent
        while above and not above.target:
            above = above.parent
        return above

    @property
    def label(self) -> str:
        return self.target.label if self.target else f'"{self.node.name}"'


class ExportTree:
    """One scene's nodes. Call `read_nodes` once the exporter has made them."""

    def __init__(self, exporters_tree: Any, y_up: bool) -> None:
        """Before the exporter filters its tree, which then no longer shows what is instanced."""
        self._tree = exporters_tree
        self.to_file = Y_UP_TO_Z_UP.T if y_up else np.eye(4)
        self.nodes: list[TreeNode] = []
        """Parents come first."""
        self.skins: list[tuple[Any, Object]] = []
        """The glTF node and the object of each skinned mesh."""
        self._origins: dict[str, Origin] = {}
        for key, entry in exporters_tree.nodes.items():
            upper = exporters_tree.nodes.get(entry.parent_uuid)
            self._origins[key] = _origin(entry, upper, self._origins.get(entry.parent_uuid))

    def read_nodes(self) -> None:
        pending: list[tuple[str, TreeNode | None]] = [(key, None) for key in self._tree.roots]
        for key, parent in pending:  # It grows as it goes.
            entry, origin = self._tree.nodes[key], self._origins.get(key, Origin())
            if entry.node is not None and entry.node.skin is not None:
                self.skins.append((entry.node, entry.blender_object))
            elif entry.node is not None:
                target = None if origin.is_copy else _target_of(entry)
                keeps_axes = entry.blender_type in (entry.BONE, entry.CAMERA, entry.LIGHT)
                axes = np.eye(4) if keeps_axes else self.to_file.T
                parent = TreeNode(entry.node, entry, parent, target, origin, axes)
                self.nodes.append(parent)
            pending += [(child, parent) for child in entry.children]

    def rest_world(self, node: TreeNode | None) -> Array:
        """In the file's axes: the matrix from which the exporter took the node's own values."""
        if node is None:
            return np.eye(4)
        return self.to_file @ np.array(node.entry.matrix_world) @ self.to_file.T


def instance_offset(instancer: Object) -> Array:
    """From the space of an instanced collection's objects to that of the instancer."""
    if instancer.instance_type != "COLLECTION" or not instancer.instance_collection:
        return np.eye(4)
    return affine(np.eye(3), -np.array(cast(Any, instancer.instance_collection).instance_offset))


def _target_of(entry: Any) -> Target | None:
    if entry.blender_type == entry.BONE:
        return Target(entry.blender_object, entry.blender_bone.name) if entry.blender_bone else None
    return Target(entry.blender_object) if isinstance(entry.blender_object, Object) else None


def _origin(entry: Any, upper: Any, above: Origin | None) -> Origin:
    if above is None:
        return Origin()
    owner, holder = entry.blender_object, upper.blender_object
    if owner is None:
        return Origin(above.instancers, is_copy=True)
    if not isinstance(holder, Object) or not holder.is_instancer or entry.blender_bone:
        return above
    is_child = getattr(owner, "parent", None) == holder
    if holder.instance_type == "COLLECTION":
        return above if is_child else Origin((*above.instancers, holder), above.is_copy)
    # Vertices and faces instance the children themselves, and particles any other object.
    is_copy = holder.instance_type in ("VERTS", "FACES") or not is_child
    return Origin(above.instancers, above.is_copy or is_copy)
