"""Everything that differs between Blender 4.2 and 5.x."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import bpy
import numpy as np
from bpy.types import Action, AnimData, FCurve, NlaStrip, PoseBone

if TYPE_CHECKING:
    from bpy.types import ActionChannelbagFCurves, ActionFCurves, ActionSlot, bpy_prop_collection

HAS_SLOTS = bpy.app.version >= (4, 4, 0)

Slot: TypeAlias = "ActionSlot | None"
"""Always None before Blender 4.4."""
Curves: TypeAlias = "ActionFCurves | ActionChannelbagFCurves"
Player = AnimData | NlaStrip
"""What can play an action."""
PropertyCollection: TypeAlias = "bpy_prop_collection[Any]"
_Handler = TypeVar("_Handler")


def persistent(handler: _Handler) -> _Handler:
    """Keep a handler when another file is opened. The stubs give Blender's decorator no type."""
    return bpy.app.handlers.persistent(handler)


def slots_of(action: Action) -> list[Slot]:
    return list(action.slots) if HAS_SLOTS else [None]


def find_slot(action: Action, handle: int) -> Slot:
    """Handle 0 was noted by a Blender without slots, and stands for the first."""
    if not HAS_SLOTS:
        return None
    # One action may have thousands of slots, so their handles are read in one call.
    handles = np.empty(len(action.slots), np.int32)
    action.slots.foreach_get("handle", handles)
    found = np.flatnonzero((handles == handle) | (handle == 0))
    return action.slots[int(found[0])] if len(found) else None


def slot_of(user: Player) -> Slot:
    return user.action_slot if HAS_SLOTS else None


def slot_handle(slot: Slot) -> int:
    return 0 if slot is None else slot.handle


def slot_identifier(slot: Slot) -> str:
    return "" if slot is None else slot.identifier


def assign_action(user: Player, action: Action | None, slot: Slot) -> None:
    user.action = action
    if HAS_SLOTS and action is not None:
        user.action_slot = slot


def curves_of(action: Action, slot: Slot) -> list[FCurve]:
    # A slice of one of Blender's collections is several times as fast as iterating over it.
    return [curve for curves in _curve_collections(action, slot) for curve in curves[:]]


def find_curve(action: Action, slot: Slot, path: str, index: int = 0) -> FCurve | None:
    found = (curves.find(path, index=index) for curves in _curve_collections(action, slot))
    return next(filter(None, found), None)


def _curve_collections(action: Action, slot: Slot) -> list[Curves]:
    if not HAS_SLOTS:
        return [action.fcurves]
    if slot is None:
        return []
    strips: list[Any] = [strip for layer in action.layers[:] for strip in layer.strips[:]]
    bags = (strip.channelbag(slot) for strip in strips)
    return [bag.fcurves for bag in bags if bag is not None]


def add_slot(action: Action, name: str) -> Slot:
    """A slot for one object."""
    if not HAS_SLOTS:
        action.id_root = "OBJECT"
        return None
    return action.slots.new("OBJECT", name)


def curve_container(action: Action, slot: Slot) -> Any:
    """What holds a slot's `fcurves` and `groups`: a channel bag, or before 4.4 the action."""
    if not HAS_SLOTS:
        return action
    if not action.layers:
        action.layers.new("Layer").strips.new(type="KEYFRAME")
    strip: Any = action.layers[0].strips[0]
    return strip.channelbag(slot, ensure=True)


def is_bone_selected(bone: PoseBone) -> bool:
    holder: Any = bone if bpy.app.version >= (5, 0, 0) else bone.bone
    shown = not bone.bone.collections or any(
        collection.is_visible_effectively for collection in bone.bone.collections
    )
    return holder.select and not holder.hide and shown


def select_bone(bone: PoseBone, state: bool) -> None:
    holder: Any = bone if bpy.app.version >= (5, 0, 0) else bone.bone
    holder.select = state


@cache
def why_no_usd() -> str:
    """Why the true matrices of a USD file cannot be read here; empty if they can."""
    if bpy.app.version < (4, 4, 0):
        return "Needs Blender 4.4 or later, which provides pxr and says which prim each object is"
    try:
        load_pxr()
    except ImportError:
        return "This build of Blender has no pxr module"
    return ""


def load_pxr() -> tuple[Any, Any]:
    """`pxr.Usd` and `pxr.UsdGeom`."""
    bpy.utils.expose_bundled_modules()
    return import_module("pxr.Usd"), import_module("pxr.UsdGeom")
