"""The part of a clip that moves one object, and making an object play it."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from bpy.types import ID, Action, AnimData, FCurve, Object

from ..scene import compat
from ..scene.journal import Journal
from .nla import all_strips, animation_of, has_plain_blend, live_strips, live_tracks

PathTest = Callable[[str], bool]


@dataclass(frozen=True)
class ClipSlot:
    """An action, and the slot in it that animates one object."""

    action: Action
    action_slot: compat.Slot = None

    @property
    def handle(self) -> int:
        return compat.slot_handle(self.action_slot)

    def curves(self) -> list[FCurve]:
        return compat.curves_of(self.action, self.action_slot)

    def animates(self, test: PathTest) -> bool:
        return any(test(curve.data_path) for curve in self.curves())

    def key_count(self, test: PathTest) -> int:
        return sum(len(curve.keyframe_points) for curve in self.curves() if test(curve.data_path))


def slot_by_handle(action: Action | None, handle: int) -> ClipSlot | None:
    return None if action is None else slot_in(action, handle)


def slot_in(action: Action, handle: int) -> ClipSlot:
    return ClipSlot(action, compat.find_slot(action, handle))


def slot_played_by(user: compat.Player | None) -> ClipSlot | None:
    if user is None or user.action is None:
        return None
    return ClipSlot(user.action, compat.slot_of(user))


def play_slot(journal: Journal, user: compat.Player, slot: ClipSlot | None) -> None:
    old = slot_played_by(user)
    if old != slot:
        journal.on_rollback(lambda: _play_slot(user, old))
        _play_slot(user, slot)


def animation_data(journal: Journal, data: ID) -> AnimData:
    if animation_of(data) is None:
        journal.on_rollback(data.animation_data_clear)
    return data.animation_data_create()


def is_layered(owner: Object, test: PathTest) -> bool:
    """Whether these channels play anything other than the active action as it is."""
    animation = owner.animation_data
    if animation is None:
        return False
    if any(track.is_solo for track in live_tracks(animation)) or not has_plain_blend(animation):
        return True
    return any(slot.animates(test) for slot in slots_played_by(live_strips(animation)))


def slots_played_by(users: Iterable[compat.Player | None]) -> list[ClipSlot]:
    return list(dict.fromkeys(filter(None, map(slot_played_by, users))))


def curves_by_path(slots: Iterable[ClipSlot | None]) -> dict[str, list[FCurve]]:
    found = defaultdict(list)
    for slot in filter(None, slots):
        for curve in slot.curves():
            found[curve.data_path].append(curve)
    return found


def assigned_slots(data: ID) -> list[ClipSlot]:
    """The active action, then those of the NLA strips."""
    return slots_played_by([animation_of(data), *all_strips(data)])


def slots_in(action: Action) -> list[ClipSlot]:
    return [ClipSlot(action, slot) for slot in compat.slots_of(action)]


def _play_slot(user: compat.Player, slot: ClipSlot | None) -> None:
    if slot is None:
        compat.assign_action(user, None, None)
    else:
        compat.assign_action(user, slot.action, slot.action_slot)


def remove_slot(slot: ClipSlot) -> None:
    if slot.action_slot is not None:
        slot.action.slots.remove(slot.action_slot)
