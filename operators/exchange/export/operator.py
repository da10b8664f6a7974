from pathlib import Path
from typing import Any

import bpy
from bpy.props import BoolProperty, EnumProperty, StringProperty
from bpy.types import Event

from ...base import FileOperator
from ...properties import tolerance_property
from ...scene.context import Context, current
from ...scene.report import Outcome
from ...scene.steps import Steps
from .job import export_scene
from .options import ExportOptions


class POLAR_OT_export(FileOperator):
    """Write glTF, FBX, USD or Alembic with all shear and every clip, leaving the scene as it is"""

    bl_idname = "polar.export"
    bl_label = "Export with Shear"
    bl_options = {"REGISTER", "PRESET"}

    filter_glob: StringProperty(default="*.glb;*.gltf;*.fbx;*.usd*;*.abc", options={"HIDDEN"})
    check_existing: BoolProperty(default=True, options={"HIDDEN"})
    tolerance: tolerance_property(
        description="In glTF, take out keys that move no point further than this. 0 keeps them all"
    )
    selected: BoolProperty(name="Selected Only", description="Write only the selected objects")
    deform_only: BoolProperty(name="Deform Bones Only", description="Leave out a rig's controls")
    clips: EnumProperty(
        name="Clips",
        description="Choose how the animation is divided, in glTF and FBX",
        items=[
            ("SEPARATE", "Each Action", "Write each action as a clip under its own name"),
            ("SCENE", "Scene", "Write one clip, of the scene as it plays"),
        ],
    )

    def check(self, context: bpy.types.Context) -> bool:
        """Called by the file browser, so that it can warn of the file that will be replaced."""
        old = self.filepath
        if Path(old).name and not old.endswith(("/", "\\")) and Path(old).suffix in ("", ".blend"):
            self.filepath = str(Path(old).with_suffix(".glb"))
        return self.filepath != old

    def invoke(self, context: bpy.types.Context, event: Event) -> set[Any]:
        if self.properties.is_property_set("filepath"):
            return super().invoke(context, event)
        self.filepath = str(Path(bpy.data.filepath or "untitled").with_suffix(".glb"))
        current().window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def steps(self, context: Context) -> Steps[Outcome]:
        options = ExportOptions(self.tolerance, self.selected, self.deform_only, self.clips)
        return export_scene(context, self.path(), options)
