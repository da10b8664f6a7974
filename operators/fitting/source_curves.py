"""Reading what a fit needs to know about the curves that a group has now."""

from collections.abc import Iterable, Sequence
from operator import attrgetter

import numpy as np
from bpy.types import FCurve

from ...core.matrix.diagnosis import sign_flips
from ...core.motion.channels import QUATERNION
from ...core.motion.keys import Frames
from ..bake.outcomes import CurveKeys
from ..scene.curves import LINEAR, first_keys, is_locked
from ..scene.flips import flip_frames
from ..scene.targets import Target, by_owner, split_path
from ..timing.influences import moves_any
from ..timing.key_table import KeyTable, ReadCurve
from ..timing.takes import Take
from .groups import Density


def with_locked_curves(take: Take) -> list[Target]:
    found = []
    for owner, targets in by_owner(take.keyed).items():
        curves = source.curves() if (source := take.source_of(owner)) else []
        paths = filter(moves_any(targets), (c.data_path for c in curves if is_locked(c)))
        bones = {split_path(path)[0] for path in paths}
        found += [target for target in targets if target.bone in bones]
    return found


def key_range(curves: Iterable[FCurve]) -> Frames | None:
    times = [c.keyframe_points[end].co.x for c in curves if c.keyframe_points for end in (0, -1)]
    return (min(times), max(times)) if times else None


def frames_of(curves: Sequence[ReadCurve]) -> Frames | None:
    """`key_range` for curves that have been read."""
    keyed = [curve for curve in curves if curve.count]
    return (min([c.first for c in keyed]), max([c.last for c in keyed])) if keyed else None


class Shortener:
    """Has the one key that each constant curve of a clip needs."""

    def __init__(self, table: KeyTable, targets: Iterable[Target]) -> None:
        bones = {target.bone for target in targets}
        long = [c for c in table.curves if c.is_constant and c.count > 1 and c.bone in bones]
        self._keys = dict(zip(long, first_keys([c.curve for c in long]), strict=True))

    def shortened(self, curves: Sequence[ReadCurve]) -> CurveKeys:
        """One key for each constant curve that has more. In a quaternion, for all or for none."""
        moving = {curve.channel for curve in curves if not curve.is_constant}
        return {
            (curve.channel, curve.index): self._keys[curve]
            for curve in curves
            if curve in self._keys
            and not (curve.channel in moving and curve.channel.endswith("rotation_quaternion"))
        }


def keys_if_left(curves: Sequence[ReadCurve], shortened: CurveKeys) -> int:
    return sum([1 if (c.channel, c.index) in shortened else c.count for c in curves])


def flips(curves: Sequence[ReadCurve], mode: str) -> bool:
    """Whether a rotation jumps to another way of writing the same pose."""
    if all(curve.is_constant for curve in curves):
        return False
    is_whole = mode == QUATERNION and [curve.index for curve in curves] == [0, 1, 2, 3]
    if is_whole and len({curve.co[:, 0].tobytes() for curve in curves}) == 1:
        return bool(sign_flips(np.array([c.co[:, 1] for c in curves], np.float64).T).any())
    return len(flip_frames([curve.curve for curve in curves], mode)) > 0


def density_of(curves: Sequence[ReadCurve]) -> Density:
    longest = max(curves, key=attrgetter("count"), default=None)
    if longest is None or longest.count < 2:
        return Density.KEYED
    keys_per_frame = (longest.count - 1) / max(longest.last - longest.first, 1.0)
    if keys_per_frame > 0.999:
        return Density.BAKED
    is_thinned = keys_per_frame > 0.2 and longest.interpolation[0] == LINEAR
    return Density.THINNED if is_thinned else Density.KEYED
