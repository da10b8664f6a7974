"""HIERARCHY: two plain parents carry (T, R) and (U, K), and the target itself U^T."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import bpy
from bpy.types import Object

from .channel_state import set_channels
from .errors import TransformError
from .helpers import HelperFactory, Role, helper_parents
from .journal import Journal, temporarily
from .leftovers import Leftovers
from .parenting import Parenting, set_parenting
from .stored import HELPER, load, stamped
from .targets import Target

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


def hang_bones(
    journal: Journal, leftovers: Leftovers, owner: Object, wants_helpers: Mapping[str, bool]
) -> None:
    """Add and remove helper bones, on a copy of the armature so that it can be taken back."""
    changed = [
        Target(owner, name)
        for name, wanted in wants_helpers.items()
        if wanted != bool(Target(owner, name).helper_parents)
    ]
    if not changed:
        return
    original: Any = owner.data
    if original.library or original.override_library:
        raise TransformError(f'The armature of "{owner.name}" is linked, so make it local first')

    copy = journal.created(original.copy())
    with editing(copy):
        for target in changed:
            bone = copy.edit_bones[target.bone]
            if wants_helpers[target.bone]:
                _insert_helper_bones(copy, bone)
            else:
                _dissolve_helper_bones(copy, bone)
    for helper in (helper for target in changed for helper in target.helper_parents):
        # A bone that is removed and comes back on rollback would come back at rest.
        set_channels(journal, helper, {})
    swap_armature(journal, leftovers, owner, copy)


def swap_armature(journal: Journal, leftovers: Leftovers, owner: Object, copy: Any) -> None:
    leftovers.armatures.add(owner.data)
    leftovers.names.append((copy, owner.data.name))
    journal.on_rollback(bpy.context.view_layer.update)
    journal.set(owner, "data", copy)
    bpy.context.view_layer.update()


@contextmanager
def editing(armature: Any) -> Iterator[None]:
    """Edit Mode on an armature, in a scene of its own so that selection and mode stay put."""
    with temporarily() as journal:
        scene = journal.created(bpy.data.scenes.new("Polar Edit"))
        stand = journal.created(bpy.data.objects.new("Polar Edit", armature))
        scene.collection.objects.link(stand)
        layer = scene.view_layers[0]
        layer.objects.active = stand
        journal.set(armature, "use_mirror_x", False)
        members: dict[str, Any] = {"scene": scene, "view_layer": layer, "active_object": stand}
        with bpy.context.temp_override(**members, object=stand, edit_object=stand):
            bpy.ops.object.editmode_toggle()
            try:
                yield
            finally:
                bpy.ops.object.editmode_toggle()


def _insert_helper_bones(armature: Any, bone: Any) -> None:
    settings = {name: getattr(bone, name) for name in _PLAIN_BONE}
    for name, value in _PLAIN_BONE.items():
        setattr(bone, name, value)
    collections = armature.collections_all
    home = collections.get("Polar Helpers")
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


def _dissolve_helper_bones(armature: Any, bone: Any) -> None:
    helpers = helper_parents(bone) or ()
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
