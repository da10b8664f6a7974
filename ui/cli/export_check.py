"""Getting a scene ready for Blender's exporters, which hold only location, rotation and scale."""

import numpy as np

from ...core.matrix.diagnosis import SHEAR_NOISE, collapsed_axes, shear_amount
from ...core.motion.inheritance import pseudo_inverse
from ...operators.rekey.job import RekeyOptions, rekey
from ...operators.sampling.joints import with_ancestors
from ...operators.sampling.movement import in_world
from ...operators.sampling.reading import read_motion
from ...operators.sampling.schedule import Sampling, require_within_limit, schedule_for
from ...operators.scene.context import Context
from ...operators.scene.report import About, Notice, naming
from ...operators.scene.steps import run
from ...operators.scene.targets import Target


def prepare_for_export(context: Context, targets: list[Target]) -> list[Notice]:
    """Give helper parents to whatever is still sheared within its parent, and return warnings."""
    nodes, schedule = with_ancestors(targets), schedule_for(context.scene, targets, Sampling())
    require_within_limit(nodes, len(schedule.times))
    worlds = in_world(run(read_motion(context, nodes, schedule)).matrix, nodes)
    sheared, under_flat = [], []
    for target in targets:
        local, flat = worlds[target][:, :3, :3], np.zeros(1, bool)
        if target.carrier is not None:
            parent = worlds[target.carrier][:, :3, :3]
            flat = collapsed_axes(parent) > 0
            local = (pseudo_inverse(parent)[0] @ local)[~flat]
        if flat.any():
            under_flat.append(target)
        if not target.helper_parents and shear_amount(local).max(initial=0.0) > 3 * SHEAR_NOISE:
            sheared.append(target)

    # Without keys of its own, a child is exported as it looks on the first frame alone.
    unkeyed = [target for target in under_flat if not target.owner.animation_data]
    baked = list(dict.fromkeys(sheared + unkeyed))
    options = RekeyOptions(stretch="HIERARCHY", backup="HIDDEN")
    warnings = run(rekey(context, baked, options)).warnings if baked else []
    text = "Exporters can misplace {} while the parent is scaled to zero"
    return warnings + naming(About.FILE, text, (target.label for target in under_flat))
