"""The fourth pass writes a bake: records, structure, the present pose, then curves."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from bpy.types import Object, Scene

from ...core.motion.channels import QUATERNION, Form, Group
from ...core.motion.keys import Keys
from ..clips.backups import is_stand_in
from ..clips.clip import keep_unassigned, replace_everywhere
from ..clips.slots import (
    ClipSlot,
    animation_data,
    assigned_slots,
    is_layered,
    play_slot,
    slot_played_by,
)
from ..clips.stand_ins import ActionWriter, SlotWriter
from ..rig.helper_parents import hang_bones, hang_object
from ..rig.helpers import HelperFactory
from ..rig.leftovers import Leftovers
from ..rig.stretch_rig import STRETCH_CHANNEL, set_rig
from ..scene.channel_state import ChannelValues, set_channels
from ..scene.curves import Thinning, raw_from_keys, thinned_keys
from ..scene.journal import Journal
from ..scene.parenting import Parenting, rows_of, set_parenting
from ..scene.steps import Steps
from ..scene.targets import NEUTRAL_DELTAS, PARENT_INVERSE, ROTATION_CHANNELS, Target
from .keys_outside import with_source_keys
from .plans import Bake, Channel, KeyedTake, Plan, channels_of, kept_channels, replaced_paths
from .records import (
    animation_record,
    has_record,
    save_animation_record,
    save_target_record,
    target_record,
)
from .switch_off import switch_off_drivers, switch_off_nla, switch_off_target

Written = Sequence[Mapping[Object, ClipSlot]]
"""For each take, where each object's new curves are."""


def write(journal: Journal, scene: Scene, bake: Bake, constant_keys: int) -> Steps[Written]:
    """A curve that never changes gets `constant_keys`: its first (1), its ends (2) or all (0)."""
    return _Writer(journal, scene, bake, constant_keys).write()


