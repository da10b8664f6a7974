"""Few bytes for a glTF clip, within a world-space distance, in core glTF alone.

Keys are taken out as in Clean Up, but joined by lines and slerp. Rotations become 16-bit integers
where there is room, and channels share their key times where that is smaller.
"""

from collections.abc import Generator, Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Array, affine, length
from ..matrix.quaternion import with_consistent_signs
from ..motion.channels import Group, Layout, compose
from ..motion.hierarchy import Hierarchy, Joint, displacement
from ..reduction.budget import reduce_keys
from ..reduction.clip_groups import Clip
from ..reduction.meter import MovementMeter
from ..reduction.settled import as_they_are
from ..reduction.shapes import ShapeOffsets
from ..reduction.straight import StraightFitter, straight_keys
from .gltf import Gltf
from .gltf_clips import PATHS, GltfClip, NodeKeys, NodePath, is_idle, node_values, play_worlds
from .gltf_points import largest_scale, morph_offsets, points_of

_MORPH_SHARE = 0.5
"""Of the tolerance, for morph targets, if the clip moves nodes too."""
_ROUNDING_SHARE = 0.25
"""The most that 16-bit rotations may take of the tolerance."""
_ROOMS = (0.995, 0.9, 0.5)


def reduced(
    gltf: Gltf, clip: GltfClip, tolerance: float
) -> Generator[float, None, tuple[GltfClip, float]]:
    """Yield progress. Return the clip with few keys, and how far that moves a point."""
    clip = replace(clip, channels={at: _without_repeats(k) for at, k in clip.channels.items()})
    truth = play_worlds(gltf, clip)
    points = points_of(gltf, truth)
    moves = any(
        path in PATHS and np.ptp(k.values, axis=0).any() for (_, path), k in clip.channels.items()
    )
    morph_room = (_MORPH_SHARE if moves else 0.98) * tolerance
    morphs, morph_error = _reduced_morphs(gltf, clip, truth, morph_room)

    def movement(channels: Mapping[NodePath, NodeKeys]) -> float:
        played = play_worlds(gltf, replace(clip, channels=channels))
        return morph_error + max(
            float(displacement(played[n], truth[n], points[n]).max()) for n in truth
        )

    moving = {at: keys for at, keys in clip.channels.items() if at[1] in PATHS}
    short = _room_for_short_rotations(gltf, moving, truth, points, tolerance)
    rounding = movement({at: replace(keys, short=at in short) for at, keys in moving.items()})
    for share in _ROOMS if moving and rounding < tolerance else ():
        # Rounding rarely adds to the worst of the fit's errors, so the first try hopes that it will
        # not.
        room = share * (tolerance - morph_error) - (rounding - morph_error) * (
            0.3 if share == _ROOMS[0] else 1
        )
        fitted = yield from _fit(gltf, clip, truth, points, room)
        fitted = {at: replace(keys, short=at in short) for at, keys in fitted.items()}
        for channels in (_sharing_times(fitted), fitted):
            if (moved := movement(channels)) <= tolerance:
                return replace(clip, channels=_without_idle(gltf, channels | morphs, clip)), moved
    return replace(clip, channels=moving | morphs), morph_error


def _without_repeats(keys: NodeKeys) -> NodeKeys:
    """Steps are never fitted: they keep the keys at which they jump, and their ends."""
    if not keys.stepped:
        return keys
    kept = np.r_[True, (keys.values[1:] != keys.values[:-1]).any(axis=1)]
    # What never jumps is a straight line too, and can be fitted as one.
    stepped = bool(kept[1:].any())
    kept[-1] = True
    return NodeKeys(keys.times[kept], keys.values[kept], stepped=stepped)


def _fit(
    gltf: Gltf, clip: GltfClip, truth: Mapping[int, Array], points: Mapping[int, Array], room: float
) -> Generator[float, None, dict[NodePath, NodeKeys]]:
    parents, times = gltf.parents(), clip.times
    keyed = {node for node, path in clip.channels if path in PATHS}
    dense, carried, moving = {}, {}, set[int | None](keyed)
    for node, parent in parents.items():
        if node in keyed:
            values = node_values(gltf, clip, node)
            values[Group.ROTATION] = with_consistent_signs(values[Group.ROTATION])
            dense[node] = {group: straight_keys(times, own) for group, own in values.items()}
        elif parent in moving:
            moving.add(node)
            carried[node] = compose(node_values(gltf, clip, node), Layout())
    hierarchy = Hierarchy({node: Joint(parent) for node, parent in parents.items()}, len(times))
    meter = MovementMeter(hierarchy, truth, carried, points, dict.fromkeys(dense, Layout()), dense)
    fitted = {at for at, keys in clip.channels.items() if at[1] in PATHS and not keys.stepped}
    exact = {
        (node, group): as_they_are(dense[node][group], slice(None))
        for node in dense
        for path, group in PATHS.items()
        if (node, path) not in fitted
    }
    ranges = dict.fromkeys(dense, (times[0], times[-1]))
    (curves,) = yield from reduce_keys([Clip(meter, dense, ranges, exact)], room, StraightFitter)
    return {
        (node, path): NodeKeys(curves[node][PATHS[path]].times, curves[node][PATHS[path]].values)
        if (node, path) in fitted
        else keys
        for (node, path), keys in clip.channels.items()
        if path in PATHS
    }


