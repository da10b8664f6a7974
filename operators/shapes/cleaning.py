"""Few keys for shape keys. They are fitted first, and the bones get the distance that is left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np
from bpy.types import FCurve, Key, Object

from ...core.arrays import Array, axis_lengths, length
from ...core.curve_fit.fitting import CurveFitter
from ...core.curve_fit.shapes import ShapeOffsets, fit_shapes
from ...core.curve_fit.smooth import SmoothFitter
from ...core.motion.keys import Keys
from ...core.recovery.recover import recover
from ...core.recovery.search import BakedCurve
from ..bake.plans import Bake
from ..clips.bringing_back import undo_cleaning
from ..clips.clip import Clips
from ..clips.edits import Address
from ..clips.keeping import BackupKind, keeper_for
from ..clips.nla import live_strips
from ..clips.slots import ClipSlot, assigned_slots, curves_by_path, slot_played_by
from ..clips.writer import ClipWriter
from ..fitting.groups import Density
from ..fitting.handle_types import give_handle_types
from ..fitting.source_curves import density_of
from ..rig.leftovers import Leftovers
from ..sampling.joints import with_ancestors
from ..sampling.movement import Movement
from ..sampling.skins import armatures_of, bones_weighting
from ..scene.curves import RawKeys, is_constant, raw_from_keys, read_keys
from ..scene.journal import Journal
from ..scene.steps import Steps, share_of
from ..scene.targets import Target, by_owner, with_bones
from ..timing.key_table import KeyTable
from .reading import offsets_of, refittable_curves, sampled
from .renaming import follow_renamed_shapes
from .scope import clips_of, is_shape_path

_SHARE_BESIDE_BONES = 0.5


@dataclass(frozen=True)
class ShapeClip:
    keys: Key
    meshes: list[Object]
    place: int
    """Among the clips of `keys`. Cleaning the bones may put a stand-in in its place."""


@dataclass(frozen=True)
class ShapeFitting:
    tolerances: Mapping[Object, float]
    """For each mesh."""
    smooth: bool
    whole_frames: bool


@dataclass
class FittedShapes:
    new_keys: list[tuple[ShapeClip, dict[Address, RawKeys]]] = field(default_factory=list)
    used: dict[Target, float] = field(default_factory=dict)
    """How far the shapes move the vertices of each object and bone."""
    movement: Movement = field(default_factory=Movement)
    keys_before: int = 0
    keys_after: int = 0


def shape_clips(
    journal: Journal, users: Mapping[Key, list[Object]], all_actions: bool, clips: Clips
) -> list[ShapeClip]:
    """The clips to fit, each taken back to its source."""
    found: dict[ClipSlot, ShapeClip] = {}
    for keys, meshes in users.items():
        follow_renamed_shapes(journal, keys, clips)
        for slot in clips_of(keys, all_actions, clips):
            if slot.action.is_editable:
                paths = {c.data_path for c in slot.curves() if is_shape_path(c.data_path)}
                undo_cleaning(journal, slot, paths)
            # Other shape keys would make other distances of the same errors.
            if set(clips.players(slot)) <= {keys} and refittable_curves(keys, slot):
                found.setdefault(slot, ShapeClip(keys, meshes, clips.of(keys).index(slot)))
    return list(found.values())


def size_of(mesh: Object) -> float:
    box = np.ptp(np.array(mesh.bound_box), axis=0)
    return float(length(box * axis_lengths(np.array(mesh.matrix_world))))


def fit_shape_clips(
    wanted: Sequence[ShapeClip], fitting: ShapeFitting, bake: Bake | None
) -> Steps[FittedShapes]:
    """`bake` has the motion of the objects and bones that are cleaned along with them."""
    if not wanted:
        return FittedShapes()
    fitted, clips = FittedShapes(), Clips()
    for done, clip in enumerate(wanted):
        curves = refittable_curves(clip.keys, clips.of(clip.keys)[clip.place])
        shapes = ShapeOffsets(offsets_of(clip.meshes[0], list(curves)))
        carriers = [t for m in clip.meshes for t in (Target(m), *bones_weighting(m, shapes.moves))]
        # The errors of strips that play together add up.
        animation = clip.keys.animation_data
        layers = len(live_strips(animation)) + bool(slot_played_by(animation))
        scale = max(_largest_scale(mesh, bake) for mesh in clip.meshes) * max(layers, 1)
        room = 0.99 * min(fitting.tolerances[mesh] for mesh in clip.meshes) / max(scale, 1e-20)
        if bake and not set(bake.watched).isdisjoint(carriers):
            room *= _SHARE_BESIDE_BONES
        steps = _fit(list(curves.values()), shapes, max(room, 1e-12), fitting)
        new, distance, frame = yield from share_of(steps, done, len(wanted))

        before = sum(len(curve.keyframe_points) for curve in curves.values())
        saved = sum(len(c.keyframe_points) - len(raw["co"]) for c, raw in new.items())
        fitted.keys_before += before
        fitted.keys_after += before - saved
        if new:
            fitted.new_keys.append((clip, {(c.data_path, 0): raw for c, raw in new.items()}))
            moved = Movement(distance * scale, frame, Target(clip.meshes[0]).label)
            fitted.movement = max(fitted.movement, moved)
            fitted.used |= {t: max(fitted.used.get(t, 0.0), moved.distance) for t in carriers}
    return fitted


def write_shapes(journal: Journal, fitted: FittedShapes, backup: BackupKind) -> Steps[None]:
    if not fitted.new_keys:
        return
    writer, clips = ClipWriter(journal, keeper_for(backup)), Clips()
    for clip, keys in fitted.new_keys:
        edit = writer.edit(cast(Object, clip.keys), clips.of(clip.keys)[clip.place])
        edit.keys, edit.reduced = keys, True
    yield from writer.write()
    journal.on_success(Leftovers(actions=writer.replaced, names=writer.names).sweep)


def _fit(
    curves: list[FCurve], shapes: ShapeOffsets, room: float, fitting: ShapeFitting
) -> Steps[tuple[dict[FCurve, RawKeys], float, float]]:
    """The curves that get new keys, and the largest movement with its frame."""
    dense = sampled(curves, fitting.whole_frames)
    times, known = dense[0].times, _known_keys(curves, dense, room / shapes.reach.clip(room))
    fitter = SmoothFitter if fitting.smooth else CurveFitter
    while True:
        fitted, moved = yield from fit_shapes(dense, known, shapes, room, fitter)
        raws = [raw_from_keys(keys, still_keys=2)[0] for keys in fitted]
        staying = [
            row
            for row, (curve, raw) in enumerate(zip(curves, raws, strict=True))
            if len(raw["co"]) >= len(curve.keyframe_points)
            and not (fitting.whole_frames and (read_keys(curve, ("co",))["co"][:, 0] % 1).any())
        ]
        # The error of a fit that is turned down may have cancelled others.
        if all(known[row] is dense[row] for row in staying):
            break
        known = [dense[row] if row in staying else keys for row, keys in enumerate(known)]
    new = {curves[row]: raw for row, raw in enumerate(raws) if row not in staying}
    give_handle_types((raw, False) for raw in new.values())
    return new, float(moved.max()), float(times[moved.argmax()])


def _known_keys(curves: list[FCurve], dense: list[Keys], budgets: Array) -> list[Keys | None]:
    """Two keys for a constant, and the animator's own where a bake still holds them."""
    times, known = dense[0].times, list[Keys | None]()
    for curve, keys in zip(curves, dense, strict=True):
        is_still = is_constant(curve) or len(times) < 3
        ends = [0, -1] if len(times) > 1 else [0]
        level = np.zeros((len(ends) - 1, 1))
        known.append(Keys(times[ends], keys.values[ends], level, level) if is_still else None)
    rows = [
        row
        for row, curve in enumerate(KeyTable(curves).curves)
        if known[row] is None and dense[row].held is None and density_of([curve]) is Density.BAKED
    ]
    baked = [BakedCurve(dense[row].values, 1.0) for row in rows]
    for row, found in zip(rows, recover(times, baked), strict=True):
        if found is not None and found.proven.all():
            miss = np.abs(found.keys.evaluate(times) - dense[row].values).max()
            known[row] = found.keys if miss <= budgets[row] / (2 * len(curves)) else None
    return known


