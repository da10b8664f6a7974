"""The presets that the user has saved in Blender's own FBX export dialog."""

import ast
from pathlib import Path
from typing import Any

import bpy

from ....scene.errors import TransformError
from ....scene.report import listed


def preset_files() -> dict[str, Path]:
    """By the name that Blender's menu shows."""
    folders = map(Path, bpy.utils.preset_paths("operator/export_scene.fbx"))
    files = sorted(file for folder in folders for file in folder.glob("*.py"))
    return {bpy.path.display_name(file.name, title_case=False): file for file in files}


def preset_settings(name: str) -> dict[str, Any]:
    """A preset is a script with a line `op.setting = value` for each. It is read, never run."""
    files = preset_files()
    if (file := files.get(name) or files.get(name.replace("_", " "))) is None:
        known = listed((f'"{own}"' for own in files), most=8)
        advice = f"There are {known}" if known else "Save one in File > Export > FBX"
        raise TransformError(f'There is no FBX preset "{name}". {advice}')
    try:
        return {
            target.attr: ast.literal_eval(line.value)
            for line in ast.parse(file.read_bytes()).body
            if isinstance(line, ast.Assign)
            for target in line.targets
            if isinstance(target, ast.Attribute) and ast.unparse(target.value) == "op"
        }
    except (OSError, SyntaxError, ValueError) as error:
        raise TransformError(f'The FBX preset "{name}" cannot be read: save it again') from error
