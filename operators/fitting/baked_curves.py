"""Channel groups from a bake, in memory."""

from collections.abc import Set
from functools import cached_property

import numpy as np
from bpy.types import Object

from ...core.motion.channels import Form, Group
from ..bake.all_keys import curves_around_range, outside_of
from ..bake.constants import Curve
from ..bake.options import BakeOptions
from ..bake.other_clips import present_form
from ..bake.outcomes import GROUP_CHANNELS, GroupOf, components_of
from ..bake.plans import Bake, KeyedTake, Plan
from ..clips.slots import is_layered
from ..rig.stretch_rig import rig_constraints
from ..sampling.motion import SCALE
from ..scene.parenting import Parenting
from ..scene.targets import Target, by_owner, rotation_channel, split_path, with_bones
from ..timing.influences import Influences, is_endless, moves_any, playing_curves
from ..timing.key_table import KeyTables, ReadCurve
from .groups import ChannelGroup, SourceCurves
from .source_curves import Shortener, density_of, flips, keys_if_left

_SWITCHES = ("constraints[", "rotation_mode")


def moved_by_keys_alone(bake: Bake, options: BakeOptions) -> set[Target]:
    """The baked targets whose own curves would go on giving their motion, and so may stay."""
    found, influences = set(), Influences()
    for owner, targets in by_owner(bake.targets).items() if options.stretch != "DISCARD" else ():
        moves = moves_any(targets)
        if targets[0] in bake.takes[0].keyed and is_layered(owner, moves):
            continue
        steered = set()
        for curve, _ in playing_curves(owner):
            bone, channel = split_path(curve.data_path)
            if channel.startswith(_SWITCHES) or (curve.driver and moves(curve.data_path)):
                steered.add(bone)
        for target in targets:
            free = target.bone not in steered and not influences.is_constrained(target)
            if free and _keeps_structure(bake.plans[target]):
                found.add(target)
    return found


class BakedCurves:
    """One object's baked curves in one take."""

    def __init__(
        self, bake: Bake, take: KeyedTake, owner: Object, unkeyed: Set[Curve], tables: KeyTables
    ) -> None:
        self._bake, self._take, self._unkeyed = bake, take, unkeyed
        source = take.source_of(owner)
        self._owner, self._table = owner, tables.of(source)
        self._curves = self._table.by_path
        self._around_range = curves_around_range(take, owner)
        self.sampled_frames = take.source.times[0], take.source.times[-1]
        self.frames = source.action.curve_frame_range[:] if source else self.sampled_frames
        self.endless: set[GroupOf] = set()

    def groups_of(
        self, plan: Plan, may_stay: bool, mode_was_asked_for: bool
    ) -> dict[GroupOf, ChannelGroup]:
        """With `may_stay`, a group's own curves are an alternative to the new ones."""
        target, groups = plan.target, {}
        # Where the bake moves a mirror to another axis, its rotation makes up for that.
        mirror_moves = may_stay and not all(
            _keeps_signs(take, target) for take in self._bake.takes if target in take.keyed
        )
        # Taking shear out of a matrix mixes its rotation and scale.
        gains_shear = plan.layout.form is not Form.PLAIN and present_form(target) is Form.PLAIN
        for group, dense in self._take.curves[target].items():
            columns = enumerate(components_of(plan.layout, group))
            source = self._source(plan, group, mode_was_asked_for) if may_stay else None
            if source is None or any(is_endless(c.curve) for c in self._curves_of(target, group)):
                self.endless.add((target, group))
            groups[target, group] = ChannelGroup(
                dense,
                {c: at for c, at in columns if (target, group, c) not in self._unkeyed},
                (self.frames[0], self.frames[1]),
                source,
                outside_of(plan, group, self._take, self._around_range),
                # The rotation mode and the pose belong to the target, whichever clip it plays.
                tie=(target, Group.ROTATION if mirror_moves and group is Group.SCALE else group),
                was_never_keyed=gains_shear and group is not Group.LOCATION,
            )
        return groups

    @cached_property
    def _shortener(self) -> Shortener:
        return Shortener(self._table, with_bones([self._owner]))

    def _curves_of(self, target: Target, group: Group) -> list[ReadCurve]:
        paths = map(target.path, GROUP_CHANNELS[group])
        return [curve for path in paths for curve in self._curves.get(path, ())]

    def _source(self, plan: Plan, group: Group, mode_was_asked_for: bool) -> SourceCurves:
        target, curves = plan.target, self._curves_of(plan.target, group)
        shortened, must_go = self._shortener.shortened(curves), False
        if group is Group.ROTATION:
            mode = target.holder.rotation_mode
            turning = self._curves.get(target.path(rotation_channel(mode)), [])
            must_go = (mode_was_asked_for and plan.new_mode) or flips(turning, mode)
        written = {} if self._take.schedule.window else shortened
        return SourceCurves(
            keys_if_left(curves, shortened), written, must_go=must_go, density=density_of(curves)
        )


def _keeps_structure(plan: Plan) -> bool:
    target = plan.target
    relinked = plan.link is not None and plan.link != Parenting.of(target.owner)
    rigged = rig_constraints(target) or target.helper_parents
    return plan.layout.form is Form.PLAIN and not (relinked or rigged)


def _keeps_signs(take: KeyedTake, target: Target) -> bool:
    channels = take.source.channels
    scale = channels[SCALE][target] * (1 if target.bone else channels["delta_scale"][target])
    source = np.delete(scale, take.schedule.before_steps, axis=0)
    return bool((take.curves[target][Group.SCALE].values * source >= 0).all())
