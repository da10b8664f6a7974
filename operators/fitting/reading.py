"""Gathering the channel groups of each take. After this, a fit needs nothing from Blender."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

import numpy as np
from bpy.types import FCurve

from ...core.motion.channels import Group, Layout
from ...core.motion.keys import Frames, Keys
from ..bake.constants import ConstantRule, Curve
from ..bake.options import BakeOptions
from ..bake.outcomes import GroupOf
from ..bake.plans import Bake, KeyedTake
from ..clips.clip import Clips
from ..scene.targets import Target, by_owner
from ..timing.influences import Influences
from ..timing.key_table import KeyTables
from .baked_curves import BakedCurves, moved_by_keys_alone
from .clip_length import ends_of
from .groups import ChannelGroup, Chosen, ClipGroups, CurvesToFit
from .own_curves import OwnCurves, is_more_than_its_curves, own_layout
from .twins import twins_in

FEWEST_SAMPLES = 3
"""With fewer inside a range, there is no key to take out."""


def curves_of_clean_up(
    bake: Bake,
    options: BakeOptions,
    window: Frames | None,
    chosen: Chosen | None = None,
    tables: KeyTables | None = None,
) -> CurvesToFit:
    """Every take is fitted. Targets that have no plan in the bake keep their curves."""
    tables = tables or KeyTables()
    bake = replace(bake, takes=[_with_range(take, window) for take in bake.takes])
    unbaked = dict.fromkeys(t for take in bake.takes for t in take.keyed if t not in bake.plans)
    layouts = _layouts(bake) | {target: own_layout(target) for target in unbaked}
    may_stay, influences = moved_by_keys_alone(bake, options), Influences()
    estimated = {target for target in unbaked if is_more_than_its_curves(target, influences)}
    endless: set[GroupOf] = set()
    locked: set[FCurve] = set()
    clips = []
    for take in bake.takes:
        groups: dict[GroupOf, ChannelGroup] = {}
        for owner, targets in by_owner(t for t in take.keyed if t in bake.plans).items():
            baked = BakedCurves(bake, take, owner, set(), tables)
            for target in targets:
                plan = bake.plans[target]
                groups |= baked.groups_of(plan, target in may_stay, options.rotation != "AUTO")
            endless |= baked.endless
        for targets in by_owner(t for t in take.keyed if t in unbaked).values():
            existing = OwnCurves(take, targets, chosen, tables)
            groups |= existing.groups(layouts)
            estimated |= existing.with_modifiers
            locked |= existing.locked
        clips.append(_clip(bake, take, groups, layouts, window, tables))
    rule = ConstantRule(bake, Clips(), may_stay, drops_neutrals=window is None)
    bake = replace(bake, estimated=estimated | _doubtful(clips))
    return CurvesToFit(bake, clips, layouts, rule, endless, len(locked))


def curves_of_scene_bake(bake: Bake, unkeyed: Set[Curve]) -> CurvesToFit:
    """Only the scene's take is fitted, and all of its groups are replaced."""
    window, layouts = bake.takes[0].schedule.window, _layouts(bake)
    take, tables = _with_range(bake.takes[0], window), KeyTables()
    groups: dict[GroupOf, ChannelGroup] = {}
    for owner, targets in by_owner(take.keyed).items():
        baked = BakedCurves(bake, take, owner, unkeyed, tables)
        baked.frames = baked.sampled_frames
        for target in targets:
            groups |= baked.groups_of(bake.plans[target], may_stay=False, mode_was_asked_for=True)
    clips = [_clip(bake, take, groups, layouts, window, tables)]
    clips += [ClipGroups() for _ in bake.takes[1:]]
    bake = replace(bake, takes=[take, *bake.takes[1:]], estimated=_doubtful(clips))
    return CurvesToFit(bake, clips, layouts, endless=groups.keys())


def samples_in(take: KeyedTake, window: Frames | None) -> tuple[slice, slice]:
    """Of the samples that have dense keys: those in the window, and those of them to be fitted.

    A segment one frame long joins the fit to the keys outside. It has no sample within it, so it
    can take whatever slope makes the seam smooth.
    """
    times = np.delete(take.source.times, take.schedule.before_steps)
    first, last = window or (-np.inf, np.inf)
    start, stop = np.searchsorted(times, [first - 1e-4, last + 1e-4]).tolist()
    fitted_stop = max(stop - (stop < len(times)), 0)
    return slice(start, stop), slice(min(start + (start > 0), fitted_stop), fitted_stop)


def _with_range(take: KeyedTake, window: Frames | None) -> KeyedTake:
    """With the window's edges moved onto samples."""
    if window is None or not take.keyed:
        return take
    times = np.delete(take.source.times, take.schedule.before_steps)
    asked, fitted = samples_in(take, window)
    edges = times[asked][[0, -1]] if len(times[fitted]) >= FEWEST_SAMPLES else times[[0, 0]]
    return replace(take, schedule=replace(take.schedule, window=(edges[0], edges[1])))


def _layouts(bake: Bake) -> dict[Target, Layout]:
    return {target: plan.layout for target, plan in bake.plans.items()}


def _clip(
    bake: Bake,
    take: KeyedTake,
    groups: Mapping[GroupOf, ChannelGroup],
    layouts: Mapping[Target, Layout],
    window: Frames | None,
    tables: KeyTables,
) -> ClipGroups:
    dense: dict[Target, dict[Group, Keys]] = {target: {} for target in take.keyed}
    for (target, group), channels in groups.items():
        dense[target][group] = channels.dense
    ends = [
        ends_of(tables.of(source), targets, bake.plans.keys())
        for owner, targets in by_owner(take.keyed).items()
        if (source := take.source_of(owner))
    ]
    return ClipGroups(groups, twins_in(take, dense, layouts), ends, window)


def _doubtful(clips: Sequence[ClipGroups]) -> set[Target]:
    """The fit does not measure twins, nor the seams of a range."""
    twins = {twin for clip in clips for twin in clip.twins}
    return twins | {target for clip in clips if clip.window for target, _ in clip.groups}
