import bpy
from bpy.props import StringProperty

from ..base import FileOperator
from ..properties import stretch_property
from ..scene.compat import why_no_usd
from ..scene.context import Context
from ..scene.report import Outcome
from ..scene.steps import Steps
from .usd import import_usd


class POLAR_OT_import_usd(FileOperator):
    """Import a USD file so that shear is kept, and nothing shrinks between samples"""

    bl_idname = "polar.import_usd"
    bl_label = "Import USD with Shear"

    filter_glob: StringProperty(default="*.usd;*.usda;*.usdc;*.usdz", options={"HIDDEN"})
    stretch: stretch_property()

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        if reason := why_no_usd():
            cls.poll_message_set(reason)
            return False
        return super().poll(context)

    def steps(self, context: Context) -> Steps[Outcome]:
        return import_usd(context, self.path(), self.stretch)
