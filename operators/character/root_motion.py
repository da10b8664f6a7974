"""Root Motion: moving a character's travel from its hips to a root bone, or taking it away."""

import re
from typing import Literal, NamedTuple

import numpy as np
from bpy.types import FCurve, Object

from ...core.arrays import Array, affine, length, unit
from ...core.matrix.quaternion import (
    matrix_from_quaternion,
    quaternion_from_matrix,
    quaternion_from_turn,
)
from ...core.motion.jitter import without_jitter
from ..records.catch_up import catch_up
from ..rig.constraints import live_constraints
from ..sampling.movement import FAULT
from ..sampling.skins import skin_boxes
from ..sampling.snapshot import Snapshot
from ..scene.channel_state import read_channels
from ..scene.context import Context
from ..scene.curves import is_constant
from ..scene.errors import TransformError
from ..scene.journal import transaction
from ..scene.report import About, Outcome, counted, in_units, naming, short_names
from ..scene.steps import Steps, within
from ..scene.targets import Target
from .change import RigChange, require_no_readers, require_unmoved
from .checking import joint_error
from .new_keys import keys_of_matrices, rotation_of
from .skeleton import RestBone, Skeleton, ancestors_of, children_of, seen_from, size_of
from .tracks import Moments, Tracks, moments_of

Mode = Literal["EXTRACT", "IN_PLACE"]
_HIPS = re.compile(r"hips?(?![a-z])|pelvis", re.IGNORECASE)
_SECONDS_OF_SWAY = 2.5
"""Slower motion is travel. A clip that is shorter than this travels in a straight line."""
_SLOW_SWAY = 0.05
"""A clip that ends where it starts, and stays within this share of the size, does not travel."""
_OUT_OF_REACH = 0.5
"""Hips that go further than this share of the size travel, even if a skinned bone stays behind."""


class _Body(NamedTuple):
    hips: str
    up: Array
    """In the armature's space."""

    def on_ground(self, vectors: Array) -> Array:
        return vectors - (vectors @ self.up)[..., None] * self.up


def root_motion(context: Context, rig: Object, mode: Mode, turn: bool) -> Steps[Outcome]:
    with transaction() as journal:
        catch_up(journal, context.scene, [rig])
        context.view_layer.update()
        change = RigChange(journal, rig)
        to_rig = np.linalg.pinv(np.array(rig.matrix_world)[:3, :3])
        if hips := _hips_of(change):
            job = _extract if mode == "EXTRACT" else _keep_in_place
            if outcome := (yield from job(context, change, _Body(hips, unit(to_rig[:, 2])), turn)):
                return outcome
        journal.rollback()
        done = "travel from the root" if mode == "EXTRACT" else "travel"
        return Outcome(
            f'Nothing to do: no clip makes the hips of "{rig.name}" {done}. '
            "If the object itself moves, its keys are the root motion already"
        )


def _hips_of(change: RigChange) -> str:
    """The highest bone of that name, or else the highest that moves and carries several others."""
    skeleton = change.old
    moving = [name for name in skeleton if any(_travels(tracks, name) for tracks in change.clips)]
    named = [name for name in skeleton if _HIPS.search(name) and children_of(skeleton, name)]
    if named and not {named[0], *ancestors_of(skeleton, named[0])}.isdisjoint(moving):
        return named[0]
    carried = {name: sum(name in ancestors_of(skeleton, b) for b in skeleton) for name in moving}
    # A root carries one bone more than the hips, or a few controls.
    large = [name for name in moving if carried[name] >= 0.5 * max(carried.values())]
    skinned = skin_boxes([Target(change.rig, name) for name in large])
    forks = (name for name in large if Target(change.rig, name) in skinned or skeleton[name].parent)
    return next(forks, large[0] if large else "")


def _travels(tracks: Tracks, name: str) -> bool:
    curves = tracks.curves(name, "location").values()
    return not tracks.skeleton[name].connected and not all(map(is_constant, curves))


