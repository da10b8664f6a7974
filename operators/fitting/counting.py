"""Counting the keys of what is fitted, before and after."""

from collections import defaultdict
from collections.abc import Sequence

from ..bake.write import Written
from ..clips.slots import ClipSlot, assigned_slots
from ..scene.targets import Target, by_owner
from ..timing.influences import moves_any
from ..timing.takes import Take


class KeyCounter:
    """Make it before anything is written. A key that several objects play counts once."""

    def __init__(self, takes: Sequence[Take]) -> None:
        self._targets = list(dict.fromkeys(target for take in takes for target in take.keyed))
        self._sources = [
            {owner: slot for owner in by_owner(take.keyed) if (slot := take.source_of(owner))}
            for take in takes
        ]

    def count(self, written: Written = ()) -> int:
        """The keys of the targets and their helper parents, in the sources or where they went."""
        takes = [{**old, **new} for old, new in zip(self._sources, written, strict=False)]
        takes, owners = takes or self._sources, by_owner(self._targets)
        nodes = [node for target in self._targets for node in (target, *target.helper_parents)]
        counted_in: dict[ClipSlot, list[Target]] = defaultdict(list)
        for owner, targets in by_owner(nodes).items():
            in_takes = [slots[owner] for slots in takes if owner in slots]
            for slot in in_takes if owner in owners else assigned_slots(owner):
                counted_in[slot] += targets
        return sum(slot.key_count(moves_any(targets)) for slot, targets in counted_in.items())
