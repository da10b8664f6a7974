"""Apply Transform: static rotation, scale and shear go into the data, and nothing moves."""

from bpy.types import Object

from ..records.catch_up import catch_up
from ..sampling.joints import with_ancestors
from ..sampling.skins import armatures_of
from ..sampling.stand_for import is_turned_or_scaled
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import transaction
from ..scene.report import About, Outcome, counted, in_units, listed, naming
from ..scene.steps import Steps
from ..scene.targets import Target, by_owner
from .application import Application, ApplyOptions, parents_first
from .choice import hides_a_scale


def apply_transforms(
    context: Context, selection: list[Target], options: ApplyOptions
) -> Steps[Outcome]:
    owners = parents_first(by_owner(selection))
    with transaction() as journal:
        catch_up(journal, context.scene, owners)
        work = Application(context, journal, owners, options)
        moved = yield from work.run()
        passed_over = naming(About.LEFT_ALONE, "Passed over: {}", work.passed_over)
        hiding = (f'"{o.name}"' for o in owners if o.parent in work.applied and hides_a_scale(o))
        text = "A constraint keeps the scale of {}: Re-key it, and apply again"
        passed_over += naming(About.LEFT_ALONE, text, hiding)
        if not work.applied:
            if work.refused:
                raise TransformError(f"Nothing was applied: {listed(work.passed_over)}")
            if passed_over:
                return Outcome(
                    "Nothing to apply. Select a mesh, an armature or an empty", passed_over
                )
            above = listed(f'"{parent.name}"' for parent in _unapplied_above(owners))
            advice = f". To apply the turn or scale of {above}, select that too" if above else ""
            return Outcome(f"Nothing to apply: the transforms are neutral already{advice}")
        skins = [owner for owner in owners if armatures_of(owner)]
        unselected = (f'"{o.name}"' for o in _unapplied_above(skins) if o not in owners)
        text = "The skin is still turned or scaled by {}: select that too, and apply again"
        passed_over += naming(About.LEFT_ALONE, text, unselected)
        applied = counted(len(work.applied), "object")
        summary = f"Applied the transform of {applied}. Largest error {in_units(moved.distance)}"
        return Outcome(summary, work.warnings + passed_over, {"error": moved.distance})


def _unapplied_above(owners: list[Object]) -> list[Object]:
    """Their parents and further ancestors that are turned or scaled."""
    above = by_owner(with_ancestors(Target(owner.parent) for owner in owners if owner.parent))
    return [parent for parent in reversed(above) if is_turned_or_scaled(parent)]
