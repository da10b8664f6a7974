from bpy.props import EnumProperty

from ..base import PolarOperator
from ..properties import (
    ROTATIONS,
    actions_property,
    backup_property,
    constraints_property,
    force_property,
    space_property,
    stretch_property,
    tolerance_property,
)
from ..scene.context import Context
from ..scene.report import Outcome
from ..scene.steps import Steps
from ..scene.targets import require_selection
from .job import clean
from .options import CleanOptions


class POLAR_OT_clean(PolarOperator):
    """Reduce baked animation to few keys, moving no point further than the tolerance"""

    bl_idname = "polar.clean"
    bl_label = "Clean Up"

    tolerance: tolerance_property(
        description="Move no point further than this. Unset, it suits the size of each hierarchy",
        options={"SKIP_SAVE"},
    )
    actions: actions_property()
    space: space_property()
    stretch: stretch_property()
    rotation: EnumProperty(
        name="Rotation",
        description="Choose the rotation channels to key",
        items=[
            (
                "AUTO",
                "Automatic",
                "Key quaternions, unless one Euler angle will do or strips need them",
            ),
            *ROTATIONS,
        ],
    )
    constraints: constraints_property()
    backup: backup_property()
    force: force_property()

    def steps(self, context: Context) -> Steps[Outcome]:
        options = CleanOptions(
            tolerance=self.tolerance if self.properties.is_property_set("tolerance") else None,
            all_actions=self.actions == "ALL",
            **{
                name: getattr(self, name)
                for name in ("space", "stretch", "rotation", "constraints", "backup", "force")
            },
        )
        outcome = yield from clean(context, require_selection(context), options)
        # Adjust Last Operation then starts from the tolerance that was chosen.
        if outcome.figures.get("tolerance", -1) == outcome.figures.get("least_tolerance"):
            self.tolerance = outcome.figures["tolerance"]
        return outcome
