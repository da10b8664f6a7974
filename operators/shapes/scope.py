"""Which shape keys belong to a selection, and in which clips."""

from collections.abc import Iterable
from typing import cast

from bpy.types import Key, Mesh, Object

from ..clips.clip import Clips
from ..clips.slots import ClipSlot, assigned_slots, slot_played_by
from ..sampling.skins import armatures_of
from ..scene.context import current
from ..scene.targets import Target


def shape_keys_in(selection: Iterable[Target]) -> dict[Key, list[Object]]:
    """Those of the selected meshes, and of the skins of the selected armatures, with all users."""
    selected = {target.owner for target in selection if not target.bone}
    users: dict[Key, list[Object]] = {}
    for mesh in current().scene.objects:
        if mesh.type == "MESH" and (keys := cast(Mesh, mesh.data).shape_keys):
            users.setdefault(keys, []).append(mesh)
    return {
        keys: meshes
        for keys, meshes in users.items()
        if keys.is_editable
        and any(not selected.isdisjoint([mesh, *armatures_of(mesh)]) for mesh in meshes)
    }


def clips_of(keys: Key, all_actions: bool, clips: Clips) -> list[ClipSlot]:
    """As for transforms: the active action, or where there is none the strips."""
    active = slot_played_by(keys.animation_data)
    return clips.of(keys) if all_actions else [active] if active else assigned_slots(keys)


def is_shape_path(path: str) -> bool:
    return path.startswith("key_blocks[") and path.endswith("].value")
