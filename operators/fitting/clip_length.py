"""Keeping each clip's length: if only constant curves reach its ends, one keeps both end keys."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass

from ...core.motion.channels import Group
from ...core.motion.keys import Frames
from ..bake.outcomes import (
    Component,
    Drop,
    GroupOf,
    GroupOutcome,
    Leave,
    Outcomes,
    Replace,
    keys_of,
)
from ..bake.plans import channels_in
from ..records.switch_off import baked_paths
from ..scene.curves import RawKeys, held_keys
from ..scene.targets import ROTATION_CHANNELS, Target
from ..timing.key_table import KeyTable
from ..timing.schedule import SMALLEST_STEP

_CurveAt = tuple[str, Component]
"""The name of a bone, empty for the object, and one of its curves."""


@dataclass(frozen=True)
class ClipEnds:
    """Where the curves of one object's clip begin and end."""

    targets: Sequence[Target]
    frames: Mapping[_CurveAt, Frames]
    key_counts: Mapping[_CurveAt, int]
    baked: Set[_CurveAt]
    """The curves that go, unless their group is left."""


def ends_of(source: KeyTable, targets: Sequence[Target], baked: Set[Target]) -> ClipEnds:
    paths = {path for target in targets if target in baked for path in baked_paths(target)}
    frames, key_counts, going = {}, {}, set()
    for curve in source.curves:
        if curve.count:
            at = curve.bone, (curve.channel, curve.index)
            frames[at], key_counts[at] = (curve.first, curve.last), curve.count
            if curve.path in paths:
                going.add(at)
    return ClipEnds(targets, frames, key_counts, going)


def with_clip_length(
    clip: ClipEnds, outcomes: Outcomes, constants: Mapping[GroupOf, Mapping[Component, RawKeys]]
) -> dict[GroupOf, GroupOutcome]:
    """The outcomes to change. `constants` has one key for each curve of the dropped groups too."""
    groups = [(t, group) for t in clip.targets for group in Group if (t, group) in outcomes]
    after = {at: frames for at, frames in clip.frames.items() if at not in clip.baked}
    for target, group in groups:
        if clip.baked and isinstance(outcomes[target, group], Leave):
            channels = channels_in({group})
            staying = (at for at in clip.baked if at[0] == target.bone and at[1][0] in channels)
            after |= {at: clip.frames[at] for at in staying}
        for component, raw in keys_of(outcomes[target, group]).items():
            after[target.bone, component] = raw["co"].item(0, 0), raw["co"].item(-1, 0)

    changed: dict[GroupOf, GroupOutcome] = {}
    for end, outermost in ((0, min), (1, max)) if clip.frames else ():
        wanted = outermost(frames[end] for frames in clip.frames.values())
        reached = outermost(frames[end] for frames in [*after.values()] or [(1e9, -1e9)])
        if outermost(reached, wanted) == reached or abs(reached - wanted) < SMALLEST_STEP:
            continue
        for at in (at for at, frames in clip.frames.items() if frames[end] == wanted):
            found = _with_end_keys(clip, at, {**outcomes, **changed}, groups, constants)
            if found:
                changed |= found
                after[at] = clip.frames[at]
                break
    return changed


def _with_end_keys(
    clip: ClipEnds,
    marker: _CurveAt,
    outcomes: Outcomes,
    groups: Sequence[GroupOf],
    constants: Mapping[GroupOf, Mapping[Component, RawKeys]],
) -> dict[GroupOf, GroupOutcome]:
    """Give keys at both of its old ends to the constant curve that takes the marker's place."""
    bone, (channel, index) = marker
    first, last = clip.frames[marker]
    for at in (at for at in groups if at[0].bone == bone):
        outcome = outcomes[at]
        keys = dict(keys_of(outcome))
        known = keys if isinstance(outcome, Leave) else {**constants.get(at, {}), **keys}
        # A quaternion's four curves share their key times, and a rotation may change its mode.
        if channel == "rotation_euler" and (channel, index) in known:
            heirs = [(channel, index)]
        elif channel in ROTATION_CHANNELS:
            heirs = [component for component in known if component[0] in ROTATION_CHANNELS]
        else:
            heirs = [component for component in known if component == (channel, index)]
        heirs = [component for component in heirs if len(known[component]["co"]) == 1]
        for component in heirs:
            keys[component] = held_keys(known[component], sorted({first, last}))
            if isinstance(outcome, Leave) and clip.key_counts.get((bone, component), 0) <= 2:
                del keys[component]
        if heirs:
            return {at: Replace(keys) if isinstance(outcome, Replace | Drop) else Leave(keys)}
    return {}
