"""Restore: back to the source animation, parent and constraints, without the helpers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import bpy
from bpy.types import Object

from ..apply.undo import undo_apply
from ..character.undo import undo_rig_change, was_last_changed_as_rig
from ..clips.backups import bake_backup
from ..clips.bone_names import forget_bone_names
from ..clips.bringing_back import Restorer
from ..clips.clip import Clips
from ..clips.kept_edits import KEPT_EDITS
from ..clips.nla import live_tracks
from ..clips.originals import actions_with_lost_curves
from ..clips.slots import (
    ClipSlot,
    PathTest,
    animation_data,
    assigned_slots,
    play_slot,
    slot_played_by,
    slots_in,
    slots_played_by,
)
from ..clips.stand_ins import is_stand_in, source_slot, stands_in
from ..records.catch_up import catch_up
from ..records.outdated import outdated_paths
from ..records.records import (
    animation_record,
    has_animation_record,
    has_record,
    save_record,
    target_record,
)
from ..records.switch_off import baked_paths
from ..records.undo import restore_nla, restore_target, unmute_tracks
from ..rig.helper_parents import hang_bones
from ..rig.helpers import HelperFactory
from ..rig.leftovers import Leftovers
from ..sampling.skins import armatures_of
from ..scene.channel_state import set_channels
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import Journal, transaction
from ..scene.membership import collections_by_object
from ..scene.report import About, Notice, Outcome, listed, naming, short_names
from ..scene.steps import Steps, within
from ..scene.stored import ANIMATION, APPLIED, BACKUP, SOURCE
from ..scene.targets import (
    Target,
    by_owner,
    described,
    pose_bones,
    target_in,
    with_bones,
)
from ..shapes.restoring import restore_shapes
from .later_work import settle_later_work
from .scope import Actions, RestoreScope, changed_in, may_be_bakes_of, scope_for


def restore(context: Context, selection: list[Target], actions: Actions = "ALL") -> Steps[Outcome]:
    """Take back the bakes and fits. Where there are none, take back Apply Transform."""
    with transaction() as journal:
        had_applied = _has_applied_step(selection)
        outcome = yield from _restore_last_step(context, journal, selection, actions)
        # Taking back Root Motion removes the bone that it made.
        left = [t for t in selection if not t.bone or t.bone in pose_bones(t.owner)]
        if _has_applied_step(left) or (had_applied and scope_for(left, actions, Clips()).targets):
            summary = f"{outcome.summary}. Press Restore again to take back the step before"
            return replace(outcome, summary=summary)
        return outcome


def _has_applied_step(selection: list[Target]) -> bool:
    """Apply Transform and the jobs that change a rig's bones are each a step of their own."""
    return any(owner.get(APPLIED) for owner in by_owner(selection))


def _lost_curves(selection: list[Target]) -> list[Notice]:
    """Clean Up leaves no record on an object, so any that plays a clip without a backup may be
    the one whose curves were moved.
    """
    slots = (slot for owner in by_owner(selection) for slot in assigned_slots(owner))
    if not (actions := actions_with_lost_curves()) or all(map(bake_backup, slots)):
        return []
    text = (
        "Cannot restore the cleaned curves that were deleted from {}, or moved out of it and "
        "edited. To get their source, undo until before that"
    )
    return naming(About.BACKUP, text, (f'"{action.name}"' for action in actions))


