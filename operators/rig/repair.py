"""Finding and mending stretch rigs that duplicating, deleting or editing has broken."""

from collections.abc import Iterable

import bpy
from bpy.types import Scene

from ..scene.helper_roles import Role, role_of
from ..scene.journal import Journal
from ..scene.stored import STRETCH
from ..scene.targets import Target, with_bones
from .helpers import HelperFactory, is_at_rest
from .leftovers import Leftovers, helpers_in_use
from .stretch_rig import NO_STRETCH, has_own_helper, is_wired, rig_constraints, set_rig


def rig_fault(target: Target) -> str:
    """What is wrong with the target's stretch rig, if anything."""
    constraints, has_values = rig_constraints(target), target.has_stretch
    if not constraints:
        return "its constraint is missing" if has_values else ""
    helper = constraints[0].target
    if not has_values:
        return "its stretch values are missing"
    if len(constraints) > 1:
        return "it has more than one"
    if helper is None or helper.parent is None:
        return "a helper is missing"
    if not has_own_helper(target, helper):
        return "its helper follows something else"
    unmoved = helper.matrix_basis.is_identity and is_at_rest(helper.parent)
    if not (is_wired(constraints[0]) and unmoved):
        return "a helper or the constraint was changed"
    return ""


def repair_rigs(journal: Journal, scene: Scene, targets: Iterable[Target]) -> list[Target]:
    """Give each target with a broken rig a new one, and return those."""
    broken = [target for target in targets if target.owner.is_editable and rig_fault(target)]
    factory, leftovers = HelperFactory(journal, scene), Leftovers()
    for target in broken:
        muted = [constraint.mute for constraint in rig_constraints(target)][:1]
        set_rig(factory, leftovers, target, tuple(target.holder.get(STRETCH, NO_STRETCH)))
        journal.set(rig_constraints(target)[0], "mute", any(muted))
    if broken:
        journal.on_success(leftovers.sweep)
    return broken


def separate_duplicates(journal: Journal, scene: Scene) -> list[Target]:
    """Give each duplicate its own helper, as it starts out using its original's."""
    rigged = (t for t in with_bones(scene.objects) if t.has_stretch)
    borrowing = [
        t
        for t in rigged
        for c in rig_constraints(t)[:1]
        if c.target and not has_own_helper(t, c.target)
    ]
    return repair_rigs(journal, scene, borrowing)


def stray_helpers() -> set[bpy.types.Object]:
    """Helpers whose targets have been deleted."""
    roles = (Role.ORIGIN, Role.SHEAR, Role.PLACE, Role.STRETCH)
    helpers = {owner for owner in bpy.data.objects if owner.is_editable and role_of(owner) in roles}
    return helpers - helpers_in_use(helpers) if helpers else helpers
