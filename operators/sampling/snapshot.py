"""Comparing the scene before and after an edit to its keys or data, in every action."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import cast

import bpy
import numpy as np
from bpy.types import Depsgraph, Mesh, Object, Scene
from mathutils import Vector

from ...core.arrays import Array, affine, length
from ..clips.clip import Clips
from ..clips.slots import ClipSlot, assigned_slots
from ..scene.context import Context
from ..scene.helper_roles import role_of
from ..scene.journal import temporarily
from ..scene.report import listed
from ..scene.steps import Steps
from ..scene.targets import Target, by_owner, pose_bones, with_bones
from ..timing.influences import constraint_targets, driven_by_transforms
from ..timing.schedule import Sampling, schedule_for
from ..timing.takes import Take, takes_for
from .joints import with_ancestors, with_descendants
from .motion import MATRIX, Samples
from .movement import Movement, in_world, largest_movement
from .playback import playing_alone, revealed, visit
from .points import Extent, measure
from .skins import skin_boxes

_FRAMES = 7
_MOST_VERTICES = 5000


@dataclass(frozen=True)
class _View:
    times: Array
    worlds: dict[Target, Array]
    vertices: list[list[Array]]
    """By frame, then by shape."""


class Snapshot:
    """Matrices and vertices at the present frame, and at a few frames in each action."""

    def __init__(self, context: Context, owners: list[Object]) -> None:
        self._context, self._owners = context, owners
        self._carried = with_descendants(with_bones(owners))
        self._readers = _readers_of(set(by_owner(self._carried)), context.scene)
        watched = list(dict.fromkeys([*context.scene.objects, *self._readers]))
        self._nodes = with_ancestors(with_bones(watched))
        # Any modifier or shape key may be reading one of the owners.
        chosen = set(owners)
        self._shapes = [
            shape
            for shape in watched
            if shape.type in ("MESH", "CURVE", "SURFACE", "FONT")
            and (shape in chosen or shape.modifiers or getattr(shape.data, "shape_keys", None))
        ]
        self._before: list[tuple[Take, _View]] = []
        self.extent = Extent({}, 0.0, 0.0)
        self.of_vertices = Movement()
        """The largest movement of any, once compared."""

    def record(self) -> Steps[None]:
        scene = self._context.scene
        moving = list(dict.fromkeys([*self._carried, *with_bones(self._readers)]))
        for take in takes_for(moving, True, Clips()):
            with playing_alone(take.alone):
                times = schedule_for(scene, list(take.keyed) or moving, Sampling()).times
                # Keys on modifiers move no transform, and so are not in the schedule.
                slots = [slot for owner in self._owners for slot in assigned_slots(owner)[:1]]
                ends = np.ravel([slot.action.frame_range[:] for slot in slots])
                first, last = np.min([times[0], *ends]), np.max([times[-1], *ends])
                frames = np.linspace(first, last, _FRAMES).round()
                view = yield from self._view(np.union1d(frames, scene.frame_current_final))
                self._before.append((take, view))
        worlds = self._before[0][1].worlds
        carried = ((node, np.nan_to_num(worlds[node])) for node in self._carried)
        self.extent = measure(carried, skin_boxes(self._carried))

    def compare(
        self,
        changes: Mapping[Target, Array],
        replaced: Mapping[tuple[Object, ClipSlot | None], ClipSlot],
        ignored: Iterable[Target] = (),
        shapes_may_move: bool = False,
    ) -> Steps[Movement]:
        """`changes` are `(3, 3)` maps from the new axes of objects and bones to their old ones."""
        worst, ignored = Movement(), list(ignored)
        for take, before in self._before:
            with playing_alone({o: replaced.get((o, old), old) for o, old in take.alone.items()}):
                after = yield from self._view(before.times)
            for node, change in changes.items():
                after.worlds[node] = after.worlds[node] @ affine(np.linalg.inv(change))
            after.worlds.update(
                {node: before.worlds[node] for node in ignored if node in before.worlds}
            )
            moved = largest_movement(after.worlds, before.worlds, self.extent.points, before.times)
            worst = max(worst, moved)
            clips = listed(f'"{slot.action.name}"' for slot in take.alone.values())
            for time, *pairs in zip(before.times, before.vertices, after.vertices, strict=True):
                for shape, old, new in zip(self._shapes, *pairs, strict=True):
                    gap = length(new - old).max(initial=0.0) if new.shape == old.shape else np.inf
                    label = f'the vertices of "{shape.name}"' + f" in {clips}" * bool(clips)
                    moved = Movement(float(gap), time, label)
                    self.of_vertices = max(self.of_vertices, moved)
        return worst if shapes_may_move else max(worst, self.of_vertices)

    def _view(self, times: Array) -> Steps[_View]:
        matrices, vertices = Samples(self._nodes, MATRIX, len(times)), []

        def read(index: int) -> None:
            matrices.read(index)
            graph = self._context.evaluated_depsgraph_get()
            instances = _instance_corners(graph, self._shapes)
            own = (world_vertices(shape.evaluated_get(graph)) for shape in self._shapes)
            vertices.append([np.vstack(pair) for pair in zip(own, instances, strict=True)])

        with (
            revealed([*by_owner(self._carried), *self._readers, *self._shapes]),
            temporarily() as journal,
        ):
            for modifier in (m for shape in self._shapes for m in shape.modifiers if m.show_render):
                journal.set(modifier, "show_viewport", True)
            yield from visit(self._context, times, read, present=False)
        return _View(times, in_world(matrices, self._nodes), vertices)


def _readers_of(owners: set[Object], scene: Scene) -> list[Object]:
    """The objects, in any scene, that may follow these, even if they do not now."""
    readers, here = [], set(scene.objects)
    for other in dict.fromkeys(o for own in bpy.data.scenes for o in own.objects):
        constraints = (c for holder in (other, *pose_bones(other)) for c in holder.constraints)
        read = {target for c in constraints for target, _ in constraint_targets(c)}
        read |= {target.owner for _, target in driven_by_transforms(other)}
        # What a modifier reads cannot be told, and this scene's are all watched anyway.
        modified = other.modifiers and other not in here
        if other not in owners and not role_of(other) and (modified or read & owners):
            readers.append(other)
    return readers


def _instance_corners(graph: Depsgraph, shapes: list[Object]) -> list[Array]:
    """For each shape: two corners of each thing that its modifiers instance."""
    corners: dict[Object, list[Vector]] = {shape: [] for shape in shapes}
    instancing = any(m.type in ("NODES", "PARTICLE_SYSTEM") for s in shapes for m in s.modifiers)
    for instance in graph.object_instances if instancing else ():
        own = corners.get(cast(Object, instance.parent.original)) if instance.parent else None
        if own is not None and instance.object and len(own) < _MOST_VERTICES:
            box = instance.object.bound_box
            own += [instance.matrix_world @ Vector(box[corner]) for corner in (0, 6)]
    return [np.array(own).reshape(-1, 3) for own in corners.values()]


def world_vertices(evaluated: Object, most: int | None = _MOST_VERTICES) -> Array:
    """Evenly spread over the mesh's list, or all of them."""
    mesh = cast(Mesh, evaluated.data) if evaluated.type == "MESH" else evaluated.to_mesh()
    local = np.empty((len(mesh.vertices) if mesh else 0, 3), np.float32)
    if mesh:
        mesh.vertices.foreach_get("co", local.reshape(-1))
    evaluated.to_mesh_clear()
    world = np.array(evaluated.matrix_world, np.float64)
    return local[:: len(local) // most + 1 if most else 1] @ world[:3, :3].T + world[:3, 3]
