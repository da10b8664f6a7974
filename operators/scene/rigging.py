"""Adding and repairing stretch rigs without baking anything."""

from .context import Context
from .helpers import HelperFactory
from .journal import transaction
from .leftovers import Leftovers
from .options import Outcome, Steps, counted
from .rekeying import described
from .rig_repair import repair_rigs, stray_helpers
from .shear_rig import NO_STRETCH, set_rig
from .stored import STRETCH
from .targets import Target, with_bones


def add_stretch(context: Context, selection: list[Target]) -> Steps[Outcome]:
    # In Object Mode an armature brings all its bones, and here that is not meant.
    chosen = [t for t in selection if bool(t.bone) == (context.mode == "POSE")]
    bare = [target for target in chosen if STRETCH not in target.holder]
    with transaction() as journal:
        factory, leftovers = HelperFactory(journal, context.scene), Leftovers()
        for done, target in enumerate(bare):
            set_rig(factory, leftovers, target, NO_STRETCH)
            yield done / len(bare)
        journal.on_success(leftovers.sweep)
        return Outcome(
            f"Added stretch to {described(bare)}" if bare else "The selection has stretch already"
        )


def repair_all_rigs(context: Context) -> Steps[Outcome]:
    with transaction() as journal:
        leftovers = Leftovers(helpers=stray_helpers())
        strays = len(leftovers.helpers)
        repaired = repair_rigs(journal, context.scene, with_bones(context.scene.objects))
        yield 1.0
        journal.on_success(leftovers.sweep)
        return Outcome(
            f"Repaired {counted(len(repaired), 'rig')}, deleted {counted(strays, 'stray helper')}"
        )
