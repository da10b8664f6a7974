"""Decompose and fit: from sampled motion to the curves and structure of each target."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Array, Indices
from ...core.channels import (
    QUATERNION,
    Form,
    Group,
    Layout,
    Sparse,
    channel_keys,
    channel_values,
    find_holds,
)
from ...core.euler import ORDERS
from ...core.inheritance import Frame
from ...core.keys import Keys
from ...core.quaternion import matrix_from_quaternion
from ...core.track import Source, Track, decompose_tracks
from .direct import quaternions_of
from .errors import TransformError
from .motion import BASIS, SCALE
from .options import BakeOptions, Steps
from .parenting import Parenting
from .spins import spins_of
from .takes import Take
from .targets import Target, rotation_channel

_SAMPLES_PER_BATCH = 20_000
# Linear keys are much faster to write, and gentle motion looks no different on them.
_SUBFRAME_SLACK = 1e-3


@dataclass
class Plan:
    """What one target is to become."""

    target: Target
    stretch: str
    """CHANNELS, HIERARCHY or DISCARD, should there be shear."""
    layout: Layout
    link: Parenting | None = None
    """For an object: what it, or its upper helper parent, will hang from."""
    follower: bool = False
    """Not selected: only here so that it stays in place."""
    pose: dict[Group, Array] = field(default_factory=dict)
    """The channel values at the current frame."""
    spared: set[Group] = field(default_factory=set)
    """The groups that keep the source's curves."""


def rotation_mode_for(target: Target, wanted: str) -> str:
    current = target.holder.rotation_mode
    return QUATERNION if wanted == QUATERNION else current if current in ORDERS else "XYZ"


def local_source(take: Take, target: Target, frame: Frame) -> Source:
    """The target's goal as seen from `frame`, at every sample."""
    channels, joint = take.source.channels, take.hierarchy.joints[target]
    local = take.goal[target]
    if target.bone or joint.parent is not None or target in take.source.parent_frames:
        basis = channels[BASIS][target]
        local = frame.solve(local, take.folded[target] @ basis if target in take.folded else basis)
    if target.bone and target.node.use_connect and not target.helper_parents:
        local[:, :3, 3] = 0.0
    return Source(take.source.times, local, channels[SCALE][target], _own_rotation(target))


