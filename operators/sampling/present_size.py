"""The size of each hierarchy as it stands now, without playing or changing anything."""

from typing import cast

import numpy as np
from bpy.types import Object, PoseBone

from ...core.arrays import Array
from ..scene.context import current
from ..scene.targets import Target, by_owner
from .points import measure
from .skins import armatures_of


def present_sizes(targets: list[Target]) -> list[float]:
    """A job measures over all frames, and so may find somewhat more."""
    owners, objects = set(by_owner(targets)), current().scene.objects
    skins = [skin for skin in objects if not owners.isdisjoint(armatures_of(skin))]
    # A character is as large as its skin. Importers guess at the lengths of bones.
    rigs = {rig for skin in skins for rig in armatures_of(skin)}
    sizes = []
    for rig in rigs & owners:
        own = [skin for skin in skins if rig in armatures_of(skin)]
        corners = np.vstack([_corners(Target(skin)) for skin in own])
        sizes.append(float(np.linalg.norm(np.ptp(corners, axis=0))))
    of_characters = rigs.union(skins)
    others = dict.fromkeys(t for t in targets if not _is_part_of_character(t, of_characters))
    for child in (own for own in objects if own.parent) if others else ():
        if _is_within(Target(child), owners) and not _is_within(Target(child), of_characters):
            others[Target(child)] = None
    worlds = [
        (target, world[None]) for target in others if np.isfinite(world := _world(target)).all()
    ]
    sizes += measure(worlds, {}).sizes.values() if worlds else ()
    return [size for size in sizes if 0 < size < np.inf]


def _is_part_of_character(target: Target, parts: set[Object]) -> bool:
    """It hangs from one of the `parts`, or is an importer's empty above one."""
    if _is_within(target, parts):
        return True
    return target.owner.type == "EMPTY" and any(
        _is_within(Target(p), {target.owner}) for p in parts
    )


def _is_within(target: Target, tops: set[Object]) -> bool:
    above: Object | None = target.owner
    while above is not None and above not in tops:
        above = above.parent
    return above is not None


def _world(target: Target) -> Array:
    world = np.array(target.owner.matrix_world, np.float64)
    return world @ np.array(cast(PoseBone, target.holder).matrix) if target.bone else world


def _corners(skin: Target) -> Array:
    world = _world(skin)
    return np.array(skin.owner.bound_box) @ world[:3, :3].T + world[:3, 3]