def _extract(context: Context, change: RigChange, body: _Body, turn: bool) -> Steps[Outcome | None]:
    rig, size = change.rig, size_of(change.old)
    skeleton, chain = _with_root(change, body.hips)
    held = [n for n, bone in skeleton.items() if bone.parent in chain and n not in chain]
    skeleton = {n: b._replace(connected=b.connected and n not in held) for n, b in skeleton.items()}
    require_no_readers(rig, [name for name in chain if name in change.old])
    snapshot = Snapshot(context, [rig])
    yield from within(snapshot.record(), 0.0, 0.4)
    # Without the keys that they are about to get, these bones must hold what they do now.
    poses = {n: read_channels(Target(rig, n)) for n in (*chain, *held) if n in change.old}
    change.set_skeleton(skeleton)

    root, old, count, farthest = chain[-1], change.old, 0, 0.0
    for tracks in change.clips:
        tracks.skeleton = {
            n: b._replace(connected=n in old and old[n].connected) for n, b in change.new.items()
        }
        own = [c for name in held for c in _written_curves(tracks, name, turn)]
        if not (_written_curves(tracks, body.hips, turn) or tracks.all_curves(chain)):
            continue
        moments = _moments(tracks, [*own, *tracks.all_curves(chain)])
        times = moments.times
        hips, at_root = tracks.pose(body.hips, times), tracks.pose(root, times)
        angles = _heading(tracks, body, body.hips, times) - _heading(tracks, body, root, times)
        travel = body.on_ground(hips[:, :3, 3] - at_root[:, :3, 3])
        carrying = _turn_and_shift(body, angles * turn, at_root[:, :3, 3], travel)
        farthest = max(farthest, length(travel).max() / size, np.abs(angles * turn).max())
        _move(change, tracks, root, moments, carrying, turn)
        for name in held:
            _move(change, tracks, name, moments, np.linalg.inv(carrying), turn)
        count += 1
    if farthest < FAULT:
        return None
    yield from within(change.write("EXTRACT", poses=poses), 0.4, 0.6)
    check = snapshot.compare({}, change.writer.moved, [Target(rig, name) for name in chain])
    moved = yield from within(check, 0.6, 1.0)
    require_unmoved(snapshot, moved)
    summary = (
        f'Moved the travel of "{body.hips}" to {"the new bone " * (root not in old)}"{root}" in '
        f"{counted(count, 'clip')}. Largest error {in_units(moved.distance)}"
    )
    return Outcome(summary, change.writer.warnings, {"error": moved.distance})


def _with_root(change: RigChange, hips: str) -> tuple[Skeleton, list[str]]:
    """And the bones above the hips that are to travel, with the root last."""
    old, rig = change.old, change.rig
    chain = list(ancestors_of(old, hips))
    carries_props = any(
        child.parent_bone in chain for child in rig.children if child.parent_type == "BONE"
    )
    is_bare = not carries_props and not skin_boxes([Target(rig, name) for name in chain])
    if chain and is_bare and len(children_of(old, "")) == 1:
        return old, chain
    name = next(n for n in ("Root", *(f"Root.{i:03}" for i in range(1, 999))) if n not in old)
    root = RestBone("", np.eye(4), 0.2 * size_of(old), False)
    return {name: root} | {n: b._replace(parent=b.parent or name) for n, b in old.items()}, [name]


def _keep_in_place(
    context: Context, change: RigChange, body: _Body, turn: bool
) -> Steps[Outcome | None]:
    rig, skeleton, render = change.rig, change.old, context.scene.render
    line, rate = (
        [*reversed(list(ancestors_of(skeleton, body.hips))), body.hips],
        render.fps / render.fps_base,
    )
    to_world, speeds, wanted = np.array(rig.matrix_world)[:3, :3], {}, []
    skinned, warnings = skin_boxes([Target(rig, name) for name in skeleton]), []
    for tracks in change.clips:
        travelling = [name for name in skeleton if _travels(tracks, name)]
        tops = [n for n in travelling if set(ancestors_of(skeleton, n)).isdisjoint(travelling)]
        if tracks.clip is None or set(tops).isdisjoint(line):
            continue
        above = {upper for name in (*tops, body.hips) for upper in ancestors_of(skeleton, name)}
        own = [c for name in (*tops, body.hips) for c in _written_curves(tracks, name, turn)]
        moments = _moments(tracks, [*own, *tracks.all_curves(above)])
        times, hips = moments.times, tracks.pose(body.hips, moments.times)
        way = _travel(times, body.on_ground(hips[:, :3, 3]), rate)
        angles = (
            _travel(times, _heading(tracks, body, body.hips, times)[:, None], rate)[:, 0] * turn
        )
        reach = length(way) / size_of(skeleton)
        if reach[-1] < FAULT and reach.max() < _SLOW_SWAY and np.abs(angles).max() < FAULT:
            continue
        planted = [bone for bone in skinned if _is_planted(bone, skeleton, tops, body.hips)]
        if planted and reach.max() < _OUT_OF_REACH:
            text = f'Left "{tracks.clip.action.name}" alone: it stays on the spot with {{}}'
            warnings += naming(About.LEFT_ALONE, text, (bone.label for bone in planted))
            continue
        require_no_readers(rig, tops)
        # Only what is left of the hips' place turns with the heading, and that is their sway.
        start = np.broadcast_to(hips[0, :3, 3], way.shape)
        staying = np.linalg.inv(_turn_and_shift(body, angles, start, way))
        for name in tops:
            _move(change, tracks, name, moments, staying, turn)
        distance = length(np.diff(way, axis=0) @ to_world.T).sum()
        speeds[tracks.clip.action.name] = float(distance * rate / (times[-1] - times[0]))
        wanted.append((tracks.clip, times, {body.hips: (staying @ hips)[:, :3, 3]}))
    if not speeds:
        return Outcome("Nothing to do: no clip travels", warnings) if warnings else None
    yield from within(change.write("IN_PLACE"), 0.0, 0.5)
    played = [(change.writer.moved[rig, clip], times, places) for clip, times, places in wanted]
    missed = yield from within(joint_error(context, rig, played), 0.5, 1.0)
    if missed.distance > FAULT * size_of(skeleton) * np.abs(to_world).max():
        raise TransformError(
            f"Nothing was changed, because a constraint or driver would move {missed}"
        )
    short = short_names(list(speeds), [rig.name])
    each = ", ".join(f'"{short[name]}" {in_units(speed)}/s' for name, speed in speeds.items())
    figures = {f"speed {name}": speed for name, speed in speeds.items()}
    summary = f'Took the travel of "{body.hips}" out of {counted(len(speeds), "clip")}'
    warnings += change.writer.warnings
    return Outcome(f"{summary}. Speed: {each}", warnings, figures | {"error": missed.distance})


