"""Shear as channels: a custom property holds the six values of the stretch matrix S.

They drive a hidden helper to diag(S)^-1 S, and a constraint multiplies the target by that.
"""

from collections.abc import Sequence
from typing import Any, TypeGuard

from bpy.types import Constraint, CopyTransformsConstraint, Object

from ...core.matrix.stretch import STRETCH_ENTRIES
from ..scene.helper_roles import Role, role_of
from ..scene.stored import STRETCH
from ..scene.targets import PARENT_INVERSE, Target
from .constraints import live_constraints
from .helpers import HelperFactory
from .leftovers import Leftovers

STRETCH_CHANNEL = f'["{STRETCH}"]'
CONSTRAINT_NAME = "Polar Stretch"
NO_STRETCH = (1.0, 1.0, 1.0, 0.0, 0.0, 0.0)
_EXPRESSION = "s/k if k else 0"
# For each off-diagonal entry, by flat index (columns first): which values of S to divide.
_QUOTIENTS = {
    column * 4 + row: (value, row)
    for value, (i, j) in enumerate(STRETCH_ENTRIES)
    for row, column in ((i, j), (j, i))
    if i != j
}


def is_rig_constraint(constraint: Constraint) -> "TypeGuard[CopyTransformsConstraint]":
    if not isinstance(constraint, CopyTransformsConstraint):
        return False
    if constraint.target is None:
        return constraint.name.startswith(CONSTRAINT_NAME)
    return role_of(constraint.target) == Role.SHEAR


def rig_constraints(target: Target) -> list[CopyTransformsConstraint]:
    return [constraint for constraint in target.holder.constraints if is_rig_constraint(constraint)]


def foreign_constraints(target: Target) -> list[Constraint]:
    """The constraints that may act and are the user's own."""
    return [c for c in live_constraints(target) if not is_rig_constraint(c)]


def has_own_helper(target: Target, helper: Object) -> bool:
    """Whether all six of the helper's drivers read this target."""
    drivers: Any = helper.animation_data.drivers if helper.animation_data else ()
    path = target.path(STRETCH_CHANNEL)
    sources = [variable.targets[0] for curve in drivers for variable in curve.driver.variables]
    return len(sources) == 2 * len(_QUOTIENTS) and all(
        source.id == target.owner and source.data_path.startswith(path) for source in sources
    )


def is_wired(constraint: Any) -> bool:
    """Whether the constraint and its helper's drivers still compute what they were made to."""
    drivers = constraint.target.animation_data.drivers
    intact = all(not curve.mute and curve.driver.expression == _EXPRESSION for curve in drivers)
    return intact and constraint.mix_mode == "AFTER_FULL"


def set_rig(
    factory: HelperFactory, leftovers: Leftovers, target: Target, stretch: Sequence[float] | None
) -> None:
    """Give the target a fresh rig with these six values, or with None take its rig away."""
    journal, existing = factory.journal, rig_constraints(target)
    leftovers.helpers.update(constraint.target for constraint in existing if constraint.target)
    for constraint in existing[stretch is not None :]:
        journal.set(constraint, "mute", True)
        leftovers.constraints.append((target, constraint))
    if stretch is None:
        if target.has_stretch:
            journal.set_property(target.holder, STRETCH, None)
        return

    journal.set_property(target.holder, STRETCH, list(stretch))
    holder: Any = target.holder  # The stubs say that `id_properties_ui` returns None.
    holder.id_properties_ui(STRETCH).update(
        description="Slant the shape with the shear values XY, XZ and YZ. At 0 it is square",
        default=NO_STRETCH,
        step=1,
    )
    rig = existing[0] if existing else _new_constraint(factory, target)
    for name, value in {"target": _new_helper(factory, target), **_settings(target)}.items():
        journal.set(rig, name, value)


def _settings(target: Target) -> dict[str, object]:
    # For a bone, world space would round-trip through the armature's matrix, which may be singular.
    space = "POSE" if target.bone else "WORLD"
    return {"mix_mode": "AFTER_FULL", "owner_space": space, "influence": 1.0, "mute": False}


def _new_constraint(factory: HelperFactory, target: Target) -> Constraint:
    constraints, on_bone = target.holder.constraints, bool(target.bone)
    # Naming a constraint makes Blender search every curve in the file. A copy comes named.
    if (model := factory.named_constraints.get(on_bone)) is None:
        constraint = factory.named_constraints[on_bone] = constraints.new("COPY_TRANSFORMS")
        constraint.name, constraint.show_expanded = CONSTRAINT_NAME, False
    else:
        constraint = constraints.copy(model)
    factory.journal.on_rollback(lambda: constraints.remove(constraint))
    return constraint


def _new_helper(factory: HelperFactory, target: Target) -> Object:
    helper = factory.empty(f"{target.name}.shear", Role.SHEAR)
    helper.parent = factory.origin
    drivers = helper.animation_data_create().drivers
    path = target.path(STRETCH_CHANNEL)
    for index, quotient in _QUOTIENTS.items():
        curve = drivers.new(PARENT_INVERSE, index=index)
        # A new driver comes with two keys, and results within 1e-4 of a key would snap to it.
        curve.keyframe_points.clear()
        driver: Any = curve.driver
        # The drivers read the custom property alone: reading `scale` would be a cycle.
        for name, value in zip("sk", quotient, strict=True):
            variable = driver.variables.new()
            variable.name = name
            source = variable.targets[0]
            source.id, source.data_path = target.owner, f"{path}[{value}]"
        driver.type = "SCRIPTED"
        driver.expression = _EXPRESSION
    return helper
