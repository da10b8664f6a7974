"""The fourth pass writes a bake: records, structure, the present pose, then curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from bpy.types import Object, Scene

from ...core.motion.channels import QUATERNION, Form, Group
from ...core.motion.keys import Keys
from ..clips.edits import Edit
from ..clips.nla import live_strips
from ..clips.slots import ClipSlot, animation_data, is_layered, play_slot, slot_played_by
from ..clips.stand_ins import is_stand_in
from ..clips.writer import ClipWriter, Keep
from ..rig.helper_parents import hang_bones, hang_object
from ..rig.helpers import HelperFactory
from ..rig.leftovers import Leftovers
from ..rig.stretch_rig import STRETCH_CHANNEL, set_rig
from ..scene.channel_state import ChannelValues, set_channels
from ..scene.curves import raw_from_keys
from ..scene.parenting import Parenting, rows_of, set_parenting
from ..scene.steps import Steps, within
from ..scene.stored import STRETCH
from ..scene.targets import NEUTRAL_DELTAS, PARENT_INVERSE, ROTATION_CHANNELS, Target, by_owner
from .keys_outside import with_source_keys
from .plans import Bake, Channel, KeyedTake, Plan, channels_of, kept_channels, replaced_paths
from .records import (
    animation_record,
    has_animation_record,
    has_record,
    save_animation_record,
    save_target_record,
    target_record,
)
from .switch_off import switch_off_drivers, switch_off_nla, switch_off_target

Written = Sequence[Mapping[Object, ClipSlot]]
"""For each take, where each object's curves are now."""


def write(writer: ClipWriter, scene: Scene, bake: Bake, constant_keys: int) -> Steps[Written]:
    """A curve that never changes gets `constant_keys`: its first (1), its ends (2) or all (0)."""
    return _Writer(writer, scene, bake, constant_keys).write()


