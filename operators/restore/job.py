"""Restore: back to the source animation, parent and constraints, without the helpers."""

from collections.abc import Mapping
from itertools import product
from typing import cast

import bpy
from bpy.types import Object

from ..apply.undo import undo_apply
from ..bake.records import (
    animation_record,
    has_animation_record,
    has_record,
    save_record,
    target_record,
)
from ..bake.switch_off import baked_paths
from ..bake.undo import restore_nla, restore_target, unmute_tracks
from ..clips.backups import bake_backup
from ..clips.bone_names import follow_renamed_bones, forget_bone_names
from ..clips.bringing_back import Restorer
from ..clips.clip import Clips
from ..clips.nla import live_tracks
from ..clips.slots import animation_data, play_slot, slot_played_by, slots_played_by
from ..clips.stand_ins import is_stand_in, source_slot
from ..rig.constraints import with_solver_chains
from ..rig.helper_parents import hang_bones
from ..rig.helpers import HelperFactory
from ..rig.leftovers import Leftovers
from ..rig.repair import separate_duplicates
from ..sampling.joints import with_descendants
from ..scene.channel_state import set_channels
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import Journal, transaction
from ..scene.membership import collections_by_object
from ..scene.report import About, Notice, Outcome, listed, naming
from ..scene.steps import Steps
from ..scene.stored import ANIMATION, APPLIED, BACKUP
from ..scene.targets import (
    Target,
    by_owner,
    described,
    rotation_channel,
    split_path,
    target_in,
    with_bones,
)


def restore(context: Context, selection: list[Target]) -> Steps[Outcome]:
    """Take back the bakes. Where there are none, take back Apply Transform."""
    with transaction() as journal:
        separate_duplicates(journal, context.scene)
        if outcome := (yield from restore_within(context, journal, selection)):
            return outcome
        if applied := [t.owner for t in selection if not t.bone and t.owner.get(APPLIED)]:
            return (yield from undo_apply(context, journal, applied))
        labels = listed(target.label for target in selection)
        raise TransformError(f"Nothing to restore: no Re-key or Clean Up has changed {labels}")


def restore_within(
    context: Context, journal: Journal, selection: list[Target]
) -> Steps[Outcome | None]:
    """Take back the bakes as one part of a transaction. None if there are none."""
    clips = Clips()
    for owner, own in by_owner(selection).items():
        renamed = {old: t.bone for t in own if (old := target_record(t)[0].bone) != t.bone}
        follow_renamed_bones(journal, clips, owner, renamed)
    targets = _restorable(selection, clips)
    return (yield from _restore_bakes(context, journal, targets, clips)) if targets else None


def may_have_backup(targets: list[Target]) -> bool:
    """Quick enough to ask at each redraw."""
    if any(has_record(target) or target.owner.get(APPLIED) for target in targets):
        return True
    animated = any(owner.animation_data or owner.pose for owner in by_owner(targets))
    return animated and any(action.get(BACKUP) for action in bpy.data.actions)


def _restorable(selection: list[Target], clips: Clips) -> list[Target]:
    """The selected that were changed, those who share their curves, and children held in place."""
    chosen: dict[Target, None] = {}
    for owner, own in by_owner(with_solver_chains(selection, muted_too=True)).items():
        chosen |= dict.fromkeys(filter(has_record, own))
        for slot in clips.of(owner):
            backup = bake_backup(slot) if slot.action.is_editable else None
            bones = {split_path(path)[0] for path in backup.written} if backup else set()
            changed = [
                t for t in own if t.bone in bones or (is_stand_in(slot.action) and t in chosen)
            ]
            players = [p for p in clips.players(slot) if isinstance(p, Object)]
            sharing = (target_in(player, target.bone) for player in players for target in changed)
            chosen |= dict.fromkeys(t for t in sharing if t.bone in bones or has_record(t))
    for node in with_descendants(chosen):
        top = node if node.bone else Target(node.top)
        if has_record(top) and target_record(top)[0].follower:
            chosen[top] = None
    return list(chosen)


