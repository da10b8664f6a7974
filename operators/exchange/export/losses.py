"""What a format cannot hold, and by how much."""

from itertools import product
from typing import cast

import numpy as np
from bpy.types import ArmatureModifier, Object

from ....core.arrays import Array, length
from ...sampling.movement import FAULT, Movement, largest_movement
from ...sampling.playback import playing_alone, visit
from ...sampling.snapshot import world_vertices
from ...scene.context import Context
from ...scene.journal import temporarily
from ...scene.report import listed
from ...scene.steps import Steps, within
from ...scene.targets import Target, pose_bones
from ...timing.influences import playing_curves
from .clips import frames_per_time, is_modified
from .order import Order
from .recording import Recording, Recordings
from .relations import shape_keys_of

_FRAMES = 8
_STILL_MODIFIERS = {
    *("ARMATURE", "ARRAY", "BEVEL", "DECIMATE", "EDGE_SPLIT", "MASK", "MIRROR", "MULTIRES"),
    *("SOLIDIFY", "SUBSURF", "TRIANGULATE", "WEIGHTED_NORMAL", "WELD", "WIREFRAME"),
}
_TIMED_MODIFIERS = {
    *("BUILD", "CLOTH", "DYNAMIC_PAINT", "EXPLODE", "FLUID", "MESH_CACHE"),
    *("MESH_SEQUENCE_CACHE", "SOFT_BODY", "WAVE"),
}


def skin_losses(order: Order) -> Steps[list[str]]:
    """What is foreseen of skins, each as a phrase."""
    lost = yield from _skinning_loss(order.context, order.objects, order.recordings.runs)
    return lost + _sliding_loss(order.objects, order.recordings)


def unforeseen_skin_loss(error: Movement, size: float) -> list[str]:
    """For an `error` that was measured on the file's skins."""
    causes = "more than four weights for a vertex, or modifiers that follow the armature"
    return [f"{causes}, which move {error}"] if error.distance > FAULT * size else []


def _skinning_loss(
    context: Context, objects: list[Object], recordings: list[Recording]
) -> Steps[list[str]]:
    """Files deform by straight bones, blending their matrices. Blender can do more than that."""
    bending = max((recording.bending for recording in recordings), default=Movement())
    modifiers = [
        m for o in objects for m in o.modifiers if isinstance(m, ArmatureModifier) and m.object
    ]
    volume = [modifier for modifier in modifiers if modifier.use_deform_preserve_volume]
    causes = " and ".join(
        ["bendy bones"] * (bending.distance > 0) + ["Preserve Volume"] * bool(volume)
    )
    skins = list(dict.fromkeys(cast(Object, m.id_data) for m in modifiers)) if causes else []
    worst = Movement() if skins else bending
    for recording in recordings if skins else ():
        frames = np.unique(np.linspace(recording.frames[0], recording.frames[-1], _FRAMES).round())
        frames = (
            np.union1d(frames, recording.bending.frame) if recording.bending.distance else frames
        )
        with playing_alone(recording.playing):
            before = yield from _vertices(context, skins, frames)
            with temporarily() as journal:
                for modifier in volume:
                    journal.set(modifier, "use_deform_preserve_volume", False)
                for rig in {modifier.object for modifier in modifiers}:
                    for bone in pose_bones(cast(Object, rig)):
                        journal.set(bone.bone, "bbone_segments", 1)
                after = yield from _vertices(context, skins, frames)
        for (frame, skin), old, new in zip(product(frames, skins), before, after, strict=True):
            distance = float(length(new - old).max(initial=0)) if new.shape == old.shape else 0.0
            worst = max(worst, Movement(distance, frame, f'"{skin.name}"'))
    size = max((max(owner.dimensions[:]) for owner in objects), default=0.0)
    return [f"{causes}, which move {worst}"] if worst.distance > FAULT * size else []


def _sliding_loss(objects: list[Object], recordings: Recordings) -> list[str]:
    """In a file a skin goes wherever its armature does. In Blender it goes with its parent."""
    worst, size, rest = Movement(), 0.0, recordings.rest
    for skin in objects:
        rig = skin.find_armature()
        if rig and Target(rig) in rest.matrices and (skin.parent != rig or skin.animation_data):
            on_rig = np.linalg.pinv(rest.world(Target(rig))) @ rest.world(Target(skin))
            for run in recordings.runs:
                rows = np.arange(len(run.frames))
                own = {Target(skin): recordings.world(Target(skin), run, rows)}
                carried = {Target(skin): recordings.world(Target(rig), run, rows) @ on_rig}
                worst = max(worst, largest_movement(own, carried, {}, run.frames))
            size = max(size, *skin.dimensions[:])
    if worst.distance > FAULT * size:
        return [f"a skin that is not parented to its armature, which moves {worst}"]
    return []


def shape_key_loss(objects: list[Object]) -> list[str]:
    both = (f'"{o.name}"' for o in objects if is_modified(o) and shape_keys_of(o))
    return [f"the modifiers of {names}, beside shape keys"] if (names := listed(both)) else []


def modifier_loss(objects: list[Object], animated: bool) -> list[str]:
    changing = (f'"{owner.name}"' for owner in objects if _modifiers_may_move(owner, animated))
    return [f"what modifiers do over time to {names}"] if (names := listed(changing)) else []


def _modifiers_may_move(owner: Object, animated: bool) -> bool:
    keyed = any(curve.data_path.startswith("modifiers[") for curve, _ in playing_curves(owner))
    kinds = {modifier.type for modifier in owner.modifiers if modifier.show_render}
    return keyed or bool(kinds - _STILL_MODIFIERS if animated else kinds & _TIMED_MODIFIERS)


def _vertices(context: Context, skins: list[Object], frames: Array) -> Steps[list[Array]]:
    found: list[Array] = []

    def read(_: int) -> None:
        graph = context.evaluated_depsgraph_get()
        found.extend(world_vertices(skin.evaluated_get(graph)) for skin in skins)

    yield from within(visit(context, frames / frames_per_time(context.scene), read, False), 1, 1)
    return found
