"""Change Rest: other bones at rest, while every clip plays as before."""

from typing import Literal

import numpy as np
from bpy.types import Object

from ...core.arrays import Array, affine, axis_lengths, length
from ..clips.clip import Clips
from ..records.catch_up import catch_up
from ..sampling.movement import FAULT, Movement
from ..sampling.snapshot import Snapshot, world_vertices
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import transaction
from ..scene.report import About, Notice, Outcome, counted, in_units, listed, naming
from ..scene.steps import Steps, within
from ..scene.targets import Target, pose_bones
from .change import RigChange, Turns, require_no_readers, require_unmoved
from .new_keys import rotation_of, swaps_axes
from .pointing import pointing_at_children
from .skeleton import Skeleton, size_of
from .skinning import pose_skins, skins_of
from .tracks import moments_of

NewRest = Literal["CHILDREN", "POSE"]
_EVEN = 2e-5
_MANY_MORE_KEYS = 1.25
_NOTHING = {
    "CHILDREN": "the bones point at their children already",
    "POSE": "the pose is the rest pose. Pose the bones first, or go to another frame",
}


def change_rest(context: Context, rig: Object, to: NewRest) -> Steps[Outcome]:
    with transaction() as journal:
        catch_up(journal, context.scene, [rig])
        context.view_layer.update()
        change = RigChange(journal, rig)
        old, scales, unturned = change.old, _pose_scales(rig) if to == "POSE" else {}, []
        if to == "POSE":
            wanted = _as_posed(rig, old, scales)
        else:
            unturned = _would_shear(change, pointing_at_children(old, ()))
            wanted = pointing_at_children(old, unturned)
        if not (changed := [name for name in old if wanted[name] is not old[name]]):
            return Outcome(f"Nothing to change: {_NOTHING[to]}")
        require_no_readers(rig, changed)

        keys_before = _key_count(rig)
        snapshot, skins = Snapshot(context, [rig]), _skins_now(context, rig)
        yield from within(snapshot.record(), 0.0, 0.4)
        change.set_skeleton(wanted)
        turns = {
            name: np.eye(3) / scales[name]
            if scales
            else np.linalg.solve(old[name].matrix, change.new[name].matrix)[:3, :3]
            for name in old
        }
        if scales:
            pose_skins(journal, rig, movements(old, change.new, turns))
        change.correct_for(turns, change.clips)
        stored = {name: turn.tolist() for name, turn in turns.items()}
        yield from within(change.write(to, turns=stored), 0.4, 0.6)

        changes = {Target(rig, name): turn for name, turn in turns.items()}
        check = snapshot.compare(changes, change.writer.moved, shapes_may_move=to == "POSE")
        moved = yield from within(check, 0.6, 1.0)
        require_unmoved(snapshot, moved)
        _require_same_skins(skins, _skins_now(context, rig), FAULT * snapshot.extent.size)
        text = "Kept the axes of {}, which a clip scales unevenly"
        warnings = naming(About.LEFT_ALONE, text, (Target(rig, name).label for name in unturned))
        if (keys := _key_count(rig)) > _MANY_MORE_KEYS * keys_before:
            text = (
                f"The new axes needed more keys: {keys:,} in place of {keys_before:,}. "
                "Press Clean Up to thin them"
            )
            warnings.append(Notice(About.IN_BETWEENS, text))
        return _outcome(change, len(changed), moved, snapshot, warnings + change.writer.warnings)


def movements(old: Skeleton, new: Skeleton, turns: Turns) -> dict[str, Array]:
    """How each bone took its skin along, when a pose became the rest."""
    return {
        name: new[name].matrix @ np.linalg.inv(old[name].matrix @ affine(turn))
        for name, turn in turns.items()
    }


def _key_count(rig: Object) -> int:
    return sum(clip.key_count(lambda _: True) for clip in Clips().of(rig))


def _outcome(
    change: RigChange, bones: int, moved: Movement, snapshot: Snapshot, warnings: list[Notice]
) -> Outcome:
    summary = (
        f'Changed the rest of {counted(bones, "bone")} of "{change.rig.name}", and corrected '
        f"{counted(len(change.clips), 'clip')}. Largest error {in_units(moved.distance)}"
    )
    if (skin := snapshot.of_vertices) > moved:
        summary += f". Blended weights now move {skin}"
    return Outcome(summary, warnings, {"error": moved.distance, "skin_error": skin.distance})


def _pose_scales(rig: Object) -> dict[str, float]:
    scales, uneven = {}, []
    for bone in pose_bones(rig):
        linear = np.array(bone.matrix, np.float64)[:3, :3]
        scales[bone.name] = scale = float(axis_lengths(linear).mean())
        is_even = np.abs(linear - scale * rotation_of(linear)).max() < FAULT * scale
        if not is_even or np.linalg.det(linear) <= 0:
            uneven.append(Target(rig, bone.name).label)
    if uneven:
        raise TransformError(
            f"A rest pose holds no uneven, mirrored or zero scale. Clear that of {listed(uneven)}"
        )
    return {name: 1.0 if abs(scale - 1) < _EVEN else scale for name, scale in scales.items()}


def _as_posed(rig: Object, old: Skeleton, scales: dict[str, float]) -> Skeleton:
    new, size = dict(old), size_of(old)
    for name, bone in old.items():
        posed = np.array(pose_bones(rig)[name].matrix, np.float64)
        if not np.allclose(posed, bone.matrix, 0, _EVEN * np.array([1, 1, 1, size])):
            matrix = affine(rotation_of(posed), posed[:3, 3])
            new[name] = bone._replace(matrix=matrix, length=bone.length * scales[name])
    return new


def _would_shear(change: RigChange, wanted: Skeleton) -> list[str]:
    """Scale along the old axes would be shear along the new ones."""
    found, present = [], change.tracks(None)
    for name, bone in change.old.items():
        if swaps_axes(rotation_of(np.linalg.solve(bone.matrix, wanted[name].matrix))):
            continue
        scales = [present.held(name, "scale")[None]]
        for tracks in change.clips:
            if curves := list(tracks.curves(name, "scale").values()):
                scales.append(tracks.values(name, "scale", moments_of(curves).times))
        if np.ptp(np.concatenate(scales), axis=1).max() > _EVEN:
            found.append(name)
    return found


def _skins_now(context: Context, rig: Object) -> dict[Object, Array]:
    graph = context.evaluated_depsgraph_get()
    return {skin: world_vertices(skin.evaluated_get(graph)) for skin in skins_of(rig)}


def _require_same_skins(
    before: dict[Object, Array], after: dict[Object, Array], limit: float
) -> None:
    for skin, places in before.items():
        if after[skin].shape != places.shape or length(after[skin] - places).max(initial=0) > limit:
            raise TransformError(
                f'Nothing was changed, because "{skin.name}" would change its shape. Apply the '
                "modifiers before its Armature modifier, and turn off Preserve Volume and Envelopes"
            )