class _Writer:
    def __init__(self, journal: Journal, scene: Scene, bake: Bake, constant_keys: int) -> None:
        self._journal, self._bake, self._takes = journal, bake, bake.takes
        self._keyed, self._constant_keys = bake.sampling.source != "CURRENT", constant_keys
        self._now = scene.frame_current_final
        self._helpers = HelperFactory(journal, scene)
        self._actions = ActionWriter(journal)
        self._leftovers = Leftovers()
        self._written: list[dict[Object, ClipSlot]] = [{} for _ in bake.takes]
        self._thinnings: list[dict[Object, Thinning]] = [{} for _ in bake.takes]
        for take, thinnings in zip(bake.takes, self._thinnings, strict=True):
            for target, thinning in take.thinned.items():
                thinnings.setdefault(target.owner, {}).update(thinning)

    def write(self) -> Steps[Written]:
        by_owner: dict[Object, list[Plan]] = {}
        for plan in self._bake.plans.values():
            by_owner.setdefault(plan.target.owner, []).append(plan)
        for target in dict.fromkeys(target for take in self._takes for target in take.thinned):
            self._switch_off(target, set(), follower=False, constraints=False)
            by_owner.setdefault(target.owner, [])
        for done, (owner, own) in enumerate(by_owner.items()):
            self._write_owner(owner, own)
            yield done / len(by_owner)
        for child, keys in self._bake.inverses.items():
            self._write_inverse(child, keys)
        self._leftovers.names += self._helpers.wanted_names + self._actions.finish()
        self._journal.on_success(self._leftovers.sweep)
        return self._written

    def _write_owner(self, owner: Object, plans: list[Plan]) -> None:
        baked: set[str] = set()
        for plan in plans:
            paths = replaced_paths(plan)
            self._switch_off(plan.target, paths, plan.follower, constraints=True)
            baked |= paths
        self._write_structure(owner, plans)
        for plan in plans:
            self._write_pose(plan)
        channels = [channel for plan in plans if self._keyed for channel in channels_of(plan)]
        for index, take in enumerate(self._takes):
            if (plans and plans[0].target in take.keyed) or owner in self._thinnings[index]:
                curves = [(channel, channel.keys_in(take)) for channel in channels]
                self._write_action(owner, index, baked, curves)
        if not (plans and plans[0].target in self._takes[0].keyed):
            save_animation_record(self._journal, owner, *animation_record(owner))

    def _write_inverse(self, child: Target, keys: Keys) -> None:
        top = Target(child.top)
        self._switch_off(top, {PARENT_INVERSE}, follower=True, constraints=False)
        now = rows_of(keys.value_at(self._now).reshape(4, 4).T.tolist())
        set_parenting(self._journal, top.owner, replace(Parenting.of(top.owner), inverse=now))
        if np.ptp(keys.values, axis=0).max() > 1e-6 * np.abs(keys.values).max():
            curves = [(Channel(top, top, PARENT_INVERSE, Group.LOCATION, slice(None)), keys)]
            self._write_action(top.owner, 0, {PARENT_INVERSE}, curves)

    def _switch_off(
        self, target: Target, paths: set[str], follower: bool, constraints: bool
    ) -> None:
        record, parent = target_record(target)
        record.follower = follower and (record.follower or not has_record(target))
        if constraints:
            switch_off_target(self._journal, target, record)
        switch_off_drivers(self._journal, target, paths, record)
        save_target_record(self._journal, target, record, parent)

    def _write_structure(self, owner: Object, plans: list[Plan]) -> None:
        factored = {plan.target.bone: plan.layout.form is Form.FACTORED for plan in plans}
        for plan in plans:
            if plan.link is not None:
                helpers = factored.pop("")
                hang_object(self._helpers, self._leftovers, plan.target, plan.link, helpers)
        hang_bones(self._journal, owner, factored)
        for plan in plans:
            direct = plan.layout.form is Form.DIRECT
            stretch = plan.pose[Group.SCALE][3:].tolist() if direct else None
            set_rig(self._helpers, self._leftovers, plan.target, stretch)

    def _write_pose(self, plan: Plan) -> None:
        states: dict[Target, ChannelValues] = {}
        for channel in channels_of(plan):
            if channel.name == STRETCH_CHANNEL:
                continue
            state = states.setdefault(channel.target, _at_rest(channel.target))
            state[channel.name] = plan.pose[channel.group][channel.columns].tolist()
            if channel.group is Group.ROTATION:
                state["rotation_mode"] = plan.layout.rotation_mode
        kept = kept_channels(plan)
        for target, state in states.items():
            set_channels(self._journal, target, {n: v for n, v in state.items() if n not in kept})

    def _write_action(
        self, owner: Object, number: int, baked: set[str], curves: list[tuple[Channel, Keys]]
    ) -> None:
        journal, take = self._journal, self._takes[number]
        record, original = animation_record(owner)
        active = slot_played_by(owner.animation_data)
        if active is not None and not is_stand_in(active.action):
            original = active
        actions = (slot.action for slot in assigned_slots(owner))
        self._leftovers.actions.update(filter(is_stand_in, actions))
        layered = owner not in take.alone and is_layered(owner, baked.__contains__)
        if layered:
            switch_off_nla(journal, self._actions, owner, baked.__contains__, record)
        save_animation_record(journal, owner, record, original)

        source = take.source_of(owner)
        thinning = self._thinnings[number].get(owner, {})
        curves = [(channel, keys) for channel, keys in curves if _indices(take, channel, keys)]
        if not (curves or thinning or (source and source.animates(baked.__contains__))):
            return
        window = take.schedule.window
        replaced = baked - _idle_rotation_paths(curves) if window else baked
        old = source.curves() if source else []
        kept = [curve for curve in old if curve.data_path not in replaced]
        if not curves and not kept and not self._keyed:
            play_slot(journal, animation_data(journal, owner), None)
            return

        writer = self._actions.stand_in(owner, source)
        for curve in kept:
            writer.copy(curve, thinned_keys(curve, thinning[curve]) if curve in thinning else None)
        by_address = {(curve.data_path, curve.array_index): curve for curve in old}
        for channel, keys, destination in self._with_writers(owner, writer, curves):
            path = channel.target.path(channel.name)
            if window and channel.target.owner == owner:
                sources = [by_address.get((path, index)) for index in range(keys.values.shape[1])]
                quaternion = channel.name == "rotation_quaternion"
                raws = with_source_keys(keys, window, sources, quaternion)
            else:
                anchor = (channel.source, channel.name) in take.anchors
                raws = raw_from_keys(keys, still_keys=2 if anchor else self._constant_keys)
            group = channel.target.bone or "Object Transforms"
            for index in _indices(take, channel, keys):
                destination.add(path, index, raws[index], group)

        self._written[number][owner] = writer.slot
        if source and self._keyed and not layered:
            self._replace(owner, source, writer.slot)
        else:
            play_slot(journal, animation_data(journal, owner), writer.slot)

    def _replace(self, owner: Object, source: ClipSlot, new: ClipSlot) -> None:
        if source not in assigned_slots(owner):
            keep_unassigned(new, owner)
        if is_stand_in(source.action):
            self._leftovers.actions.add(source.action)
        replace_everywhere(self._journal, owner, source, new)

    def _with_writers(
        self, owner: Object, writer: SlotWriter, curves: list[tuple[Channel, Keys]]
    ) -> Iterator[tuple[Channel, Keys, SlotWriter]]:
        writers = {owner: writer}
        for channel, keys in curves:
            holder = channel.target.owner
            if holder not in writers:
                writers[holder] = self._actions.companion(holder.name, writer)
                play_slot(self._journal, holder.animation_data_create(), writers[holder].slot)
            yield channel, keys, writers[holder]


def _at_rest(target: Target) -> ChannelValues:
    rest: ChannelValues = {"rotation_mode": QUATERNION, "location": (0.0,) * 3, "scale": (1.0,) * 3}
    return rest if target.bone else {**rest, **NEUTRAL_DELTAS}


def _indices(take: KeyedTake, channel: Channel, keys: Keys) -> list[int]:
    """The channel's curves that get keys."""
    everything = range(keys.values.shape[1])
    return [i for i in everything if (channel.source, channel.name, i) not in take.unkeyed]


def _idle_rotation_paths(curves: list[tuple[Channel, Keys]]) -> set[str]:
    """Rotation curves of another mode. They do nothing now, but hold keys outside the range."""
    rotated = [channel for channel, _ in curves if channel.name in ROTATION_CHANNELS]
    used = {channel.target.path(channel.name) for channel in rotated}
    return {channel.target.path(name) for channel in rotated for name in ROTATION_CHANNELS} - used
