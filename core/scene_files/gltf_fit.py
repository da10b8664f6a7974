"""Few straight keys for several glTF clips at once.

A short clip costs the fit nearly as much as a long one. So clips are laid end to end, as a reel,
and the step from one to the next is hidden from the fit, which keeps a key on either side.
"""

from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, length
from ..matrix.quaternion import with_consistent_signs
from ..motion.channels import Group, Layout, compose
from ..motion.hierarchy import Hierarchy, Joint
from ..motion.keys import Keys
from ..reduction.budget import Reduction
from ..reduction.meter import MovementMeter
from ..reduction.settled import Settled
from ..reduction.straight import StraightFitter, straight_keys
from .gltf import Gltf
from .gltf_clips import PATHS, GltfClip, NodeKeys, NodePath, own_value, played_values

_REEL_SAMPLES = 40_000
"""Nodes times frames. The fit looks less hard at more."""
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


def reels_of(gltf: Gltf, clips: Sequence[GltfClip]) -> Iterator[list[int]]:
    """The places of the clips that are fitted together, which key the same nodes."""
    reels: dict[frozenset[int], list[int]] = {}
    for place, clip in enumerate(clips):
        reel = reels.setdefault(_keyed(clip), [])
        reel.append(place)
        if len(gltf.nodes) * sum(len(clips[member].times) for member in reel) > _REEL_SAMPLES:
            yield reels.pop(_keyed(clip))
    yield from reels.values()


def fit_reel(
    gltf: Gltf, shots: Sequence[Shot], points: Mapping[int, Array]
) -> Generator[float, None, list[dict[NodePath, NodeKeys]]]:
    """Yield progress. Return the translations, rotations and scales of each clip."""
    clips, room = [shot.clip for shot in shots], max(shot.room for shot in shots)
    counts = [len(clip.times) for clip in clips]
    spans = [slice(end - count, end) for end, count in zip(np.cumsum(counts), counts, strict=True)]
    starts = np.cumsum([0.0, *(np.ptp(clip.times) + 1 for clip in clips)])
    times = np.concatenate([c.times - c.times[0] + starts[n] for n, c in enumerate(clips)])
    dense, meter = _calibrated(gltf, shots, points, times, room)

    channels = [{at: keys for at, keys in c.channels.items() if at[1] in PATHS} for c in clips]
    settled, to_fit = {}, []
    for node, groups in dense.items():
        still = _STILL_BELOW * room / (1 + len(meter.hierarchy.ancestors(node)))
        for path, group in PATHS.items():
            values, lever = groups[group].values.copy(), meter.levers[node, group]
            hidden = np.ones((max(len(times) - 1, 1), values.shape[1]), bool)
            own = own_value(gltf.nodes[node], path)
            for found, span, clip in zip(channels, spans, clips, strict=True):
                if (keys := found.get((node, path))) is None or keys.stepped:
                    continue
                if (held := _held(values[span], own, still / lever[span].max(), group)) is None:
                    hidden[span.start : span.stop - 1] = False
                    to_fit.append((found, node, path, span, clip.times))
                else:
                    found[node, path], values[span] = NodeKeys(clip.times[:1], held[None]), held
            settled[node, group] = Settled(hidden, values, np.zeros_like(values))
    if to_fit:
        ranges = dict.fromkeys(dense, (times[0], times[-1]))
        curves = yield from Reduction(meter, StraightFitter).run(dense, ranges, room, settled)
    for found, node, path, span, own_times in to_fit:
        fitted, samples = curves[node][PATHS[path]], dense[node][PATHS[path]].values[span]
        found[node, path] = _cut_out(fitted, times[span], NodeKeys(own_times, samples))
    return channels


def _cut_out(fitted: Keys, in_reel: Array, samples: NodeKeys) -> NodeKeys:
    """One clip's part of the reel's keys. `in_reel` are the times that its samples have there."""
    if len(fitted.times) == 1:
        return NodeKeys(samples.times[:1], fitted.values)
    inner = fitted.times[slice(*fitted.times.searchsorted(in_reel[[0, -1]]))]
    rows = np.union1d(in_reel.searchsorted(inner), [0, len(in_reel) - 1])
    return NodeKeys(samples.times[rows], samples.values[rows])


def _keyed(clip: GltfClip) -> frozenset[int]:
    return frozenset(node for node, path in clip.channels if path in PATHS)


def _calibrated(
    gltf: Gltf, shots: Sequence[Shot], points: Mapping[int, Array], times: Array, room: float
) -> tuple[dict[int, dict[Group, Keys]], MovementMeter[int]]:
    """The keyed nodes with a key on every sample, and a meter that takes those as true."""
    parents, keyed = gltf.parents(), _keyed(shots[0].clip)
    moving: dict[int, None] = {}
    for node, parent in parents.items():
        if node in keyed or parent in moving:
            moving[node] = None
    played = [played_values(gltf, shot.clip, list(moving)) for shot in shots]
    joined = {group: np.hstack([own[group] for own in played]) for group in PATHS.values()}
    joined[Group.ROTATION] = with_consistent_signs(joined[Group.ROTATION])
    dense, carried = {}, {}
    for row, node in enumerate(moving):
        values = {group: own[row] for group, own in joined.items()}
        if node in keyed:
            dense[node] = {group: straight_keys(times, own) for group, own in values.items()}
        else:
            carried[node] = compose(values, Layout())
    truth = {node: np.concatenate([shot.truth[node] for shot in shots]) for node in parents}
    hierarchy = Hierarchy({node: Joint(parent) for node, parent in parents.items()}, len(times))
    # Movement counts for more in a clip that has less room.
    weights = np.concatenate([np.full(len(shot.clip.times), room / shot.room) for shot in shots])
    layouts = dict.fromkeys(dense, Layout())
    meter = MovementMeter(
        hierarchy, truth, carried, points, layouts, dict.fromkeys(moving, weights)
    )
    meter.calibrate(dense)
    return dense, meter


def _held(values: Array, own: Array, within: float, group: Group) -> Array | None:
    """One value that can stand for all of these: the node's own, or else the first."""
    own = -own if group is Group.ROTATION and own @ values[0] < 0 else own
    return next((one for one in (own, values[0]) if length(values - one).max() <= within), None)
