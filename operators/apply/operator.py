from bpy.props import BoolProperty

from ..base import PolarOperator
from ..properties import backup_property, copy_shared_property, force_property
from ..sampling.stand_for import is_neutral, with_armatures
from ..scene.context import Context
from ..scene.report import Outcome
from ..scene.steps import Steps
from ..scene.targets import require_selection
from .application import ApplyOptions
from .job import apply_transforms


class POLAR_OT_apply_transform(PolarOperator):
    """Apply static rotation, scale and shear to the data, correcting every action and child"""

    bl_idname = "polar.apply_transform"
    bl_label = "Apply Transform"

    rotation: BoolProperty(name="Rotation", description="Apply the rotation", default=True)
    scale: BoolProperty(name="Scale", description="Apply the scale, and a mirror", default=True)
    copy_shared: copy_shared_property()
    backup: backup_property()
    force: force_property()

    def steps(self, context: Context) -> Steps[Outcome]:
        return apply_transforms(
            context,
            with_armatures(require_selection(context), is_neutral),
            ApplyOptions(self.copy_shared, self.force, self.backup, self.rotation, self.scale),
        )
