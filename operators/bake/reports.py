"""What to tell the user about a written bake."""

from collections import Counter

from ...core.motion.channels import Form
from ..clips.backups import is_stand_in
from ..clips.clip import unassigned_slots
from ..clips.slots import assigned_slots
from ..rig.stretch_rig import rig_constraints
from ..scene.parenting import Parenting, rows_of
from ..scene.report import About, Notice, Outcome, listed, naming
from ..scene.targets import CHANNELS, NEUTRAL_DELTAS, Target, by_owner, rotation_channel
from .options import BakeOptions
from .plans import GROUP_CHANNELS, Bake
from .records import animation_record, target_record


def outdated_actions(bake: Bake) -> list[Notice]:
    """Warn of actions that were not baked, and whose keys now give another motion."""
    members = by_owner(bake.plans)
    unassigned, names = unassigned_slots(members), []
    for owner, targets in members.items():
        slots = (*assigned_slots(owner), *unassigned[owner])
        if left := [slot for slot in slots if not is_stand_in(slot.action)]:
            paths = {t.path(channel) for t in targets for channel in _outdated_channels(t)}
            names += [f'"{s.action.name}"' for s in left if s.animates(paths.__contains__)]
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


def _outdated_channels(target: Target) -> set[str]:
    """The channels whose values meant something else before the first bake."""
    (record, parent), holder = target_record(target), target.holder
    reshaped = target.helper_parents or (rig_constraints(target) and record.stretch is None)
    if record.link is not None:
        link = Parenting.of(target.top)
        old_link = parent, rows_of(record.link["inverse"])
        reshaped = reshaped or (link.parent, link.inverse) != old_link
    if reshaped or record.constraints or record.drivers:
        return set(CHANNELS)
    rotation = rotation_channel(str(record.channels["rotation_mode"]))
    outdated = {rotation} - {rotation_channel(holder.rotation_mode)}
    deltas = () if target.bone else NEUTRAL_DELTAS
    folded = {name for name in deltas if tuple(record.channels[name]) != getattr(holder, name)[:]}
    return outdated.union(*(names for names in GROUP_CHANNELS.values() if folded & {*names}))


def outcome_of(
    bake: Bake, options: BakeOptions, summary: str, warnings: list[Notice], **figures: float
) -> Outcome:
    """The outcome of a bake, with what became of the shear added to the summary."""
    forms = Counter(plan.layout.form for plan in bake.plans.values())
    if rigged := forms[Form.DIRECT]:
        summary += f". {rigged} with shear, which exporters lose: use Hierarchy to export"
    if factored := forms[Form.FACTORED]:
        summary += f". {factored} with shear on helper parents: export those too"
    warnings = warnings + shear_lost(bake)
    if options.space == "WORLD":
        kept = [t.label for t, p in bake.plans.items() if p.link and p.link.shapes_the_child]
        warnings += naming(About.LEFT_ALONE, "Kept the parent that deforms or instances {}", kept)
    figures.update(discarded=bake.loss.distance, size=bake.extent.size, sheared=rigged + factored)
    figures = {name: float(value) for name, value in figures.items()}
    return Outcome(summary, list(dict.fromkeys(warnings)), figures)


def shear_lost(bake: Bake) -> list[Notice]:
    lost = Notice(About.SHEAR_LOST, f"Discarding shear moved {bake.loss}")
    return [lost] if bake.loss.distance > 0 else []
