"""Sampling: the evaluated matrices of many targets over many frames."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import cached_property

import bpy
import numpy as np

from ...core.arrays import Array, Indices, blocks
from ...core.motion.hierarchy import Joint
from ..rig.stretch_rig import STRETCH_CHANNEL
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import Journal, temporarily
from ..scene.parenting import IDENTITY, Parenting
from ..scene.steps import Steps, within
from ..scene.targets import PARENT_INVERSE, Target, with_bones
from ..timing.drivers import DriverValues
from ..timing.influences import plays_path
from ..timing.key_table import KeyTables
from ..timing.schedule import Schedule
from .from_curves import CurveReader, bases_from, basis_channels, only_keys_move
from .joints import bone_joints, hierarchy_of
from .motion import BASIS, MATRIX, SCALE, Motion, Samples
from .playback import revealed, visit

_FEW_FRAMES = 24
_FEW_MORE_FRAMES = 6
_FEW_OBJECTS = 20
_SAMPLES_PER_BATCH = 10_000
_AGREEMENT = 4e-6


class Stage:
    """What is the same in every take of some nodes, and so is read only once."""

    def __init__(
        self, context: Context, nodes: list[Target], tables: KeyTables | None = None
    ) -> None:
        self.context, self.nodes, self.tables = context, nodes, tables or KeyTables()
        known = set(nodes)
        self.unrelated = [node for node in with_bones(context.scene.objects) if node not in known]
        self.is_one_armature = len({node.owner for node in nodes if node.bone}) == 1 and (
            sum(not node.bone for node in nodes) <= _FEW_OBJECTS
        )

    @cached_property
    def bones(self) -> dict[Target, Joint[Target]]:
        return bone_joints(self.nodes)


def read_motion(
    context: Context,
    nodes: list[Target],
    schedule: Schedule,
    channels: Collection[str] = (),
    strict: bool = True,
) -> Steps[Motion]:
    """`nodes` come parents first."""
    return read_take(Stage(context, nodes), schedule, channels, strict)


def read_take(
    stage: Stage, schedule: Schedule, channels: Collection[str] = (), strict: bool = True
) -> Steps[Motion]:
    times, spot_checks, nodes = schedule.times, schedule.spot_checks, stage.nodes
    names = [BASIS, SCALE, *channels]
    # Curves are read for a whole armature at once, but for objects one by one.
    few = len(spot_checks) + _FEW_MORE_FRAMES if stage.is_one_armature else _FEW_FRAMES
    if len(times) > few and only_keys_move(nodes, stage.tables):
        steps = _step_through(stage, times[spot_checks], [], np.arange(len(spot_checks)))
        check = yield from within(steps, 0, 0.2)
        motion = yield from within(motion_from_curves(stage, times, names), 0.2, 1)
        if motion and _agree(motion, check, spot_checks):
            return replace(
                motion, spot_checks=spot_checks, others=check.others, driven=check.driven
            )
    motion = yield from _step_through(stage, times, names, spot_checks, schedule.present)
    for samples in (*motion.channels.values(), motion.matrix) if strict else ():
        if isinstance(samples, Samples) and (bad := samples.first_non_finite()):
            label, time = bad[0].label, times[bad[1]]
            raise TransformError(f"The transform of {label} is not finite at frame {time:g}")
    return motion


def _step_through(
    stage: Stage,
    times: Array,
    names: list[str],
    spot_checks: Indices,
    present: bool = False,
) -> Steps[Motion]:
    context, nodes, unrelated = stage.context, stage.nodes, stage.unrelated
    objects = [node for node in nodes if not node.bone]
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


def motion_from_curves(stage: Stage, times: Array, names: list[str]) -> Steps[Motion | None]:
    """None where values are not finite, which stepping through the frames will then report."""
    nodes = stage.nodes
    matrix, channels = Samples(nodes, MATRIX, len(times)), _empty_channels(nodes, names, len(times))
    if channels.get(STRETCH_CHANNEL):
        return None
    motion = Motion(times, matrix, channels)
    hierarchy = hierarchy_of(nodes, motion, stage.bones)
    with temporarily() as journal:
        reader = CurveReader(journal, times, stage.tables)
        for block in blocks(len(nodes), max(1, _SAMPLES_PER_BATCH // len(times))):
            bases: dict[Target, Array] = {}
            for alike in _alike(nodes[block]):
                wanted = [name for name in names if name != BASIS and alike[0] in channels[name]]
                values = {
                    n: reader.channels(alike, n) for n in {*basis_channels(alike[0]), *wanted}
                }
                if not all(np.isfinite(channel).all() for channel in values.values()):
                    return None
                values[BASIS] = bases_from(alike, values)
                bases.update(zip(alike, values[BASIS], strict=True))
                for name in {BASIS, *wanted}:
                    channels[name].put(alike, values[name])
                yield block.start / len(nodes)
            with np.errstate(invalid="ignore"):
                for node in nodes[block]:
                    joint, basis = hierarchy.joints[node], bases[node]
                    placed = hierarchy.frame(joint, matrix).apply(basis) if joint.carrier else basis
                    matrix.put([node], placed[None])
    return None if matrix.first_non_finite() else motion


def _alike(nodes: list[Target]) -> Iterable[list[Target]]:
    """Each object by itself, and the bones of one armature that have one rotation mode."""
    kinds = defaultdict(list)
    for node in nodes:
        kinds[node.owner, node.holder.rotation_mode if node.bone else ""].append(node)
    return kinds.values()


def _empty_channels(nodes: list[Target], names: list[str], count: int) -> dict[str, Samples]:
    objects = [node for node in nodes if not node.bone]
    members = {name: objects if name.startswith("delta") else nodes for name in names}
    if STRETCH_CHANNEL in members:
        members[STRETCH_CHANNEL] = [node for node in nodes if node.has_stretch]
    keyed = (Target(node.top) for node in objects if plays_path(node.top, PARENT_INVERSE))
    members[PARENT_INVERSE] = list(dict.fromkeys(keyed))
    return {name: Samples(targets, name, count) for name, targets in members.items()}


def _agree(motion: Motion, check: Motion, samples: Indices) -> bool:
    if not check.matrix:
        return True
    ours = np.array([motion.matrix[node][samples] for node in check.matrix])
    blenders = np.array(list(check.matrix.values()))
    size = np.abs(blenders[:, :, :3]).max(axis=(1, 2))
    size[:, 3] = size.max(axis=1)
    return bool((np.abs(ours - blenders) <= _AGREEMENT * size[:, None, None]).all())


def _empty_beside(journal: Journal, context: Context, node: Target) -> Target:
    """An empty on the same parent vertices or path, whose matrix shows where they carry it."""
    empty = journal.created(bpy.data.objects.new("Polar Probe", None))
    replace(Parenting.of(node.top), inverse=IDENTITY).assign(empty)
    context.scene.collection.objects.link(empty)
    return Target(empty)
