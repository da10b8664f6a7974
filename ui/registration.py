"""Everything that the add-on adds to Blender, and takes away again."""

import bpy

from ..operators.rekey import POLAR_OT_rekey
from ..operators.restore import POLAR_OT_restore

CLASSES = (POLAR_OT_rekey, POLAR_OT_restore)


def register() -> None:
    for cls in CLASSES:
        bpy.utils.register_class(cls)


def unregister() -> None:
    for cls in reversed(CLASSES):
        bpy.utils.unregister_class(cls)
