from .base import PolarOperator
from .properties import copy_shared_property, force_property
from .scene.applying import apply_transforms
from .scene.context import Context
from .scene.options import Outcome, Steps
from .scene.targets import require_selection


class POLAR_OT_apply_transform(PolarOperator):
    """Apply static rotation, scale and shear to the data, correcting every action and child"""

    bl_idname = "polar.apply_transform"
    bl_label = "Apply Transform"

    copy_shared: copy_shared_property()
    force: force_property()

    def steps(self, context: Context) -> Steps[Outcome]:
        return apply_transforms(context, require_selection(context), self.copy_shared, self.force)
