from pathlib import Path
from typing import cast

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, StringProperty
from bpy.types import Event, Object, OperatorFileListElement

from ..base import PolarOperator, Status
from ..sampling.skins import armatures_of
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.report import Outcome
from ..scene.steps import Steps
from ..sidebar.selection import Selection
from .import_clips import import_clips
from .importers import CHARACTER_SUFFIXES
from .rest import change_rest
from .root_motion import root_motion

_NO_RIG = "Select a character: its armature, or a mesh that the armature deforms"


def active_rig(context: bpy.types.Context) -> Object | None:
    """The active armature or that of the active skin, or else the only one in the selection."""
    objects = cast(Context, context).view_layer.objects
    selected = [owner for owner in objects if owner and owner.select_get()]
    for owners in ([objects.active] if objects.active else [], selected):
        rigs = {rig for own in owners for rig in (own, *armatures_of(own)) if rig.pose}
        if len(rigs) == 1:
            return rigs.pop()
    return None


class RigOperator(PolarOperator):
    needs_selection = False

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        if context.area and context.mode in ("OBJECT", "POSE") and active_rig(context) is None:
            cls.poll_message_set(_NO_RIG)
            return False
        return super().poll(context)

    def rig(self, context: Context) -> Object:
        if (rig := active_rig(cast(bpy.types.Context, context))) is None:
            raise TransformError(_NO_RIG)
        return rig


class POLAR_OT_root_motion(RigOperator):
    """Move the character's travel from its hips to a root bone, or take it away, in every clip"""

    bl_idname = "polar.root_motion"
    bl_label = "Root Motion"

    mode: EnumProperty(
        name="Travel",
        description="Choose what becomes of the travel over the ground",
        items=[
            ("EXTRACT", "To Root", "Move it to a root bone, which is made if there is none"),
            ("IN_PLACE", "In Place", "Take it away, and keep the sway"),
        ],
    )
    turn: BoolProperty(name="Turning Too", description="Do the same with the hips' heading")

    @classmethod
    def obstacle(cls, context: Context, selection: Selection) -> str:
        is_still = context.mode == "OBJECT" and selection.is_character and not selection.is_animated
        return "The character has no clips. Add some with Import Clips" if is_still else ""

    def steps(self, context: Context) -> Steps[Outcome]:
        return root_motion(context, self.rig(context), self.mode, self.turn)


class POLAR_OT_change_rest(RigOperator):
    """Give the bones another rest pose, while every clip plays as before"""

    bl_idname = "polar.change_rest"
    bl_label = "Change Rest"

    to: EnumProperty(
        name="Rest",
        description="Choose the new rest pose",
        items=[
            ("CHILDREN", "Point at Children", "Point each bone at its child, and move no joint"),
            ("POSE", "Present Pose", "Make the present pose the rest pose, of the skin too"),
        ],
    )

    def steps(self, context: Context) -> Steps[Outcome]:
        return change_rest(context, self.rig(context), self.to)


class POLAR_OT_import_clips(RigOperator):
    """Add the animation of FBX, glTF and BVH files to the character, as clips"""

    bl_idname = "polar.import_clips"
    bl_label = "Import Clips"
    bl_options = {"UNDO"}

    directory: StringProperty(name="Folder", subtype="DIR_PATH", options={"SKIP_SAVE"})
    files: CollectionProperty(name="Files", type=OperatorFileListElement, options={"SKIP_SAVE"})
    filter_glob: StringProperty(default="*.fbx;*.glb;*.gltf;*.bvh", options={"HIDDEN"})

    def invoke(self, context: bpy.types.Context, event: Event) -> Status:
        if self.properties.is_property_set("directory"):
            return self.execute(context)
        cast(Context, context).window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def draw(self, context: bpy.types.Context) -> None:
        """The file browser shows the folder and the files itself."""

    def steps(self, context: Context) -> Steps[Outcome]:
        folder = Path(bpy.path.abspath(self.directory))
        paths = [folder / file.name for file in self.files if file.name]
        if not paths and self.directory and folder.is_dir():
            paths = sorted(p for p in folder.iterdir() if p.suffix.lower() in CHARACTER_SUFFIXES)
        return import_clips(context, self.rig(context), paths)
