"""Few straight keys for the translations, rotations and scales of glTF clips."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, length
from ..curve_fit.straight import StraightFitter, straight_keys
from ..matrix.quaternion import with_consistent_signs
from ..motion.channels import Group, Layout, compose
from ..motion.hierarchy import Hierarchy, Joint
from ..reduction.budget import reduce_keys
from ..reduction.clip_groups import Clip
from ..reduction.meter import Curves, MovementMeter
from ..reduction.settled import as_they_are
from .gltf import Gltf
from .gltf_clips import PATHS, GltfClip, NodeKeys, NodePath, own_value, played_values

Channels = dict[NodePath, NodeKeys]

_BATCH_SAMPLES = 100_000
"""Nodes times frames. Short clips are quicker together, and this bounds the memory."""
_STILL_BELOW = 0.05
"""Of the room, over a node's depth: a channel that moves points less than this holds one value."""


@dataclass(frozen=True)
class Shot:
    """A clip as the fit needs it."""

    clip: GltfClip
    truth: Mapping[int, Array]
    """Each node's world matrices."""
    room: float
    """How far its points may move."""


def batches_of(gltf: Gltf, clips: Sequence[GltfClip]) -> Iterator[range]:
    """The places of the clips that are fitted together."""
    start = samples = 0
    for stop, clip in enumerate(clips, 1):
        samples += len(gltf.nodes) * len(clip.times)
        if samples > _BATCH_SAMPLES or stop == len(clips):
            yield range(start, stop)
            start, samples = stop, 0


def fit_shots(
    gltf: Gltf, shots: Sequence[Shot], points: Mapping[int, Array]
) -> Generator[float, None, list[Channels]]:
    """Yield progress. Return the translations, rotations and scales of each clip."""
    room = max(shot.room for shot in shots)
    prepared = [_prepared(gltf, shot, points, room) for shot in shots]
    fitted = yield from reduce_keys([clip for clip, _ in prepared], room, StraightFitter)
    for (_, channels), curves in zip(prepared, fitted, strict=True):
        for node, path in channels:
            if keys := curves[node].get(PATHS[path]):
                channels[node, path] = NodeKeys(keys.times, keys.values)
    return [channels for _, channels in prepared]


def _prepared(
    gltf: Gltf, shot: Shot, points: Mapping[int, Array], room: float
) -> tuple[Clip[int], Channels]:
    """What is to be fitted, and the clip's channels, of which the still ones are down to a key."""
    meter, dense = _metered(gltf, shot, points, room)
    times = shot.clip.times
    channels = {at: keys for at, keys in shot.clip.channels.items() if at[1] in PATHS}
    settled = {}
    for node, groups in dense.items():
        still = _STILL_BELOW * room / (1 + len(meter.hierarchy.ancestors(node)))
        for path, group in PATHS.items():
            samples = groups[group]
            if (node, path) in channels and not channels[node, path].stepped:
                within = still / meter.levers[meter.slots[node, group]].max()
                held = _held(samples.values, own_value(gltf.nodes[node], path), within, group)
                if held is None:
                    continue
                channels[node, path] = NodeKeys(times[:1], held[None])
                samples = replace(samples, values=np.broadcast_to(held, samples.values.shape))
            settled[node, group] = as_they_are(samples, slice(None))
    return Clip(meter, dense, dict.fromkeys(dense, (times[0], times[-1])), settled), channels


def _metered(
    gltf: Gltf, shot: Shot, points: Mapping[int, Array], room: float
) -> tuple[MovementMeter[int], Curves[int]]:
    """The keyed nodes with a key on every sample, and a meter that takes those as true."""
    parents, times = gltf.parents(), shot.clip.times
    keyed = {node for node, path in shot.clip.channels if path in PATHS}
    moving: dict[int, None] = {}
    for node, parent in parents.items():
        if node in keyed or parent in moving:
            moving[node] = None
    played = played_values(gltf, shot.clip, list(moving))
    played[Group.ROTATION] = with_consistent_signs(played[Group.ROTATION])
    dense, carried = {}, {}
    for row, node in enumerate(moving):
        values = {group: played[group][row] for group in PATHS.values()}
        if node in keyed:
            dense[node] = {group: straight_keys(times, own) for group, own in values.items()}
        else:
            carried[node] = compose(values, Layout())
    hierarchy = Hierarchy({node: Joint(parent) for node, parent in parents.items()}, len(times))
    # Movement counts for more in a clip that has less room than the others.
    weights = dict.fromkeys(moving, np.full(len(times), room / shot.room))
    layouts = dict.fromkeys(dense, Layout())
    return MovementMeter(hierarchy, shot.truth, carried, points, layouts, dense, weights), dense


def _held(values: Array, own: Array, within: float, group: Group) -> Array | None:
    """One value that can stand for all of these: the node's own, or else the first."""
    own = -own if group is Group.ROTATION and own @ values[0] < 0 else own
    return next((one for one in (own, values[0]) if length(values - one).max() <= within), None)
