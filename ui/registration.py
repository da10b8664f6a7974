"""Everything that the add-on adds to Blender, and takes away again."""

import atexit

import bpy

from ..operators.apply_transform import POLAR_OT_apply_transform
from ..operators.clean import POLAR_OT_clean
from ..operators.rekey import POLAR_OT_rekey
from ..operators.restore import POLAR_OT_restore

CLASSES = (POLAR_OT_apply_transform, POLAR_OT_clean, POLAR_OT_rekey, POLAR_OT_restore)


def register() -> None:
    for cls in CLASSES:
        bpy.utils.register_class(cls)
    if not bpy.app.binary_path:
        # As a Python module, Blender hangs at exit while a class is still registered.
        atexit.register(unregister)


def unregister() -> None:
    atexit.unregister(unregister)
    for cls in reversed(CLASSES):
        bpy.utils.unregister_class(cls)
