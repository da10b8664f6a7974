"""What is proven to stand still needs only one sample, however long the rest of the scene moves."""

from collections.abc import Iterable

from ..scene.context import Context
from ..scene.steps import Steps, share_of
from ..scene.targets import Target
from ..timing.influences import Influences
from ..timing.schedule import Sampling, require_within_limit, schedule_for
from .joints import with_ancestors
from .motion import Motion
from .reading import read_motion


def still_and_moving(targets: Iterable[Target]) -> tuple[list[Target], list[Target]]:
    """In the world. The bones of an armature all go one way."""
    influences, targets = Influences(), list(targets)
    timings = ((t, influences.timing([t], in_world=True)) for t in targets)
    moving = {target.owner for target, timing in timings if timing.keys or timing.unkeyed}
    return [t for t in targets if t.owner not in moving], [t for t in targets if t.owner in moving]


def read_still_and_moving(
    context: Context, targets: list[Target], whole_range: bool
) -> Steps[list[tuple[list[Target], Motion]]]:
    """The matrices of the targets and their ancestors, finite or not."""
    still, moving = still_and_moving(targets) if whole_range else (targets, [])
    found = []
    for done, (own, sampling) in enumerate([(still, Sampling("CURRENT")), (moving, Sampling())]):
        if own:
            nodes, schedule = with_ancestors(own), schedule_for(context.scene, own, sampling)
            require_within_limit(nodes, len(schedule.times))
            steps = read_motion(context, nodes, schedule, strict=False)
            found.append((own, (yield from share_of(steps, done, 2))))
    return found
