"""What a format cannot hold, and by how much."""

from itertools import product
from typing import cast

import numpy as np
from bpy.types import ArmatureModifier, Object

from ....core.arrays import Array, length
from ...sampling.influences import playing_curves
from ...sampling.movement import FAULT, Movement, largest_movement
from ...sampling.playback import visit
from ...sampling.snapshot import world_vertices
from ...scene.context import Context
from ...scene.journal import temporarily
from ...scene.report import listed
from ...scene.steps import Steps, within
from ...scene.targets import Target, pose_bones
from .clips import frames_per_time, has_shape_keys, is_modified, playing
from .recording import ClipRecording

_FRAMES = 8
_STILL_MODIFIERS = {
    *("ARMATURE", "ARRAY", "BEVEL", "DECIMATE", "EDGE_SPLIT", "MASK", "MIRROR", "MULTIRES"),
    *("SOLIDIFY", "SUBSURF", "TRIANGULATE", "WEIGHTED_NORMAL", "WELD", "WIREFRAME"),
}
_TIMED_MODIFIERS = {
    *("BUILD", "CLOTH", "DYNAMIC_PAINT", "EXPLODE", "FLUID", "MESH_CACHE"),
    *("MESH_SEQUENCE_CACHE", "SOFT_BODY", "WAVE"),
}


def skinning_loss(
    context: Context, objects: list[Object], recordings: list[ClipRecording]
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
        frames = np.unique(
            np.linspace(recording.clip.frames[0], recording.clip.frames[-1], _FRAMES).round()
        )
        frames = (
            np.union1d(frames, recording.bending.frame) if recording.bending.distance else frames
        )
        with playing(recording.clip):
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


def sliding_loss(objects: list[Object], recordings: list[ClipRecording]) -> list[str]:
    """In a file a skin goes wherever its armature does. In Blender it goes with its parent."""
    worst, size = Movement(), 0.0
    for skin, recording in product(objects, recordings):
        rig = skin.find_armature()
        if (
            rig
            and Target(rig) in recording.matrices
            and (skin.parent != rig or skin.animation_data)
        ):
            own, carrier = recording.world(Target(skin)), recording.world(Target(rig))
            carried = (
                carrier @ np.linalg.pinv(np.array(rig.matrix_world)) @ np.array(skin.matrix_world)
            )
            moved = largest_movement(
                {Target(skin): own}, {Target(skin): carried}, {}, recording.clip.frames
            )
            worst, size = max(worst, moved), max(size, *skin.dimensions[:])
    return [f"a skin that is not parented to its armature, which moves {worst}"] * (
        worst.distance > FAULT * size
    )


def shape_key_loss(objects: list[Object]) -> list[str]:
    both = (f'"{o.name}"' for o in objects if is_modified(o) and has_shape_keys(o))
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
