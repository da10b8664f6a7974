from typing import Any, cast

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, IntProperty, StringProperty
from bpy.types import Event, PropertyGroup, UILayout

from ...base import FileOperator
from ...properties import tolerance_property
from ...scene.context import Context, current
from ...scene.errors import TransformError
from ...scene.report import Outcome
from ...scene.steps import Steps
from . import dialog
from .fbx.presets import preset_files
from .job import export_scene
from .options import GLTF, ExportOptions, format_of

_DIALOG_ONLY: Any = {"HIDDEN", "SKIP_SAVE"}
_FORMAT_MENU = [
    ("GLB", "glTF Binary (.glb)", "Write one glTF file"),
    ("GLTF", "glTF Separate (.gltf)", "Write glTF as text, with its data and textures beside it"),
    ("FBX", "FBX (.fbx)", "Write FBX, with a take for each clip"),
    ("USD", "USD (.usdc)", "Write USD, with the clips that play now"),
    ("ABC", "Alembic (.abc)", "Write Alembic, with the clips that play now"),
]


class POLAR_PG_clip(PropertyGroup):
    write: BoolProperty(name="Write", description="Write this clip", default=True)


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
    clip_list: CollectionProperty(type=POLAR_PG_clip, options={"SKIP_SAVE"})
    from_zero: BoolProperty(
        name="Start at Zero", description="Start each clip at time 0, so that a cycle has no pause"
    )
    scale_one: BoolProperty(
        name="Scale 1", description="Give the top nodes of an FBX file scale 1, in place of 100"
    )
    custom_properties: BoolProperty(
        name="Custom Properties", description="Write custom properties, in glTF and FBX"
    )
    fbx_preset: StringProperty(
        name="FBX Preset",
        description="Take the other settings from a preset saved in Blender's own FBX dialog",
        search=lambda operator, context, typed: list(preset_files()),
    )

    # A script chooses the format by the file's extension.
    file_format: EnumProperty(
        name="Format",
        description="Choose the kind of file",
        items=_FORMAT_MENU,
        options=_DIALOG_ONLY,
    )
    shown_format: EnumProperty(items=_FORMAT_MENU, options=_DIALOG_ONLY)
    listed_selected: BoolProperty(options=_DIALOG_ONLY)
    clip_row: IntProperty(name="Clip", options=_DIALOG_ONLY)
    asked: BoolProperty(options=_DIALOG_ONLY)

    def check(self, context: bpy.types.Context) -> bool:
        return dialog.keep_in_step(self, current())

    def draw(self, context: bpy.types.Context) -> None:
        dialog.draw_dialog(self, cast(UILayout, self.layout))

    def invoke(self, context: bpy.types.Context, event: Event) -> set[Any]:
        if self.properties.is_property_set("filepath"):
            return super().invoke(context, event)
        try:
            dialog.fill_in(self, current())
        except TransformError as error:
            return self._failed(error)
        current().window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def steps(self, context: Context) -> Steps[Outcome]:
        # The dialog shows the tolerance for glTF alone, and keeps it for the next time.
        hidden = self.asked and format_of(self.path()) != GLTF
        options = ExportOptions(
            0.0 if hidden else self.tolerance,
            self.selected,
            self.deform_only,
            self.clips,
            dialog.left_out(self),
            self.from_zero,
            self.scale_one,
            self.custom_properties,
            self.fbx_preset,
        )
        outcome = yield from export_scene(context, self.path(), options)
        if self.asked:
            dialog.remember(self, context)
        return outcome
