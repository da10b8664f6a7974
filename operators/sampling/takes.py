"""A take is one run through time: the scene as it plays, or some clips on their own."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass

from bpy.types import Action, Object

from ..clips.clip import unassigned_slots
from ..clips.slots import ClipSlot, assigned_slots, is_layered, slot_played_by
from ..scene.targets import Target, by_owner, ordered_set
from .influences import moves_any


@dataclass(frozen=True)
class Take:
    keyed: Set[Target]
    """The targets that get new keys in this take, in the order of the selection."""
    alone: Mapping[Object, ClipSlot]
    """The clips that play without the NLA. Empty for the scene as it plays."""

    def source_of(self, owner: Object) -> ClipSlot | None:
        """The curves that the take replaces; valid until the take is written."""
        return self.alone.get(owner) or slot_played_by(owner.animation_data)


def scene_take(targets: Iterable[Target]) -> Take:
    return Take(ordered_set(targets), {})


def takes_for(targets: list[Target], all_actions: bool) -> list[Take]:
    """The scene as it plays comes first. The other clips follow, if wanted."""
    members = by_owner(targets)
    unassigned = unassigned_slots(members) if all_actions else {}
    in_scene: list[Target] = []
    by_action: dict[Action, list[tuple[Object, ClipSlot]]] = defaultdict(list)
    for owner, own in members.items():
        moves, active = moves_any(own), slot_played_by(owner.animation_data)
        others = []
        if all_actions or active is None:
            slots = [*assigned_slots(owner), *unassigned.get(owner, ())]
            others = [slot for slot in slots if slot.animates(moves)]
        if not others or (active is not None and not is_layered(owner, moves)):
            in_scene += own
            others = [slot for slot in others if slot != active]
        for slot in others:
            by_action[slot.action].append((owner, slot))

    # Objects that share an action play it together, and unrelated actions share a take.
    groups: list[dict[Object, ClipSlot]] = []
    for players in by_action.values():
        while players:
            batch = dict(players)
            players = [player for player in players if batch[player[0]] != player[1]]
            group = next((own for own in groups if own.keys().isdisjoint(batch)), None)
            if group is None:
                groups.append(group := {})
            group.update(batch)
    alone = (Take(ordered_set(t for o in own for t in members[o]), own) for own in groups)
    return [scene_take(in_scene), *alone]
