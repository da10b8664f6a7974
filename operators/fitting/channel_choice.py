"""What becomes of each channel in Clean Up. There are four outcomes:

- Fitted: it gets the new curves.
- Kept: its own keys are no more than the new ones would be, so they stay.
- Collapsed: a curve that never changes keeps one key.
- Unkeyed: a constant gets no curve, if the clip had none or the value is neutral in every clip.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace

import numpy as np
from bpy.types import FCurve, Object

from ...core.arrays import Array, Mask
from ...core.motion.channels import Form, Group
from ...core.motion.keys import Keys
from ..bake.options import BakeOptions
from ..bake.plans import GROUP_CHANNELS, Bake, KeyedTake, Plan, channels_of
from ..clips.clip import Clips
from ..clips.edits import Address
from ..clips.nla import all_strips, live_strips
from ..clips.slots import curves_by_path, is_layered, slots_played_by
from ..rig.stretch_rig import STRETCH_CHANNEL, rig_constraints
from ..sampling.influences import Influences, is_endless, moves_any, playing_curves
from ..sampling.motion import SCALE
from ..scene.curves import RawKeys, held_keys, is_constant, read_keys
from ..scene.flips import flip_frames
from ..scene.parenting import Parenting
from ..scene.targets import Target, by_owner, ordered_set, rotation_channel, split_path
from .fit import Fitting
from .own_curves import group_curves, new_keys

_SWITCHES = ("constraints[", "rotation_mode")
_NEUTRAL = {"location": 0.0, "scale": 1.0}
_NOISE = 1e-5


class ChannelChoice:
    def __init__(self, dense: Bake, options: BakeOptions, fitting: Fitting, clips: Clips) -> None:
        self._clips = clips
        self._whole, self._poses = fitting.window is None, fitting.curves == "POSES"
        self._mode_was_asked_for = options.rotation != "AUTO"
        self._sources: dict[Target, dict[int, dict[str, list[FCurve]]]] = {}
        """For targets that only their own keys move: the source's curves, by take and path."""
        self._mirrored: set[Target] = set()
        influences = Influences()
        for owner, targets in by_owner(
            t for t in dense.targets if not dense.plans[t].own_curves
        ).items():
            takes = {n: take for n, take in enumerate(dense.takes) if targets[0] in take.keyed}
            moves = moves_any(targets)
            if options.stretch == "DISCARD" or (0 in takes and is_layered(owner, moves)):
                continue
            curves = {n: curves_by_path([take.source_of(owner)]) for n, take in takes.items()}
            paths = [(curve, *split_path(curve.data_path)) for curve, _ in playing_curves(owner)]
            driven = {
                bone
                for curve, bone, channel in paths
                if channel.startswith(_SWITCHES) or (curve.driver and moves(curve.data_path))
            }
            for target in targets:
                free = target.bone not in driven and not influences.is_constrained(target)
                if free and _keeps_structure(dense.plans[target]):
                    self._sources[target] = curves
                    if not all(_keeps_signs(take, target) for take in takes.values()):
                        self._mirrored.add(target)

    def choose(self, fitted: Bake) -> tuple[Bake, bool]:
        """The bake with each channel's outcome, and whether the fit of the rest still holds."""
        bake = with_constants_unkeyed(fitted, self._clips, self._sources, neutrals_go=self._whole)
        plans, settled = dict(bake.plans), True
        curves, kept, rekeyed = (
            [dict(getattr(take, name)) for take in bake.takes]
            for name in ("curves", "kept", "rekeyed")
        )

        def keep(
            number: int, target: Target, groups: Set[Group], own: Iterable[list[FCurve]]
        ) -> None:
            nonlocal settled
            new = curves[number][target]
            # The dropped curves' errors may have cancelled others, so fit the rest again.
            settled &= all(new[group].still.all() for group in groups)
            curves[number][target] = {g: keys for g, keys in new.items() if g not in groups}
            if self._whole and (
                collapsed := {at: raw for channel in own for at, raw in _collapsed(channel).items()}
            ):
                rekeyed[number][target] = {**rekeyed[number].get(target, {}), **collapsed}

        for target in bake.targets:
            if groups := self._better_as_they_are(bake, plans[target]):
                plans[target] = replace(plans[target], kept=plans[target].kept | groups)
                for number in self._sources[target]:
                    own = (c for take, c in self._source_channels(target, groups) if take == number)
                    keep(number, target, groups, own)
        for number, take in enumerate(bake.takes):
            for owner, targets in by_owner(t for t in take.keyed if plans[t].own_curves).items():
                sources = curves_by_path([take.source_of(owner)])
                pairs = {
                    (target, group): (group_curves(plans[target], group, sources), keys)
                    for target in targets
                    for group, keys in curves[number][target].items()
                }
                for target, group in self._without_gain(pairs, take):
                    kept[number][target] = kept[number][target] | {group}
                    keep(number, target, {group}, [pairs[target, group][0]])

        plans = {t: plan for t, plan in plans.items() if plan.kept != GROUP_CHANNELS.keys()}
        takes = [
            replace(
                take,
                keyed=ordered_set(t for t in take.keyed if t in plans),
                curves=a,
                kept=b,
                rekeyed=c,
            )
            for take, a, b, c in zip(bake.takes, curves, kept, rekeyed, strict=True)
        ]
        targets = [target for target in bake.targets if target in plans]
        return replace(bake, targets=targets, takes=takes, plans=plans), settled

    def plays_on(self, plan: Plan) -> bool:
        """Whether the target still does what it did beyond the sampled frames."""
        replaced = self._source_channels(plan.target, GROUP_CHANNELS.keys() - plan.kept)
        return plan.target in self._sources and not any(
            is_endless(curve) for _, curves in replaced for curve in curves
        )

    def _without_gain(
        self, groups: Mapping[tuple[Target, Group], tuple[list[FCurve], Keys]], take: KeyedTake
    ) -> list[tuple[Target, Group]]:
        """Those whose fitted keys are no fewer than their own, and mend no flip either."""
        gains = {}
        for (target, group), (curves, keys) in groups.items():
            had = (
                _fewest_own(curves) if self._whole else sum(len(c.keyframe_points) for c in curves)
            )
            has = sum(
                len(raw["co"]) for raw in new_keys(curves, keys, take.schedule.window).values()
            )
            turning = group is Group.ROTATION and had == has
            gains[target, group] = (
                had - has + (turning and len(flip_frames(curves, target.holder.rotation_mode)) > 0)
            )
        if self._poses:  # Poses are keyed on all that moves, or on nothing.
            moving = [at for at, (_, keys) in groups.items() if not keys.still.all()]
            gains |= dict.fromkeys(moving, sum(gains[at] for at in moving))
        return [at for at, gain in gains.items() if gain <= 0]

    def _better_as_they_are(self, bake: Bake, plan: Plan) -> set[Group]:
        if plan.target not in self._sources:
            return set()
        turn = {Group.ROTATION, Group.SCALE}
        together = [turn] if plan.target in self._mirrored else [{group} for group in turn]
        open_choices = (own for own in ({Group.LOCATION}, *together) if not own <= plan.kept)
        return {group for own in open_choices if self._is_better(bake, plan, own) for group in own}

    def _is_better(self, bake: Bake, plan: Plan, groups: set[Group]) -> bool:
        fitted = (
            bake.takes[n].curves[plan.target][g] for n in self._sources[plan.target] for g in groups
        )
        if self._poses and not all(keys.still.all() for keys in fitted):
            return False
        had = sum(_fewest_own(curves) for _, curves in self._source_channels(plan.target, groups))
        has = sum(_key_count(bake.takes[take], plan, groups) for take in self._sources[plan.target])
        return had <= has and not (Group.ROTATION in groups and self._needs_new_rotation(plan))

    def _needs_new_rotation(self, plan: Plan) -> bool:
        target, mode = plan.target, plan.target.holder.rotation_mode
        if self._mode_was_asked_for and mode != plan.layout.rotation_mode:
            return True
        path = target.path(rotation_channel(mode))
        return any(len(flip_frames(own[path], mode)) for own in self._sources[target].values())

    def _source_channels(
        self, target: Target, groups: Set[Group]
    ) -> Iterator[tuple[int, list[FCurve]]]:
        """The curves of each keyed channel of these groups, in each take."""
        paths = [target.path(name) for group in groups for name in GROUP_CHANNELS[group]]
        for take, curves in self._sources.get(target, {}).items():
            yield from ((take, curves[path]) for path in paths if curves.get(path))


