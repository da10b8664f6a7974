from typing import cast

import bpy

from ..bake.records import has_record
from ..base import PolarOperator
from ..scene.context import Context
from ..scene.report import Outcome
from ..scene.steps import Steps
from ..scene.targets import require_selection, selected_targets
from .job import restore


class POLAR_OT_restore(PolarOperator):
    """Bring back the source animation, parent and constraints, and remove the helpers"""

    bl_idname = "polar.restore"
    bl_label = "Restore Source"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        if not super().poll(context):
            return False
        if context.area is not None and not any(
            map(has_record, selected_targets(cast(Context, context)))
        ):
            cls.poll_message_set("Nothing in the selection has been re-keyed or cleaned")
            return False
        return True

    def steps(self, context: Context) -> Steps[Outcome]:
        return restore(context, require_selection(context))
