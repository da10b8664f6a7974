"""A take is one run through time: the scene as it plays, or some clips on their own."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass

from bpy.types import Action, Object

from ..clips.clip import Clips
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


def takes_for(
    targets: list[Target], all_actions: bool, clips: Clips, keep_layers: bool = False
) -> list[Take]:
    """The scene as it plays comes first. The other clips follow, if wanted.

    With `keep_layers`, an active action that blends with strips also plays on its own.
    """
    in_scene, alone = [], []
    for owner, own in by_owner(targets).items():
        moves, active = moves_any(own), slot_played_by(owner.animation_data)
        slots = clips.of(owner) if all_actions else [] if active else assigned_slots(owner)
        layered = active is not None and is_layered(owner, moves)
        if active and layered and keep_layers and not slots:
            slots = [active]
        others = [slot for slot in slots if slot.animates(moves)]
        if not (others or (layered and keep_layers)) or (active and not layered):
            in_scene.append(owner)
            others = [slot for slot in others if slot != active]
        alone += [(owner, slot) for slot in others]
    return _arranged(by_owner(targets), in_scene, alone)


def with_clips(
    takes: list[Take], targets: list[Target], more: Iterable[tuple[Object, ClipSlot]]
) -> list[Take]:
    """The takes for these targets, with some more clips that play on their own."""
    in_scene = by_owner(takes[0].keyed)
    alone = [*(player for take in takes for player in take.alone.items()), *more]
    # An object in the scene's take has its active action replaced there.
    alone = [(o, s) for o, s in alone if not (o in in_scene and s == takes[0].source_of(o))]
    return _arranged(by_owner(targets), in_scene, dict.fromkeys(alone))


def _arranged(
    members: Mapping[Object, list[Target]],
    in_scene: Iterable[Object],
    alone: Iterable[tuple[Object, ClipSlot]],
) -> list[Take]:
    """Objects that share an action play it together, and unrelated actions share a take."""
    by_action: dict[Action, list[tuple[Object, ClipSlot]]] = defaultdict(list)
    for owner, slot in alone:
        if owner in members:
            by_action[slot.action].append((owner, slot))
    groups: list[dict[Object, ClipSlot]] = []
    for players in by_action.values():
        while players:
            batch = dict(players)
            players = [player for player in players if batch[player[0]] != player[1]]
            group = next((own for own in groups if own.keys().isdisjoint(batch)), None)
            if group is None:
                groups.append(group := {})
            group.update(batch)
    takes = (Take(ordered_set(t for o in own for t in members[o]), own) for own in groups)
    return [scene_take(t for owner in in_scene for t in members.get(owner, ())), *takes]
