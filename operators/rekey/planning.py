"""Sampling what Re-key works on, and making its plans."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ...core.arrays import Array
from ..bake.decompose import SUBFRAME_SLACK, decompose
from ..bake.plans import Bake
from ..bake.sample import (
    ROTATION_VALUES,
    Sampled,
    SampledTake,
    require_repeatable,
    sample_takes,
    schedule_takes,
)
from ..sampling.joints import Followers, hierarchy_of, with_descendants
from ..sampling.movement import Movement
from ..sampling.playback import playing_alone
from ..sampling.reading import read_motion
from ..sampling.skins import skin_boxes
from ..scene.context import Context
from ..scene.steps import Steps, within
from ..scene.targets import Target
from ..timing.schedule import Sampling, Schedule
from ..timing.takes import Take
from .in_betweens import Extras, on_skipped_frames, with_extras, with_true_in_betweens
from .options import RekeyOptions
from .squaring import squared


class Planner:
    def __init__(self, context: Context, options: RekeyOptions, followers: Followers) -> None:
        self._context, self._options, self._followers = context, options, followers
        # A tolerance holds at every frame, so a longer step would skip some.
        step = min(options.step, 1.0) if options.few_keys else options.step
        in_world = options.space == "WORLD" or options.new_parent is not None
        ends = options.frame_start, options.frame_end
        self._sampling = Sampling(options.source, *ends, step, in_world, sharp_cuts=True)
        self.between_samples: Movement | None = None
        """How far the last plan is off there, if that was checked."""

    def plan(self, targets: list[Target], takes: list[Take]) -> Steps[Bake]:
        options, bake_with = self._options, partial(self._bake, targets, takes)
        # A tolerance and Discard allow movement, and a step says which keys are wanted.
        is_exact = options.source == "FRAMES" and not options.few_keys
        is_exact = is_exact and options.stretch != "DISCARD"
        if is_exact and options.step == 1:
            steps = with_true_in_betweens(bake_with, self._sample_at, options)
            bake, self.between_samples = yield from steps
            return bake
        bake = yield from bake_with({})
        if is_exact and options.step > 1:
            measuring = on_skipped_frames(bake, self._sample_at, options)
            self.between_samples = yield from within(measuring, 1.0, 1.0)
        return bake

    def _bake(self, targets: list[Target], takes: list[Take], extras: Extras) -> Steps[Bake]:
        options, scene = self._options, self._context.scene
        parents = [options.new_parent] if options.new_parent else []
        (take, schedule), *others = schedule_takes(scene, targets + parents, takes, self._sampling)
        scheduled = [(take, with_extras(schedule, targets, extras)), *others]
        watched, skins, slack = (
            parents + with_descendants(targets, self._followers),
            None,
            SUBFRAME_SLACK,
        )
        if options.few_keys:
            # The fit poses whole hierarchies, and so needs every target at every sample.
            scheduled = [(take, replace(schedule, own_samples={})) for take, schedule in scheduled]
            skins, slack = skin_boxes(watched), 0.0
        sampled = yield from within(self._sample(targets, watched, scheduled, skins), 0.0, 0.75)
        if not options.force:
            require_repeatable(sampled)
        baking = decompose(sampled, options, scene.frame_current_final, slack=slack)
        return (yield from within(baking, 0.75, 1.0))

    def _sample_at(self, bake: Bake, times: Array) -> Steps[SampledTake]:
        """Only the matrices: the bake has the sizes and the rotation values already."""
        take, schedule = bake.takes[0], Schedule(times)
        nodes = list(take.hierarchy.joints)
        with playing_alone(take.alone):
            motion = yield from read_motion(self._context, nodes, schedule)
        hierarchy = hierarchy_of(nodes, motion)
        sampled = SampledTake(take.keyed, take.alone, schedule, motion, hierarchy, motion.matrix)
        return squared(sampled, set(bake.targets)) if self._options.square else sampled

    def _sample(
        self,
        targets: list[Target],
        watched: list[Target],
        scheduled: list[tuple[Take, Schedule]],
        skins: Mapping[Target, Array] | None = None,
    ) -> Steps[Sampled]:
        channels = () if self._options.rotation == "QUATERNION" else ROTATION_VALUES
        sampled = yield from sample_takes(
            self._context, targets, watched, scheduled, self._sampling, channels, skins
        )
        if not self._options.square:
            return sampled
        return replace(sampled, takes=[squared(take, set(targets)) for take in sampled.takes])
