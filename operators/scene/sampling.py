"""Reading evaluated matrices and channels for many targets over many frames."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import bpy
import numpy as np
from bpy.types import Context, Object
from numpy.typing import NDArray

from ...core.arrays import Array, Indices
from .errors import TransformError
from .influences import playing_curves
from .journal import Journal, temporarily
from .options import Steps
from .parenting import IDENTITY, Parenting
from .playback import playback
from .schedule import LAST_FRAME, Schedule
from .targets import PARENT_INVERSE, Target, with_bones

MATRIX, BASIS, SCALE = "matrix", "matrix_basis", "scale"
_SIZES = {
    MATRIX: 16,
    BASIS: 16,
    PARENT_INVERSE: 16,
    "rotation_axis_angle": 4,
    "rotation_quaternion": 4,
}
_SPREAD = 5


class Samples(Mapping[Target, Array]):
    """One property of many targets over time: kept in float32, handed out in float64."""

    def __init__(self, targets: Sequence[Target], name: str, count: int) -> None:
        self.name = name
        self._rows = {target: row for row, target in enumerate(targets)}
        self._size = _SIZES.get(name, 3)
        self._values = np.zeros((len(targets), count, self._size), np.float32)
        self._sources = list(self._bulk_sources(targets))

    def read(self, sample: int) -> None:
        for holders, name, buffer, theirs, ours in self._sources:
            holders.foreach_get(name, buffer.reshape(-1))
            self._values[ours, sample] = buffer[theirs]

    def first_non_finite(self) -> tuple[Target, int] | None:
        if np.isfinite(self._values).all():
            return None
        row, sample = np.argwhere(~np.isfinite(self._values).all(axis=-1))[0]
        return list(self._rows)[row], int(sample)

    def __getitem__(self, target: Target) -> Array:
        values = self._values[self._rows[target]]
        # Blender hands matrices over columns first.
        shaped = values.reshape(-1, 4, 4).swapaxes(1, 2) if self._size == 16 else values
        return shaped.astype(np.float64, order="C")

    def __contains__(self, target: object) -> bool:
        return target in self._rows

    def __iter__(self) -> Iterator[Target]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def _bulk_sources(
        self, targets: Sequence[Target]
    ) -> Iterator[tuple[Any, str, NDArray[np.float32], Indices, Indices]]:
        by_armature: dict[Object | None, list[Target]] = defaultdict(list)
        for target in targets:
            by_armature[target.owner if target.bone else None].append(target)
        for armature, members in by_armature.items():
            holders: Any = armature.pose.bones if armature else bpy.data.objects
            name = "matrix_world" if self.name == MATRIX and not armature else self.name
            place = {holder: index for index, holder in enumerate(holders)}
            theirs = np.array([place[target.holder] for target in members])
            ours = np.array([self._rows[target] for target in members])
            yield holders, name, np.empty((len(place), self._size), np.float32), theirs, ours


@dataclass(frozen=True)
class Motion:
    times: Array
    matrix: Mapping[Target, Array]
    """World matrices for objects, armature-space ones for bones."""
    channels: Mapping[str, Mapping[Target, Array]]
    """`BASIS`, `SCALE`, keyed parent inverses and whatever else was asked for."""
    parent_frames: Mapping[Target, Array] = field(default_factory=dict)
    """Where vertices or a path carry an object, before its parent inverse."""
    spread: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    """A few samples across the range."""
    bystanders: Mapping[Target, Array] = field(default_factory=dict)
    """The matrices of all else in the scene, at the `spread` samples."""


def sample(
    context: Context,
    nodes: list[Target],
    schedule: Schedule,
    channels: Iterable[str] = (),
    live: bool = False,
) -> Steps[Motion]:
    """Evaluate the scene at the schedule's times, or with `live` read it once as it stands."""
    times, checkable, known = schedule.times, schedule.checkable, set(nodes)
    count = len(times)
    objects = [node for node in nodes if not node.bone]
    spread = np.unique(checkable[np.linspace(0, len(checkable) - 1, _SPREAD).round().astype(int)])
    others = [other for other in with_bones(context.view_layer.objects) if other not in known]
    with temporarily() as journal:
        riders = [node for node in objects if Parenting.of(node.top).follows_geometry]
        probes = {node: _probe(journal, context, node) for node in riders}
        keyed_inverses = [Target(node.top) for node in objects if has_keyed_inverse(node.top)]
        matrix = Samples([*nodes, *probes.values()], MATRIX, count)
        extra = [Samples(nodes, name, count) for name in (BASIS, SCALE)]
        extra += [Samples(objects if "delta" in name else nodes, name, count) for name in channels]
        extra.append(Samples(list(dict.fromkeys(keyed_inverses)), PARENT_INVERSE, count))
        bystanders = Samples(others, MATRIX, len(spread))

        def read(index: int) -> None:
            for samples in (matrix, *extra):
                samples.read(index)
            if index in spread:
                bystanders.read(int(np.searchsorted(spread, index)))

        yield from visit(context, times, read, live)
        frames = {node: matrix[probe] for node, probe in probes.items()}

    for samples in (*extra, matrix):
        if bad := samples.first_non_finite():
            raise TransformError(
                f"The transform of {bad[0].label} is not finite at frame {times[bad[1]]:g}"
            )
    by_name = {samples.name: samples for samples in extra}
    return Motion(times, matrix, by_name, frames, spread, bystanders)


def visit(context: Context, times: Array, read: Callable[[int], None], live: bool) -> Steps[None]:
    """Call `read` with the scene evaluated at each time."""
    if live:
        context.view_layer.update()
        read(0)
        return
    with playback(context) as go_to:
        # A simulation only advances a whole frame at a time, from its own start.
        world = context.scene.rigidbody_world
        simulating = world is not None and world.enabled and not world.point_cache.is_baked
        simulated = world.point_cache.frame_start if simulating else LAST_FRAME
        last_simulated = world.point_cache.frame_end if simulating else 0
        for index, time in enumerate(times):
            while simulated <= min(np.ceil(time), last_simulated):
                if simulated != time:
                    go_to(simulated)
                    yield index / len(times)
                simulated += 1
            go_to(time)
            read(index)
            yield index / len(times)


def has_keyed_inverse(owner: Object) -> bool:
    return any(curve.data_path == PARENT_INVERSE for curve, _ in playing_curves(owner))


def _probe(journal: Journal, context: Context, node: Target) -> Target:
    """An empty that rides on the same geometry, and so shows the frame that it gives."""
    probe = journal.created(bpy.data.objects.new("Polar Probe", None))
    replace(Parenting.of(node.top), inverse=IDENTITY).assign(probe)
    context.scene.collection.objects.link(probe)
    return Target(probe)