def _largest_scale(mesh: Object, bake: Bake | None) -> float:
    """How much its own scale, its parents' and its bones' may magnify what its shapes do."""
    bones = [bone for bone in with_bones(armatures_of(mesh)) if bone.bone]
    growth: dict[Target | None, float] = {None: 1.0}
    peaks = {
        owner: _peak_scales(owner) for owner in by_owner(with_ancestors([Target(mesh), *bones]))
    }
    for node in with_ancestors([Target(mesh), *bones]):
        now = max(np.abs(node.holder.scale[:]).max(), 1e-6)
        peak = max(peaks[node.owner].get(node.path("scale"), 0.0), now)
        # An object's present scale is in its world matrix, below.
        growth[node] = growth[node.parent] * (peak if node.bone else peak / now)
    own = float(axis_lengths(np.array(mesh.matrix_world)).max()) * growth[Target(mesh)]
    by_bones = max((growth[bone] for bone in bones), default=1.0)
    for take in bake.takes if bake else ():
        # Constraints can scale too.
        sampled = (take.goal[bone] for bone in bones if bone in take.hierarchy.joints)
        by_bones = max([by_bones, *(float(axis_lengths(poses).max()) for poses in sampled)])
    return own * by_bones


def _peak_scales(owner: Object) -> dict[str, float]:
    """By data path, in the clips that it plays."""
    return {
        path: max(float(np.abs(read_keys(c, ("co",))["co"][:, 1]).max(initial=0)) for c in curves)
        for path, curves in curves_by_path(assigned_slots(owner)).items()
        if path.endswith("scale")
    }
