"""Everything that the add-on adds to Blender, and takes away again."""

import atexit
from typing import Any

import bpy

from ..operators.analyze import POLAR_OT_analyze
from ..operators.apply_transform import POLAR_OT_apply_transform
from ..operators.clean import POLAR_OT_clean
from ..operators.fix_finding import POLAR_OT_fix_finding
from ..operators.import_usd import POLAR_OT_import_usd
from ..operators.matrix_files import POLAR_OT_export_matrices, POLAR_OT_import_matrices
from ..operators.rekey import POLAR_OT_rekey
from ..operators.renormalize import POLAR_OT_renormalize
from ..operators.restore import POLAR_OT_restore
from ..operators.state import POLAR_PG_finding, POLAR_PG_state
from ..operators.stretch import POLAR_OT_add_stretch, POLAR_OT_repair_rigs

CLASSES: tuple[Any, ...] = (
    POLAR_PG_finding,
    POLAR_PG_state,
    POLAR_OT_add_stretch,
    POLAR_OT_analyze,
    POLAR_OT_apply_transform,
    POLAR_OT_clean,
    POLAR_OT_export_matrices,
    POLAR_OT_fix_finding,
    POLAR_OT_import_matrices,
    POLAR_OT_import_usd,
    POLAR_OT_rekey,
    POLAR_OT_renormalize,
    POLAR_OT_repair_rigs,
    POLAR_OT_restore,
)


def register() -> None:
    for cls in CLASSES:
        bpy.utils.register_class(cls)
    manager: Any = bpy.types.WindowManager
    manager.polar_transform = bpy.props.PointerProperty(type=POLAR_PG_state)
    if not bpy.app.binary_path:
        # As a Python module, Blender hangs at exit while a class is still registered.
        atexit.register(unregister)


def unregister() -> None:
    atexit.unregister(unregister)
    manager: Any = bpy.types.WindowManager
    del manager.polar_transform
    for cls in reversed(CLASSES):
        bpy.utils.unregister_class(cls)