def with_constants_unkeyed(
    bake: Bake,
    clips: Clips,
    as_keyed: Container[Target] = (),
    all_in_scene: bool = False,
    neutrals_go: bool = True,
) -> Bake:
    """Mark the constants that get no key. One that a clip lacked would mask lower strips.

    Only their own keys move the targets `as_keyed`. With `all_in_scene`, the first take keys all.
    """
    plans = dict(bake.plans)
    unkeyed: list[set[tuple[Target, str, int]]] = [set() for _ in bake.takes]
    for owner, targets in by_owner(t for t in bake.targets if not plans[t].own_curves).items():
        takes = {n: take for n, take in enumerate(bake.takes) if targets[0] in take.keyed}
        replaced = [take.source_of(owner) for take in takes.values()]
        sources = [curves_by_path([slot]) for slot in replaced]
        strips = slots_played_by(live_strips(owner.animation_data))
        if 0 in takes:
            sources[0] = curves_by_path([replaced[0], *strips])
        others = curves_by_path({*clips.of(owner)} - {*replaced})
        drops_neutrals = neutrals_go and not (all_in_scene or _blends_by_arithmetic(owner))
        for plan in (plans[t] for t in targets if plans[t].layout.form is not Form.FACTORED):
            pose = {group: values.copy() for group, values in plan.pose.items()}
            plans[plan.target] = replace(plan, pose=pose)
            for channel in channels_of(plan) if takes else ():
                fitted = [channel.keys_in(take) for take in takes.values()]
                idle = np.array([is_still(keys) if all_in_scene else keys.still for keys in fitted])
                values = np.array([keys.values[0] for keys in fitted])
                keyed = np.array([channel.keyed_by(own, idle.shape[1]) for own in sources])
                neutral = idle.all() and (values == _NEUTRAL.get(channel.name)).all()
                if not (neutral and drops_neutrals) or plan.target.path(channel.name) in others:
                    idle &= ~keyed
                # The pose must go on showing what plays now, unless keys decide that.
                free = idle & (keyed.any(axis=0) | (idle[0] & (0 in takes)))
                own_pose = pose[channel.group][channel.columns]
                first = values[free.argmax(axis=0), np.arange(free.shape[1])]
                np.copyto(own_pose, first, where=free.any(axis=0))
                if plan.target not in as_keyed:
                    idle &= _matches(values, own_pose)
                # What one clip now keys would stay behind in the next, unless that keys it too.
                if 0 in takes or len(strips) < 2 or channel.name == STRETCH_CHANNEL:
                    idle &= ~(~idle & ~keyed).any(axis=0)
                for take, own in zip(takes, idle, strict=True):
                    if take or not all_in_scene:
                        unkeyed[take] |= channel.addresses(own)
    marked = [replace(take, unkeyed=own) for take, own in zip(bake.takes, unkeyed, strict=True)]
    return replace(bake, takes=marked, plans=plans)


