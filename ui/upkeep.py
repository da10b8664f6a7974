"""Keeps the add-on's data in step with what the user duplicates, deletes and assigns.

Files never rely on this: it only does sooner what the next job, or Analyze, would do.
"""

from collections.abc import Callable
from contextlib import suppress

import bpy
from bpy.types import Depsgraph, Object, Scene

from ..operators.clips.kept_edits import reveal_played
from ..operators.clips.originals import disown_copies, follow_moved_slots
from ..operators.rig.leftovers import Leftovers
from ..operators.rig.repair import separate_duplicates, stray_helpers
from ..operators.scene.compat import persistent
from ..operators.scene.context import current
from ..operators.scene.errors import TransformError
from ..operators.scene.helper_roles import Role, role_of
from ..operators.scene.journal import Journal, open_transactions

_seen = {"objects": 0, "actions": 0}


@persistent
def after_update(scene: Scene, graph: Depsgraph) -> None:
    count, before = len(bpy.data.objects), _seen["objects"]
    _seen["objects"] = count
    if open_transactions or graph.mode != "VIEWPORT":
        return
    if graph.id_type_updated("OBJECT"):
        updated = (update.id.original for update in graph.updates if update.id)
        reveal_played(owner for owner in updated if isinstance(owner, Object) and owner.pose)
    # A copy is told from its original while both still exist under their own names.
    actions, _seen["actions"] = _seen["actions"], len(bpy.data.actions)
    if _seen["actions"] > actions:
        _tidy(disown_copies)
    # Blender 4.2 and 4.3 miss the helpers' drivers when a bone is renamed.
    renaming = bpy.app.version < (4, 4, 0) and graph.id_type_updated("ARMATURE")
    if count > before or renaming:
        _tidy(lambda journal: separate_duplicates(journal, scene))
    for pasted in current().view_layer.objects if count > before else ():
        if role_of(pasted) in (Role.ORIGIN, Role.SHEAR) and pasted.select_get():
            pasted.select_set(False)
    # Deleting is not safe while Blender is in the middle of an update.
    if (count < before or renaming) and not bpy.app.timers.is_registered(delete_strays):
        bpy.app.timers.register(delete_strays)


@persistent
def before_save(*_: object) -> None:
    """Once reopened, a file no longer shows which action is a copy, and drops an emptied one."""
    if not open_transactions:
        _tidy(disown_copies)
        _tidy(follow_moved_slots)


def _tidy(step: Callable[[Journal], object]) -> None:
    journal = Journal()
    try:
        step(journal)
    except TransformError:
        journal.rollback()  # Data of a newer version; the operators will say so.


def delete_strays() -> None:
    if not open_transactions:
        with suppress(TransformError):
            Leftovers(helpers=stray_helpers()).sweep()
