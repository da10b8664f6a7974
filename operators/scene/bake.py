"""The pipeline behind Re-key and Clean: sample, decompose, fit, write, verify."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Array
from ...core.channels import QUATERNION, Form, Layout
from ...core.keys import Keys, follow_samples
from .attachment import attach_bone_for_export, attach_object
from .context import Context
from .discard import discard_shear, steadying_inverse
from .errors import TransformError, listed
from .influences import Influences, is_simulated, moves_any, played_times, playing_curves
from .joints import hierarchy_of, with_ancestors, with_descendants
from .journal import Journal
from .options import BakeOptions, Steps, within
from .parenting import Parenting
from .planning import Plan, plan_curves, rotation_mode_for
from .playback import playing_alone
from .points import Extent, measure
from .prediction import predict
from .sampling import sample
from .schedule import Schedule, require_within_limit, schedule_for
from .spins import SPIN_CHANNELS, rotation_sources
from .takes import Cast, Take
from .targets import Target, by_owner
from .verify import FAULT, Movement, WouldMove, check_take, in_world, largest_movement
from .writing import BakeWriter


@dataclass
class Bake:
    """One run. Its methods are the passes, in order."""

    context: Context
    targets: list[Target]
    options: BakeOptions
    casts: list[Cast]
    takes: list[Take] = field(default_factory=list)
    plans: dict[Target, Plan] = field(default_factory=dict)
    carried: list[Target] = field(default_factory=list)
    """The targets and all that they carry."""
    extent: Extent = field(default_factory=lambda: Extent({}, 0.0, 0.0))
    warnings: list[str] = field(default_factory=list)
    error: Movement = field(default_factory=Movement)
    """The largest departure from the goal that the check found."""
    loss: Movement = field(default_factory=Movement)
    """What discarding shear cost."""
    _inverses: dict[Target, Keys] = field(default_factory=dict)

    def sample(
        self,
        skins: Callable[[list[Target]], Mapping[Target, Array]] | None = None,
        schedule: Schedule | None = None,
        as_retimed: bool = False,
    ) -> Steps[None]:
        """`schedule` replaces the one that the options would give.

        `as_retimed` also samples each action wherever its strips play it.
        """
        _require_posable(self.targets)
        options, scene = self.options, self.context.scene
        self.carried = with_descendants(self.targets, by_constraint_too=options.reduce)
        nodes = self.carried
        channels: list[str] = []
        if options.source == "KEYS":
            nodes = nodes + [
                source for target in self.targets for source in rotation_sources(target)
            ]
            channels += SPIN_CHANNELS
        nodes = with_ancestors(nodes)

        schedules = [schedule] if schedule else []
        for cast in self.casts[len(schedules) :]:
            retimed = cast.alone.items() if as_retimed else ()
            played = [t for pair in retimed for t in played_times(*pair, schedules[0].times)]
            with playing_alone(cast.alone):
                timed = cast.keyed if cast.alone else self.targets
                schedules.append(schedule_for(scene, timed, options, played))
        # The source's own rotation values matter where new keys have to carry on from them.
        continued = options.source == "KEYS" or schedules[0].window is not None
        if continued or options.rotation != QUATERNION:
            channels += ["rotation_euler", "rotation_quaternion"]
        if options.reduce:
            channels.append("delta_scale")
        require_within_limit(nodes, sum(len(schedule.times) for schedule in schedules))
        for index, (cast, times) in enumerate(zip(self.casts, schedules, strict=True)):
            with playing_alone(cast.alone):
                steps = sample(self.context, nodes, times, dict.fromkeys(channels), self._live)
                motion = yield from within(
                    steps, index / len(schedules), (index + 1) / len(schedules)
                )
            self.takes.append(Take(cast, times, motion, hierarchy_of(nodes, motion), motion.matrix))
            self.warnings += times.warnings
        if not options.force:
            _require_running_drivers(nodes)
        live = self.takes[0]
        worlds = ((node, live.hierarchy.world(node, live.goal)) for node in self.carried)
        self.extent = measure(worlds, skins(self.carried) if skins else {})

    def decompose(self, rotations: Mapping[Target, str] | None = None) -> Steps[None]:
        options = self.options
        for target in self.targets:
            mode = rotation_mode_for(target, rotations[target] if rotations else options.rotation)
            plan = self.plans[target] = Plan(target, options.stretch, Layout(Form.PLAIN, mode))
            if not target.bone:
                plan.link = attach_object(target, self.takes, options)
            elif options.stretch == "HIERARCHY" and attach_bone_for_export(target, self.takes):
                plan.layout = replace(plan.layout, form=Form.FACTORED)
        if options.stretch == "DISCARD" and not self.takes[0].given:
            self._discard_shear()
        yield from plan_curves(list(self.plans.values()), self.takes, options)
        now = self.context.scene.frame_current_final
        for target, plan in self.plans.items():
            plan.pose = {g: keys.value_at(now) for g, keys in self.takes[0].curves[target].items()}

    def leave_out(self, targets: set[Target]) -> None:
        """These keep their own keys after all, but for the thinning of constant curves."""
        self.targets = [target for target in self.targets if target not in targets]
        self.plans = {target: plan for target, plan in self.plans.items() if target not in targets}
        for take in self.takes:
            take.leave_out(targets)

    def takes_of(self, target: Target) -> list[Take]:
        return [take for take in self.takes if target in take.keyed]

    def write(self, journal: Journal) -> Steps[None]:
        writer = BakeWriter(journal, self.context.scene, self.takes, self.options)
        yield from writer.write(list(self.plans.values()), self._inverses)

    def verify(self, allowed: float = 0.0) -> Steps[None]:
        """Raise if anything is further than `allowed` from its goal, beyond rounding."""
        options = self.options
        simulating = [
            Target(owner).label
            for owner in self.context.scene.objects
            if owner.rigid_body and is_simulated(owner) and not owner.rigid_body.kinematic
        ]
        # What follows a target by a constraint or a collision goes along with changes asked for.
        reshaped = options.source == "KEYS" or bool(self.takes[0].given)
        knock_on = simulating or reshaped or self.loss.distance > 0
        for take in self.takes:
            expected = predict(take, self.plans) if reshaped else take.goal
            if take.given:
                self.extent = measure(in_world(expected, self.carried).items(), {})
            points = self.extent.points
            checked = self._predictable() if knock_on else self.carried
            mixed = not take.keyed.issuperset(self.targets)
            if options.reduce and (mixed or len(self._predictable()) < len(self.carried)):
                # What constraints or other actions make of small errors can only be measured.
                take.check_every_frame = True
            with playing_alone(take.alone_as_written):
                slack = 0.05 if options.reduce else 1e-3
                own, others, driver = yield from check_take(
                    self.context, take, expected, checked, points, self._live, slack
                )
            self.error = max(self.error, own)
            limit = self.extent.rounding + (allowed or FAULT * self.extent.size)
            if own.distance > limit and not options.force:
                clearing = " and clear parents" * (options.space == "LOCAL")
                advice = f"Select its parents and children too{clearing}"
                raise WouldMove(
                    own, "Re-key it first, to bake how strips blend" if mixed else advice
                )
            if others.distance > limit and not (options.force or knock_on):
                raise WouldMove(others, "It reads the channels of the selection: select it too")
            if driver and not (options.force or knock_on):
                raise TransformError(
                    f"Nothing was changed, because {driver} reads channels that would change. "
                    "Have it read Local Space, or turn on Accept Movement"
                )
            if driver:
                self.warnings.append(f"This changed {driver}")
            if (worst := max(own, others)).distance > limit:
                self.warnings.append(f"This moved {worst}")

    @property
    def changed(self) -> list[Target]:
        """The targets, and those left out that have constant curves to thin."""
        thinned = (target for take in self.takes for target in take.thinned)
        return list(dict.fromkeys([*self.targets, *thinned]))

    @property
    def _live(self) -> bool:
        return self.options.source == "CURRENT"

    def _discard_shear(self) -> None:
        children = dict.fromkeys(
            child for take in self.takes for child in discard_shear(take, set(self.targets))
        )
        for take in self.takes:
            before, after = (
                in_world(matrices, self.carried) for matrices in (take.source.matrix, take.goal)
            )
            self.loss = max(
                self.loss, largest_movement(after, before, self.extent.points, take.source.times)
            )
        live = self.takes[0]
        for child in children:
            if child.bone:
                mode = rotation_mode_for(child, QUATERNION)
                self.plans[child] = Plan(child, "CHANNELS", Layout(Form.PLAIN, mode), follower=True)
                for take in self.takes:
                    if any(target.owner == child.owner for target in take.cast.keyed):
                        take.cast.keyed = [*take.cast.keyed, child]
            else:
                keyed = np.delete(np.arange(len(live.source.times)), live.schedule.probes)
                columns = steadying_inverse(live, child).swapaxes(1, 2).reshape(-1, 16)
                self._inverses[child] = follow_samples(live.source.times[keyed], columns[keyed])

    def _predictable(self) -> list[Target]:
        """The carried that nothing but their parents moves, once the targets are baked."""
        influences, loose, carried = Influences(), set(), set(self.carried)
        for node, joint in self.takes[0].hierarchy.joints.items():
            riding = not node.bone and Parenting.of(node.top).follows_geometry
            free = node not in self.plans and node in carried and influences.is_constrained(node)
            simulated = node not in self.plans and not node.bone and is_simulated(node.owner)
            if riding or free or simulated or joint.carrier in loose:
                loose.add(node)
        return [node for node in self.carried if node not in loose]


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


def _require_running_drivers(nodes: list[Target]) -> None:
    """With scripts off, a Python driver stands still, and that must not be baked as its motion."""
    for owner, own in by_owner(nodes).items():
        for curve, _ in playing_curves(owner):
            driver = curve.driver
            scripted = driver and driver.type == "SCRIPTED" and not driver.is_simple_expression
            if driver and scripted and not driver.is_valid and moves_any(own)(curve.data_path):
                raise TransformError(
                    f'The Python driver of {curve.data_path} on "{owner.name}" does not run: '
                    "allow scripts or mend it, or turn on Accept Movement"
                )
