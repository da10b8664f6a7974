"""Re-key: the bake pipeline with a key at every sample, or at the source's own keys."""

from ...core.channels import Form
from .bake import Bake
from .constraints import with_solver_chains
from .context import Context
from .errors import listed
from .influences import Influences
from .journal import transaction
from .options import BakeOptions, Outcome, Steps, counted, within
from .planning import Plan
from .repeat import is_repeat, note_recipe
from .rig_repair import part_duplicates
from .side_effects import stranded_actions
from .takes import Cast
from .targets import Target


def rekey(context: Context, selection: list[Target], options: BakeOptions) -> Steps[Outcome]:
    targets = with_solver_chains(selection)
    if is_repeat(targets, options):
        return Outcome("Already re-keyed with these options: nothing changed", figures={"error": 0})
    bake = Bake(context, targets, options, [Cast(targets)])
    if options.source == "CURRENT":
        bake.warnings += _frozen(targets, options)
    with transaction() as journal:
        part_duplicates(journal, context.scene)
        yield from within(bake.sample(), 0.0, 0.5)
        yield from within(bake.decompose(), 0.5, 0.65)
        yield from within(bake.write(journal), 0.65, 0.9)
        yield from within(bake.verify(), 0.9, 1.0)
        note_recipe(targets, options)
        bake.warnings += stranded_actions(bake)

        times = bake.takes[0].schedule.times
        span = "" if options.source == "CURRENT" else f" over frames {times[0]:g} to {times[-1]:g}"
        summary = f"Re-keyed {described(targets)}{span}. Largest error {bake.error.distance:.2g}"
        return outcome_of(bake, summary, frame_start=times[0], frame_end=times[-1])


def outcome_of(bake: Bake, summary: str, **figures: float) -> Outcome:
    """Add what became of the shear."""
    plans, warnings = list(bake.plans.values()), bake.warnings
    rigged, factored = (_in_form(plans, form) for form in (Form.DIRECT, Form.FACTORED))
    if rigged:
        summary += f". {len(rigged)} with shear, which exporters lose: use Hierarchy to export"
    if factored:
        summary += f". {len(factored)} with shear on helper parents: export those too"
    if bake.loss.distance > 0:
        warnings = [*warnings, f"Discarding shear moved {bake.loss}"]
    kept = [plan.target.label for plan in plans if plan.link and plan.link.shapes_the_child]
    if kept and bake.options.space == "WORLD":
        warnings = [*warnings, f"Kept the parent that deforms or instances {listed(kept)}"]
    figures |= {"error": bake.error.distance, "discarded": bake.loss.distance}
    figures |= {"size": bake.extent.size, "sheared": len(rigged) + len(factored)}
    return Outcome(
        summary, list(dict.fromkeys(warnings)), {k: float(v) for k, v in figures.items()}
    )


def described(targets: list[Target]) -> str:
    bones = sum(bool(target.bone) for target in targets)
    counts = {"object": len(targets) - bones, "bone": bones}
    return " and ".join(counted(count, noun) for noun, count in counts.items() if count)


def _in_form(plans: list[Plan], form: Form) -> list[Plan]:
    return [plan for plan in plans if plan.layout.form is form]


def _frozen(targets: list[Target], options: BakeOptions) -> list[str]:
    influences = Influences()
    timings = (
        (t, influences.timing([t], options.space == "WORLD" and not t.bone)) for t in targets
    )
    moving = [target.label for target, timing in timings if timing.keys or timing.unkeyed]
    return [f"The present pose replaces the motion of {listed(moving)}"] if moving else []
