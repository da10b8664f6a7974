"""Warnings about what a written bake means for the rest of its targets' animation."""

from .actions import assigned_bindings, loose_bindings
from .bake import Bake
from .errors import listed
from .parenting import Parenting, rows_of
from .plan_channels import GROUP_CHANNELS
from .records import animation_record, target_record
from .shear_rig import rig_constraints
from .targets import CHANNELS, NEUTRAL_DELTAS, Target, by_owner, rotation_channel


def stranded_actions(bake: Bake) -> list[str]:
    """The actions left as they were, where these no longer play as they did."""
    members = by_owner(bake.plans)
    loose, names = loose_bindings(members), []
    for owner, targets in members.items():
        if left := [b for b in (*assigned_bindings(owner), *loose[owner]) if not b.is_generated]:
            paths = {t.path(channel) for t in targets for channel in _outdated_channels(t)}
            names += [f'"{b.action.name}"' for b in left if b.animates(paths.__contains__)]
    return [f"{listed(names)} will play as before only after Restore"] if names else []


def switched_off(bake: Bake) -> list[str]:
    """What moved the targets besides their keys, and is now part of those."""
    kinds: dict[str, list[str]] = {}
    for target in bake.targets:
        record = target_record(target)[0]
        off = {
            "constraints": record.constraints,
            "drivers": record.drivers,
            "simulation": record.simulated,
        }
        for kind, found in off.items():
            if found:
                kinds.setdefault(kind, []).append(target.label)
    for owner in by_owner(bake.targets):
        if animation_record(owner)[0].muted_tracks:
            kinds.setdefault("NLA tracks", []).append(Target(owner).label)
    return [f"Baked and switched off the {kind} of {listed(own)}" for kind, own in kinds.items()]


def _outdated_channels(target: Target) -> set[str]:
    """The channels whose values meant something else before the first bake."""
    (record, parent), holder = target_record(target), target.holder
    reshaped = target.helper_parents or (rig_constraints(target) and record.stretch is None)
    if record.link is not None:
        link = Parenting.of(target.top)
        reshaped = reshaped or (link.parent, link.inverse) != (
            parent,
            rows_of(record.link["inverse"]),
        )
    if reshaped or record.constraints or record.drivers:
        return set(CHANNELS)
    rotation = rotation_channel(record.channels["rotation_mode"])
    outdated = {rotation} - {rotation_channel(holder.rotation_mode)}
    deltas = () if target.bone else NEUTRAL_DELTAS
    folded = {name for name in deltas if tuple(record.channels[name]) != getattr(holder, name)[:]}
    return outdated.union(*(names for names in GROUP_CHANNELS.values() if folded & {*names}))
