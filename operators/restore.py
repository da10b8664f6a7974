from bpy.types import Context

from .base import PolarOperator
from .scene.options import Outcome, Steps
from .scene.restoring import restore
from .scene.targets import require_selection


class POLAR_OT_restore(PolarOperator):
    """Bring back the source animation, parent and constraints, and remove the helpers"""

    bl_idname = "polar.restore"
    bl_label = "Restore Source"

    def steps(self, context: Context) -> Steps[Outcome]:
        return restore(context, require_selection(context))
