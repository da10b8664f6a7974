"""What Export is asked to do."""

from collections.abc import Set
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

GLTF, FBX, USD, ALEMBIC = "glTF", "FBX", "USD", "Alembic"
FORMATS = {
    **dict.fromkeys((".glb", ".gltf"), GLTF),
    ".fbx": FBX,
    **dict.fromkeys((".usd", ".usda", ".usdc", ".usdz"), USD),
    ".abc": ALEMBIC,
}


@dataclass(frozen=True)
class ExportOptions:
    tolerance: float = 0.0
    selected: bool = False
    deform_only: bool = False
    clips: Literal["SEPARATE", "SCENE"] = "SEPARATE"
    """A clip for each action, or one of the scene as it plays."""
    left_out: Set[str] = frozenset()
    """The names of the clips that are not wanted."""
    from_zero: bool = False
    scale_one: bool = False
    custom_properties: bool = False
    fbx_preset: str = ""


def format_of(path: Path) -> str | None:
    return FORMATS.get(path.suffix.lower())
