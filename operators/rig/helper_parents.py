"""Shear as a hierarchy, which exporters keep.

The upper helper parent has the location and rotation. The lower one turns to the stretch
axes and scales along them, and the target turns back.
"""

from collections.abc import Mapping
from typing import Any

from bpy.types import Armature, EditBone, Object

from ..scene.channel_state import set_channels
from ..scene.data_edit import edit_data, editing
from ..scene.helper_roles import Role, helper_parents
from ..scene.journal import Journal
from ..scene.parenting import Parenting, set_parenting
from ..scene.stored import HELPER, load, stamped
from ..scene.targets import Target
from .helpers import HelperFactory
from .leftovers import Leftovers

_PLAIN_BONE = {
    "use_connect": False,
    "inherit_scale": "FULL",
    "use_inherit_rotation": True,
    "use_local_location": True,
}
_SUFFIXES = {Role.PLACE: "place", Role.STRETCH: "stretch"}


def hang_object(
    factory: HelperFactory, leftovers: Leftovers, target: Target, link: Parenting, helpers: bool
) -> None:
    """Hang an object from `link`, through new helper parents or directly."""
    leftovers.helpers.update(helper.owner for helper in target.helper_parents)
    for role, suffix in _SUFFIXES.items() if helpers else ():
        helper = factory.empty(f"{target.name}.{suffix}", role)
        link.assign(helper)
        link = Parenting(helper)
    set_parenting(factory.journal, target.owner, link)


def own_bone_settings(target: Target) -> dict[str, Any]:
    """How the bone inherits, or did before helper parents took that over."""
    tag = load(target.top, HELPER) if target.helper_parents else None
    return tag["settings"] if tag else {name: getattr(target.node, name) for name in _PLAIN_BONE}


def hang_bones(journal: Journal, owner: Object, wants_helpers: Mapping[str, bool]) -> None:
    """Add or remove the helper bones above each of the named bones."""
    changed = [
        Target(owner, name)
        for name, wanted in wants_helpers.items()
        if wanted != bool(Target(owner, name).helper_parents)
    ]
    if not changed:
        return

    def change(armature: Armature) -> None:
        with editing(armature):
            for target in changed:
                edit = _add_helper_bones if wants_helpers[target.bone] else _remove_helper_bones
                edit(armature, armature.edit_bones[target.bone])

    for helper in (helper for target in changed for helper in target.helper_parents):
        # Note its pose: a removed bone that a rollback brings back would be at rest.
        set_channels(journal, helper, {})
    edit_data(journal, [owner], change)


def _add_helper_bones(armature: Armature, bone: EditBone) -> None:
    settings = {name: getattr(bone, name) for name in _PLAIN_BONE}
    for name, value in _PLAIN_BONE.items():
        setattr(bone, name, value)
    home = armature.collections_all.get("Polar Helpers")
    if home is None:
        home = armature.collections.new("Polar Helpers")
        home.is_visible = False
    for role, suffix in _SUFFIXES.items():
        helper = armature.edit_bones.new(f"{bone.name}.{suffix}")
        helper.head, helper.tail, helper.roll = bone.head, bone.tail, bone.roll
        helper.use_deform = False
        helper[HELPER] = stamped(role=role.value, settings=settings)
        for collection in list(helper.collections):
            collection.unassign(helper)
        home.assign(helper)
        helper.parent, bone.parent = bone.parent, helper


def _remove_helper_bones(armature: Armature, bone: EditBone) -> None:
    helpers: Any = helper_parents(bone)
    settings = helpers[0][HELPER]["settings"].to_dict()
    bone.parent = helpers[0].parent
    for name, value in settings.items():
        setattr(bone, name, value)
    for helper in reversed(helpers):
        if not helper.children:
            armature.edit_bones.remove(helper)
    home = armature.collections_all.get("Polar Helpers")
    if home and not any(home.name in other.collections for other in armature.edit_bones):
        armature.collections.remove(home)
