"""What to tell the user about a written bake."""

from ...core.motion.channels import Form
from ..clips.clip import Clips
from ..records.records import animation_record, target_record
from ..scene.report import About, Notice, Outcome, listed, naming
from ..scene.targets import Target, by_owner, described
from .options import BakeOptions
from .other_clips import outdated_clips
from .plans import Bake


def left_outdated(bake: Bake, clips: Clips) -> list[Notice]:
    """Warn of clips whose keys are about to give another motion. Call it before writing."""
    names = (f'"{slot.action.name}"' for _, slot in outdated_clips(bake, clips))
    return naming(About.OTHER_CLIPS, "{} will play as before only after Restore", names)


def switched_off(bake: Bake) -> list[Notice]:
    """Warn of the constraints, drivers, simulations and NLA tracks that were baked into keys."""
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
    return [
        Notice(About.SWITCHED_OFF, f"Baked and switched off the {kind} of {listed(own)}")
        for kind, own in kinds.items()
    ]


def outcome_of(
    bake: Bake, options: BakeOptions, summary: str, warnings: list[Notice], **figures: float
) -> Outcome:
    """The outcome of a bake, with what became of the shear added to the summary."""
    rigged, factored = (
        [target for target, plan in bake.plans.items() if plan.layout.form is form]
        for form in (Form.DIRECT, Form.FACTORED)
    )
    if rigged:
        summary += f". Kept the shear of {described(rigged)}, which Export with Shear keeps too"
    if factored:
        summary += f". Helper parents hold the shear of {described(factored)}: export them too"
    warnings = warnings + shear_lost(bake)
    if options.space == "WORLD":
        if freed := listed(t.label for t in bake.targets if _has_lost_its_parent(t)):
            summary += f". Cleared the parent of {freed}"
        kept = [t.label for t, p in bake.plans.items() if p.link and p.link.shapes_the_child]
        warnings += naming(About.LEFT_ALONE, "Kept the parent that deforms or instances {}", kept)
    sheared = len(rigged) + len(factored)
    figures.update(discarded=bake.loss.distance, size=bake.extent.size, sheared=sheared)
    figures = {name: float(value) for name, value in figures.items()}
    return Outcome(summary, list(dict.fromkeys(warnings)), figures)


def _has_lost_its_parent(target: Target) -> bool:
    return not target.bone and not target.parent and target_record(target)[1] is not None


def shear_lost(bake: Bake) -> list[Notice]:
    lost = Notice(About.SHEAR_LOST, f"Discarding shear moved {bake.loss}")
    return [lost] if bake.loss.distance > 0 else []