def _restore_last_step(
    context: Context, journal: Journal, selection: list[Target], actions: Actions
) -> Steps[Outcome]:
    clips = catch_up(journal, context.scene, by_owner(selection))
    lost = _lost_curves(selection)
    if shapes := restore_shapes(journal, selection, actions == "ALL"):
        clips = Clips()  # Restoring shape keys can change what plays.
    if (scope := scope_for(selection, actions, clips)).targets:
        outcome = yield from _restore_bakes(context, journal, scope, clips)
        outcome.warnings.extend(lost)
        if shapes:
            outcome.warnings.extend(shapes.warnings)
            return replace(outcome, summary=f"{outcome.summary}. {shapes.summary}")
        return outcome
    if shapes:
        return shapes
    elsewhere = (
        f'"{slot.action.name}"'
        for owner, targets in by_owner(selection).items()
        for slot in (*clips.of(owner), *may_be_bakes_of(targets, clips))
        if changed_in(slot, targets)
    )
    if names := listed(elsewhere):
        raise TransformError(
            f"Nothing to restore in the active clip. To restore {names}, "
            "make it active, or choose All Clips"
        )
    # From Pose Mode that takes the whole rig, so no bone of it may have a later bake.
    owners = (owner for owner in by_owner(selection) if owner.get(APPLIED))
    if applied := [o for o in owners if not scope_for(with_bones([o]), "ALL", clips).targets]:
        if rigs := list(filter(was_last_changed_as_rig, applied)):
            outcomes = [undo_rig_change(journal, rig) for rig in rigs]
            warnings = [warning for own in outcomes for warning in own.warnings]
            return Outcome(". ".join(own.summary for own in outcomes), warnings)
        return (yield from undo_apply(context, journal, applied))
    if lost:
        raise TransformError(f"Nothing to restore. {lost[0].text}")
    labels = listed(target.label for target in selection)
    raise TransformError(
        f"Nothing to restore: there is no backup of {labels}. Select what you changed"
    )


def restore_within(
    context: Context, journal: Journal, selection: list[Target]
) -> Steps[Outcome | None]:
    """Take back the bakes and fits as one part of a transaction. None if there are none."""
    clips = catch_up(journal, context.scene, by_owner(selection))
    scope = scope_for(selection, "ALL", clips)
    return (yield from _restore_bakes(context, journal, scope, clips)) if scope.targets else None


def is_restored_with_rig(skin: Object) -> bool:
    """Whether a skin has nothing to restore apart from its armature."""
    target = Target(skin)
    if any(changed_in(slot, [target]) for slot in assigned_slots(skin)):
        return False
    return not has_record(target) and (
        not skin.get(APPLIED) or any(rig.get(APPLIED) for rig in armatures_of(skin))
    )


def may_have_backup(targets: list[Target]) -> bool:
    """Quick enough to ask at each redraw."""
    if any(has_record(target) or target.owner.get(APPLIED) for target in targets):
        return True
    animated = any(
        owner.animation_data or owner.pose or getattr(owner.data, "shape_keys", None)
        for owner in by_owner(targets)
    )
    return animated and any(action.get(BACKUP) for action in bpy.data.actions)


def _restore_bakes(
    context: Context, journal: Journal, scope: RestoreScope, clips: Clips
) -> Steps[Outcome]:
    leftovers, factory = Leftovers(), HelperFactory(journal, context.scene)
    members, restorer = by_owner(scope.targets), Restorer(journal, clips)
    paths = {o: {p for t in targets for p in baked_paths(t)} for o, targets in members.items()}
    changed = [s for o, slots in scope.slots.items() for s in slots if changed_in(s, members[o])]
    summary = f"Restored {described(scope.targets)}"
    sources = [(source_slot(slot) or slot).action.name for slot in changed]
    short = short_names(sources, [owner.name for owner in members])
    if names := listed(f'"{name}"' for name in short.values()):
        summary += f" in {names}"
    text = "Restored {} too, as it was keyed for the parent or rotation mode that Restore took away"
    warnings = naming(About.OTHER_CLIPS, text, (f'"{s.action.name}"' for s in scope.taken_along))

    all_bones = {o for o, targets in members.items() if _has_all_bones(o, targets, clips)}
    # A record stays for as long as any clip that was baked with it does.
    recorded, whole = [], set(all_bones)
    for owner, targets in members.items():
        others = (slot for slot in clips.of(owner) if slot not in scope.slots[owner])
        unfinished = {target for slot in others for target in changed_in(slot, targets)}
        going_back = [t for t in targets if has_record(t) and t not in unfinished]
        warnings += settle_later_work(journal, restorer, clips, owner, going_back)
        recorded += going_back
        whole -= {owner} if unfinished else set()
    caveat = ""
    if any(map(outdated_paths, recorded)):
        caveat = ". That clip needs the parent or rotation mode that Restore took away"
    had_active = {owner for owner in whole if slot_played_by(owner.animation_data)}
    for owner, targets in by_owner(recorded).items():
        hang_bones(journal, owner, {target.bone: False for target in targets if target.bone})
    yield from within(_restore_curves(journal, restorer, scope, paths, all_bones), 0.0, 0.9)

    # The poses come after the curves, or an update would set them from the baked ones again.
    _share_rotation_modes(journal, recorded, clips, set(changed))
    homes = collections_by_object()
    for target in recorded:
        restore_target(factory, leftovers, target, homes)
    for owner in members:
        unmute_tracks(journal, owner)
        if owner in whole:
            _restore_animation(journal, owner, owner in had_active, leftovers)
    strips = (f'"{name}"' for name in restorer.muted_strips)
    warnings += naming(About.BACKUP, "Muted the strip {}, which plays the bake", strips)
    leftovers.actions |= restorer.replaced
    leftovers.names += factory.wanted_names
    journal.on_success(leftovers.sweep)

    def note_edits() -> None:
        """Only the sweep finds out which stand-ins were edited."""
        edited = (f'"{name}"' for name in restorer.kept_edits + leftovers.kept_actions)
        warnings.extend(naming(About.BACKUP, KEPT_EDITS + caveat, edited))

    journal.on_success(note_edits)
    return Outcome(summary, warnings)


