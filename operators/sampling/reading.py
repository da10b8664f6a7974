"""Sampling: the evaluated matrices of many targets over many frames."""

from collections.abc import Collection
from dataclasses import replace

import bpy
import numpy as np
from bpy.types import Object

from ...core.arrays import Array, Indices
from ..rig.stretch_rig import STRETCH_CHANNEL
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import Journal, temporarily
from ..scene.parenting import IDENTITY, Parenting
from ..scene.steps import Steps, within
from ..scene.targets import PARENT_INVERSE, Target, with_bones
from .drivers import DriverValues
from .from_curves import CurveReader, basis_channels, basis_from, only_keys_move
from .influences import playing_curves
from .joints import hierarchy_of
from .motion import BASIS, MATRIX, SCALE, Motion, Samples
from .playback import revealed, visit
from .schedule import Schedule

_FEW_FRAMES = 24
_AGREEMENT = 4e-6


def read_motion(
    context: Context,
    nodes: list[Target],
    schedule: Schedule,
    channels: Collection[str] = (),
    strict: bool = True,
) -> Steps[Motion]:
    """`nodes` come parents first."""
    times, spot_checks = schedule.times, schedule.spot_checks
    names = [BASIS, SCALE, *channels]
    if len(times) > _FEW_FRAMES and only_keys_move(nodes):
        steps = _step_through(context, nodes, times[spot_checks], [], np.arange(len(spot_checks)))
        check = yield from within(steps, 0, 0.2)
        motion = yield from within(_from_curves(nodes, times, names), 0.2, 1)
        if motion and all(_agree(motion.matrix[n][spot_checks], check.matrix[n]) for n in nodes):
            return replace(
                motion, spot_checks=spot_checks, others=check.others, driven=check.driven
            )
    motion = yield from _step_through(context, nodes, times, names, spot_checks, schedule.present)
    for samples in (*motion.channels.values(), motion.matrix) if strict else ():
        if isinstance(samples, Samples) and (bad := samples.first_non_finite()):
            label, time = bad[0].label, times[bad[1]]
            raise TransformError(f"The transform of {label} is not finite at frame {time:g}")
    return motion


def _step_through(
    context: Context,
    nodes: list[Target],
    times: Array,
    names: list[str],
    spot_checks: Indices,
    present: bool = False,
) -> Steps[Motion]:
    known, objects = set(nodes), [node for node in nodes if not node.bone]
    unrelated = [other for other in with_bones(context.scene.objects) if other not in known]
    owners = {node.owner for node in nodes}
    with revealed(owners), temporarily() as journal:
        driven = DriverValues(owners, len(spot_checks))
        riders = [node for node in objects if Parenting.of(node.top).follows_geometry]
        empties = {node: _empty_beside(journal, context, node) for node in riders}
        matrix, carriers = (
            Samples(own, MATRIX, len(times)) for own in (nodes, [*empties.values()])
        )
        channels = _empty_channels(nodes, names, len(times))
        others = Samples(unrelated, MATRIX, len(spot_checks))
        positions = {int(index): position for position, index in enumerate(spot_checks)}

        def read(index: int) -> None:
            for samples in (matrix, carriers, *channels.values()):
                samples.read(index)
            if index in positions:
                others.read(positions[index])
                driven.read(positions[index])

        yield from visit(context, times, read, present)
        frames = {node: carriers[empty] for node, empty in empties.items()}
    return Motion(times, matrix, channels, frames, spot_checks, others, driven)


def _from_curves(nodes: list[Target], times: Array, names: list[str]) -> Steps[Motion | None]:
    """None where values are not finite, which stepping through the frames will then report."""
    matrix, channels = Samples(nodes, MATRIX, len(times)), _empty_channels(nodes, names, len(times))
    motion = Motion(times, matrix, channels)
    hierarchy = hierarchy_of(nodes, motion)
    with temporarily() as journal:
        reader = CurveReader(journal, times)
        for done, node in enumerate(nodes):
            wanted = [name for name in names if name != BASIS and node in channels[name]]
            if STRETCH_CHANNEL in wanted:
                return None
            values = reader.channels(node, {*basis_channels(node), *wanted})
            if not all(np.isfinite(channel).all() for channel in values.values()):
                return None
            values[BASIS] = basis = basis_from(node, values, len(times))
            for name in (BASIS, *wanted):
                channels[name].put(node, values[name])
            joint = hierarchy.joints[node]
            with np.errstate(invalid="ignore"):
                placed = hierarchy.frame(joint, matrix).apply(basis) if joint.carrier else basis
                matrix.put(node, placed)
            yield done / len(nodes)
    return None if matrix.first_non_finite() else motion


def _empty_channels(nodes: list[Target], names: list[str], count: int) -> dict[str, Samples]:
    objects = [node for node in nodes if not node.bone]
    members = {name: objects if name.startswith("delta") else nodes for name in names}
    if STRETCH_CHANNEL in members:
        members[STRETCH_CHANNEL] = [node for node in nodes if node.has_stretch]
    keyed = (Target(node.top) for node in objects if _has_keyed_inverse(node.top))
    members[PARENT_INVERSE] = list(dict.fromkeys(keyed))
    return {name: Samples(targets, name, count) for name, targets in members.items()}


def _agree(ours: Array, blenders: Array) -> bool:
    size = np.abs(blenders[:, :3]).max(axis=(0, 1))
    size[3] = size.max()
    return bool((np.abs(ours - blenders) <= _AGREEMENT * size).all())


def _has_keyed_inverse(owner: Object) -> bool:
    return any(curve.data_path == PARENT_INVERSE for curve, _ in playing_curves(owner))


def _empty_beside(journal: Journal, context: Context, node: Target) -> Target:
    """An empty on the same parent vertices or path, whose matrix shows where they carry it."""
    empty = journal.created(bpy.data.objects.new("Polar Probe", None))
    replace(Parenting.of(node.top), inverse=IDENTITY).assign(empty)
    context.scene.collection.objects.link(empty)
    return Target(empty)
