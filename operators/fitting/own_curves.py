"""Channel groups from the curves that a target has, in place of a bake of what it does.

Constraints, drivers, deltas, modifiers and the rotation mode all stay as they are.
"""

from collections.abc import Container, Mapping, Sequence

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Array, unit
from ...core.matrix.euler import ORDERS
from ...core.matrix.quaternion import with_consistent_signs
from ...core.motion.channels import QUATERNION, Form, Group, Layout, encode_rotations
from ...core.motion.keys import Frames, Keys, follow_all
from ..bake.decompose import keys_with_holds
from ..bake.other_clips import present_form
from ..bake.outcomes import GROUP_CHANNELS, Component, GroupOf, components_of
from ..bake.sample import SampledTake
from ..bake.splicing import outside_of_curves
from ..clips.edits import Address
from ..rig.stretch_rig import STRETCH_CHANNEL
from ..sampling.from_curves import quaternions_of
from ..sampling.motion import SCALE
from ..scene.targets import NEUTRAL_DELTAS, ROTATION_CHANNELS, Target, rotation_channel
from ..timing.influences import Influences, live_drivers
from ..timing.key_table import KeyTables, ReadCurve
from .groups import ChannelGroup, Chosen, SourceCurves
from .source_curves import Shortener, density_of, flips, frames_of, keys_if_left

OWN_CHANNELS = ("location", *ROTATION_CHANNELS, STRETCH_CHANNEL)
"""What must be sampled for this, besides the scale."""
_STAYING = SourceCurves(0, must_stay=True)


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

    def __init__(
        self, take: SampledTake, targets: Sequence[Target], chosen: Chosen | None, tables: KeyTables
    ) -> None:
        owner = targets[0].owner
        source = take.source_of(owner)
        self._take, self._targets, self._curves = take, targets, tables.of(source).by_path
        self._shortener = Shortener(tables.of(source), () if take.schedule.window else targets)
        self._chosen = chosen.get(source, set()) if chosen and source else None
        self._driven = {(curve.data_path, curve.array_index) for curve in live_drivers(owner)}
        self.with_modifiers: set[Target] = set()
        self.locked: set[FCurve] = set()

    def groups(self, layouts: Mapping[Target, Layout]) -> dict[GroupOf, ChannelGroup]:
        curves: dict[Target, dict[Group, list[ReadCurve]]] = {}
        values: dict[Target, dict[Group, Array]] = {}
        flipped = set()
        columns = {
            layout: {group: components_of(layout, group) for group in GROUP_CHANNELS}
            for layout in {layouts[target] for target in self._targets}
        }
        for target in self._targets:
            layout, mode = layouts[target], target.holder.rotation_mode
            own = curves[target] = self._played(target, layout, mode)
            if any(curve.has_modifiers for members in own.values() for curve in members):
                self.with_modifiers.add(target)
            mends = False
            if flips(own[Group.ROTATION], mode):
                flipped.add((target, Group.ROTATION))
                # Mending an Euler flip changes all three angles, on all the keys after it.
                whole = len(self._wanted(own[Group.ROTATION])) == 3
                mends = whole and not self._take.schedule.window
            values[target] = _samples(target, layout, self._take, own, mends)
        groups = {}
        for target, dense in _dense(self._take, values).items():
            for group, components in columns[layouts[target]].items():
                at, members = (target, group), curves[target][group]
                groups[at] = self._group(components, members, dense[group], at in flipped)
        return groups

    def _played(self, target: Target, layout: Layout, mode: str) -> dict[Group, list[ReadCurve]]:
        """The curves of each group that the target plays, as it is set up now."""

        def curves_of(channel: str) -> list[ReadCurve]:
            return self._curves.get(target.path(channel), [])

        stretch = curves_of(STRETCH_CHANNEL) if layout.form is Form.DIRECT else []
        return {
            Group.LOCATION: curves_of("location"),
            Group.ROTATION: curves_of(rotation_channel(mode)),
            Group.SCALE: curves_of("scale") + stretch,
        }

    def _wanted(self, curves: list[ReadCurve]) -> list[ReadCurve]:
        if self._chosen is None:
            return curves
        return [curve for curve in curves if (curve.path, curve.index) in self._chosen]

    def _group(
        self, columns: Sequence[Component], curves: list[ReadCurve], dense: Keys, has_flip: bool
    ) -> ChannelGroup:
        window, wanted = self._take.schedule.window, self._wanted(curves)
        self.locked.update(locked := [c.curve for c in curves if wanted and c.is_locked])
        frames = frames_of(curves) or (dense.times[0], dense.times[-1])
        if not wanted or locked or not _can_refit(curves, columns, self._driven):
            return ChannelGroup(dense, {}, frames, _STAYING)

        by_component = {(curve.channel, curve.index): curve.curve for curve in wanted}
        outside = None
        if window:
            outside = outside_of_curves(dense, window, [by_component.get(at) for at in columns])
            if outside is None:
                return ChannelGroup(dense, {}, frames, _STAYING)
        shortened = self._shortener.shortened(wanted)
        source = SourceCurves(
            keys_if_left(wanted, shortened), shortened, has_flip, density=density_of(wanted)
        )
        components = {column: at for column, at in enumerate(columns) if at in by_component}
        repeats = any(curve.has_modifiers for curve in curves)
        return ChannelGroup(dense, components, frames, source, outside, repeats=repeats)


def _can_refit(
    curves: list[ReadCurve], components: Sequence[Address], driven: Container[Address]
) -> bool:
    """Whether the samples show these curves' keys, and other keys would go on as those do."""
    if len(components) == 4 and len(curves) != 4:
        return False
    return not any(
        (curve.channel, curve.index) not in components
        or not curve.count
        or curve.is_muted
        or curve.is_in_muted_group
        or (curve.path, curve.index) in driven
        or curve.extrapolates
        or (curve.has_modifiers and not _only_repeats(curve, frames_of(curves)))
        for curve in curves
    )


def _only_repeats(curve: ReadCurve, frames: Frames | None) -> bool:
    cycles = all(modifier.type == "CYCLES" for modifier in curve.curve.modifiers)
    return cycles and (curve.first, curve.last) == frames


def _samples(
    target: Target,
    layout: Layout,
    take: SampledTake,
    curves: Mapping[Group, list[ReadCurve]],
    mends_euler_flips: bool,
) -> dict[Group, Array]:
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
        if any(curve.has_modifiers for curve in members) and (ends := frames_of(members)):
            first, last = np.abs(times[:, None] - ends).argmin(axis=0)
            values[group] = values[group][np.clip(np.arange(len(times)), first, last)]
    turns = values[Group.ROTATION]
    if mode not in ORDERS:
        values[Group.ROTATION] = with_consistent_signs(unit(quaternions_of(turns, mode)))
    elif mends_euler_flips:
        values[Group.ROTATION] = encode_rotations(quaternions_of(turns, mode), mode, turns[0])
    return values


def _dense(
    take: SampledTake, values: Mapping[Target, dict[Group, Array]]
) -> dict[Target, dict[Group, Keys]]:
    """A key on every sample. The slopes of all targets are worked out together."""
    times, is_before_step = take.source.times, take.schedule.is_before_step
    keyed = ~is_before_step if is_before_step.any() else slice(None)
    samples = [own[keyed] for groups in values.values() for own in groups.values()]
    followed = iter(follow_all(times[keyed], samples))

    def next_in_turn(_: Array, groups: dict[Group, Array]) -> dict[Group, Keys]:
        return {group: next(followed) for group in groups}

    return {
        t: keys_with_holds(times, own, is_before_step, next_in_turn) for t, own in values.items()
    }
