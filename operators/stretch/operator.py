from ..base import PolarOperator
from ..scene.context import Context
from ..scene.report import Outcome
from ..scene.steps import Steps
from ..scene.targets import require_selection
from .job import add_stretch, repair_all_rigs


class POLAR_OT_add_stretch(PolarOperator):
    """Give the selection shear values, to slant it by hand"""

    bl_idname = "polar.add_stretch"
    bl_label = "Add Stretch"

    def steps(self, context: Context) -> Steps[Outcome]:
        return add_stretch(context, require_selection(context))


class POLAR_OT_repair_rigs(PolarOperator):
    """Rebuild the scene's broken stretch rigs, and delete helpers that nothing uses"""

    bl_idname = "polar.repair_rigs"
    bl_label = "Repair Stretch Rigs"
    needs_selection = False

    def steps(self, context: Context) -> Steps[Outcome]:
        return repair_all_rigs(context)