class _Writer:
    def __init__(self, clips: ClipWriter, scene: Scene, bake: Bake, constant_keys: int) -> None:
        self._clips, self._journal, self._bake, self._takes = clips, clips.journal, bake, bake.takes
        self._constant_keys, self._now = constant_keys, scene.frame_current_final
        self._helpers = HelperFactory(clips.journal, scene)
        self._leftovers = Leftovers()
        self._flattened: set[Object] = set()
        self._sources: list[dict[Object, ClipSlot | None]] = [{} for _ in bake.takes]

    def write(self) -> Steps[Written]:
        members = by_owner(self._bake.plans)
        for done, (owner, own) in enumerate(members.items()):
            self._write_owner(owner, [self._bake.plans[target] for target in own])
            yield 0.3 * done / len(members)
        for child, keys in self._bake.inverses.items():
            self._write_inverse(child, keys)
        for number, take in enumerate(self._takes):
            for target, rekeyed in take.rekeyed.items():
                self._edit(target.owner, number).keys.update(rekeyed)
        yield from within(self._clips.write(), 0.3, 1.0)
        # Only now, because until here any update would have set the pose from the old curves.
        for plan in self._bake.plans.values():
            self._write_pose(plan)
        self._leftovers.actions |= self._clips.replaced
        self._leftovers.names += self._helpers.wanted_names + self._clips.names
        self._journal.on_success(self._leftovers.sweep)
        moved = self._clips.moved
        return [{o: moved[o, slot] for o, slot in own.items()} for own in self._sources]

    def _edit(self, owner: Object, number: int) -> Edit:
        source = self._sources[number][owner] = self._takes[number].source_of(owner)
        return self._clips.edit(owner, source)

    def _write_owner(self, owner: Object, plans: list[Plan]) -> None:
        baked: set[str] = set()
        for plan in plans:
            paths = replaced_paths(plan)
            self._switch_off(plan.target, paths, plan.follower, constraints=True)
            baked |= paths
        self._write_structure(owner, plans)
        self._save_animation_record(
            owner, baked if plans[0].target in self._takes[0].keyed else set()
        )
        for number, take in enumerate(self._takes):
            if plans[0].target in take.keyed:
                channels = (
                    [] if take.schedule.present else [c for p in plans for c in channels_of(p)]
                )
                self._write_curves(owner, number, baked, [(c, c.keys_in(take)) for c in channels])

    def _write_inverse(self, child: Target, keys: Keys) -> None:
        top = Target(child.top)
        self._switch_off(top, {PARENT_INVERSE}, follower=True, constraints=False)
        now = rows_of(keys.value_at(self._now).reshape(4, 4).T.tolist())
        set_parenting(self._journal, top.owner, replace(Parenting.of(top.owner), inverse=now))
        if np.ptp(keys.values, axis=0).max() > 1e-6 * np.abs(keys.values).max():
            curves = [(Channel(top, top, PARENT_INVERSE, Group.LOCATION, slice(None)), keys)]
            self._save_animation_record(top.owner, {PARENT_INVERSE})
            self._write_curves(top.owner, 0, {PARENT_INVERSE}, curves)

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
                # The rig is new, and a rollback takes these values away with it.
                plan.target.holder[STRETCH][:] = plan.pose[channel.group][channel.columns].tolist()
                continue
            state = states.setdefault(channel.target, _at_rest(channel.target))
            state[channel.name] = plan.pose[channel.group][channel.columns].tolist()
            if channel.group is Group.ROTATION:
                state["rotation_mode"] = plan.layout.rotation_mode
        kept = kept_channels(plan)
        for target, state in states.items():
            set_channels(self._journal, target, {n: v for n, v in state.items() if n not in kept})

    def _save_animation_record(self, owner: Object, baked: set[str]) -> None:
        """Also take the paths that are `baked` as they play out of the NLA."""
        record, original = animation_record(owner)
        active = slot_played_by(owner.animation_data)
        if active is not None and not is_stand_in(active.action):
            original = active
        record.in_place = self._clips.keep is Keep.HIDDEN and (
            record.in_place or not has_animation_record(owner)
        )
        if baked and is_layered(owner, baked.__contains__):
            self._flattened.add(owner)
            keyed = not self._takes[0].schedule.present
            switch_off_nla(self._journal, self._clips, owner, baked, record, keyed)
        save_animation_record(self._journal, owner, record, original)

    def _write_curves(
        self, owner: Object, number: int, baked: set[str], curves: list[tuple[Channel, Keys]]
    ) -> None:
        take = self._takes[number]
        source, window = take.source_of(owner), take.schedule.window
        keyed = [(channel, keys) for channel, keys in curves if _indices(take, channel, keys)]
        if not (keyed or (source and source.animates(baked.__contains__))):
            return
        emptied = source and not keyed and not source.animates(lambda path: path not in baked)
        if source and emptied and take.schedule.present and self._clips.keep is Keep.ACTION:
            play_slot(self._journal, animation_data(self._journal, owner), None)
            self._leftovers.actions.update(filter(is_stand_in, [source.action]))
            return

        edit = self._edit(owner, number)
        edit.baked |= baked - _idle_rotation_paths(keyed) if window else baked
        old = (
            {(c.data_path, c.array_index): c for c in source.curves()} if source and window else {}
        )
        constant_keys = self._constant_keys or (2 if number else 0)
        for channel, keys in keyed:
            holder, path = channel.target.owner, channel.target.path(channel.name)
            if window and holder == owner:
                sources = [old.get((path, index)) for index in range(keys.values.shape[1])]
                raws = with_source_keys(
                    keys, window, sources, channel.name == "rotation_quaternion"
                )
            else:
                anchor = (channel.source, channel.name) in take.anchors
                raws = raw_from_keys(keys, still_keys=2 if anchor else constant_keys)
            into = edit.keys if holder == owner else edit.helpers.setdefault(holder, {})
            into.update({(path, index): raws[index] for index in _indices(take, channel, keys)})
        if not number and edit.helpers and self._hides_strips(owner):
            # The helper parents have these now, and the strips below must not show through.
            for name, value in (("location", 0.0), ("scale", 1.0)):
                rest = Keys(take.source.times[:1], np.full((1, 3), value), *np.empty((2, 0, 3)))
                edit.keys.update({(name, i): raw for i, raw in enumerate(raw_from_keys(rest))})
        for channel, keys in curves if take.dense else ():
            plan = self._bake.plans.get(channel.source)
            if plan and (plan.outdated or owner in self._flattened):
                self._note_uncleaned(edit, take, channel, keys)

    def _hides_strips(self, owner: Object) -> bool:
        return self._clips.keep is Keep.HIDDEN and bool(live_strips(owner.animation_data))

    def _note_uncleaned(self, edit: Edit, take: KeyedTake, channel: Channel, keys: Keys) -> None:
        """The source's curves no longer fit the target, so the next Clean Up needs these."""
        dense = take.dense[channel.source][channel.group].columns(channel.columns)
        path, raws = (
            channel.target.path(channel.name),
            raw_from_keys(replace(dense, straight=True), still_keys=2),
        )
        moving = np.flatnonzero(np.ptp(dense.values, axis=0) > 1e-6 * np.abs(dense.values).max())
        indices = range(4) if len(raws) == 4 and len(moving) else moving.tolist()
        edit.uncleaned.update(
            {(path, i): raws[i] for i in {*indices, *_indices(take, channel, keys)}}
        )
        edit.converted |= replaced_paths(self._bake.plans[channel.source]) | {path}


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
