"""Reading what a fit needs to know about the curves that a group has now."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from bpy.types import FCurve

from ...core.reduction.budget import Frames
from ..bake.outcomes import Component, CurveKeys
from ..sampling.influences import moves_any
from ..sampling.takes import Take
from ..scene.curves import RawKeys, held_keys, is_constant, is_locked, read_keys
from ..scene.targets import Target, by_owner, split_path
from .groups import Density


def component_of(curve: FCurve) -> Component:
    return split_path(curve.data_path)[1], curve.array_index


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


def shortened_constants(curves: Sequence[FCurve]) -> CurveKeys:
    """One key for each constant curve that has more. In a quaternion, for all or for none."""
    channels: dict[str, list[FCurve]] = defaultdict(list)
    for curve in curves:
        channels[curve.data_path].append(curve)
    shortened: dict[Component, RawKeys] = {}
    for path, members in channels.items():
        if path.endswith("rotation_quaternion"):
            constant = members if all(map(is_constant, members)) else []
        else:
            constant = list(filter(is_constant, members))
        for curve in (curve for curve in constant if len(curve.keyframe_points) > 1):
            first = curve.keyframe_points[0].co.x
            shortened[component_of(curve)] = held_keys(read_keys(curve), [first])
    return shortened


def keys_if_left(curves: Sequence[FCurve], shortened: CurveKeys) -> int:
    return sum(1 if component_of(c) in shortened else len(c.keyframe_points) for c in curves)


def density_of(curves: Sequence[FCurve]) -> Density:
    longest = max(curves, key=lambda curve: len(curve.keyframe_points), default=None)
    if longest is None or len(points := longest.keyframe_points) < 2:
        return Density.KEYED
    keys_per_frame = (len(points) - 1) / max(points[-1].co.x - points[0].co.x, 1.0)
    if keys_per_frame > 0.999:
        return Density.BAKED
    is_thinned = keys_per_frame > 0.2 and points[0].interpolation == "LINEAR"
    return Density.THINNED if is_thinned else Density.KEYED
