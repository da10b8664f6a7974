"""Writing a bake: the records, the structure, the curves, and last the present pose."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from bpy.types import Object, Scene

from ...core.motion.channels import QUATERNION, Form, Group
from ...core.motion.keys import Keys
from ...core.motion.stillness import stands_still
from ..clips.edits import Address, Edit
from ..clips.nla import live_strips
from ..clips.slots import ClipSlot, animation_data, is_layered, play_slot, slot_played_by
from ..clips.stand_ins import is_stand_in
from ..clips.writer import ClipWriter
from ..records.records import (
    animation_record,
    has_animation_record,
    has_record,
    save_animation_record,
    save_target_record,
    target_record,
)
from ..records.switch_off import switch_off_drivers, switch_off_nla, switch_off_target
from ..rig.helper_parents import hang_bones, hang_object
from ..rig.helpers import HelperFactory
from ..rig.leftovers import Leftovers
from ..rig.stretch_rig import set_rig
from ..scene.channel_state import ChannelValues, set_channels
from ..scene.curves import RawKeys, raw_from_keys
from ..scene.parenting import Parenting, rows_of, set_parenting
from ..scene.steps import Steps, within
from ..scene.stored import STRETCH
from ..scene.targets import NEUTRAL_DELTAS, PARENT_INVERSE, ROTATION_CHANNELS, Target, by_owner
from .outcomes import CurveKeys, Leave, Replace, components_of, holder_of, keys_of
from .plans import Bake, KeyedTake, Plan, channels_in, replaced_paths
from .splicing import keyframes

Written = Sequence[Mapping[Object, ClipSlot]]
"""For each take, where each object's curves are now."""


def write(writer: ClipWriter, scene: Scene, bake: Bake) -> Steps[Written]:
    return _Writer(writer, scene, bake).write()


