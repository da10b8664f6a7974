"""Recognising a repeat of the last bake, which would only add rounding error."""

import zlib
from dataclasses import replace

from ..clips.backups import is_as_written
from ..clips.clip import Clips
from ..clips.nla import live_tracks
from ..clips.slots import assigned_slots, slot_played_by
from ..clips.stand_ins import is_stand_in
from ..records.records import load_record, save_record
from ..rig.constraints import live_constraints
from ..scene.journal import Journal
from ..scene.parenting import Parenting
from ..scene.stored import RESTORE
from ..scene.targets import NEUTRAL_DELTAS, Target, by_owner
from ..timing.influences import moves_any
from .options import BakeOptions


def note_fingerprint(journal: Journal, targets: list[Target], options: BakeOptions) -> None:
    """Store a fingerprint of the options and the targets' settings in their restore records."""
    for target in targets:
        if record := load_record(target, RESTORE):
            save_record(
                journal, target, RESTORE, record | {"recipe": _fingerprint(target, options)}
            )


def is_repeat(targets: list[Target], options: BakeOptions, clips: Clips | None = None) -> bool:
    """Whether these options made the targets what they are, and nothing was edited since.

    With `clips`, that must hold for all of their clips.
    """
    for target in targets:
        record = load_record(target, RESTORE)
        if record is None or record.get("recipe") != _fingerprint(target, options):
            return False
    slots = set()
    for owner, own in by_owner(targets).items():
        active = slot_played_by(owner.animation_data)
        baked = clips.of(owner) if clips else [active] if active else assigned_slots(owner)
        slots |= {slot for slot in baked if slot == active or slot.animates(moves_any(own))}
        # The curves of helper objects have no checksum of their own, unless in a stand-in.
        if Target(owner).helper_parents and active and not is_stand_in(active.action):
            return False
    stand_ins = {slot.action: slot for slot in slots if is_stand_in(slot.action)}
    others = (slot for slot in slots if slot.action not in stand_ins)
    return bool(slots) and all(map(is_as_written, [*stand_ins.values(), *others]))


def _fingerprint(target: Target, options: BakeOptions) -> str:
    animation, holder = target.owner.animation_data, target.holder
    surroundings: list[object] = [
        replace(options, force=False),
        holder.rotation_mode,
        [constraint.type for constraint in live_constraints(target)],
        animation and (len(live_tracks(animation)), animation.action_influence),
        animation and sum(not driver.mute for driver in animation.drivers),
        len(target.helper_parents),
    ]
    if not target.bone:
        link, body = Parenting.of(target.top), target.owner.rigid_body
        surroundings += [link.parent is None, link.inverse, body and body.kinematic]
        surroundings += [tuple(getattr(holder, name)) for name in NEUTRAL_DELTAS]
    return f"{zlib.crc32(repr(surroundings).encode()):08x}"
