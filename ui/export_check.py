"""Getting a scene ready for Blender's exporters, which hold only location, rotation and scale."""

import numpy as np

from ..core.diagnosis import collapsed_axes
from ..core.inheritance import pseudo_inverse
from ..core.track import SHEAR_NOISE, shear_amount
from ..operators.scene.context import Context
from ..operators.scene.errors import listed
from ..operators.scene.joints import with_ancestors
from ..operators.scene.options import BakeOptions, run
from ..operators.scene.rekeying import rekey
from ..operators.scene.sampling import sample
from ..operators.scene.schedule import require_within_limit, schedule_for
from ..operators.scene.targets import Target
from ..operators.scene.verify import in_world


def prepare_for_export(context: Context, targets: list[Target]) -> list[str]:
    """Give helper parents to whatever is still sheared within its parent, and return warnings."""
    nodes, schedule = with_ancestors(targets), schedule_for(context.scene, targets, BakeOptions())
    require_within_limit(nodes, len(schedule.times))
    worlds = in_world(run(sample(context, nodes, schedule)).matrix, nodes)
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
    warnings = (
        run(rekey(context, baked, BakeOptions(stretch="HIERARCHY"))).warnings if baked else []
    )
    if under_flat:
        names = listed(target.label for target in under_flat)
        warnings.append(f"Exporters can misplace {names} while the parent is scaled to zero")
    return warnings
