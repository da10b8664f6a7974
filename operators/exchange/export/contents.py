"""What a clip has keys for, in every format.

An engine layers clips by what they key. So Blink must have no keys for the body, and a door's
Open none for the car, not even keys that hold them still.
"""

from collections.abc import Callable, Iterator, Set

import numpy as np
from bpy.types import ID, Key, Object

from ....core.arrays import Array
from ....core.scene_files.fbx_scene import Part
from ...clips.slots import assigned_slots
from ...scene.targets import Target
from .clips import ExportClip, every_node
from .recording import Recordings
from .relations import Relations

Contents = Set[tuple[Object, Part]]
ParentInFile = Callable[[Target], Target | None]

_ROUNDING = 4e-6
"""How far float32 lets a child's matrix stray from its parent's, as a share of its entries."""


def contents_of(
    clip: ExportClip, recordings: Recordings, relations: Relations, parent_of: ParentInFile
) -> Contents:
    return {
        (owner, kind)
        for part in clip.involved
        if part in relations.shown_by
        for kind in _written(clip, part, recordings, relations, parent_of)
        for owner in relations.shown_by[part]
    }


def _written(
    clip: ExportClip,
    part: ID,
    recordings: Recordings,
    relations: Relations,
    parent_of: ParentInFile,
) -> Iterator[Part]:
    run = recordings.of_clip[clip]
    rows = run.rows(clip.frames)
    # What only ever follows has no clip of its own to mask, and may follow into a still pose.
    only_follows = part not in clip.held and not relations.reads[part].isdisjoint(clip.involved)
    keyed = part in clip.slots
    # In the scene's clip, keys that only hold a pose still take it away from the rest.
    is_posed = keyed or only_follows or (not clip.slots and bool(assigned_slots(part)))
    if isinstance(part, Key):
        if is_posed or _varies(run.shapes[part][rows]):
            yield Part.SHAPE_KEYS
    elif isinstance(part, Object):
        node, *bones = every_node([part])
        if bones and (is_posed or any(_varies(run.matrices[b][rows]) for b in bones)):
            yield Part.BONES
        if keyed or _leaves_its_place(node, parent_of(node), clip, recordings):
            yield Part.TRANSFORM
    elif keyed or only_follows or not clip.slots:
        yield Part.LENS


def _varies(values: Array) -> bool:
    return bool(np.ptp(values, axis=0).max() > _ROUNDING * np.abs(values).max())


def _leaves_its_place(
    node: Target, parent: Target | None, clip: ExportClip, recordings: Recordings
) -> bool:
    """Whether the object is ever anywhere but where its parent alone would take it."""
    run, rest = recordings.of_clip[clip], recordings.rest
    rows = run.rows(clip.frames)
    world, carried = run.world(node)[rows], rest.world(node)
    if parent is not None:
        carried = recordings.world(parent, run, rows) @ np.linalg.pinv(rest.world(parent)) @ carried
    gaps, sizes = np.abs(world - carried), np.maximum(np.abs(world), np.abs(rest.world(node)))
    turns = gaps[:, :3, :3].max() > _ROUNDING * sizes[:, :3, :3].max()
    return bool(turns or gaps[:, :3, 3].max() > _ROUNDING * sizes[:, :3].max())
