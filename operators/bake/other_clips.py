"""What a bake means for the clips that it was not asked to change.

The rotation mode, deltas, parent, constraints and stretch belong to the object, and all of its
clips are keyed for them.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from bpy.types import Object

from ...core.arrays import Array, Mask, dot
from ...core.motion.channels import Form, Group
from ...core.motion.keys import Keys
from ..clips.clip import Clips
from ..clips.nla import live_strips, live_tracks
from ..clips.slots import ClipSlot, slot_played_by
from ..rig.stretch_rig import rig_constraints
from ..scene.parenting import Parenting
from ..scene.targets import NEUTRAL_DELTAS, Target, by_owner, with_bones
from ..timing.influences import Influences, moves_any
from ..timing.takes import Take
from .outcomes import GROUP_CHANNELS
from .plans import Bake, Plan


def with_changes_noted(plan: Plan, influences: Influences) -> Plan:
    target, layout = plan.target, plan.layout
    turning = (target.helper_parents or [target])[0]
    new_mode = turning.holder.rotation_mode != layout.rotation_mode
    outdated = {Group.ROTATION} if new_mode else set()
    for group, names in GROUP_CHANNELS.items() if not target.bone else ():
        deltas = (name for name in names if name in NEUTRAL_DELTAS)
        if any(getattr(target.holder, name)[:] != NEUTRAL_DELTAS[name] for name in deltas):
            outdated.add(group)
    relinked = plan.link is not None and plan.link != Parenting.of(target.top)
    steered = influences.is_constrained(target) or influences.is_driven(target)
    if relinked or steered or layout.form is not present_form(target):
        outdated = set(GROUP_CHANNELS)
    return replace(plan, outdated=frozenset(outdated), new_mode=new_mode, steered=steered)


def present_form(target: Target) -> Form:
    if target.helper_parents:
        return Form.FACTORED
    return Form.DIRECT if target.has_stretch and rig_constraints(target) else Form.PLAIN


def outdated_clips(bake: Bake, clips: Clips) -> list[tuple[Object, ClipSlot]]:
    """The clips outside the bake whose keys would then give another motion."""
    found = []
    outdated = {t: plan.outdated - bake.left_groups[t] for t, plan in bake.plans.items()}
    for owner, targets in by_owner(filter(outdated.get, outdated)).items():
        baked = [take.source_of(owner) for take in bake.takes if targets[0] in take.keyed]
        others = [slot for slot in clips.of(owner) if slot not in baked]
        plans = [bake.plans[target] for target in targets] if others else []
        paths = {
            plan.target.path(name)
            for plan in plans
            for group in outdated[plan.target]
            for name in GROUP_CHANNELS[group]
        }
        # Through a constraint or a driver, a clip can move a bone that it has no key on.
        steered = any(plan.steered for plan in plans)
        matters = moves_any(with_bones([owner])) if steered else paths.__contains__
        found += [(owner, slot) for slot in others if slot.animates(matters)]
    return found


def with_agreeing_signs(target: Target, takes: Sequence[Take], turns: list[Keys]) -> list[Keys]:
    """New quaternions for each take, signed so that a fade between two goes the short way."""
    starts = {
        slot_played_by(s): s.frame_start for s in reversed(live_strips(target.owner.animation_data))
    }
    keyed = [number for number, take in enumerate(takes) if target in take.keyed]
    keyed.sort(key=lambda number: starts.get(takes[number].source_of(target.owner), np.inf))
    signed = list(turns)
    for before, number in pairwise(keyed):
        follows = takes[number].source_of(target.owner) in starts
        reference = signed[before].values[-1] if follows else signed[keyed[0]].values[0]
        if dot((keys := turns[number]).values[0], reference) < 0:
            negated = {name: -getattr(keys, name) for name in ("values", "leaving", "arriving")}
            signed[number] = replace(keys, **negated)
    return signed


def is_fading(owner: Object, times: Array) -> Mask:
    """When a strip is only partly there, so that the channels' own numbers are being mixed."""
    fading = np.zeros(len(times), bool)
    for track in live_tracks(owner.animation_data):
        for strip in track.strips:
            start, end = strip.frame_start, strip.frame_end
            inside = (times >= start) & (times <= end)
            if strip.type == "TRANSITION" or strip.use_animated_influence:
                fading |= inside
            fading |= inside & ((times < start + strip.blend_in) | (times > end - strip.blend_out))
    return fading