def plan_curves(plans: list[Plan], takes: list[Take], options: BakeOptions) -> Steps[None]:
    """Fill in each take's curves, and each plan's form."""
    longest = max(len(take.source.times) for take in takes)
    size = max(1, _SAMPLES_PER_BATCH // longest)
    for start in range(0, len(plans), size):
        batch = plans[start : start + size]
        decomposed = [list(_decompose(batch, take, options)) for take in takes]
        for plan, per_take in zip(batch, zip(*decomposed, strict=True), strict=True):
            if plan.stretch != "DISCARD" and any(track.is_sheared() for track, _ in per_take):
                form = Form.DIRECT if plan.stretch == "CHANNELS" else Form.FACTORED
                plan.layout = replace(plan.layout, form=form)
            _require_holdable(plan, takes)
            for take, (track, post_scale) in zip(takes, per_take, strict=True):
                take.curves[plan.target] = _curves(plan, take, track, post_scale, options)
        yield start / len(plans)


def _decompose(
    plans: list[Plan], take: Take, options: BakeOptions
) -> Iterator[tuple[Track, Array | None]]:
    sources = []
    post_scales: list[Array | None] = []
    for plan in plans:
        frame = take.hierarchy.frame(take.hierarchy.joints[plan.target], take.goal)
        pick, post_scale = take.schedule.picks.get(plan.target), frame.post_scale
        if plan.target in take.given:
            times = take.source.times[:1] if pick is None else take.source.times[pick]
            dense = np.diff(times).max(initial=0) <= 1
            sources.append(Source(times, take.given[plan.target][0], dense=bool(dense)))
            post_scales.append(None)
            continue
        source = local_source(take, plan.target, frame)
        if pick is not None:
            source = source.at(pick, dense=plan.target not in take.schedule.sparse)
            post_scale = None if post_scale is None else post_scale[pick]
            if not source.dense:
                source = _with_keyed_rotation(source, take, plan.target, pick)
        sources.append(source)
        post_scales.append(post_scale)
    tracks = decompose_tracks(sources, slanted_mirrors=options.stretch != "DISCARD")
    return zip(tracks, post_scales, strict=True)


def _with_keyed_rotation(source: Source, take: Take, target: Target, pick: Indices) -> Source:
    """At a key of zero scale, the rotation channel still says how the target should grow."""
    mode = target.holder.rotation_mode
    values = take.source.channels[rotation_channel(mode)][target][pick]
    rotation = matrix_from_quaternion(quaternions_of(values, mode))
    linear = source.matrices[:, :3, :3]
    miss = np.abs(rotation * take.source.channels[SCALE][target][pick, None, :] - linear)
    exact = (miss.max(axis=(1, 2)) <= 1e-6 * np.abs(linear).max(axis=(1, 2))).all()
    return replace(source, keyed_rotation=rotation) if exact and linear.any() else source


def _require_holdable(plan: Plan, takes: list[Take]) -> None:
    if plan.layout.form is not Form.FACTORED:
        return
    label, node = plan.target.label, plan.target.node
    if plan.link is None:
        if node.use_connect and max(node.bbone_segments, node.parent.bbone_segments) > 1:
            raise TransformError(f"Helper parents would change how {label} bends: use Channels")
        return
    if plan.link.shapes_the_child:
        raise TransformError(f"Helper parents would cut {label} off from the parent that shapes it")
    if any(plan.target.owner in take.cast.alone for take in takes):
        raise TransformError(
            f"Helper parents of {label} can follow only its active action: use Channels"
        )


def _curves(
    plan: Plan, take: Take, track: Track, post_scale: Array | None, options: BakeOptions
) -> dict[Group, Keys]:
    target, schedule = plan.target, take.schedule
    samples = schedule.picks.get(target, np.arange(len(schedule.times)))
    values = channel_values(track, plan.layout.form, post_scale)
    if plan.layout.form is not Form.FACTORED:
        take.note_risk(samples, np.abs(track.stretch[:, [0, 0, 1], [1, 2, 2]]).max(axis=-1))

    near = None
    held = take.source.channels.get(rotation_channel(plan.layout.rotation_mode), {})
    if target in held and target.holder.rotation_mode == plan.layout.rotation_mode:
        near = held[target][samples[0]]
    if target in schedule.sparse:
        sparse = _sparse(take, target, track, samples, options)
        return channel_keys(track.times, values, plan.layout, near, sparse)
    slack = 0.0 if options.reduce else _SUBFRAME_SLACK
    if not len(schedule.probes):
        return channel_keys(track.times, values, plan.layout, near, slack=slack)

    is_probe = np.isin(samples, schedule.probes)
    keyed = {group: samples[~is_probe] for group, samples in values.items()}
    curves = channel_keys(track.times[~is_probe], keyed, plan.layout, near, slack=slack)
    probes = np.flatnonzero(is_probe)
    for group, keys in curves.items():
        holds = np.zeros(keys.leaving.shape, bool)
        around = (values[group][probes + shift] for shift in (-1, 0, 1))
        holds[probes - np.arange(len(probes)) - 1] = find_holds(group, *around)
        curves[group] = replace(keys, held=holds)
    return curves


def _sparse(
    take: Take, target: Target, track: Track, samples: Indices, options: BakeOptions
) -> Sparse:
    start, end = take.schedule.window or (-np.inf, np.inf)
    first = int(np.searchsorted(track.times, start))
    last = int(np.searchsorted(track.times, end, side="right")) - 1
    spins = None
    if last > first and target not in take.given:
        in_world = take.hierarchy.joints[target].carrier is None
        own_axes = (track.rotation * track.mirror[:, None, :])[first:last]
        spins = spins_of(take, target, own_axes, samples[first : last + 1], in_world)
    return Sparse(options.interpolation == "SMOOTH", first, last, spins)


def _own_rotation(target: Target) -> Array:
    mode = target.holder.rotation_mode
    values = np.array([getattr(target.holder, rotation_channel(mode))[:]])
    return matrix_from_quaternion(quaternions_of(np.nan_to_num(values), mode))[0]
