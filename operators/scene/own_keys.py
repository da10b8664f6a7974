"""Clean spares the channels that were better as they were."""

from collections.abc import Iterator

import numpy as np
from bpy.types import FCurve

from ...core.channels import Form, Group
from .actions import curves_by_path, is_layered
from .bake import Bake
from .constants import collapse
from .flips import flip_frames
from .influences import Influences, is_endless, moves_any, playing_curves
from .motion import SCALE
from .parenting import Parenting
from .plan_channels import GROUP_CHANNELS, channels_of
from .planning import Plan
from .shear_rig import rig_constraints
from .takes import Take
from .targets import Target, by_owner, rotation_channel, split_path

CurvesByPath = dict[str, list[FCurve]]
_SWITCHES = ("constraints[", "rotation_mode")


class OwnKeys:
    """The source curves of the targets that nothing else moves within their parents."""

    def __init__(self, bake: Bake) -> None:
        """The takes must still hold their dense curves."""
        self._bake = bake
        self._curves: dict[Target, list[tuple[Take, CurvesByPath]]] = {}
        self._tied: set[Target] = set()
        influences = Influences()
        for owner, targets in by_owner(bake.targets).items():
            takes, moves = bake.takes_of(targets[0]), moves_any(targets)
            if bake.options.stretch == "DISCARD" or (
                takes[0] is bake.takes[0] and is_layered(owner, moves)
            ):
                continue
            curves = [(take, curves_by_path([take.cast.source_of(owner)])) for take in takes]
            paths = [(curve, *split_path(curve.data_path)) for curve, _ in playing_curves(owner)]
            steered = {
                bone
                for curve, bone, channel in paths
                if channel.startswith(_SWITCHES) or (curve.driver and moves(curve.data_path))
            }
            for target in targets:
                free = target.bone not in steered and not influences.is_constrained(target)
                if free and _keeps_structure(bake.plans[target]):
                    self._curves[target] = curves
                    if not all(_keeps_signs(take, target) for take in takes):
                        self._tied.add(target)

    def __contains__(self, target: object) -> bool:
        return target in self._curves

    def better_than_fitted(self, target: Target) -> set[Group]:
        """The groups whose own keys, once thinned, are no more than the new ones."""
        if target not in self:
            return set()
        turn, spared = {Group.ROTATION, Group.SCALE}, self._bake.plans[target].spared
        units = [{Group.LOCATION}, *([turn] if target in self._tied else ({g} for g in turn))]
        better = (unit for unit in units if not unit <= spared and self._is_better(target, unit))
        return {group for unit in better for group in unit}

    def spare(self, target: Target, groups: set[Group]) -> None:
        """Let these groups keep their curves, with one key on the constant ones."""
        self._bake.plans[target].spared |= groups
        for take, curves in self._channels(target, groups):
            if thinning := collapse(curves):
                take.thinned[target] = take.thinned.get(target, {}) | thinning

    def plays_on(self, plan: Plan) -> bool:
        """Whether the target still does what it did beyond the sampled frames."""
        if plan.target not in self:
            return False
        replaced = self._channels(plan.target, GROUP_CHANNELS.keys() - plan.spared)
        return not any(is_endless(curve) for _, curves in replaced for curve in curves)

    def _is_better(self, target: Target, groups: set[Group]) -> bool:
        plan, had = self._bake.plans[target], 0
        for _, curves in self._channels(target, groups):
            thinning = collapse(curves)
            had += sum(len(thinning.get(curve, curve.keyframe_points)) for curve in curves)
        has = sum(_key_count(take, plan, groups) for take, _ in self._curves[target])
        return had <= has and not (Group.ROTATION in groups and self._needs_new_rotation(plan))

    def _needs_new_rotation(self, plan: Plan) -> bool:
        target, mode = plan.target, plan.target.holder.rotation_mode
        if self._bake.options.rotation != "AUTO" and mode != plan.layout.rotation_mode:
            return True
        path = target.path(rotation_channel(mode))
        return any(len(flip_frames(curves[path], mode)) for _, curves in self._curves[target])

    def _channels(self, target: Target, groups: set[Group]) -> Iterator[tuple[Take, list[FCurve]]]:
        """The curves of each keyed channel of these groups, in each take."""
        paths = [target.path(name) for group in groups for name in GROUP_CHANNELS[group]]
        for take, curves in self._curves[target]:
            yield from ((take, curves[path]) for path in paths if curves.get(path))


def _keeps_structure(plan: Plan) -> bool:
    target = plan.target
    relinked = plan.link is not None and plan.link != Parenting.of(target.owner)
    rigged = rig_constraints(target) or target.helper_parents
    return plan.layout.form is Form.PLAIN and not (relinked or rigged)


def _keeps_signs(take: Take, target: Target) -> bool:
    """The rotation makes up for two changed signs of scale, so then neither can stay alone."""
    channels = take.source.channels
    scale = channels[SCALE][target] * (1 if target.bone else channels["delta_scale"][target])
    theirs = np.delete(scale, take.schedule.probes, axis=0)
    return bool((take.curves[target][Group.SCALE].values * theirs >= 0).all())


def _key_count(take: Take, plan: Plan, groups: set[Group]) -> int:
    return sum(
        1 if still else len(keys.times)
        for channel in channels_of(plan)
        if channel.group in groups
        for keys in [channel.keys_in(take)]
        for index, still in enumerate(keys.still)
        if (plan.target, channel.name, index) not in take.unkeyed
    )
