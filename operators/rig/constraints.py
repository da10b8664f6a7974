"""Which constraints act at some frame, and which bones a solver moves together."""

import bpy
from bpy.types import Constraint, FCurve, Object

from ..clips.nla import live_strips
from ..clips.slots import slots_played_by
from ..scene.compat import find_curve
from ..scene.helper_roles import role_of
from ..scene.targets import Target, pose_bones


def switch_paths(target: Target, constraint: Constraint) -> list[str]:
    """The data paths by which keys or a driver can turn a constraint on and off."""
    name = bpy.utils.escape_identifier(constraint.name)
    return [target.path(f'constraints["{name}"].{switch}') for switch in ("mute", "enabled")]


def live_constraints(target: Target) -> list[Constraint]:
    return [constraint for constraint in target.holder.constraints if _is_live(target, constraint)]


def _is_live(target: Target, constraint: Constraint) -> bool:
    """On now, or switched by keys or a driver, and so maybe on at another frame."""
    if not constraint.mute:
        return True
    if (animation := target.owner.animation_data) is None:
        return False
    paths = switch_paths(target, constraint)
    curves: list[FCurve | None] = [animation.drivers.find(path) for path in paths]
    for slot in slots_played_by([animation, *live_strips(animation)]):
        curves += [find_curve(slot.action, slot.action_slot, path) for path in paths]
    return any(curve and not curve.mute for curve in curves)


def solver_chains(owner: Object, muted_too: bool = False) -> list[list[Target]]:
    """The bones that each IK or Spline IK constraint of an armature moves."""
    chains = []
    for bone in pose_bones(owner):
        for constraint in bone.constraints:
            if constraint.type in ("IK", "SPLINE_IK") and (
                muted_too or _is_live(Target(owner, bone.name), constraint)
            ):
                skipped = 0 if getattr(constraint, "use_tail", True) else 1
                links = [link for link in (bone, *bone.parent_recursive) if not role_of(link.bone)]
                end = skipped + constraint.chain_count if constraint.chain_count else None
                chains.append([Target(owner, link.name) for link in links[:end]])
    return chains


def with_solver_chains(targets: list[Target], muted_too: bool = False) -> list[Target]:
    """Add the rest of every IK chain that a target is in, as a solver moves all or none."""
    chosen = dict.fromkeys(targets)
    armatures = dict.fromkeys(target.owner for target in targets if target.bone)
    chains = [chain for owner in armatures for chain in solver_chains(owner, muted_too)]
    while touched := [chain for chain in chains if not chosen.keys().isdisjoint(chain)]:
        chains = [chain for chain in chains if chain not in touched]
        chosen.update({link: None for chain in touched for link in chain})
    return list(chosen)
