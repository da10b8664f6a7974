"""Everything that the add-on adds to Blender, and takes away again."""

import atexit
from typing import Any, cast

import bpy

from ..operators.analyze.fix_finding import POLAR_OT_fix_finding
from ..operators.analyze.operator import POLAR_OT_analyze, look_again
from ..operators.apply.operator import POLAR_OT_apply_transform
from ..operators.base import POLAR_OT_hold_input
from ..operators.character.operator import (
    POLAR_OT_change_rest,
    POLAR_OT_import_clips,
    POLAR_OT_root_motion,
)
from ..operators.clean.operator import POLAR_OT_clean
from ..operators.clean.preview_operator import POLAR_OT_preview_clean
from ..operators.exchange.export.dialog import POLAR_UL_clips
from ..operators.exchange.export.operator import POLAR_OT_export, POLAR_PG_clip
from ..operators.exchange.matrix_operators import (
    POLAR_OT_export_matrices,
    POLAR_OT_import_matrices,
    POLAR_OT_paste_matrix,
)
from ..operators.exchange.usd_operator import POLAR_OT_import_usd
from ..operators.rekey.operator import POLAR_OT_rekey
from ..operators.renormalize.operator import POLAR_OT_renormalize
from ..operators.restore.operator import POLAR_OT_drop_backups, POLAR_OT_restore
from ..operators.sidebar.last_run import after_a_change, forget_run
from ..operators.sidebar.selection import forget_selection
from ..operators.state import (
    POLAR_PG_finding,
    POLAR_PG_settings,
    POLAR_PG_state,
    go_to_finding,
    stamp_settings,
)
from ..operators.stretch.operator import POLAR_OT_add_stretch, POLAR_OT_repair_rigs
from . import cli, ghost, menus, overlay, upkeep
from .findings_panel import POLAR_PT_findings, POLAR_UL_findings
from .gltf_dialog import offer_section
from .inspector import POLAR_PT_inspector, POLAR_PT_shear
from .main_panel import POLAR_PT_jobs, POLAR_UL_actions
from .panels import POLAR_PT_character, POLAR_PT_export, POLAR_PT_options, POLAR_PT_source

CLASSES = (
    POLAR_PG_clip,
    POLAR_PG_finding,
    POLAR_PG_state,
    POLAR_PG_settings,
    POLAR_OT_add_stretch,
    POLAR_OT_analyze,
    POLAR_OT_apply_transform,
    POLAR_OT_change_rest,
    POLAR_OT_clean,
    POLAR_OT_drop_backups,
    POLAR_OT_export,
    POLAR_OT_export_matrices,
    POLAR_OT_fix_finding,
    POLAR_OT_hold_input,
    POLAR_OT_import_clips,
    POLAR_OT_import_matrices,
    POLAR_OT_import_usd,
    POLAR_OT_paste_matrix,
    POLAR_OT_preview_clean,
    POLAR_OT_rekey,
    POLAR_OT_renormalize,
    POLAR_OT_repair_rigs,
    POLAR_OT_restore,
    POLAR_OT_root_motion,
    ghost.POLAR_OT_show_source,
    POLAR_UL_actions,
    POLAR_UL_clips,
    POLAR_UL_findings,
    POLAR_PT_jobs,
    # Sub-panels appear in this order, which is that of the work.
    POLAR_PT_shear,
    POLAR_PT_findings,
    POLAR_PT_character,
    POLAR_PT_options,
    POLAR_PT_source,
    POLAR_PT_export,
    POLAR_PT_inspector,
)
_HANDLERS = {
    "depsgraph_update_post": (upkeep.after_update, forget_selection),
    "save_pre": (stamp_settings, upkeep.before_save),
    **dict.fromkeys(("undo_post", "redo_post", "load_post"), (forget_run, forget_selection)),
}
_commands: list[object] = []


def register() -> None:
    for cls in CLASSES:
        bpy.utils.register_class(cls)
    manager: Any = bpy.types.WindowManager
    # The stubs say that these return nothing.
    props, utils = cast(Any, bpy.props), cast(Any, bpy.utils)
    manager.polar_transform = props.PointerProperty(type=POLAR_PG_state)
    cast(Any, bpy.types.Scene).polar_transform = props.PointerProperty(type=POLAR_PG_settings)
    manager.polar_finding = props.IntProperty(
        name="Finding",
        description="Select it and go to its frame",
        default=-1,
        update=go_to_finding,
    )
    # A list needs an active row. That of the clips only shows them, so it has none.
    manager.polar_no_clip = props.IntProperty(
        name="Clip",
        description="Clean Up changes the ticked clips. The Action Editor sets the active one",
        get=lambda _: -1,
        set=lambda _, row: None,
    )
    manager.polar_overlay = props.BoolProperty(
        name="Show in Viewport",
        description="Draw the rotation axes and the stretch ellipsoid",
        get=lambda _: overlay.is_shown(),
        set=lambda _, on: overlay.show(on),
    )
    for menu, entries in menus.ENTRIES.items():
        getattr(bpy.types, menu).append(entries)
    offer_section(True)
    for event, handlers in _HANDLERS.items():
        getattr(bpy.app.handlers, event).extend(handlers)
    after_a_change.append(look_again)
    _commands.append(utils.register_cli_command("polar_transform", cli.execute))
    if not bpy.app.binary_path:
        # As a Python module, Blender hangs at exit while a class is still registered.
        atexit.register(unregister)


def unregister() -> None:
    atexit.unregister(unregister)
    bpy.utils.unregister_cli_command(_commands.pop())
    for event, handlers in _HANDLERS.items():
        for handler in handlers:
            getattr(bpy.app.handlers, event).remove(handler)
    after_a_change.remove(look_again)
    if bpy.app.timers.is_registered(upkeep.delete_strays):
        bpy.app.timers.unregister(upkeep.delete_strays)
    for menu, entries in menus.ENTRIES.items():
        getattr(bpy.types, menu).remove(entries)
    overlay.show(False)
    ghost.hide()
    del cast(Any, bpy.types.Scene).polar_transform
    offer_section(False)
    manager: Any = bpy.types.WindowManager
    del manager.polar_transform, manager.polar_finding, manager.polar_overlay, manager.polar_no_clip
    for cls in reversed(CLASSES):
        bpy.utils.unregister_class(cls)
