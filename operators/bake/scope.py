"""Settling what a bake covers, which only its plans can show."""

from collections.abc import Callable

from ...core.motion.channels import Form
from ..clips.clip import Clips
from ..rig.constraints import with_solver_chains
from ..scene.errors import TransformError
from ..scene.report import About, Notice, listed, naming
from ..scene.steps import Steps
from ..scene.targets import Target, is_locked_override
from ..timing.takes import Take, with_clips
from .options import BakeOptions
from .other_clips import outdated_clips, present_form
from .plans import Bake

Planner = Callable[[list[Target], list[Take]], Steps[Bake]]
"""Samples and decomposes."""


def settle(
    plan: Planner, targets: list[Target], takes: list[Take], clips: Clips, options: BakeOptions
) -> Steps[tuple[Bake, list[Notice]]]:
    """Plan, without what an override cannot store, and with the clips that would break."""
    bake = yield from plan(targets, takes)
    warnings = []
    while refused := _unstorable(bake):
        dropped = set(with_solver_chains(list(refused)))
        targets = [target for target in targets if target not in dropped]
        reasons = [
            reason.replace("{}", listed(t.label for t in refused if refused[t] == reason))
            for reason in dict.fromkeys(refused.values())
        ]
        if not targets:
            raise TransformError(". ".join(reasons))
        warnings += [Notice(About.LEFT_ALONE, f"{reason}. It was left alone") for reason in reasons]
        takes = with_clips(takes, targets, ())
        bake = yield from plan(targets, takes)

    # Helper objects can follow only one clip, so an object that needs them keeps its others as they
    # are.
    factored = {
        t.owner for t, p in bake.plans.items() if p.layout.form is Form.FACTORED and not t.bone
    }
    outdated = [(o, slot) for o, slot in outdated_clips(bake, clips) if o not in factored]
    if outdated and options.backup == "HIDDEN":
        bake = yield from plan(targets, with_clips(takes, targets, outdated))
        names = (f'"{slot.action.name}"' for _, slot in outdated)
        warnings += naming(About.OTHER_CLIPS, "Converted {} too, to play as before", names)
    return bake, warnings


def _unstorable(bake: Bake) -> dict[Target, str]:
    refused = {}
    for target, plan in bake.plans.items():
        owner, form = target.owner, plan.layout.form
        if is_locked_override(owner):
            refused[target] = "{} is a library override that is not editable"
        elif (
            owner.override_library
            and form is not present_form(target)
            and (Form.DIRECT in (form, present_form(target)) or target.bone)
        ):
            refused[target] = (
                "A library override cannot store the shear of {}, and only Discard drops it"
            )
    return refused
