from typing import cast

import bpy
from bpy.props import EnumProperty

from ..base import PolarOperator
from ..sampling.stand_for import with_armatures
from ..scene.context import Context
from ..scene.report import Outcome
from ..scene.steps import Steps
from ..scene.targets import require_selection, selected_targets
from ..sidebar.selection import Selection
from .dropping import drop_backups, has_backups
from .job import is_restored_with_rig, may_have_backup, restore


class POLAR_OT_restore(PolarOperator):
    """Bring back the source animation, parent and constraints, and remove the helpers"""

    bl_idname = "polar.restore"
    bl_label = "Restore Source"

    actions: EnumProperty(
        name="Clips",
        description="Choose the clips to restore",
        items=[
            ("ALL", "All Clips", "Restore every clip of the selection"),
            (
                "ACTIVE",
                "Active Clip",
                "Restore the active action, or where there is none the strips",
            ),
        ],
    )

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        if not super().poll(context):
            return False
        if context.area is not None and not may_have_backup(
            with_armatures(selected_targets(cast(Context, context)), is_restored_with_rig)
        ):
            cls.poll_message_set("Nothing in the selection has been re-keyed or cleaned")
            return False
        return True

    def steps(self, context: Context) -> Steps[Outcome]:
        return restore(
            context, with_armatures(require_selection(context), is_restored_with_rig), self.actions
        )


class POLAR_OT_drop_backups(PolarOperator):
    """Delete every source that Restore would bring back, for a small final file"""

    bl_idname = "polar.drop_backups"
    bl_label = "Drop Backups"
    needs_selection = False

    @classmethod
    def obstacle(cls, context: Context, selection: Selection) -> str:
        return "" if has_backups() else "The file has no backups"

    def steps(self, context: Context) -> Steps[Outcome]:
        return drop_backups()
