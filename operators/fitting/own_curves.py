"""Channel groups from the curves that a target has, in place of a bake of what it does.

Constraints, drivers, deltas, modifiers and the rotation mode all stay as they are.
"""

from collections.abc import Container, Mapping, Sequence

import numpy as np
from bpy.types import FCurve, Object

from ...core.arrays import Array, unit
from ...core.matrix.euler import ORDERS
from ...core.matrix.quaternion import with_consistent_signs
from ...core.motion.channels import QUATERNION, Form, Group, Layout, encode_rotations
from ...core.motion.keys import Keys, follow_rotations, follow_samples
from ..bake.decompose import keys_with_holds
from ..bake.other_clips import present_form
from ..bake.outcomes import GROUP_CHANNELS, GroupOf, components_of
from ..bake.sample import SampledTake
from ..bake.splicing import outside_of_curves
from ..clips.edits import Address
from ..clips.slots import curves_by_path
from ..rig.stretch_rig import STRETCH_CHANNEL
from ..sampling.from_curves import quaternions_of
from ..sampling.influences import Influences
from ..sampling.motion import SCALE
from ..scene.curves import is_locked
from ..scene.flips import flip_frames
from ..scene.targets import NEUTRAL_DELTAS, ROTATION_CHANNELS, Target, rotation_channel
from .groups import ChannelGroup, Chosen, SourceCurves
from .source_curves import component_of, density_of, key_range, keys_if_left, shortened_constants

OWN_CHANNELS = ("location", *ROTATION_CHANNELS, STRETCH_CHANNEL)
"""What must be sampled for this, besides the scale."""


def own_layout(target: Target) -> Layout:
    mode = target.holder.rotation_mode
    form = Form.DIRECT if present_form(target) is Form.DIRECT else Form.PLAIN
    return Layout(form, mode if mode in ORDERS else QUATERNION)


def is_more_than_its_curves(target: Target, influences: Influences) -> bool:
    """Whether something that the fit knows nothing of has a part in the target's motion."""
    has_deltas = not target.bone and any(
        getattr(target.holder, name)[:] != neutral for name, neutral in NEUTRAL_DELTAS.items()
    )
    return has_deltas or influences.is_constrained(target) or influences.is_driven(target)


class OwnCurves:
    """One object's curves in one take."""

    def __init__(self, take: SampledTake, owner: Object, chosen: Chosen | None) -> None:
        source = take.source_of(owner)
        self._take, self._curves = take, curves_by_path([source])
        self._chosen = chosen.get(source, set()) if chosen and source else None
        drivers = owner.animation_data.drivers if owner.animation_data else ()
        self._driven = {(curve.data_path, curve.array_index) for curve in drivers if not curve.mute}
        self.with_modifiers: set[Target] = set()
        self.locked: set[FCurve] = set()

    def groups_of(self, target: Target, layout: Layout) -> dict[GroupOf, ChannelGroup]:
        curves = {group: self._played(target, layout, group) for group in GROUP_CHANNELS}
        if any(curve.modifiers for members in curves.values() for curve in members):
            self.with_modifiers.add(target)
        mode = target.holder.rotation_mode
        has_flip = len(flip_frames(curves[Group.ROTATION], mode)) > 0
        # Mending an Euler flip changes all three angles, on all the keys after it.
        mends = has_flip and len(self._wanted(curves[Group.ROTATION])) == 3
        dense = _dense(target, layout, self._take, curves, mends and not self._take.schedule.window)
        return {
            (target, group): self._group(
                layout, group, curves[group], dense[group], has_flip and group is Group.ROTATION
            )
            for group in GROUP_CHANNELS
        }

    def _played(self, target: Target, layout: Layout, group: Group) -> list[FCurve]:
        """The curves of a group that the target plays, as it is set up now."""
        channels = dict.fromkeys(channel for channel, _ in components_of(layout, group))
        if group is Group.ROTATION:
            channels = {rotation_channel(target.holder.rotation_mode): None}
        return [curve for name in channels for curve in self._curves.get(target.path(name), ())]

    def _wanted(self, curves: list[FCurve]) -> list[FCurve]:
        if self._chosen is None:
            return curves
        return [c for c in curves if (c.data_path, c.array_index) in self._chosen]

    def _group(
        self, layout: Layout, group: Group, curves: list[FCurve], dense: Keys, has_flip: bool
    ) -> ChannelGroup:
        columns, window = components_of(layout, group), self._take.schedule.window
        wanted = self._wanted(curves)
        self.locked.update(locked := list(filter(is_locked, curves if wanted else ())))
        frames = key_range(curves) or (dense.times[0], dense.times[-1])
        staying = ChannelGroup(dense, {}, frames, SourceCurves(0, must_stay=True))
        if not wanted or locked or not _can_refit(curves, columns, self._driven):
            return staying

        by_component = {component_of(curve): curve for curve in wanted}
        outside = None
        if window:
            outside = outside_of_curves(dense, window, [by_component.get(at) for at in columns])
            if outside is None:
                return staying
        shortened = {} if window else shortened_constants(wanted)
        source = SourceCurves(
            keys_if_left(wanted, shortened), shortened, has_flip, density=density_of(wanted)
        )
        components = {column: at for column, at in enumerate(columns) if at in by_component}
        repeats = any(curve.modifiers for curve in curves)
        return ChannelGroup(dense, components, frames, source, outside, repeats=repeats)


def _can_refit(
    curves: list[FCurve], components: Sequence[Address], driven: Container[Address]
) -> bool:
    """Whether the samples show these curves' keys, and other keys would go on as those do."""
    if len(components) == 4 and len(curves) != 4:
        return False
    return not any(
        component_of(curve) not in components
        or not curve.keyframe_points
        or curve.mute
        or (curve.group and curve.group.mute)
        or (curve.data_path, curve.array_index) in driven
        or curve.extrapolation != "CONSTANT"
        or any(modifier.type != "CYCLES" for modifier in curve.modifiers)
        or (curve.modifiers and key_range([curve]) != key_range(curves))
        for curve in curves
    )


def _dense(
    target: Target,
    layout: Layout,
    take: SampledTake,
    curves: Mapping[Group, list[FCurve]],
    mends_euler_flips: bool,
) -> dict[Group, Keys]:
    times, channels, mode = take.source.times, take.source.channels, target.holder.rotation_mode
    values = {
        Group.LOCATION: channels["location"][target],
        Group.ROTATION: channels[rotation_channel(mode)][target],
        Group.SCALE: channels[SCALE][target],
    }
    if layout.form is Form.DIRECT:
        values[Group.SCALE] = np.hstack([values[Group.SCALE], channels[STRETCH_CHANNEL][target]])
    for group, members in curves.items():
        # A Cycles modifier makes the repeats, so the new keys need only cover the old ones.
        if any(curve.modifiers for curve in members) and (ends := key_range(members)):
            first, last = np.abs(times[:, None] - ends).argmin(axis=0)
            values[group] = values[group][np.clip(np.arange(len(times)), first, last)]
    turns = values[Group.ROTATION]
    if mode not in ORDERS:
        values[Group.ROTATION] = with_consistent_signs(unit(quaternions_of(turns, mode)))
    elif mends_euler_flips:
        values[Group.ROTATION] = encode_rotations(quaternions_of(turns, mode), mode, turns[0])
    return keys_with_holds(times, values, take.schedule.is_before_step, _following)


def _following(times: Array, values: dict[Group, Array]) -> dict[Group, Keys]:
    return {
        group: (follow_rotations if samples.shape[1] == 4 else follow_samples)(times, samples)
        for group, samples in values.items()
    }
