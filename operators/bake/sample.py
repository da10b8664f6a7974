"""The first pass: read the motion of each take from Blender."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from bpy.types import Scene

from ...core.arrays import Array
from ...core.motion.hierarchy import Hierarchy
from ..sampling.joints import hierarchy_of, with_ancestors
from ..sampling.motion import Motion
from ..sampling.playback import playing_alone
from ..sampling.points import Extent, measure
from ..sampling.reading import Stage, read_take
from ..sampling.spins import SPIN_CHANNELS, rotation_sources
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.report import Notice, listed
from ..scene.steps import Steps, share_of
from ..scene.targets import Target, by_owner
from ..timing.influences import is_simulated, moves_any, played_times, playing_curves
from ..timing.key_table import KeyTables
from ..timing.schedule import Sampling, Schedule, require_within_limit, schedule_for
from ..timing.takes import Take

ROTATION_VALUES = ("rotation_euler", "rotation_quaternion")


@dataclass(frozen=True)
class Poses:
    frames: Array
    matrices: Array
    """`(n, 4, 4)`, within the parent."""
    in_world: bool
    """Whether they are in the world instead, so that the parent must go."""
    keeps_parent: bool = False
    """Whether they are in the world, and to be reached from within the parent, as a bone must."""


@dataclass(frozen=True)
class SampledTake(Take):
    schedule: Schedule
    source: Motion
    hierarchy: Hierarchy[Target]
    """How the targets hang together in the goal."""
    goal: Mapping[Target, Array]
    """The matrices to reproduce: the source's, unless something else was asked for."""
    folded: Mapping[Target, Array] = field(default_factory=dict, kw_only=True)
    """Parent inverses that go into the channels."""
    given: Mapping[Target, Poses] = field(default_factory=dict, kw_only=True)
    """Matrices from a file, which take the place of the goal."""


@dataclass(frozen=True)
class Sampled:
    targets: list[Target]
    takes: Sequence[SampledTake]
    watched: list[Target]
    """The targets, and all that moves along with them."""
    extent: Extent
    sampling: Sampling

    @property
    def warnings(self) -> list[Notice]:
        return [warning for take in self.takes for warning in take.schedule.warnings]


def schedule_takes(
    scene: Scene,
    targets: list[Target],
    takes: list[Take],
    sampling: Sampling,
    retimed: bool = False,
    tables: KeyTables | None = None,
) -> list[tuple[Take, Schedule]]:
    """With `retimed`, each clip is also sampled wherever its strips play it."""
    _require_posable(targets)
    tables = tables or KeyTables()
    scheduled = [(takes[0], schedule_for(scene, targets, sampling, tables=tables))]
    # A range or a step is asked for what plays now. Other clips are taken whole.
    whole = replace(sampling, source="FRAMES", frame_start=None, frame_end=None, step=1.0)
    for take in takes[1:]:
        players = take.alone.items() if retimed else ()
        played = [t for player in players for t in played_times(*player, scheduled[0][1].times)]
        with playing_alone(take.alone):
            scheduled.append((take, schedule_for(scene, list(take.keyed), whole, played, tables)))
    return scheduled


def sample_takes(
    context: Context,
    targets: list[Target],
    watched: list[Target],
    scheduled: list[tuple[Take, Schedule]],
    sampling: Sampling,
    channels: Sequence[str] = (),
    skins: Mapping[Target, Array] | None = None,
    tables: KeyTables | None = None,
) -> Steps[Sampled]:
    """`channels` are read besides the matrices. `skins` are further points of some bones."""
    nodes = watched
    if sampling.source == "KEYS":
        nodes = nodes + [source for target in targets for source in rotation_sources(target)]
        channels = [*channels, *SPIN_CHANNELS]
    if sampling.source == "KEYS" or scheduled[0][1].window is not None:
        # New keys have to carry on from the source's own rotation values.
        channels = [*channels, *ROTATION_VALUES]
    nodes = with_ancestors(nodes)
    require_within_limit(nodes, sum(len(schedule.times) for _, schedule in scheduled))

    takes, stage = [], Stage(context, nodes, tables)
    for index, (take, schedule) in enumerate(scheduled):
        with playing_alone(take.alone):
            steps = read_take(stage, schedule, dict.fromkeys(channels))
            motion = yield from share_of(steps, index, len(scheduled))
        hierarchy = hierarchy_of(nodes, motion, stage.bones)
        takes.append(
            SampledTake(take.keyed, take.alone, schedule, motion, hierarchy, motion.matrix)
        )
    worlds = ((node, takes[0].hierarchy.world(node, takes[0].goal)) for node in watched)
    return Sampled(targets, takes, watched, measure(worlds, skins or {}), sampling)


def _rides_on_a_body(target: Target) -> bool:
    """Blender plays a simulated child of a simulated body differently each time."""
    bodies = [
        node.owner
        for node in with_ancestors([target])
        if not node.bone and is_simulated(node.owner)
    ]
    loose = [o for o in bodies if o.rigid_body and not o.rigid_body.kinematic]
    return len(loose) > 1 and getattr(loose[0].rigid_body, "collision_shape", "") != "COMPOUND"


def require_repeatable(sampled: Sampled) -> None:
    """Refuse what Blender would not play the same way again."""
    _require_running_drivers(sampled)
    bodies = (t for t in sampled.watched if not t.bone and t.owner.rigid_body)
    if riders := listed(target.label for target in bodies if _rides_on_a_body(target)):
        raise TransformError(
            f"The rigid body {riders} is the child of another, and so does not simulate the same "
            "way twice: clear its parent, or turn on Accept Movement"
        )


def _require_posable(targets: list[Target]) -> None:
    resting = [
        f'"{target.owner.name}"'
        for target in targets
        if target.bone and getattr(target.owner.data, "pose_position", "") == "REST"
    ]
    if resting:
        raise TransformError(
            f"In Rest Position, so switch to Pose Position first: {listed(resting)}"
        )


def _require_running_drivers(sampled: Sampled) -> None:
    """With scripts off, a Python driver stands still, and that must not be baked as its motion."""
    for owner, own in by_owner(sampled.takes[0].hierarchy.joints).items():
        for curve, _ in playing_curves(owner):
            driver = curve.driver
            scripted = driver and driver.type == "SCRIPTED" and not driver.is_simple_expression
            if driver and scripted and not driver.is_valid and moves_any(own)(curve.data_path):
                raise TransformError(
                    f'The Python driver of {curve.data_path} on "{owner.name}" does not run: '
                    "allow scripts or mend it, or turn on Accept Movement"
                )