class _Writer:
    def __init__(self, clips: ClipWriter, scene: Scene, bake: Bake) -> None:
        self._clips, self._journal, self._bake, self._takes = clips, clips.journal, bake, bake.takes
        self._now = scene.frame_current_final
        self._helpers = HelperFactory(clips.journal, scene)
        self._leftovers = Leftovers()
        self._flattened: set[Object] = set()
        """The objects whose NLA layers have gone into the new keys."""
        self._sources: list[dict[Object, ClipSlot | None]] = [{} for _ in bake.takes]

    def write(self) -> Steps[Written]:
        members = by_owner(self._bake.plans)
        for done, (owner, targets) in enumerate(members.items()):
            self._write_baked(owner, [self._bake.plans[target] for target in targets])
            yield 0.3 * done / len(members)
        for child, keys in self._bake.inverses.items():
            self._write_inverse(child, keys)
        for number in range(len(self._takes)):
            self._write_onto_own_curves(number)
        yield from within(self._clips.write(), 0.3, 1.0)
        # The pose comes last, because until here an update would set it from the old curves.
        for plan in self._bake.plans.values():
            self._write_pose(plan)
        self._leftovers.actions |= self._clips.replaced
        self._leftovers.names += self._helpers.wanted_names + self._clips.names
        self._journal.on_success(self._leftovers.sweep)
        moved = self._clips.moved
        return [{o: moved[o, slot] for o, slot in own.items()} for own in self._sources]

    def _edit(self, owner: Object, number: int) -> Edit:
        source = self._sources[number][owner] = self._takes[number].source_of(owner)
        edit = self._clips.edit(owner, source)
        edit.reduced |= self._takes[number].reduced
        return edit

    def _write_onto_own_curves(self, number: int) -> None:
        """Other keys for curves that stay, with their modifiers and settings."""
        for (target, _), outcome in self._takes[number].outcomes.items():
            stays = isinstance(outcome, Leave) or target not in self._bake.plans
            if stays and (keys := keys_of(outcome)):
                self._edit(target.owner, number).keys.update(_by_address(target, keys))

    def _write_baked(self, owner: Object, plans: list[Plan]) -> None:
        baked: set[str] = set()
        for plan in plans:
            paths = replaced_paths(plan.target, self._bake.left_groups[plan.target])
            self._switch_off(plan.target, paths, plan.follower, constraints=True)
            baked |= paths
        self._write_structure(owner, plans)
        in_scene = plans[0].target in self._takes[0].keyed
        self._save_animation_record(owner, baked if in_scene else set())
        for number, take in enumerate(self._takes):
            if plans[0].target in take.keyed:
                edit = self._write_curves(owner, number, baked, _new_keys(take, plans))
                if edit and take.reduced:
                    self._note_dense_keys(edit, take, plans)

    def _write_inverse(self, child: Target, keys: Keys) -> None:
        top = Target(child.top)
        self._switch_off(top, {PARENT_INVERSE}, follower=True, constraints=False)
        now = rows_of(keys.value_at(self._now).reshape(4, 4).T.tolist())
        set_parenting(self._journal, top.owner, replace(Parenting.of(top.owner), inverse=now))
        if not stands_still(keys.values, np.abs(keys.values).max()).all():
            raws = {(PARENT_INVERSE, i): raw for i, raw in enumerate(keyframes(keys, None, 2))}
            self._save_animation_record(top.owner, {PARENT_INVERSE})
            self._write_curves(top.owner, 0, {PARENT_INVERSE}, {top: raws})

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
        left, states = self._bake.left_groups[plan.target], dict[Target, ChannelValues]()
        for group in (group for group in plan.pose if group not in left):
            holder, values = _holder(plan, group), plan.pose[group].tolist()
            if len(values) > 4:
                # The rig is new, and a rollback takes these values away with it.
                values, plan.target.holder[STRETCH][:] = values[:3], values[3:]
            state = states.setdefault(holder, _at_rest(holder))
            state[components_of(plan.layout, group)[0][0]] = values
            if group is Group.ROTATION:
                state["rotation_mode"] = plan.layout.rotation_mode
        kept = channels_in(left)
        for target, state in states.items():
            set_channels(self._journal, target, {n: v for n, v in state.items() if n not in kept})

    def _save_animation_record(self, owner: Object, baked: set[str]) -> None:
        """Note the action and the NLA for Restore, and stop strips playing the `baked` paths."""
        record, original = animation_record(owner)
        active = slot_played_by(owner.animation_data)
        if active is not None and not is_stand_in(active.action):
            original = active
        record.in_place = self._clips.keeper.hides_source and (
            record.in_place or not has_animation_record(owner)
        )
        if baked and is_layered(owner, baked.__contains__):
            self._flattened.add(owner)
            keyed = not self._takes[0].schedule.present
            switch_off_nla(self._journal, self._clips, owner, baked, record, keyed)
        save_animation_record(self._journal, owner, record, original)

    def _write_curves(
        self, owner: Object, number: int, baked: set[str], new: Mapping[Target, CurveKeys]
    ) -> Edit | None:
        """Put the `new` curves in place of those on the `baked` paths, in one take's clip."""
        take = self._takes[number]
        source, hidden = take.source_of(owner), self._clips.keeper.hides_source
        if not (new or (source and source.animates(baked.__contains__))):
            return None
        emptied = source and not new and not source.animates(lambda path: path not in baked)
        if source and emptied and take.schedule.present and not hidden:
            # An empty action would be of no use to stand in for the source.
            play_slot(self._journal, animation_data(self._journal, owner), None)
            self._leftovers.actions.update(filter(is_stand_in, [source.action]))
            return None

        edit = self._edit(owner, number)
        edit.baked |= baked - _idle_rotation_paths(new) if take.schedule.window else baked
        for holder, keys in new.items():
            into = edit.keys if holder.owner == owner else edit.helpers.setdefault(holder.owner, {})
            into.update(_by_address(holder, keys))
        if not number and edit.helpers and hidden and live_strips(owner.animation_data):
            # The helper parents have these now, and the strips below must not show through.
            for name, value in (("location", 0.0), ("scale", 1.0)):
                rest = Keys(take.source.times[:1], np.full((1, 3), value), *np.empty((2, 0, 3)))
                edit.keys.update({(name, i): raw for i, raw in enumerate(raw_from_keys(rest))})
        return edit

    def _note_dense_keys(self, edit: Edit, take: KeyedTake, plans: list[Plan]) -> None:
        """Where the source's curves no longer fit a target, a later fit starts from the bake."""
        for plan in plans:
            if not (plan.outdated or plan.target.owner in self._flattened):
                continue
            edit.converted |= replaced_paths(plan.target, self._bake.left_groups[plan.target])
            for group, dense in take.curves[plan.target].items():
                if isinstance(outcome := take.outcomes[plan.target, group], Leave):
                    continue
                holder, components = _holder(plan, group), components_of(plan.layout, group)
                raws = raw_from_keys(replace(dense, straight=True), still_keys=2)
                still = stands_still(dense.values, np.abs(dense.values).max())
                needed = {
                    component: raw
                    for component, raw, is_still in zip(components, raws, still, strict=True)
                    if component in keys_of(outcome) or not is_still
                }
                edit.uncleaned.update(_by_address(holder, needed))
                edit.converted.update(holder.path(channel) for channel, _ in components)


def _holder(plan: Plan, group: Group) -> Target:
    """Once the structure is written, any helper parents exist."""
    return cast(Target, holder_of(plan.target, plan.layout, group))


def _new_keys(take: KeyedTake, plans: list[Plan]) -> dict[Target, CurveKeys]:
    """By the target or helper parent that gets them."""
    new: dict[Target, CurveKeys] = {}
    for plan in plans:
        for group in take.curves[plan.target]:
            if isinstance(outcome := take.outcomes[plan.target, group], Replace):
                holder = _holder(plan, group)
                new[holder] = {**new.get(holder, {}), **outcome.keys}
    return new


def _by_address(holder: Target, keys: CurveKeys) -> dict[Address, RawKeys]:
    paths = {channel: holder.path(channel) for channel in {channel for channel, _ in keys}}
    return {(paths[channel], index): raw for (channel, index), raw in keys.items()}


def _at_rest(target: Target) -> ChannelValues:
    rest: ChannelValues = {"rotation_mode": QUATERNION, "location": (0.0,) * 3, "scale": (1.0,) * 3}
    return rest if target.bone else {**rest, **NEUTRAL_DELTAS}


def _idle_rotation_paths(new: Mapping[Target, CurveKeys]) -> set[str]:
    """Rotation curves of another mode. They do nothing now, but hold keys outside the range."""
    idle = set()
    for holder, keys in new.items():
        if used := {channel for channel, _ in keys if channel in ROTATION_CHANNELS}:
            idle |= {holder.path(channel) for channel in ROTATION_CHANNELS if channel not in used}
    return idle