def _room_for_short_rotations(
    gltf: Gltf,
    channels: Mapping[NodePath, NodeKeys],
    worlds: Mapping[int, Array],
    points: Mapping[int, Array],
    tolerance: float,
) -> set[NodePath]:
    """The rotations whose rounding, times the reach of all below them, fits in its share."""
    reach = {
        n: float(displacement(affine(w[:, :3, :3]), np.zeros((4, 4)), points[n]).max())
        for n, w in worlds.items()
    }
    for node, parent in reversed(gltf.parents().items()):
        if parent is not None:
            gap = float(length(worlds[node][:, :3, 3] - worlds[parent][:, :3, 3]).max())
            reach[parent] = max(reach[parent], reach[node] + gap)
    # Rounding each of four numbers by up to half a step turns by up to two steps.
    return {
        at
        for at in channels
        if at[1] == "rotation" and reach[at[0]] * 2 / 32767 <= _ROUNDING_SHARE * tolerance
    }


def _sharing_times(channels: Mapping[NodePath, NodeKeys]) -> dict[NodePath, NodeKeys]:
    """Give channels the same key times wherever the extra keys cost less than a list of times."""
    groups: list[tuple[set[float], list[NodePath], int]] = []
    gliding = ((at, keys) for at, keys in channels.items() if not keys.stepped)
    for at, keys in sorted(gliding, key=lambda pair: -len(pair[1].times)):
        own, width = set(keys.times.tolist()), keys.values.shape[1] * (2 if keys.short else 4)

        def cost(
            group: tuple[set[float], list[NodePath], int], own: set[float] = own, width: int = width
        ) -> int:
            times, _, others = group
            return len(own - times) * (others + 4) + len(times - own) * width - 4 * len(own)

        best = min(groups[-32:], key=cost, default=None)
        if best is None or len(own) == 1 or cost(best) >= 0:
            groups.append((own, [at], width))
        else:
            groups[groups.index(best)] = best[0] | own, [*best[1], at], best[2] + width
    shared = dict(channels)
    for times, members, _ in groups:
        for at in members:
            if len(times) > len(channels[at].times):
                # A key that lies on the fitted line changes nothing.
                together = np.array(sorted(times))
                values = replace(channels[at], short=False).play(together, at[1])
                shared[at] = replace(channels[at], times=together, values=values)
    return shared


def _without_idle(
    gltf: Gltf, channels: Mapping[NodePath, NodeKeys], clip: GltfClip
) -> dict[NodePath, NodeKeys]:
    """Drop what only holds the node's own value, but keep the clip's length."""
    kept = {at: keys for at, keys in channels.items() if not is_idle(gltf, at, keys)}
    if not any(keys.times[-1] == clip.times[-1] for keys in kept.values()) and channels:
        at, keys = next(iter((kept or channels).items()))
        times = np.union1d(keys.times, clip.times[[0, -1]])
        kept[at] = replace(keys, times=times, values=replace(keys, short=False).play(times, at[1]))
    return kept


def _reduced_morphs(
    gltf: Gltf, clip: GltfClip, worlds: Mapping[int, Array], room: float
) -> tuple[dict[NodePath, NodeKeys], float]:
    channels, worst = {}, 0.0
    for (node, path), keys in clip.channels.items():
        if path != "weights":
            continue
        own = gltf.nodes[node]
        if keys.stepped:
            channels[node, path] = keys
            continue
        scale = largest_scale(gltf, node, worlds)
        shapes = ShapeOffsets(morph_offsets(gltf, own["mesh"]) * scale)
        is_key = np.zeros(len(keys.times), bool)
        is_key[[0, -1]] = True
        while True:  # Each segment that strays gets a key where it strays most.
            few = NodeKeys(keys.times[is_key], keys.values[is_key])
            errors = shapes.movement(few.play(keys.times, path) - keys.values)
            peaks = np.maximum.reduceat(errors, np.flatnonzero(is_key))[np.cumsum(is_key) - 1]
            if errors.max() <= room:
                break
            is_key |= (errors == peaks) & (errors > room)
        channels[node, path], worst = few, max(worst, float(errors.max()))
    return channels, worst
