"""Restore: back to the source animation, parent and constraints, without the helpers."""

from typing import Any

from bpy.types import Object

from .action_writer import ActionWriter
from .actions import (
    Binding,
    animation_data,
    assigned_bindings,
    bind,
    binding_of,
    loose_bindings,
    replace_everywhere,
)
from .channel_state import set_channels
from .constraints import with_solver_chains
from .context import Context
from .errors import TransformError, listed
from .helper_parents import hang_bones, hang_object
from .helpers import HelperFactory
from .joints import with_descendants
from .journal import Journal, transaction
from .leftovers import Leftovers
from .options import Outcome, Steps
from .records import (
    AnimationRecord,
    TargetRecord,
    animation_record,
    has_record,
    recorded_parenting,
    target_record,
)
from .rekeying import described
from .rig_repair import part_duplicates
from .shear_rig import set_rig
from .stored import ANIMATION, MADE_FOR, RESTORE
from .switch_off import baked_paths
from .targets import Target, by_owner, split_path, with_bones


def restore(context: Context, selection: list[Target]) -> Steps[Outcome]:
    targets = _restorable(selection)
    if not targets:
        labels = listed(target.label for target in selection)
        raise TransformError(f"Nothing to restore: no Re-key or Clean Up has changed {labels}")
    outcome = Outcome(f"Restored {described(targets)}")
    with transaction() as journal:
        part_duplicates(journal, context.scene)
        leftovers, factory, writer = (
            Leftovers(),
            HelperFactory(journal, context.scene),
            ActionWriter(journal),
        )
        owners = by_owner(targets)
        for loose in loose_bindings(owners).values():
            made_for_it = (b for b in loose if b.is_generated and b.action.get(MADE_FOR))
            leftovers.actions.update(binding.action for binding in made_for_it)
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

        def note_edits() -> None:
            if edited := [f'"{name}"' for name in leftovers.kept_actions]:
                outcome.warnings.append(f"Kept your edits in {listed(edited)}")

        journal.on_success(note_edits)
    return outcome


def _restorable(selection: list[Target]) -> list[Target]:
    """The selected that have a record, and the children that were only changed to stay put."""
    chosen = [
        target for target in with_solver_chains(selection, muted_too=True) if has_record(target)
    ]
    for node in with_descendants(chosen):
        top = node if node.bone else Target(node.top)
        if top not in chosen and has_record(top) and target_record(top)[0].follower:
            chosen.append(top)
    return chosen


def _follow_renamed_bones(journal: Journal, owner: Object, targets: list[Target]) -> None:
    """Do for the source actions what Blender would have, had they been assigned."""
    renamed = {old: t for t in targets if (old := target_record(t)[0].bone) != t.bone}
    sources = {binding.original() for binding in assigned_bindings(owner) if binding.is_generated}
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
        if (
            constraint is None
            and position < len(constraints)
            and constraints[position].type == kind
        ):
            constraint = constraints[position]  # It has been renamed.
        if constraint is not None:
            journal.set(constraint, "mute", False)
    animation: Any = target.owner.animation_data
    for channel, index in record.drivers if animation else ():
        if driver := animation.drivers.find(target.path(channel), index=index):
            journal.set(driver, "mute", False)
    if record.simulated and target.owner.rigid_body:
        journal.set(target.owner.rigid_body, "kinematic", False)


def _restore_animation(
    journal: Journal, writer: ActionWriter, leftovers: Leftovers, owner: Object, paths: set[str]
) -> None:
    record, source = animation_record(owner)
    animation = animation_data(journal, owner)
    generated = [binding for binding in assigned_bindings(owner) if binding.is_generated]
    leftovers.actions.update(binding.action for binding in generated)
    for name, position in record.muted_tracks:
        # Failing the name, the position: the track has been renamed.
        tracks = [animation.nla_tracks.get(name), *animation.nla_tracks[position : position + 1]]
        if track := next(filter(None, tracks), None):
            journal.set(track, "mute", False)
    if any(map(has_record, with_bones([owner]))):
        for binding in generated:
            replace_everywhere(
                journal, owner, binding, _partly_restored(writer, owner, binding, paths)
            )
        return

    active = binding_of(animation)
    if active is None or active.is_generated:
        bind(journal, animation, (active and active.original()) or source)
    for binding in generated:
        if original := binding.original():
            replace_everywhere(journal, owner, binding, original)
    _restore_nla(journal, owner, record)
    journal.set_property(owner, ANIMATION, None)


def _partly_restored(
    writer: ActionWriter, owner: Object, baked: Binding, paths: set[str]
) -> Binding:
    """Source curves for the restored bones, and the baked ones for the rest."""
    original = baked.original()
    curves = [curve for curve in baked.curves() if curve.data_path not in paths]
    curves += [
        curve for curve in (original.curves() if original else ()) if curve.data_path in paths
    ]
    return writer.sheet(owner, baked, curves).binding


def _restore_nla(journal: Journal, owner: Object, record: AnimationRecord) -> None:
    animation: Any = owner.animation_data
    for name, value in record.blend.items():
        journal.set(animation, name, value)
    if track := animation.nla_tracks.get(record.solo_track):
        journal.set(track, "is_solo", True)

    def tidy() -> None:
        for name in record.added_tracks:
            if added := animation.nla_tracks.get(name):
                animation.nla_tracks.remove(added)
        if not (
            record.had_animation or animation.action or animation.drivers or animation.nla_tracks
        ):
            owner.animation_data_clear()

    journal.on_success(tidy)