def with_own_curves_rekeyed(bake: Bake) -> Bake:
    """Turn the plans that only give existing curves other keys into just those keys."""
    plans = {target: plan for target, plan in bake.plans.items() if not plan.own_curves}
    takes = []
    for take in bake.takes:
        rekeyed = dict(take.rekeyed)
        for owner, targets in by_owner(t for t in take.keyed if t not in plans).items():
            sources = curves_by_path([take.source_of(owner)])
            for target in targets:
                for group, keys in take.curves[target].items():
                    new = new_keys(
                        group_curves(bake.plans[target], group, sources), keys, take.schedule.window
                    )
                    rekeyed[target] = {**rekeyed.get(target, {}), **new}
        keyed = ordered_set(target for target in take.keyed if target in plans)
        takes.append(replace(take, keyed=keyed, rekeyed=rekeyed))
    return replace(bake, targets=[t for t in bake.targets if t in plans], takes=takes, plans=plans)


def _fewest_own(curves: list[FCurve]) -> int:
    collapsed = _collapsed(curves)
    return sum(
        1 if (c.data_path, c.array_index) in collapsed else len(c.keyframe_points) for c in curves
    )


def is_still(keys: Keys) -> Mask:
    """As `Keys.still`, for curves that have not been fitted, and so still have rounding noise."""
    still = np.ptp(keys.values, axis=0) <= 0.1 * _NOISE * max(np.abs(keys.values).max(), 1.0)
    return np.full(4, still.all()) if len(still) == 4 else still


def _collapsed(curves: Sequence[FCurve]) -> dict[Address, RawKeys]:
    """One key for each constant curve of a channel; in a quaternion, for all or for none."""
    constant = [curve for curve in curves if is_constant(curve)]
    if curves[0].data_path.endswith("rotation_quaternion") and len(constant) < len(curves):
        return {}
    return {
        (curve.data_path, curve.array_index): held_keys(
            read_keys(curve), [curve.keyframe_points[0].co.x]
        )
        for curve in constant
        if len(curve.keyframe_points) > 1
    }


def _keeps_structure(plan: Plan) -> bool:
    target = plan.target
    relinked = plan.link is not None and plan.link != Parenting.of(target.owner)
    rigged = rig_constraints(target) or target.helper_parents
    return plan.layout.form is Form.PLAIN and not (relinked or rigged)


def _keeps_signs(take: KeyedTake, target: Target) -> bool:
    """Whether the scale keeps its signs. If not, the new rotation makes up for that."""
    channels = take.source.channels
    scale = channels[SCALE][target] * (1 if target.bone else channels["delta_scale"][target])
    theirs = np.delete(scale, take.schedule.before_steps, axis=0)
    return bool((take.curves[target][Group.SCALE].values * theirs >= 0).all())


def _key_count(take: KeyedTake, plan: Plan, groups: set[Group]) -> int:
    return sum(
        1 if still else len(keys.times)
        for channel in channels_of(plan)
        if channel.group in groups
        for keys in [channel.keys_in(take)]
        for index, still in enumerate(keys.still)
        if (plan.target, channel.name, index) not in take.unkeyed
    )


def _blends_by_arithmetic(owner: Object) -> bool:
    """Add, Subtract and Multiply give a keyed 1 or 0 an effect."""
    kinds: set[str] = {strip.blend_type for strip in all_strips(owner)}
    kinds.add(getattr(owner.animation_data, "action_blend_type", "REPLACE"))
    return not kinds <= {"REPLACE", "COMBINE"}


def _matches(values: Array, pose: Array) -> Mask:
    """Which values equal the pose. A constraint or cleared parent can change them by take."""
    same = np.abs(values - pose) <= _NOISE * max(np.abs(pose).max(), 1.0)
    return same.all(axis=1, keepdims=True) if len(pose) == 4 else same
