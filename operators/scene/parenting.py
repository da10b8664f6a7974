"""An object's link to its parent, read and set as one value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from bpy.types import Object
from mathutils import Matrix

from .journal import Journal

Rows = tuple[tuple[float, ...], ...]


def rows_of(matrix: Matrix | Sequence[Sequence[float]]) -> Rows:
    return tuple(tuple(row[:]) for row in matrix[:])


IDENTITY = rows_of(Matrix())
_ALONG_BONE = "parent_bone_head_tail_factor"


@dataclass(frozen=True)
class Parenting:
    parent: Object | None = None
    kind: Literal["OBJECT", "ARMATURE", "LATTICE", "VERTEX", "VERTEX_3", "BONE"] = "OBJECT"
    bone: str = ""
    vertices: tuple[int, ...] = (0, 0, 0)
    inverse: Rows = IDENTITY
    along_bone: float = 1.0
    """0 at the parent bone's head and 1 at its tail, where it always is before Blender 5.3."""

    @classmethod
    def of(cls, child: Object) -> "Parenting":
        vertices, inverse = tuple(child.parent_vertices), rows_of(child.matrix_parent_inverse)
        along = getattr(child, _ALONG_BONE, 1.0)
        return cls(child.parent, child.parent_type, child.parent_bone, vertices, inverse, along)

    def assign(self, child: Object) -> None:
        # Each of the first three resets the parent inverse, so that comes last.
        child.parent = self.parent
        child.parent_type = self.kind
        child.parent_bone = self.bone
        child.parent_vertices = self.vertices
        if hasattr(child, _ALONG_BONE):
            setattr(child, _ALONG_BONE, self.along_bone)
        child.matrix_parent_inverse = Matrix(self.inverse)

    @property
    def follows_geometry(self) -> bool:
        """Whether the child rides on vertices or a path, not on the parent's matrix."""
        if self.parent is None:
            return False
        on_path = self.parent.type == "CURVE" and getattr(self.parent.data, "use_path", False)
        return self.kind in ("VERTEX", "VERTEX_3") or on_path

    @property
    def shapes_the_child(self) -> bool:
        """Whether the parent deforms or instances the child, which no channel can replace."""
        if self.parent is None:
            return False
        instancing = self.parent.instance_type in ("VERTS", "FACES")
        return self.kind in ("ARMATURE", "LATTICE") or instancing


def set_parenting(journal: Journal, child: Object, parenting: Parenting) -> None:
    old = Parenting.of(child)
    if old != parenting:
        journal.on_rollback(lambda: old.assign(child))
        parenting.assign(child)
