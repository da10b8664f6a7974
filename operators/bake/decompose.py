"""The second pass: from sampled matrices to each target's structure and a key on every sample."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ...core.arrays import Array, Indices, Mask, blocks
from ...core.matrix.euler import ORDERS
from ...core.matrix.quaternion import matrix_from_quaternion
from ...core.motion.channels import (
    QUATERNION,
    Form,
    Group,
    Layout,
    Sparse,
    channel_keys,
    channel_values,
    find_holds,
)
from ...core.motion.keys import Keys
from ...core.motion.track import Source, Track, decompose_tracks
from ..sampling.from_curves import quaternions_of
from ..sampling.motion import SCALE
from ..sampling.movement import Movement, in_world, largest_movement
from ..sampling.spins import spins_of
from ..scene.errors import TransformError
from ..scene.steps import Steps
from ..scene.targets import Target, by_owner, ordered_set, rotation_channel
from ..timing.influences import Influences
from .attachment import attach, local_source
from .discard import with_children_held, without_shear
from .options import BakeOptions, Rotation
from .other_clips import with_agreeing_signs, with_changes_noted
from .plans import Bake, KeyedTake, Plan
from .sample import Poses, Sampled, SampledTake

_SAMPLES_PER_BATCH = 20_000
# Linear keys are much faster to write, and gentle motion looks no different on them.
SUBFRAME_SLACK = 2e-4


def decompose(
    sampled: Sampled,
    options: BakeOptions,
    now: float,
    modes: Mapping[Target, str] | None = None,
    slack: float = SUBFRAME_SLACK,
) -> Steps[Bake]:
    """Rotation `modes` overrule the option. Curves that bend less than `slack` get linear keys."""
    layouts = {t: _layout(t, options.rotation, (modes or {}).get(t)) for t in sampled.targets}
    plans = [Plan(target, options.stretch, layout) for target, layout in layouts.items()]
    plans, takes = attach(plans, sampled.takes, options)
    inverses: dict[Target, Keys] = {}
    loss = Movement()
    if options.stretch == "DISCARD" and not takes[0].given:
        takes, bones, inverses, loss = _discard_shear(sampled, takes)
        plans += [Plan(bone, "CHANNELS", Layout(), follower=True) for bone in bones]

    done: dict[Target, Plan] = {}
    influences = Influences()
    curves: list[dict[Target, dict[Group, Keys]]] = [{} for _ in takes]
    risks = [np.zeros(len(take.source.times)) for take in takes]
    for block in blocks(len(plans), max(1, _SAMPLES_PER_BATCH // max(map(len, risks)))):
        decomposed = [list(_tracks(plans[block], take, options)) for take in takes]
        for plan, per_take in zip(plans[block], zip(*decomposed, strict=True), strict=True):
            if plan.stretch != "DISCARD" and any(track.is_sheared() for track, _ in per_take):
                form = Form.DIRECT if plan.stretch == "CHANNELS" else Form.FACTORED
                plan = replace(plan, layout=replace(plan.layout, form=form))
            _require_holdable(plan, takes)
            for take, own, risk, (track, post) in zip(takes, curves, risks, per_take, strict=True):
                own[plan.target] = _curves(plan, take, track, post, options, slack)
                if plan.layout.form is not Form.FACTORED:
                    samples = take.schedule.own_samples.get(plan.target, slice(None))
                    risk[samples] = reduce(np.maximum, track.slant.T, risk[samples])
            plan = with_changes_noted(plan, influences)
            if plan.new_mode and plan.layout.rotation_mode == QUATERNION:
                turns = [own[plan.target][Group.ROTATION] for own in curves]
                for own, keys in zip(
                    curves, with_agreeing_signs(plan.target, takes, turns), strict=True
                ):
                    own[plan.target][Group.ROTATION] = keys
            pose = {group: keys.value_at(now) for group, keys in curves[0][plan.target].items()}
            done[plan.target] = replace(plan, pose=pose)
        yield block.start / len(plans)
    keyed = [
        KeyedTake(**vars(take), curves=own, risk=risk)
        for take, own, risk in zip(takes, curves, risks, strict=True)
    ]
    return Bake(
        sampled.targets,
        keyed,
        sampled.watched,
        sampled.extent,
        sampled.sampling,
        done,
        inverses,
        loss,
    )


def _layout(target: Target, rotation: Rotation, mode: str | None) -> Layout:
    current = target.holder.rotation_mode
    euler = current if current in ORDERS else "XYZ"
    return Layout(Form.PLAIN, mode or (QUATERNION if rotation == QUATERNION else euler))


def _discard_shear(
    sampled: Sampled, takes: list[SampledTake]
) -> tuple[list[SampledTake], list[Target], dict[Target, Keys], Movement]:
    """The new takes, the bones and parent inverses that keep children in place, and the loss."""
    flattened = [without_shear(take, set(sampled.targets)) for take in takes]
    children = dict.fromkeys(child for _, own in flattened for child in own)
    bones, takes, loss = [child for child in children if child.bone], [], Movement()
    for take, _ in flattened:
        before, after = (in_world(own, sampled.watched) for own in (take.source.matrix, take.goal))
        loss = max(loss, largest_movement(after, before, sampled.extent.points, take.source.times))
        owners = by_owner(take.keyed)
        keyed = [*take.keyed, *(bone for bone in bones if bone.owner in owners)]
        takes.append(replace(take, keyed=ordered_set(keyed)))
    takes[0], inverses = with_children_held(takes[0], [c for c in children if not c.bone])
    return takes, bones, inverses, loss


def _tracks(
    plans: list[Plan], take: SampledTake, options: BakeOptions
) -> Iterator[tuple[Track, Array | None]]:
    sources = []
    post_scales: list[Array | None] = []
    for plan in plans:
        frame = take.hierarchy.frame(take.hierarchy.joints[plan.target], take.goal)
        samples, post_scale = take.schedule.own_samples.get(plan.target), frame.post_scale
        given = take.given.get(plan.target)
        if given and not given.keeps_parent:
            times = take.source.times[:1] if samples is None else take.source.times[samples]
            dense = np.diff(times).max(initial=0) <= 1
            sources.append(Source(times, given.matrices, dense=bool(dense)))
            post_scales.append(None)
            continue
        source = local_source(
            _aiming_at(given, take, plan.target) if given else take, plan.target, frame
        )
        if samples is not None:
            source = source.at(samples, dense=plan.target not in take.schedule.sparse)
            post_scale = None if post_scale is None else post_scale[samples]
            if not source.dense:
                source = _with_keyed_rotation(source, take, plan.target, samples)
        sources.append(source)
        post_scales.append(post_scale)
    tracks = decompose_tracks(sources, slanted_mirrors=options.stretch != "DISCARD")
    return zip(tracks, post_scales, strict=True)


def _aiming_at(given: Poses, take: SampledTake, target: Target) -> SampledTake:
    goal = given.matrices
    if target.bone:
        goal = np.linalg.pinv(take.goal[Target(target.owner)]) @ goal
    return replace(take, goal={**take.goal, target: goal})


def _with_keyed_rotation(
    source: Source, take: SampledTake, target: Target, samples: Indices
) -> Source:
    """At a key of zero scale, the rotation channel still says how the target should grow."""
    mode = target.holder.rotation_mode
    values = take.source.channels[rotation_channel(mode)][target][samples]
    rotation = matrix_from_quaternion(quaternions_of(values, mode))
    linear = source.matrices[:, :3, :3]
    miss = np.abs(rotation * take.source.channels[SCALE][target][samples, None, :] - linear)
    exact = (miss.max(axis=(1, 2)) <= 1e-6 * np.abs(linear).max(axis=(1, 2))).all()
    return replace(source, keyed_rotation=rotation) if exact and linear.any() else source


def _require_holdable(plan: Plan, takes: list[SampledTake]) -> None:
    if plan.layout.form is not Form.FACTORED:
        return
    label, node = plan.target.label, plan.target.node
    if plan.link is None:
        if node.use_connect and max(node.bbone_segments, node.parent.bbone_segments) > 1:
            raise TransformError(f"Helper parents would change how {label} bends: use Channels")
        return
    if plan.link.shapes_the_child:
        raise TransformError(f"Helper parents would cut {label} off from the parent that shapes it")
    if any(plan.target.owner in take.alone for take in takes):
        raise TransformError(
            f"Helper parents of {label} can follow only its active action: use Channels"
        )


def _curves(
    plan: Plan,
    take: SampledTake,
    track: Track,
    post_scale: Array | None,
    options: BakeOptions,
    slack: float,
) -> dict[Group, Keys]:
    target, schedule = plan.target, take.schedule
    samples = schedule.own_samples.get(target, np.arange(len(schedule.times)))
    values = channel_values(track, plan.layout.form, post_scale)

    near = None
    held = take.source.channels.get(rotation_channel(plan.layout.rotation_mode), {})
    if target in held and target.holder.rotation_mode == plan.layout.rotation_mode:
        near = held[target][samples[0]]
    if target in schedule.sparse:
        sparse = _sparse(take, target, track, samples, options)
        return channel_keys(track.times, values, plan.layout, near, sparse)
    make = partial(channel_keys, layout=plan.layout, near=near, slack=slack)
    return keys_with_holds(track.times, values, schedule.is_before_step[samples], make)


def keys_with_holds(
    times: Array,
    values: dict[Group, Array],
    is_before_step: Mask,
    make: Callable[[Array, dict[Group, Array]], dict[Group, Keys]],
) -> dict[Group, Keys]:
    """`make` curves of all samples but those just before a step, which show where keys hold."""
    if not is_before_step.any():
        return make(times, values)
    curves = make(times[~is_before_step], {g: own[~is_before_step] for g, own in values.items()})
    before_steps = np.flatnonzero(is_before_step)
    for group, keys in curves.items():
        holds = np.zeros(keys.leaving.shape, bool)
        around = (values[group][before_steps + shift] for shift in (-1, 0, 1))
        holds[before_steps - np.arange(len(before_steps)) - 1] = find_holds(group, *around)
        curves[group] = replace(keys, held=holds)
    return curves


def _sparse(
    take: SampledTake, target: Target, track: Track, samples: Indices, options: BakeOptions
) -> Sparse:
    start, end = take.schedule.window or (-np.inf, np.inf)
    first = int(np.searchsorted(track.times, start))
    last = int(np.searchsorted(track.times, end, side="right")) - 1
    spins = None
    if last > first and target not in take.given:
        unparented = take.hierarchy.joints[target].carrier is None
        own_axes = (track.rotation * track.mirror[:, None, :])[first:last]
        spins = spins_of(take.source, target, own_axes, samples[first : last + 1], unparented)
    return Sparse(options.interpolation == "SMOOTH", first, last, spins)
