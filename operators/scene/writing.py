"""Writing a bake: records, structure, the present pose, then curves."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from bpy.types import Object, Scene

from ...core.channels import QUATERNION, Form, Group
from ...core.keys import Keys
from .action_writer import ActionWriter, Sheet
from .actions import (
    Binding,
    animation_data,
    assigned_bindings,
    bind,
    binding_of,
    is_layered,
    keep_loose,
    replace_everywhere,
)
from .channel_state import set_channels
from .constants import thinned_keys
from .curves import raw_from_keys
from .helper_parents import hang_bones, hang_object
from .helpers import HelperFactory
from .journal import Journal
from .leftovers import Leftovers
from .options import BakeOptions, Steps
from .outside import with_source_keys
from .parenting import Parenting, rows_of, set_parenting
from .plan_channels import Channel, channels_of, replaced_paths, spared_channels
from .planning import Plan
from .records import (
    animation_record,
    has_record,
    save_animation_record,
    save_target_record,
    target_record,
)
from .shear_rig import STRETCH_CHANNEL, set_rig
from .switch_off import switch_off_drivers, switch_off_nla, switch_off_target
from .takes import Take
from .targets import NEUTRAL_DELTAS, PARENT_INVERSE, ROTATION_CHANNELS, Target


class BakeWriter:
    def __init__(
        self, journal: Journal, scene: Scene, takes: Sequence[Take], options: BakeOptions
    ) -> None:
        self._journal, self._takes, self._keyed = journal, takes, options.source != "CURRENT"
        self._still_keys = 1 if options.reduce else 2 if options.source == "FRAMES" else 0
        self._now = scene.frame_current_final
        self._helpers = HelperFactory(journal, scene)
        self._actions = ActionWriter(journal)
        self._leftovers = Leftovers()

    def write(self, plans: Sequence[Plan], inverses: Mapping[Target, Keys]) -> Steps[None]:
        """`inverses` are new parent inverses, by columns, for children that must stay put."""
        by_owner: dict[Object, list[Plan]] = {}
        for plan in plans:
            by_owner.setdefault(plan.target.owner, []).append(plan)
        for target in dict.fromkeys(target for take in self._takes for target in take.thinned):
            self._switch_off(target, set(), follower=False, constraints=False)
            by_owner.setdefault(target.owner, [])
        for done, (owner, own) in enumerate(by_owner.items()):
            self._write_owner(owner, own)
            yield done / len(by_owner)
        for child, keys in inverses.items():
            self._write_inverse(child, keys)
        self._leftovers.names += self._helpers.wanted_names + self._actions.finish()
        self._journal.on_success(self._leftovers.sweep)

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
        for take in self._takes:
            if (plans and plans[0].target in take.keyed) or owner in take.thinnings:
                curves = [(channel, channel.keys_in(take)) for channel in channels]
                self._write_action(owner, take, baked, curves)
        if not (plans and plans[0].target in self._takes[0].keyed):
            save_animation_record(self._journal, owner, *animation_record(owner))

    def _write_inverse(self, child: Target, keys: Keys) -> None:
        top = Target(child.top)
        self._switch_off(top, {PARENT_INVERSE}, follower=True, constraints=False)
        now = rows_of(keys.value_at(self._now).reshape(4, 4).T.tolist())
        set_parenting(self._journal, top.owner, replace(Parenting.of(top.owner), inverse=now))
        if np.ptp(keys.values, axis=0).max() > 1e-6 * np.abs(keys.values).max():
            curves = [(Channel(top, top, PARENT_INVERSE, Group.LOCATION, slice(None)), keys)]
            self._write_action(top.owner, self._takes[0], {PARENT_INVERSE}, curves)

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
                hang_object(
                    self._helpers, self._leftovers, plan.target, plan.link, factored.pop("")
                )
        hang_bones(self._journal, owner, factored)
        for plan in plans:
            direct = plan.layout.form is Form.DIRECT
            stretch = plan.pose[Group.SCALE][3:].tolist() if direct else None
            set_rig(self._helpers, self._leftovers, plan.target, stretch)

    def _write_pose(self, plan: Plan) -> None:
        states: dict[Target, dict[str, Any]] = {}
        for channel in channels_of(plan):
            if channel.name == STRETCH_CHANNEL:
                continue
            state = states.setdefault(channel.target, _at_rest(channel.target))
            state[channel.name] = plan.pose[channel.group][channel.columns].tolist()
            if channel.group is Group.ROTATION:
                state["rotation_mode"] = plan.layout.rotation_mode
        spared = spared_channels(plan)
        for target, state in states.items():
            set_channels(self._journal, target, {n: v for n, v in state.items() if n not in spared})

    def _write_action(
        self, owner: Object, take: Take, baked: set[str], curves: list[tuple[Channel, Keys]]
    ) -> None:
        journal, alone = self._journal, take.cast.alone.get(owner)
        record, original = animation_record(owner)
        active = binding_of(owner.animation_data)
        if active is not None and not active.is_generated:
            original = active
        self._leftovers.actions.update(b.action for b in assigned_bindings(owner) if b.is_generated)
        layered = alone is None and is_layered(owner, baked.__contains__)
        if layered:
            switch_off_nla(journal, self._actions, owner, baked.__contains__, record)
        save_animation_record(journal, owner, record, original)

        source = take.cast.source_of(owner)
        thinning = take.thinnings.get(owner, {})
        curves = [(channel, keys) for channel, keys in curves if _indices(take, channel, keys)]
        if not (curves or thinning or (source and source.animates(baked.__contains__))):
            return
        window = take.schedule.window
        replaced = baked - _idle_rotation_paths(curves) if window else baked
        old = source.curves() if source else []
        kept = [curve for curve in old if curve.data_path not in replaced]
        if not curves and not kept and not self._keyed:
            bind(journal, owner.animation_data, None)
            return

        sheet = self._actions.sheet(owner, source)
        for curve in kept:
            sheet.copy(curve, thinned_keys(curve, thinning[curve]) if curve in thinning else None)
        by_address = {(curve.data_path, curve.array_index): curve for curve in old}
        for channel, keys, destination in self._with_sheets(owner, sheet, curves):
            path = channel.target.path(channel.name)
            if window and channel.target.owner == owner:
                sources = [by_address.get((path, index)) for index in range(keys.values.shape[1])]
                raws = with_source_keys(
                    keys, window, sources, channel.name == "rotation_quaternion"
                )
            else:
                anchor = (channel.source, channel.name) in take.anchors
                raws = raw_from_keys(keys, still_keys=2 if anchor else self._still_keys)
            for index in _indices(take, channel, keys):
                destination.add(
                    path, index, raws[index], channel.target.bone or "Object Transforms"
                )

        take.written[owner] = sheet.binding
        if source and self._keyed and not layered:
            self._replace(owner, source, sheet.binding)
        else:
            bind(journal, animation_data(journal, owner), sheet.binding)

    def _replace(self, owner: Object, source: Binding, new: Binding) -> None:
        if source not in assigned_bindings(owner):
            keep_loose(new, owner)
        if source.is_generated:
            self._leftovers.actions.add(source.action)
        replace_everywhere(self._journal, owner, source, new)

    def _with_sheets(
        self, owner: Object, sheet: Sheet, curves: list[tuple[Channel, Keys]]
    ) -> Iterator[tuple[Channel, Keys, Sheet]]:
        sheets = {owner: sheet}
        for channel, keys in curves:
            holder = channel.target.owner
            if holder not in sheets:
                sheets[holder] = self._actions.companion(holder.name, sheet)
                bind(self._journal, holder.animation_data_create(), sheets[holder].binding)
            yield channel, keys, sheets[holder]


def _at_rest(target: Target) -> dict[str, Any]:
    rest = {"rotation_mode": QUATERNION, "location": (0.0,) * 3, "scale": (1.0,) * 3}
    return rest if target.bone else {**rest, **NEUTRAL_DELTAS}


def _indices(take: Take, channel: Channel, keys: Keys) -> list[int]:
    """The channel's curves that get keys."""
    everything = range(keys.values.shape[1])
    return [i for i in everything if (channel.source, channel.name, i) not in take.unkeyed]


def _idle_rotation_paths(curves: list[tuple[Channel, Keys]]) -> set[str]:
    """Rotation curves of another mode. They do nothing now, but hold keys outside the range."""
    rotated = [channel for channel, _ in curves if channel.name in ROTATION_CHANNELS]
    used = {channel.target.path(channel.name) for channel in rotated}
    return {channel.target.path(name) for channel in rotated for name in ROTATION_CHANNELS} - used
