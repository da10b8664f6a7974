"""Sampling what Clean Up works on, and turning it into channel groups."""

from dataclasses import replace

from ..bake.decompose import decompose
from ..bake.plans import Bake
from ..bake.sample import ROTATION_VALUES, require_repeatable, sample_takes, schedule_takes
from ..bake.scope import settle
from ..clips.clip import Clips
from ..fitting.groups import CurvesToFit
from ..fitting.own_curves import OWN_CHANNELS
from ..fitting.reading import curves_of_clean_up
from ..fitting.whole_frames import on_whole_frames
from ..sampling.joints import Followers, with_descendants
from ..sampling.movement import Movement
from ..sampling.skins import skin_boxes
from ..scene.context import Context
from ..scene.report import About, Notice, counted
from ..scene.steps import Steps, within
from ..scene.targets import Target
from ..timing.key_table import KeyTables
from ..timing.schedule import Sampling
from ..timing.takes import Take
from .options import CleanOptions
from .rotation_modes import rotation_modes
from .scope import Scope
from .smoothing import read_smoothed


def read_curves(
    context: Context,
    scope: Scope,
    options: CleanOptions,
    followers: Followers,
    at_strip_times: bool,
) -> Steps[tuple[CurvesToFit, list[Notice], Movement]]:
    """Also returns how far smoothing has moved things.

    With `at_strip_times`, a clip is also sampled wherever a retimed strip plays it.
    """

    def read(own_scope: Scope) -> Steps[tuple[CurvesToFit, list[Notice]]]:
        return _read(context, own_scope, options, followers, at_strip_times)

    if options.smoothing:
        work, warnings, smoothed = yield from read_smoothed(read, scope, options.smoothing)
    else:
        (work, warnings), smoothed = (yield from read(scope)), Movement()
    if work.locked_curves:
        text = f"Left {counted(work.locked_curves, 'locked curve')} and the rest of their channels"
        warnings.append(Notice(About.LEFT_ALONE, text))
    return on_whole_frames(work) if options.whole_frames else work, warnings, smoothed


def _read(
    context: Context,
    scope: Scope,
    options: CleanOptions,
    followers: Followers,
    at_strip_times: bool,
) -> Steps[tuple[CurvesToFit, list[Notice]]]:
    scene, clips = context.scene, Clips()
    sampling = Sampling(
        in_world=options.space == "WORLD",
        sharp_cuts=not scope.own_curves,
        whole_frames=options.whole_frames,
    )
    channels = ["delta_scale", *ROTATION_VALUES, *(OWN_CHANNELS if scope.own_curves else ())]

    # No curve is edited before this function returns.
    tables = KeyTables()

    def sample_and_bake(targets: list[Target], takes: list[Take]) -> Steps[Bake]:
        scheduled = schedule_takes(scene, targets, takes, sampling, at_strip_times, tables)
        watched = with_descendants(targets, followers)
        skins = skin_boxes(watched)
        steps = sample_takes(
            context, targets, watched, scheduled, sampling, channels, skins, tables
        )
        sampled = yield from within(steps, 0.0, 0.7)
        sampled = replace(sampled, targets=[t for t in targets if t not in scope.own_curves])
        if sampled.targets and not options.force:
            require_repeatable(sampled)
        modes = rotation_modes(sampled, clips, options.rotation)
        baking = decompose(sampled, options, scene.frame_current_final, modes, slack=0.0)
        return (yield from within(baking, 0.7, 1.0))

    bake, warnings = yield from settle(sample_and_bake, scope.targets, scope.takes, clips, options)
    return curves_of_clean_up(bake, options, options.window, scope.chosen, tables), warnings
