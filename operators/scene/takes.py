"""A take is one pass through time: the scene as it plays, or some actions on their own."""

from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from bpy.types import Action, Object

from ...core.arrays import Array, Indices
from ...core.channels import Group
from ...core.hierarchy import Hierarchy
from ...core.keys import Keys
from .actions import Binding, assigned_bindings, binding_of, is_layered, loose_bindings
from .constants import Thinning
from .influences import moves_any
from .motion import BASIS, Motion
from .options import BakeOptions
from .schedule import Schedule
from .targets import Target, by_owner


@dataclass
class Cast:
    """Who is keyed in a take, and from what."""

    keyed: list[Target]
    alone: dict[Object, Binding] = field(default_factory=dict)
    """Actions that play without the NLA. Empty for the scene as it plays."""

    def source_of(self, owner: Object) -> Binding | None:
        """The action that the take replaces; valid until the take is written."""
        return self.alone.get(owner) or binding_of(owner.animation_data)


@dataclass
class Take:
    cast: Cast
    schedule: Schedule
    source: Motion
    hierarchy: Hierarchy[Target]
    goal: Mapping[Target, Array]
    """The matrices to reproduce: the source's, unless something else was asked for."""
    curves: dict[Target, dict[Group, Keys]] = field(default_factory=dict)
    thinned: dict[Target, Thinning] = field(default_factory=dict)
    """Source curves that stay, and only lose keys because they are constant."""
    unkeyed: set[tuple[Target, str, int]] = field(default_factory=set)
    """Constant curves, by channel and index, that the pose stands in for."""
    anchors: set[tuple[Target, str]] = field(default_factory=set)
    """Constant channels that keep both end keys, for the action's length."""
    folded: dict[Target, Array] = field(default_factory=dict)
    """Parent inverses that go into the channels."""
    given: Mapping[Target, tuple[Array, bool]] = field(default_factory=dict)
    """Matrices from outside, at each target's picks, and whether in the world or the parent."""
    risk: Array | None = None
    """The predicted error at each sample, to say where to check."""
    check_every_frame: bool = False
    written: dict[Object, Binding] = field(default_factory=dict)

    @cached_property
    def keyed(self) -> set[Target]:
        return set(self.cast.keyed)

    @cached_property
    def thinnings(self) -> dict[Object, Thinning]:
        return {
            owner: {curve: kept for t in own for curve, kept in self.thinned[t].items()}
            for owner, own in by_owner(self.thinned).items()
        }

    @property
    def alone_as_written(self) -> dict[Object, Binding]:
        return {owner: self.written.get(owner, old) for owner, old in self.cast.alone.items()}

    def leave_out(self, targets: Container[Target]) -> None:
        self.cast.keyed = [target for target in self.cast.keyed if target not in targets]
        self.keyed = set(self.cast.keyed)

    def without_probes(self) -> "Take":
        """The same take at only the samples that can get keys."""
        if not len(self.schedule.probes):
            return self
        kept = np.delete(np.arange(len(self.source.times)), self.schedule.probes)
        joints = {
            node: replace(joint, offset=joint.offset[kept]) if joint.offset.ndim == 3 else joint
            for node, joint in self.hierarchy.joints.items()
        }
        goal = {node: self.goal[node][kept] for node in joints}
        channels = {BASIS: {node: self.source.channels[BASIS][node][kept] for node in joints}}
        source = Motion(self.source.times[kept], goal, channels)
        return replace(self, source=source, hierarchy=Hierarchy(joints, len(kept)), goal=goal)

    def note_risk(self, samples: Indices, risk: Array) -> None:
        if self.risk is None:
            self.risk = np.zeros(len(self.source.times))
        self.risk[samples] = np.maximum(self.risk[samples], risk)


def cast_takes(targets: list[Target], options: BakeOptions) -> list[Cast]:
    """The scene as it plays comes first. The other actions follow, if wanted."""
    members = by_owner(targets)
    loose = loose_bindings(members) if options.all_actions else {}
    live = Cast([])
    by_action: dict[Action, list[tuple[Object, Binding]]] = defaultdict(list)
    for owner, own in members.items():
        moves, active = moves_any(own), binding_of(owner.animation_data)
        others = []
        if options.all_actions or active is None:
            bindings = [*assigned_bindings(owner), *loose.get(owner, ())]
            others = [binding for binding in bindings if binding.animates(moves)]
        if not others or (active is not None and not is_layered(owner, moves)):
            live.keyed += own
            others = [binding for binding in others if binding != active]
        for binding in others:
            by_action[binding.action].append((owner, binding))

    # Objects that share an action play it together, and unrelated actions share a take.
    casts: list[Cast] = []
    for players in by_action.values():
        while players:
            batch = dict(players)
            players = [player for player in players if batch[player[0]] != player[1]]
            cast = next((cast for cast in casts if cast.alone.keys().isdisjoint(batch)), None)
            if cast is None:
                casts.append(cast := Cast([]))
            cast.alone.update(batch)
            cast.keyed += [target for owner in batch for target in members[owner]]
    return [live, *casts]
