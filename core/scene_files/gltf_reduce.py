"""Few bytes for a glTF clip, within a world-space distance, in core glTF alone.

Keys are taken out as in Clean Up, but joined by lines and slerp. Rotations become 16-bit integers
where there is room, and channels share their key times where that is smaller.
"""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, affine, length
from ..curve_fit.shapes import ShapeOffsets
from ..motion.hierarchy import displacement
from .gltf import Gltf
from .gltf_clips import PATHS, GltfClip, NodeKeys, NodePath, is_idle, play_worlds
from .gltf_fit import Channels, Shot, batches_of, fit_shots
from .gltf_points import GltfPoints, largest_gap, largest_scale, morph_offsets

_MORPH_SHARE = 0.5
"""Of the tolerance, for morph targets, if the clip moves nodes too."""
_ROUNDING_SHARE = 0.25
"""The most that 16-bit rotations may take of the tolerance."""
_ROOMS = (0.995, 0.9, 0.5)


def reduced(
    gltf: Gltf, clips: Sequence[GltfClip], tolerance: float
) -> Generator[float, None, list[GltfClip]]:
    """Yield progress. Return the clips with few keys."""
    results, done = list(clips), 0
    points = GltfPoints(gltf)
    for batch in batches_of(gltf, clips):
        truths = [play_worlds(gltf, clips[place]) for place in batch]
        boxes = points.within(*truths)
        drafts = [
            _Draft(gltf, clips[place], truth, boxes, tolerance)
            for place, truth in zip(batch, truths, strict=True)
        ]
        pending = [draft for draft in drafts if draft.can_be_fitted]
        for share in _ROOMS:
            if pending:
                steps = fit_shots(gltf, [draft.shot(share) for draft in pending], boxes)
                fitted = yield from _scaled(steps, done / len(clips), len(batch) / len(clips))
                pending = [d for d, own in zip(pending, fitted, strict=True) if not d.accept(own)]
        for place, draft in zip(batch, drafts, strict=True):
            results[place] = draft.result
        done += len(batch)
    return results


def _scaled(
    steps: Generator[float, None, list[Channels]], start: float, share: float
) -> Generator[float, None, list[Channels]]:
    try:
        while True:
            yield start + share * next(steps)
    except StopIteration as end:
        return end.value


class _Draft:
    """One clip on its way to few keys. Its `result` is within the tolerance at all times."""

    def __init__(
        self,
        gltf: Gltf,
        clip: GltfClip,
        truth: Mapping[int, Array],
        points: Mapping[int, Array],
        tolerance: float,
    ) -> None:
        clip = replace(clip, channels={at: _without_repeats(k) for at, k in clip.channels.items()})
        self._gltf, self._clip, self._truth, self._points = gltf, clip, truth, points
        moving = {at: keys for at, keys in clip.channels.items() if at[1] in PATHS}
        moves = any(np.ptp(keys.values, axis=0).any() for keys in moving.values())
        morph_room = (_MORPH_SHARE if moves else 0.98) * tolerance
        self._morphs, morph_error = _reduced_morphs(gltf, clip, truth, morph_room)
        self._room = tolerance - morph_error
        self._short = _room_for_short_rotations(gltf, moving, truth, points, tolerance)
        self._rounding = self._movement(self._shortened(moving))
        self.can_be_fitted = bool(moving) and self._rounding < self._room
        self.result = replace(clip, channels=moving | self._morphs)

    def shot(self, share: float) -> Shot:
        # Rounding rarely adds to the worst of the fit's errors, so the first try hopes that it
        # will not.
        rounding = self._rounding * (0.3 if share == _ROOMS[0] else 1)
        return Shot(self._clip, self._truth, share * (self._room - rounding))

    def accept(self, fitted: Channels) -> bool:
        """Take these channels, unless they move a point too far."""
        fitted = self._shortened(fitted)
        for channels in (_sharing_times(fitted), fitted):
            if self._movement(channels) <= self._room:
                kept = _without_idle(self._gltf, channels | self._morphs, self._clip)
                self.result = replace(self._clip, channels=kept)
                return True
        return False

    def _shortened(self, channels: Channels) -> Channels:
        return {at: replace(keys, short=at in self._short) for at, keys in channels.items()}

    def _movement(self, channels: Channels) -> float:
        played = play_worlds(self._gltf, replace(self._clip, channels=channels))
        return largest_gap(played, self._truth, self._points)


def _without_repeats(keys: NodeKeys) -> NodeKeys:
    """Steps are never fitted: they keep the keys at which they jump, and their ends."""
    if not keys.stepped:
        return keys
    kept = np.r_[True, (keys.values[1:] != keys.values[:-1]).any(axis=1)]
    # What never jumps is a straight line too, and can be fitted as one.
    stepped = bool(kept[1:].any())
    kept[-1] = True
    return NodeKeys(keys.times[kept], keys.values[kept], stepped=stepped)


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
