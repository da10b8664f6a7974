"""Adding and repairing stretch rigs without baking anything."""

from ..rig.helpers import HelperFactory
from ..rig.leftovers import Leftovers
from ..rig.repair import repair_rigs, stray_helpers
from ..rig.stretch_rig import NO_STRETCH, set_rig
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import transaction
from ..scene.report import Outcome, counted, listed
from ..scene.steps import Steps
from ..scene.targets import Target, described, with_bones


def add_stretch(context: Context, selection: list[Target]) -> Steps[Outcome]:
    # In Object Mode the selection includes an armature's bones, which should get no stretch.
    chosen = [t for t in selection if bool(t.bone) == (context.mode == "POSE")]
    bare = [target for target in chosen if not target.has_stretch]
    if overrides := [target.label for target in bare if target.owner.override_library]:
        raise TransformError(f"A library override cannot store stretch: {listed(overrides)}")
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