def _restore_bakes(
    context: Context, journal: Journal, targets: list[Target], clips: Clips
) -> Steps[Outcome]:
    leftovers, factory = Leftovers(), HelperFactory(journal, context.scene)
    members, restorer = by_owner(targets), Restorer(journal, clips)
    paths = {owner: {p for t in own for p in baked_paths(t)} for owner, own in members.items()}
    warnings = _keyed_since(members, clips)
    recorded = list(filter(has_record, targets))
    for done, (owner, own) in enumerate(by_owner(recorded).items()):
        hang_bones(journal, owner, {target.bone: False for target in own if target.bone})
        yield 0.5 * done / len(members)

    whole = {owner for owner, own in members.items() if _is_wholly_restored(owner, own, clips)}
    had_active = {owner for owner in whole if slot_played_by(owner.animation_data)}
    slots = {slot: owner for owner in members for slot in clips.of(owner)}
    stand_ins = dict.fromkeys(slot.action for slot in slots if is_stand_in(slot.action))
    swapped = {action for action in stand_ins if restorer.swap_back(action, whole)}
    for done, (slot, owner) in enumerate(slots.items()):
        # The source of a stand-in may itself have been changed in place before.
        own_slot = source_slot(slot) if slot.action in swapped else slot
        if (
            own_slot
            and own_slot.action.is_editable
            and (is_stand_in(own_slot.action) or bake_backup(own_slot))
        ):
            restorer.restore(own_slot, paths[owner])
        yield 0.5 + 0.5 * done / len(slots)
    restorer.join_splits()
    # The poses come after the curves, or an update would set them from the baked ones again.
    _share_rotation_modes(journal, recorded, clips)
    homes = collections_by_object()
    for target in recorded:
        restore_target(factory, leftovers, target, homes)
    for owner in members:
        unmute_tracks(journal, owner)
        if owner in whole:
            _restore_animation(journal, owner, owner in had_active)
    names = (f'"{name}"' for name in restorer.muted_strips)
    warnings += naming(About.BACKUP, "Muted the strip {}, which plays the bake", names)

    leftovers.actions |= restorer.replaced
    leftovers.names += factory.wanted_names
    journal.on_success(leftovers.sweep)
    outcome = Outcome(f"Restored {described(targets)}", warnings)

    def note_edits() -> None:
        edited = (f'"{name}"' for name in restorer.kept_edits + leftovers.kept_actions)
        outcome.warnings.extend(naming(About.BACKUP, "Kept your edits in {}", edited))

    journal.on_success(note_edits)
    return outcome


def _is_wholly_restored(owner: Object, restored: list[Target], clips: Clips) -> bool:
    backups = filter(None, map(bake_backup, clips.of(owner)))
    changed = {split_path(path)[0] for backup in backups for path in backup.written}
    others = set(with_bones([owner])) - set(restored)
    return not any(has_record(target) or target.bone in changed for target in others)


def _share_rotation_modes(journal: Journal, recorded: list[Target], clips: Clips) -> None:
    """An object that began to play a clip after its bake needs the source's rotation mode too."""
    for owner, own in by_owner(recorded).items():
        players = {player for slot in clips.of(owner) for player in clips.players(slot)} - {owner}
        for player, target in product(players, own):
            other = target_in(cast(Object, player), target.bone)
            if not has_record(other) and other.holder.rotation_mode == target.holder.rotation_mode:
                mode = target_record(target)[0].channels["rotation_mode"]
                set_channels(journal, other, {"rotation_mode": mode})


def _keyed_since(members: Mapping[Object, list[Target]], clips: Clips) -> list[Notice]:
    """Warn of clips that were made after the bake, for a rotation mode that now goes."""
    names = []
    for owner, own in members.items():
        modes = {
            t: str(target_record(t)[0].channels["rotation_mode"]) for t in own if has_record(t)
        }
        going = {
            target.path(channel)
            for target, mode in modes.items()
            if (channel := rotation_channel(target.holder.rotation_mode)) != rotation_channel(mode)
        }
        others = (s for s in clips.of(owner) if not (is_stand_in(s.action) or bake_backup(s)))
        names += [f'"{slot.action.name}"' for slot in others if slot.animates(going.__contains__)]
    text = "{} was keyed in the rotation mode of the bake, and no longer turns"
    return naming(About.OTHER_CLIPS, text, names)


def _restore_animation(journal: Journal, owner: Object, had_active: bool) -> None:
    if not owner.get(APPLIED):
        forget_bone_names(journal, owner)
    if not has_animation_record(owner):
        return
    record, source = animation_record(owner)
    animation = animation_data(journal, owner)
    active = slot_played_by(animation)
    tracks = (track for track in live_tracks(animation) if track.name not in record.added_tracks)
    in_strip = source in slots_played_by(strip for track in tracks for strip in track.strips)
    # With no active action, either the bake took it away, or the user did.
    unassigned = active is None and (had_active or not (record.in_place or in_strip))
    if unassigned or (active and is_stand_in(active.action) and source_slot(active) is None):
        play_slot(journal, animation, source)
    restore_nla(journal, owner, record)
    save_record(journal, Target(owner), ANIMATION, None)
