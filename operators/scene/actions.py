"""Which actions an object uses, and swapping one for another."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import bpy
from bpy.types import Action, FCurve, NlaStrip, NlaTrack, Object

from . import compat
from .curves import checksum_of
from .journal import Journal
from .stored import MADE_FOR, RETIRED, SOURCE, load, stamped
from .targets import pose_bones, split_path

PathTest = Callable[[str], bool]
PLAIN_BLEND = {
    "action_blend_type": "REPLACE",
    "action_influence": 1.0,
    "action_extrapolation": "HOLD",
}


@dataclass(frozen=True)
class Binding:
    """An action, and the slot in it that animates one object."""

    action: Action
    slot: compat.Slot = None

    def curves(self) -> list[FCurve]:
        return compat.curves_of(self.action, self.slot)

    def animates(self, test: PathTest) -> bool:
        return any(test(curve.data_path) for curve in self.curves())

    def key_count(self, test: PathTest) -> int:
        return sum(len(curve.keyframe_points) for curve in self.curves() if test(curve.data_path))

    @property
    def is_generated(self) -> bool:
        return self.action.get(SOURCE) is not None

    def original(self) -> "Binding | None":
        """The user's own animation that this is, or stands in for."""
        tag = load(self.action, SOURCE)
        if tag is None:
            return self
        handle = tag["slots"].get(str(compat.slot_handle(self.slot)), tag["slots"].get("0"))
        return None if handle is None else binding_by_handle(tag.get("action"), handle)


def binding_by_handle(action: Action | None, handle: int) -> Binding | None:
    if action is None:
        return None
    slots = compat.slots_of(action)
    # Handle 0 was noted by a Blender without slots; the action has since been given one.
    found = [slot for slot in slots if handle in (0, compat.slot_handle(slot))]
    return Binding(action, found[0] if found else None)


def binding_of(user: Any) -> Binding | None:
    """What animation data or an NLA strip plays."""
    if user is None or user.action is None:
        return None
    return Binding(user.action, compat.slot_of(user))


def bind(journal: Journal, user: Any, binding: Binding | None) -> None:
    """Make animation data or an NLA strip play `binding`."""
    old = binding_of(user)
    if old != binding:
        journal.on_rollback(lambda: _bind(user, old))
        _bind(user, binding)


def animation_data(journal: Journal, owner: Object) -> Any:
    if owner.animation_data is None:
        journal.on_rollback(owner.animation_data_clear)
    return owner.animation_data_create()


def is_unedited(action: Action) -> bool:
    """Whether the add-on wrote this action, and nobody has changed its keys since."""
    tag = load(action, SOURCE)
    if tag is None:
        return False
    curves = (curve for slot in compat.slots_of(action) for curve in compat.curves_of(action, slot))
    return tag.get("checksum") == str(sum(map(checksum_of, curves)))


def clips(strips: Iterable[NlaStrip], muted_too: bool = True) -> Iterator[NlaStrip]:
    """The strips that play an action, also from within meta strips."""
    for strip in strips:
        if muted_too or not strip.mute:
            if strip.action is not None:
                yield strip
            yield from clips(strip.strips, muted_too)


def all_clips(owner: Object) -> list[NlaStrip]:
    tracks = owner.animation_data.nla_tracks if owner.animation_data else ()
    return [strip for track in tracks for strip in clips(track.strips)]


def live_tracks(animation: Any) -> list[NlaTrack]:
    if animation is None or not animation.use_nla:
        return []
    solo = [track for track in animation.nla_tracks if track.is_solo]
    return solo or [track for track in animation.nla_tracks if not track.mute]


def live_clips(animation: Any) -> list[NlaStrip]:
    return [clip for track in live_tracks(animation) for clip in clips(track.strips, False)]


def has_plain_blend(animation: Any) -> bool:
    return all(getattr(animation, name) == value for name, value in PLAIN_BLEND.items())


def is_layered(owner: Object, test: PathTest) -> bool:
    """Whether these channels play anything other than the active action as it is."""
    animation = owner.animation_data
    if animation is None:
        return False
    if any(track.is_solo for track in live_tracks(animation)) or not has_plain_blend(animation):
        return True
    return any(binding.animates(test) for binding in bindings_of(live_clips(animation)))


def bindings_of(users: Iterable[Any]) -> list[Binding]:
    return list(dict.fromkeys(filter(None, map(binding_of, users))))


def curves_by_path(bindings: Iterable[Binding | None]) -> dict[str, list[FCurve]]:
    found = defaultdict(list)
    for binding in filter(None, bindings):
        for curve in binding.curves():
            found[curve.data_path].append(curve)
    return found


def assigned_bindings(owner: Object) -> list[Binding]:
    """The active action, then those of the NLA strips."""
    return bindings_of([owner.animation_data, *all_clips(owner)])


def loose_bindings(owners: Iterable[Object]) -> dict[Object, list[Binding]]:
    """Actions that nothing plays but that were made for these objects, such as FBX takes.

    They are known by a slot named for the object, or by keying only bones that it has.
    """
    loose: dict[Object, list[Binding]] = {owner: [] for owner in owners}
    by_slot_name = {f"OB{owner.name}": owner for owner in bpy.data.objects}
    armatures = [owner for owner in loose if owner.pose]
    for action in bpy.data.actions:
        if action.users > action.use_fake_user or action.get(RETIRED):
            continue
        for slot in compat.slots_of(action):
            binding, tag = Binding(action, slot), load(action, MADE_FOR)
            name = compat.slot_identifier(slot) or (f"OB{tag['owner']}" if tag else "")
            if owner := by_slot_name.get(name):
                loose.get(owner, []).append(binding)
            elif bones := {split_path(curve.data_path)[0] for curve in binding.curves()} - {""}:
                for owner in armatures:
                    if bones.issubset(pose_bones(owner).keys()):
                        loose[owner].append(binding)
    return loose


def keep_loose(binding: Binding, owner: Object) -> None:
    """Let a new action that nothing plays be saved, and be known as this object's."""
    binding.action.use_fake_user = True
    binding.action[MADE_FOR] = stamped(owner=owner.name)


def replace_everywhere(journal: Journal, owner: Object, old: Binding, new: Binding | None) -> None:
    """Make the object's active action and strips play `new` wherever they played `old`."""
    for user in (owner.animation_data, *all_clips(owner)):
        if binding_of(user) == old:
            bind(journal, user, new)


def _bind(user: Any, binding: Binding | None) -> None:
    if binding is None:
        compat.assign_action(user, None, None)
    else:
        compat.assign_action(user, binding.action, binding.slot)
