"""Gives a duplicated object its own shear helper, and removes the helpers of deleted objects.

Files never rely on this: it only does sooner what Analyze would offer to do.
"""

from contextlib import suppress

import bpy
from bpy.app.handlers import persistent
from bpy.types import Depsgraph, Scene

from ..operators.rig.leftovers import Leftovers
from ..operators.rig.repair import separate_duplicates, stray_helpers
from ..operators.scene.context import current
from ..operators.scene.errors import TransformError
from ..operators.scene.helper_roles import Role, role_of
from ..operators.scene.journal import Journal, open_transactions

_seen = {"objects": 0}


@persistent
def after_update(scene: Scene, graph: Depsgraph) -> None:
    count, before = len(bpy.data.objects), _seen["objects"]
    _seen["objects"] = count
    if open_transactions or graph.mode != "VIEWPORT":
        return
    # Blender 4.2 and 4.3 miss the helpers' drivers when a bone is renamed.
    renaming = bpy.app.version < (4, 4, 0) and graph.id_type_updated("ARMATURE")
    if count > before or renaming:
        journal = Journal()
        try:
            separate_duplicates(journal, scene)
        except TransformError:
            journal.rollback()  # Data of a newer version; the operators will say so.
    for pasted in current().view_layer.objects if count > before else ():
        if role_of(pasted) in (Role.ORIGIN, Role.SHEAR) and pasted.select_get():
            pasted.select_set(False)
    # Deleting is not safe while Blender is in the middle of an update.
    if (count < before or renaming) and not bpy.app.timers.is_registered(delete_strays):
        bpy.app.timers.register(delete_strays)


def delete_strays() -> None:
    if not open_transactions:
        with suppress(TransformError):
            Leftovers(helpers=stray_helpers()).sweep()
