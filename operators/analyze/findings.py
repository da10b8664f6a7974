"""What Analyze can find, worst kind first, and the fix for each."""

from dataclasses import dataclass
from enum import Enum

from ..scene.targets import Target


class Kind(Enum):
    BROKEN_RIG = "Broken Rig"
    NOT_FINITE = "Not Finite"
    SHEAR = "Shear"
    LOST_IN_EXPORT = "Lost in Export"
    COLLAPSED = "Collapsed"
    FLIP = "Flip"
    MIRROR = "Mirror"
    IMPORT_SCALE = "Import Scale"
    DRIFT = "Drift"
    NON_UNIT = "Non-Unit"
    DENSE_KEYS = "Dense Keys"


class Fix(Enum):
    """An operator, its options, and what it will do."""

    NONE = "", (), ""
    REPAIR = "repair_rigs", (), "Rebuild the stretch rig, and delete stray helpers"
    REKEY = "rekey", (), "Re-key, keeping the parent"
    UNPARENT = (
        "rekey",
        (("space", "WORLD"),),
        "Re-key without the parent, so that it holds its own shear",
    )
    SQUARE = "rekey", (("square", True),), "Make it square, and keep it a child"
    EXPORT = "export", (), "Export with Shear, which keeps it"
    APPLY = "apply_transform", (), "Apply the transform to the data"
    APPLY_SCALE = "apply_transform", (("rotation", False),), "Apply the mirror to the data"
    RENORMALIZE = "renormalize", (), "Take the drift out"
    NORMALIZE = (
        "renormalize",
        (("rigid", True), ("include", frozenset({"QUATERNIONS"}))),
        "Give the quaternions unit length",
    )
    CLEAN = "clean", (), "Reduce the keys"
    CLEAN_ALL = "clean", (("actions", "ALL"),), "Clean up every action"


@dataclass(frozen=True)
class Finding:
    kind: Kind
    target: Target
    size: float
    frame: float
    detail: str
    fix: Fix = Fix.NONE

    def __str__(self) -> str:
        return f"{self.kind.value}: {self.target.label} {self.detail} (frame {self.frame:g})"

    @property
    def rank(self) -> tuple[int, float]:
        return list(Kind).index(self.kind), -self.size
