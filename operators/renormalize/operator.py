from bpy.props import BoolProperty, EnumProperty

from ..base import PolarOperator
from ..properties import backup_property, method_property, threshold_property
from ..sampling.stand_for import is_neutral, with_armatures
from ..scene.context import Context
from ..scene.report import Outcome
from ..scene.steps import Steps
from ..scene.targets import require_selection
from .job import RenormalizeOptions, renormalize_targets


class POLAR_OT_renormalize(PolarOperator):
    """Take the drift out of quaternions, scales, parent inverses and matrix attributes"""

    bl_idname = "polar.renormalize"
    bl_label = "Renormalize"
    bl_options = {"REGISTER", "UNDO", "PRESET"}

    threshold: threshold_property()
    method: method_property()
    axis: EnumProperty(
        name="Axis",
        description="Choose the axis that Keep Axis leaves exact",
        items=[
            ("AUTO", "Automatic", "Keep Y for a bone, and otherwise Z, a camera's line of sight"),
            *((axis, axis, f"Keep the {axis} axis") for axis in "XYZ"),
        ],
    )
    rigid: BoolProperty(
        name="Force Rigid",
        description="Also remove uneven scale and shear above the threshold",
        options={"SKIP_SAVE"},
    )
    include: EnumProperty(
        name="Include",
        description="Choose what to repair",
        items=[
            ("QUATERNIONS", "Quaternions", "Repair quaternions and their keys"),
            ("SCALES", "Scales", "Repair scales and their keys"),
            ("MATRICES", "Matrices", "Repair parent inverses, Child Of inverses and attributes"),
        ],
        default={"QUATERNIONS", "SCALES", "MATRICES"},
        options={"ENUM_FLAG", "SKIP_SAVE"},
    )
    backup: backup_property()

    def steps(self, context: Context) -> Steps[Outcome]:
        options = RenormalizeOptions(
            self.threshold, self.method, self.axis, self.rigid, self.include, self.backup
        )
        return renormalize_targets(
            context, with_armatures(require_selection(context), is_neutral), options
        )
