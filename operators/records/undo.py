"""Making a target what its record says it was."""

from bpy.types import Object

from ..clips.slots import animation_data
from ..rig.helper_parents import hang_object
from ..rig.helpers import HelperFactory
from ..rig.leftovers import Leftovers
from ..rig.stretch_rig import set_rig
from ..scene.channel_state import set_channels
from ..scene.errors import TransformError
from ..scene.journal import Journal
from ..scene.membership import Homes
from ..scene.stored import RESTORE
from ..scene.targets import Target
from .records import (
    AnimationRecord,
    TargetRecord,
    animation_record,
    recorded_parenting,
    save_record,
    target_record,
)


def restore_target(
    factory: HelperFactory, leftovers: Leftovers, target: Target, homes: Homes
) -> None:
    journal = factory.journal
    record, parent = target_record(target)
    if record.link is not None:
        link = recorded_parenting(target, record.link, parent, homes)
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
    save_record(journal, target, RESTORE, None)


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


def restore_nla(journal: Journal, owner: Object, record: AnimationRecord) -> None:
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


def unmute_tracks(journal: Journal, owner: Object) -> None:
    tracks = owner.animation_data.nla_tracks if owner.animation_data else None
    for name, position in animation_record(owner)[0].muted_tracks if tracks else ():
        # Failing the name, the position: the track has been renamed.
        if tracks and (track := tracks.get(name) or next(iter(tracks[position:]), None)):
            journal.set(track, "mute", False)
