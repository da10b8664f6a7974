"""What is left once values are repaired: idle stretch rigs, and the drift that Blender shows."""

from collections.abc import Collection, Sequence

import numpy as np

from ...core.matrix.diagnosis import collapsed_axes, shear_amount
from ...core.matrix.drift import Renormalized, renormalize
from ..clips.editing import ActionEditor
from ..records.records import has_record, save_target_record, target_record
from ..rig.helpers import HelperFactory
from ..rig.leftovers import Leftovers
from ..rig.stretch_rig import STRETCH_CHANNEL, set_rig
from ..sampling.joints import with_ancestors
from ..sampling.movement import in_world
from ..sampling.still import read_still_and_moving
from ..scene.context import Context
from ..scene.journal import Journal
from ..scene.steps import Steps
from ..scene.targets import Target
from ..timing.influences import Influences
from .drift_sites import STRETCHES, Site

_SHEAR = 1e-4


def with_idle_rigs(sites: Sequence[Site], results: Sequence[Renormalized]) -> list[Target]:
    """The targets whose shear is repaired, so that none is left in the pose or in any clip."""
    pairs = [(s.target, r) for s, r in zip(sites, results, strict=True) if s.kind == STRETCHES]
    sheared = {target for target, result in pairs if result.values[:, 3:].any()}
    repaired = (target for target, result in pairs if result.repaired.any())
    return [t for t in dict.fromkeys(repaired) if t not in sheared and not t.owner.override_library]


def note_rigs_for_restore(journal: Journal, targets: list[Target]) -> None:
    for target in targets:
        if not has_record(target):
            save_target_record(journal, target, *target_record(target))


def remove_rigs(context: Context, editor: ActionEditor, targets: list[Target]) -> None:
    journal, leftovers = editor.writer.journal, Leftovers()
    factory = HelperFactory(journal, context.scene)
    for target in targets:
        path = target.path(STRETCH_CHANNEL)
        for slot in editor.slots(target.owner):
            if editor.curves(slot, path):
                edit = editor.writer.edit(target.owner, slot)
                edit.keys = {at: raw for at, raw in edit.keys.items() if at[0] != path}
                edit.baked.add(path)
        set_rig(factory, leftovers, target, None)
    journal.on_success(leftovers.sweep)


def made_square(context: Context, targets: list[Target]) -> Steps[set[Target]]:
    """Those whose stretch only cancels the shear that their parent would give them."""
    rigged = {target for target in targets if target.has_stretch and target.parent}
    return rigged.difference((yield from evaluated_drift(context, (), rigged))[1])


def evaluated_drift(
    context: Context, mended: Collection[Target], to_be_square: Collection[Target]
) -> Steps[tuple[float, list[Target]]]:
    """The largest drift of the `mended` within their parents, and what its parent still shears."""
    worst, sheared, influences = 0.0, [], Influences()
    wanted = list(dict.fromkeys([*mended, *to_be_square]))
    for targets, motion in (yield from read_still_and_moving(context, wanted, True)):
        worlds = in_world(motion.matrix, with_ancestors(targets))
        for target in targets:
            world = np.nan_to_num(worlds[target], posinf=0, neginf=0)
            if target in to_be_square and shear_amount(world).max() > _SHEAR:
                sheared.append(target)
            # A constraint gives a matrix that no channel holds.
            if target in mended and not influences.is_constrained(target):
                above = worlds[target.carrier] if target.carrier else np.eye(4)[None]
                local = np.linalg.pinv(np.nan_to_num(above)) @ world
                is_whole = (collapsed_axes(local) == 0) & _inherits_all(target)
                worst = max(worst, renormalize(local[is_whole]).drift.max(initial=0.0))
    return float(worst), sheared


def _inherits_all(target: Target) -> bool:
    return not target.bone or (
        target.node.inherit_scale == "FULL" and target.node.use_inherit_rotation
    )
