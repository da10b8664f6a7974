"""Recognising a repeat of the last bake, which would only add rounding error."""

import zlib
from dataclasses import replace

from ..clips.backups import is_unedited
from ..clips.nla import live_tracks
from ..clips.slots import assigned_slots, slot_played_by
from ..rig.constraints import live_constraints
from ..scene.parenting import Parenting
from ..scene.stored import RESTORE
from ..scene.targets import NEUTRAL_DELTAS, Target
from .options import BakeOptions
from .records import has_record


def note_fingerprint(targets: list[Target], options: BakeOptions) -> None:
    """Store a fingerprint of the options and the targets' settings in their restore records."""
    for target in targets:
        target.holder[RESTORE]["recipe"] = _fingerprint(target, options)


def is_repeat(targets: list[Target], options: BakeOptions, all_actions: bool = False) -> bool:
    """Whether these options made the targets what they are, and nothing was edited since."""
    if not all(map(has_record, targets)):
        return False
    if any(
        target.holder[RESTORE].get("recipe") != _fingerprint(target, options) for target in targets
    ):
        return False
    owners = {node.owner for target in targets for node in (target, *target.helper_parents)}
    actions = set()
    for owner in owners:
        active = slot_played_by(owner.animation_data)
        baked = [active] if active and not all_actions else assigned_slots(owner)
        actions |= {slot.action for slot in baked}
    return bool(actions) and all(map(is_unedited, actions))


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
