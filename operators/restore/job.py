"""Restore: back to the source animation, parent and constraints, without the helpers."""

from bpy.types import Object

from ..bake.records import (
    AnimationRecord,
    TargetRecord,
    animation_record,
    has_record,
    recorded_parenting,
    target_record,
)
from ..bake.switch_off import baked_paths
from ..clips.backups import is_stand_in, source_slot
from ..clips.clip import replace_everywhere, unassigned_slots
from ..clips.slots import ClipSlot, animation_data, assigned_slots, play_slot, slot_played_by
from ..clips.stand_ins import ActionWriter
from ..rig.constraints import with_solver_chains
from ..rig.helper_parents import hang_bones, hang_object
from ..rig.helpers import HelperFactory
from ..rig.leftovers import Leftovers
from ..rig.repair import separate_duplicates
from ..rig.stretch_rig import set_rig
from ..sampling.joints import with_descendants
from ..scene.channel_state import set_channels
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import Journal, transaction
from ..scene.report import About, Outcome, listed, naming
from ..scene.steps import Steps
from ..scene.stored import ANIMATION, MADE_FOR, RESTORE
from ..scene.targets import Target, by_owner, described, split_path, with_bones


def restore(context: Context, selection: list[Target]) -> Steps[Outcome]:
    targets = _restorable(selection)
    if not targets:
        labels = listed(target.label for target in selection)
        raise TransformError(f"Nothing to restore: no Re-key or Clean Up has changed {labels}")
    with transaction() as journal:
        separate_duplicates(journal, context.scene)
        factory, leftovers = HelperFactory(journal, context.scene), Leftovers()
        writer = ActionWriter(journal)
        owners = by_owner(targets)
        for unassigned in unassigned_slots(owners).values():
            actions = (slot.action for slot in unassigned)
            leftovers.actions.update(a for a in actions if is_stand_in(a) and a.get(MADE_FOR))
        for done, (owner, own) in enumerate(owners.items()):
            paths = {path for target in own for path in baked_paths(target)}
            hang_bones(journal, owner, {target.bone: False for target in own if target.bone})
            _follow_renamed_bones(journal, owner, own)
            for target in own:
                _restore_target(factory, leftovers, target)
            if owner.get(ANIMATION):
                _restore_animation(journal, writer, leftovers, owner, paths)
            yield done / len(owners)
        leftovers.names += factory.wanted_names + writer.finish()
        journal.on_success(leftovers.sweep)
        outcome = Outcome(f"Restored {described(targets)}")

        def note_edits() -> None:
            edited = (f'"{name}"' for name in leftovers.kept_actions)
            outcome.warnings.extend(naming(About.BACKUP, "Kept your edits in {}", edited))

        journal.on_success(note_edits)
    return outcome


def _restorable(selection: list[Target]) -> list[Target]:
    """The selected that have a record, and the children that were only changed to stay put."""
    chosen = list(filter(has_record, with_solver_chains(selection, muted_too=True)))
    for node in with_descendants(chosen):
        top = node if node.bone else Target(node.top)
        if top not in chosen and has_record(top) and target_record(top)[0].follower:
            chosen.append(top)
    return chosen


def _follow_renamed_bones(journal: Journal, owner: Object, targets: list[Target]) -> None:
    """Rename bones in the source actions too: Blender does so only in assigned ones."""
    renamed = {old: t for t in targets if (old := target_record(t)[0].bone) != t.bone}
    sources = {source_slot(slot) for slot in assigned_slots(owner) if is_stand_in(slot.action)}
    for source in filter(None, sources) if renamed else ():
        for curve in source.curves():
            bone, channel = split_path(curve.data_path)
            if bone in renamed:
                journal.set(curve, "data_path", renamed[bone].path(channel))


def _restore_target(factory: HelperFactory, leftovers: Leftovers, target: Target) -> None:
    journal = factory.journal
    record, parent = target_record(target)
    if record.link is not None:
        link = recorded_parenting(target, record.link, parent)
        ancestor = parent
        while ancestor is not None and ancestor != target.owner:
            ancestor = ancestor.parent
        if ancestor is not None:
            raise TransformError(
                f'{target.label} cannot go back under its child "{record.link["parent"]}"'
            )
        hang_object(factory, leftovers, target, link, helpers=False)
    set_rig(factory, leftovers, target, record.stretch)
    set_channels(journal, target, record.channels)
    _switch_on(journal, target, record)
    journal.set_property(target.holder, RESTORE, None)


def _switch_on(journal: Journal, target: Target, record: TargetRecord) -> None:
    constraints = target.holder.constraints
    for name, position, kind in record.constraints:
        constraint = constraints.get(name)
        in_its_place = position < len(constraints) and constraints[position].type == kind
        if constraint is None and in_its_place:
            constraint = constraints[position]  # It has been renamed.
        if constraint is not None:
            journal.set(constraint, "mute", False)
    animation = target.owner.animation_data
    for channel, index in record.drivers:
        if animation and (driver := animation.drivers.find(target.path(channel), index=index)):
            journal.set(driver, "mute", False)
    if record.simulated and target.owner.rigid_body:
        journal.set(target.owner.rigid_body, "kinematic", False)


def _restore_animation(
    journal: Journal, writer: ActionWriter, leftovers: Leftovers, owner: Object, paths: set[str]
) -> None:
    record, source = animation_record(owner)
    animation = animation_data(journal, owner)
    generated = [slot for slot in assigned_slots(owner) if is_stand_in(slot.action)]
    leftovers.actions.update(slot.action for slot in generated)
    for name, position in record.muted_tracks:
        # A renamed track is found by its position.
        tracks = [animation.nla_tracks.get(name), *animation.nla_tracks[position : position + 1]]
        if track := next(filter(None, tracks), None):
            journal.set(track, "mute", False)
    if any(map(has_record, with_bones([owner]))):
        for slot in generated:
            replace_everywhere(journal, owner, slot, _partly_restored(writer, owner, slot, paths))
        return

    active = slot_played_by(animation)
    if active is None or is_stand_in(active.action):
        play_slot(journal, animation, (active and source_slot(active)) or source)
    for slot in generated:
        if original := source_slot(slot):
            replace_everywhere(journal, owner, slot, original)
    _restore_nla(journal, owner, record)
    journal.set_property(owner, ANIMATION, None)


def _partly_restored(
    writer: ActionWriter, owner: Object, baked: ClipSlot, paths: set[str]
) -> ClipSlot:
    """Source curves for the restored bones, and the baked ones for the rest."""
    curves = [curve for curve in baked.curves() if curve.data_path not in paths]
    if original := source_slot(baked):
        curves += [curve for curve in original.curves() if curve.data_path in paths]
    return writer.stand_in(owner, baked, curves).slot


def _restore_nla(journal: Journal, owner: Object, record: AnimationRecord) -> None:
    animation = animation_data(journal, owner)
    for name, value in record.blend.items():
        journal.set(animation, name, value)
    if track := animation.nla_tracks.get(record.solo_track):
        journal.set(track, "is_solo", True)

    def tidy() -> None:
        for name in record.added_tracks:
            if added := animation.nla_tracks.get(name):
                animation.nla_tracks.remove(added)
        in_use = animation.action or animation.drivers or animation.nla_tracks
        if not (record.had_animation or in_use):
            owner.animation_data_clear()

    journal.on_success(tidy)
