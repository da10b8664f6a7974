"""What Restore takes back: which objects and bones, and in which clips."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from bpy.types import Object

from ..clips.backups import bake_backup
from ..clips.clip import Clips
from ..clips.slots import ClipSlot, assigned_slots, slot_played_by
from ..clips.stand_ins import stands_in
from ..records.outdated import outdated_paths
from ..records.records import has_record, target_record
from ..rig.constraints import with_solver_chains
from ..sampling.joints import with_descendants
from ..scene.targets import Target, by_owner, split_path, target_in

Actions = Literal["ALL", "ACTIVE"]


@dataclass(frozen=True)
class RestoreScope:
    targets: list[Target]
    slots: Mapping[Object, list[ClipSlot]]
    """The clips in which each object's targets are restored."""
    taken_along: list[ClipSlot]
    """Those that were not asked for, but are keyed for a parent or a rotation mode that goes."""


def scope_for(selection: list[Target], actions: Actions, clips: Clips) -> RestoreScope:
    """The selected that were changed, those who share their curves, and children held in place."""
    chosen: dict[Target, None] = {}
    slots: dict[Object, dict[ClipSlot, None]] = {}
    taken_along = []
    followed: set[tuple[ClipSlot, str]] = set()
    pending = list(by_owner(with_solver_chains(selection, muted_too=True)).items())
    for owner, targets in pending:  # It grows as players of the same clips are found.
        asked = clips.of(owner) if actions == "ALL" else _active_clips(owner)
        recorded = [target for target in targets if has_record(target)]
        others = [slot for slot in clips.of(owner) if slot not in asked]
        # An active clip with nothing to restore, such as the user's own copy, must go on playing.
        is_the_users = asked and not any(changed_in(slot, targets) for slot in asked)
        if is_the_users and actions == "ACTIVE":
            others += may_be_bakes_of(targets, clips)
        along = [] if is_the_users else _keyed_for_the_bake(recorded, others)
        taken_along += along
        slots.setdefault(owner, {}).update(dict.fromkeys([*asked, *along]))
        left_behind = (slot for slot in others if slot not in along)
        still_baked = {t for slot in left_behind for t in changed_in(slot, recorded)}
        chosen |= dict.fromkeys(target for target in recorded if target not in still_baked)
        for slot in (*asked, *along):
            chosen |= dict.fromkeys(changed := changed_in(slot, targets))
            # A crowd may play one slot, and each of it would find all the others again.
            bones = [target.bone for target in changed if (slot, target.bone) not in followed]
            followed.update((slot, bone) for bone in bones)
            players = clips.players(slot) if bones else []
            for player in (p for p in players if isinstance(p, Object)):
                sharing = changed_in(slot, [target_in(player, bone) for bone in bones])
                if new := [target for target in sharing if target not in chosen]:
                    chosen |= dict.fromkeys(new)
                    pending.append((player, new))
                if sharing:
                    slots.setdefault(player, {})[slot] = None
    for node in with_descendants(chosen):
        top = node if node.bone else Target(node.top)
        if has_record(top) and target_record(top)[0].follower:
            chosen[top] = None
            slots.setdefault(top.owner, dict.fromkeys(clips.of(top.owner)))
    own_slots = {owner: list(slots[owner]) for owner in by_owner(chosen)}
    return RestoreScope(list(chosen), own_slots, taken_along)


def changed_in(slot: ClipSlot, targets: list[Target]) -> list[Target]:
    """Those of one object's targets that have a source to go back to in this clip."""
    backup = bake_backup(slot) if slot.action.is_editable else None
    bones = {split_path(path)[0] for path in backup.written} if backup else set()
    is_baked = stands_in(slot)
    return [t for t in targets if t.bone in bones or (is_baked and has_record(t))]


def may_be_bakes_of(targets: list[Target], clips: Clips) -> list[ClipSlot]:
    """Unplayed clips of unknown owner, which is usual before Blender 4.4 gave actions slots."""
    recorded = [target for target in targets if has_record(target)]
    return [slot for slot in clips.unclaimed() if changed_in(slot, recorded)]


def _active_clips(owner: Object) -> list[ClipSlot]:
    """As for Clean Up: the active action, or where there is none the strips."""
    active = slot_played_by(owner.animation_data)
    return [active] if active else assigned_slots(owner)


def _keyed_for_the_bake(recorded: list[Target], slots: list[ClipSlot]) -> list[ClipSlot]:
    """The clips that a bake changed and that would be wrong without it."""
    changed = [slot for slot in slots if changed_in(slot, recorded)]
    if any(map(outdated_paths, recorded if changed else ())):
        return changed
    # A bake of blended strips takes their curves out, which is no fit of their own.
    return [slot for slot in changed if not ((backup := bake_backup(slot)) and backup.cleaned)]