def _restore_curves(
    journal: Journal,
    restorer: Restorer,
    scope: RestoreScope,
    paths: Mapping[Object, set[str]],
    all_bones: set[Object],
) -> Steps[None]:
    """A stand-in gives way to its source where it can. All else is put back in place."""
    slots: dict[ClipSlot, set[str]] = {}
    adopted = set()
    for owner, owners_slots in scope.slots.items():
        for slot in owners_slots:
            slots.setdefault(slot, set()).update(paths[owner])
            # The bake made this action, and the user has since keyed other things in it.
            is_new = stands_in(slot) and source_slot(slot) is None
            if is_new and owner in all_bones and slot.animates(_outside(paths[owner])):
                adopted.add(slot.action)
    stand_ins = dict.fromkeys(slot.action for slot in slots if is_stand_in(slot.action))
    swapped = {a for a in stand_ins if a not in adopted and restorer.swap_back(a, all_bones)}
    for done, (slot, own_paths) in enumerate(slots.items()):
        # The source of a stand-in may itself have been changed in place before.
        playing = source_slot(slot) if slot.action in swapped else slot
        if playing and playing.action.is_editable and (stands_in(playing) or bake_backup(playing)):
            restorer.restore(playing, own_paths)
        yield done / len(slots)
    for action in adopted:
        if not any(map(bake_backup, slots_in(action))):
            journal.set_property(action, SOURCE, None)
    restorer.join_splits()


def _outside(paths: set[str]) -> PathTest:
    return lambda path: path not in paths


def _has_all_bones(owner: Object, restored: list[Target], clips: Clips) -> bool:
    """Whether all of the object's targets that were changed are being restored."""
    going_back = set(restored)
    others = [target for target in with_bones([owner]) if target not in going_back]
    return not any(map(has_record, others)) and not any(
        changed_in(slot, others) for slot in clips.of(owner)
    )


def _share_rotation_modes(
    journal: Journal, recorded: list[Target], clips: Clips, restored: set[ClipSlot]
) -> None:
    """An object that began to play a clip after its bake needs the source's rotation mode too."""
    # The players of one slot mostly make the same change, which is then passed on only once.
    changes: dict[tuple[ClipSlot, str, str, str], None] = {}
    for owner, own in by_owner(recorded).items():
        shared = [s for s in clips.of(owner) if s in restored and len(clips.players(s)) > 1]
        for target in own if shared else ():
            mode = str(target_record(target)[0].channels["rotation_mode"])
            for slot in shared:
                changes[slot, target.bone, target.holder.rotation_mode, mode] = None
    for slot, bone, baked_mode, mode in changes:
        for player in clips.players(slot):
            other = target_in(cast(Object, player), bone)
            if not has_record(other) and other.holder.rotation_mode == baked_mode:
                set_channels(journal, other, {"rotation_mode": mode})


def _restore_animation(
    journal: Journal, owner: Object, had_active: bool, leftovers: Leftovers
) -> None:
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
    if unassigned:
        play_slot(journal, animation, source)
    elif active and not active.curves() and (source is None or source_slot(active) is None):
        # There was no such clip before the bake, and nothing is left of it.
        play_slot(journal, animation, source)
        leftovers.emptied.add(active.action)
    restore_nla(journal, owner, record)
    save_record(journal, Target(owner), ANIMATION, None)
