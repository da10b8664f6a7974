"""Builds and validates the zip with Blender's own tool: `python dev.py build`."""

import importlib.util
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def build(folder):
    bpy_folder = Path(importlib.util.find_spec("bpy").origin).parent
    # Once bpy is imported, it names its Python half, inside the `scripts` folder.
    wheel = next(
        path
        for path in (bpy_folder, *bpy_folder.parents)
        if path.name == "bpy" and path.parent.name != "modules"
    )
    tool = next(wheel.glob("*/scripts/addons_core/bl_pkg/cli/blender_ext.py"))
    version = tomllib.loads((ROOT / "blender_manifest.toml").read_text())["version"]
    archive = Path(folder) / f"polar_transform-{version}.zip"
    archive.parent.mkdir(exist_ok=True)
    for arguments in (
        ["build", "--source-dir", ROOT, "--output-filepath", archive],
        ["validate", archive],
    ):
        subprocess.run([sys.executable, tool, *arguments], check=True)
    return archive


if __name__ == "__main__":
    build(sys.argv[1])
