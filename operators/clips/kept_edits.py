"""Actions that hold a user's edits after Restore, without becoming a clip in exports.

Blender's glTF and FBX exporters write every action that fits an armature. They pass over one that
names no bones and has a path that leads nowhere. So such an action is disguised until something
plays it.
"""

from collections.abc import Iterable

from bpy.types import ID, Action

from ..scene import compat
from ..scene.journal import Journal
from ..scene.stored import RETIRED, SOURCE, stamped
from .slots import assigned_slots, slots_in

KEPT_EDITS = "Kept your edits in {}. Exporters and other jobs pass over it until you assign it"
_BONES, _DISGUISED = "pose.bones[", "edited_bones["
_NOWHERE = '["polar_edited"]'


def set_aside(action: Action) -> None:
    """For an action that is new, or once nothing can fail any more: no rollback undoes this."""
    action.use_fake_user = True
    action[RETIRED] = stamped(edited=True, disguised=True)
    for slot in slots_in(action):
        for curve in slot.curves():
            curve.data_path = curve.data_path.replace(_BONES, _DISGUISED, 1)
        curves = compat.curve_container(action, slot.action_slot).fcurves
        if curves.find(_NOWHERE) is None:
            curves.new(_NOWHERE)


def reveal_played(players: Iterable[ID]) -> None:
    """Make ordinary clips of the set-aside actions that these now play."""
    for action in {slot.action for player in players for slot in assigned_slots(player)}:
        tag = action.get(RETIRED)
        if not (hasattr(tag, "get") and tag.get("disguised") and action.is_editable):
            continue
        for slot in slots_in(action):
            for curve in slot.curves():
                if curve.data_path == _NOWHERE:
                    compat.curve_container(action, slot.action_slot).fcurves.remove(curve)
                else:
                    curve.data_path = curve.data_path.replace(_DISGUISED, _BONES, 1)
        for key in (RETIRED, SOURCE):
            Journal().set_property(action, key, None)
        action.update_tag()
