"""Which objects an export has, and how Blender's exporters are made to see just those."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import cast

import bpy
from bpy.types import Armature, Mesh, Object

from ...sampling.playback import playback
from ...scene.context import Context
from ...scene.errors import TransformError
from ...scene.helper_roles import Role, helper_parents, role_of
from ...scene.journal import Journal, scratch
from ...scene.membership import collections_by_object
from .recording import REST_FRAME
from .relations import shape_keys_of

_BONE_SHAPES = "glTF_not_exported"
"""The collection in which Blender's glTF importer hides the shape that it gives to bones."""


def exported_objects(context: Context, selected: bool) -> list[Object]:
    """A skin brings its armature."""
    left_out = set(_never_exported(context))
    everything = [owner for owner in context.scene.objects if owner not in left_out]
    if not selected:
        return everything
    chosen = set(context.selected_objects)
    chosen |= {rig for owner in chosen if (rig := owner.find_armature())}
    chosen |= {helper for owner in chosen for helper in helper_parents(owner) or ()}
    if not chosen:
        raise TransformError("Nothing is selected: select at least one object")
    return [owner for owner in everything if owner in chosen]


def missing_skins(context: Context, exported: list[Object]) -> list[Object]:
    """The skins of the exported armatures that have none in the file. A click often hits a bone."""
    bare = set(exported) - {owner.find_armature() for owner in exported}
    return [o for o in context.scene.objects if o.type == "MESH" and o.find_armature() in bare]


def with_parents(objects: list[Object]) -> list[Object]:
    found = dict.fromkeys(objects)
    for owner in objects:
        while (parent := owner.parent) is not None and parent not in found:
            found[owner := parent] = None
    return list(found)


def with_instanced(objects: list[Object]) -> list[Object]:
    found = dict.fromkeys(objects)
    pending = list(objects)
    for owner in pending:  # It grows as it goes.
        if owner.instance_type == "COLLECTION" and owner.instance_collection:
            new = [own for own in owner.instance_collection.all_objects if own not in found]
            found |= dict.fromkeys(new)
            pending += new
    return list(found)


@contextmanager
def staged(context: Context, exported: list[Object], selected: bool) -> Iterator[Journal]:
    """Set the scene up for an exporter, at the rest frame, and put it back afterwards."""
    mode = context.mode
    with playback(context), scratch() as journal:
        if mode == "POSE":
            journal.on_rollback(lambda: bpy.ops.object.mode_set(mode="POSE"))
            bpy.ops.object.mode_set(mode="OBJECT")
        for owner in exported if selected else ():
            if not owner.select_get():
                _select_even_if_hidden(journal, context, owner)
        homes = collections_by_object()
        for owner in _never_exported(context):
            for home in (home for home in homes[owner] if home.is_editable):
                journal.on_rollback(partial(home.objects.link, owner))
                home.objects.unlink(owner)
        for owner in exported:
            _hide_idle_weights(journal, owner)
        context.scene.frame_set(REST_FRAME)
        yield journal


def _hide_idle_weights(journal: Journal, skin: Object) -> None:
    """Blender ignores the weights of a bone with Deform off, but its exporters bind them."""
    rig = skin.find_armature() if skin.type == "MESH" else None
    if rig is None or not cast(Mesh, skin.data).is_editable:
        return
    readers = [*skin.modifiers, *getattr(shape_keys_of(skin), "key_blocks", ())]
    read_elsewhere = {getattr(reader, "vertex_group", "") for reader in readers}
    for group in skin.vertex_groups:
        bone = cast(Armature, rig.data).bones.get(group.name)
        if bone and not bone.use_deform and group.name not in read_elsewhere:
            journal.set(group, "name", f"Idle {group.index}")


def _never_exported(context: Context) -> list[Object]:
    """The helpers of stretch channels, and an importer's bone shapes."""
    homes = (home for home in bpy.data.collections if home.name.startswith(_BONE_SHAPES))
    shapes = {owner for home in homes for owner in home.objects}
    return [
        owner
        for owner in context.scene.objects
        if owner in shapes or role_of(owner) in (Role.ORIGIN, Role.SHEAR)
    ]


def _select_even_if_hidden(journal: Journal, context: Context, owner: Object) -> None:
    """Its own collection may be hidden or locked, which the scene's never is."""
    members = context.scene.collection.objects
    journal.on_rollback(context.view_layer.update)
    if owner not in members[:]:
        members.link(owner)
        journal.on_rollback(partial(members.unlink, owner))
    for switch in ("hide_select", "hide_viewport"):
        journal.set(owner, switch, False)
    context.view_layer.update()
    journal.on_rollback(partial(owner.hide_set, owner.hide_get()))
    owner.hide_set(False)
    journal.on_rollback(partial(owner.select_set, False))
    owner.select_set(True)