def _is_planted(bone: Target, skeleton: Skeleton, travelling: list[str], hips: str) -> bool:
    """Whether it would stay behind when the travelling bones are moved, and so stretch the skin."""
    if _HIPS.search(hips) and bone.bone in ancestors_of(skeleton, hips):
        return False  # Hips are meant to leave their root.
    line = [bone.bone, *ancestors_of(skeleton, bone.bone)]
    return not any(n in travelling or live_constraints(Target(bone.owner, n)) for n in line)


def _written_curves(tracks: Tracks, name: str, turn: bool) -> list[FCurve]:
    channels = tracks.channels(name)[: 1 + turn]
    return [curve for channel in channels for curve in tracks.curves(name, channel).values()]


def _moments(tracks: Tracks, curves: list[FCurve]) -> Moments:
    if tracks.clip and any(c.modifiers or c.extrapolation != "CONSTANT" for c in curves):
        raise TransformError(
            f'The hips have curve modifiers or extrapolation in "{tracks.clip.action.name}": '
            "remove those, or bake them with Re-key"
        )
    return moments_of(curves)


def _move(
    change: RigChange, tracks: Tracks, name: str, moments: Moments, motion: Array, turn: bool
) -> None:
    """Key a bone so that it has this `motion` on top of its own, in the armature's space."""
    times, parent = moments.times, tracks.skeleton[name].parent
    place = tracks.pose(parent, times) @ seen_from(tracks.skeleton, parent, name)
    basis = np.linalg.pinv(place) @ motion @ place @ tracks.basis(name, times)
    near = tracks.values(name, tracks.channels(name)[1], times[:1])[0]
    mode = tracks.mode(name) if turn else None
    change.set_keys(tracks, name, keys_of_matrices(basis, moments, mode, size_of(change.old), near))


def _heading(tracks: Tracks, body: _Body, name: str, times: Array) -> Array:
    """How far a bone has turned about the vertical, from its rest."""
    turned = rotation_of(tracks.pose(name, times)) @ rotation_of(tracks.skeleton[name].matrix).T
    quaternions = quaternion_from_matrix(turned)
    angles = 2 * np.arctan2(quaternions[:, 1:] @ body.up, quaternions[:, 0])
    return np.unwrap((angles + np.pi) % (2 * np.pi) - np.pi)


def _turn_and_shift(body: _Body, angles: Array, pivots: Array, shifts: Array) -> Array:
    rotations = matrix_from_quaternion(quaternion_from_turn(angles[:, None] * body.up))
    return affine(rotations, pivots + shifts - (rotations @ pivots[..., None])[..., 0])


def _travel(times: Array, path: Array, rate: float) -> Array:
    """The part of a path that is not sway. It starts at zero, and ends where the path does."""
    along = ((times - times[0]) / (times[-1] - times[0]))[:, None]
    travel = path[:1] + along * (path[-1] - path[0])
    if times[-1] - times[0] > _SECONDS_OF_SWAY * rate:
        slow = without_jitter(times, path, _SECONDS_OF_SWAY * rate, np.zeros(len(times) - 1, bool))
        travel = slow + (1 - along) * (path[0] - slow[0]) + along * (path[-1] - slow[-1])
    return travel - travel[0]
