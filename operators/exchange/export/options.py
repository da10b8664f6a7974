"""What Export is asked to do."""

from dataclasses import dataclass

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
    clips: str = "SEPARATE"
    """SEPARATE, or SCENE for one clip of the scene as it plays."""
