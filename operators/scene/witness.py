"""Comparing the scene before and after an edit to its keys or data, in every action."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bpy.types import Object

from ...core.arrays import Array, affine, length
from .actions import Binding
from .context import Context
from .joints import with_ancestors, with_descendants
from .motion import Motion
from .options import BakeOptions, Steps
from .playback import playing_alone
from .points import Extent, measure
from .sampling import sample
from .schedule import Schedule, schedule_for
from .takes import Cast, cast_takes
from .targets import Target, with_bones
from .verify import Movement, in_world, largest_movement

ALL_ACTIONS = BakeOptions(all_actions=True, rotation="AUTO")
_FRAMES = 7


class Witness:
    """The scene before, at a spread of frames in each action, and the vertices at this frame."""

    def __init__(self, context: Context, owners: list[Object]) -> None:
        self._context = context
        self._carried = with_descendants(with_bones(owners))
        self._nodes = with_ancestors(with_bones(context.view_layer.objects))
        self._before: list[tuple[Cast, Motion]] = []
        self._meshes = [
            mesh
            for mesh in context.view_layer.objects
            if mesh.type == "MESH"
            and (
                mesh in owners or any(getattr(m, "object", None) in owners for m in mesh.modifiers)
            )
        ]
        self._vertices = self._read_vertices()
        self.extent = Extent({}, 0.0, 0.0)

    def record(self) -> Steps[None]:
        for cast in cast_takes(self._carried, ALL_ACTIONS):
            with playing_alone(cast.alone):
                times = schedule_for(
                    self._context.scene, cast.keyed or self._carried, ALL_ACTIONS
                ).times
                spread = np.unique(
                    times[np.linspace(0, len(times) - 1, _FRAMES).round().astype(int)]
                )
                self._before.append(
                    (cast, (yield from sample(self._context, self._nodes, Schedule(spread))))
                )
        self.extent = measure(in_world(self._before[0][1].matrix, self._carried).items(), {})

    def compare(
        self, changes: Mapping[Target, Array], replaced: Mapping[tuple[Object, Binding], Binding]
    ) -> Steps[Movement]:
        """`changes` are `(3, 3)` maps from the new axes of objects and bones to their old ones."""
        worst = Movement()
        for cast, before in self._before:
            with playing_alone({o: replaced.get((o, old), old) for o, old in cast.alone.items()}):
                after = yield from sample(self._context, self._nodes, Schedule(before.times))
            found = in_world(after.matrix, self._nodes)
            for node, change in changes.items():
                found[node] = found[node] @ affine(np.linalg.inv(change))
            expected = in_world(before.matrix, self._nodes)
            worst = max(worst, largest_movement(found, expected, self.extent.points, before.times))

        frame = self._context.scene.frame_current
        for mesh, old, new in zip(self._meshes, self._vertices, self._read_vertices(), strict=True):
            distance = length(new - old).max(initial=0.0) if new.shape == old.shape else np.inf
            worst = max(worst, Movement(float(distance), frame, f'the vertices of "{mesh.name}"'))
        return worst

    def _read_vertices(self) -> list[Array]:
        graph, placed = self._context.evaluated_depsgraph_get(), []
        for mesh in self._meshes:
            evaluated: Any = mesh.evaluated_get(graph)
            local = np.empty((len(evaluated.data.vertices), 3), np.float32)
            evaluated.data.vertices.foreach_get("co", local.reshape(-1))
            world = np.array(evaluated.matrix_world, np.float64)
            placed.append(local @ world[:3, :3].T + world[:3, 3])
        return placed
