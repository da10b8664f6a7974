"""What Analyze can find, worst kind first, and the fix for each."""

import math
from dataclasses import dataclass
from enum import Enum

from ..scene.report import in_percent
from ..scene.targets import Target


def in_degrees(shear: float) -> str:
    """How far two axes are from a right angle. `shear` is the cosine between them."""
    return f"{math.degrees(math.asin(min(shear, 1.0))):.2g}°"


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
    REPAIR = "repair_rigs", (), "Rebuild what holds the shear, and delete unused helpers"
    REKEY = "rekey", (), "Re-key, keeping the parent"
    REKEY_EULER = "rekey", (("rotation", "EULER"),), "Re-key as Euler angles, without the flips"
    UNPARENT = (
        "rekey",
        (("space", "WORLD"),),
        "Clear the parent, and keep the sheared shape and the motion",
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
    CLEAN = "clean", (), "Clean up the keys, within the automatic tolerance"
    CLEAN_ALL = "clean", (("actions", "ALL"),), "Clean up the keys of every clip"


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
    def headline(self) -> str:
        """The problem and its size, short enough for a row of the list."""
        size = self.size
        return {
            Kind.BROKEN_RIG: "Broken shear helper" if size else "Unused helper",
            Kind.NOT_FINITE: "Not a number",
            Kind.SHEAR: f"Shear: {in_degrees(size)}",
            Kind.LOST_IN_EXPORT: f"Export loses {in_degrees(size)}",
            Kind.COLLAPSED: "Flat: 1 axis" if size == 1 else f"Flat: {size:.0f} axes",
            Kind.FLIP: f"Flips: {size:,.0f}",
            Kind.MIRROR: "Mirrored" if size == 1 else "Mirror changes",
            Kind.IMPORT_SCALE: f"Import scale: {size:g}",
            Kind.DRIFT: f"Drift: {in_percent(size)}",
            Kind.NON_UNIT: f"Non-unit: {in_percent(size)}",
            Kind.DENSE_KEYS: f"Dense keys: {size:,.0f}",
        }[self.kind]

    @property
    def rank(self) -> tuple[int, float]:
        return list(Kind).index(self.kind), -self.size
