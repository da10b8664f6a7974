"""The times at which to sample, and at which each target is keyed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from bpy.types import Scene

from ...core.arrays import Array, Indices, Mask
from ..scene.errors import TransformError
from ..scene.report import About, Notice, listed, naming
from ..scene.targets import Target
from .influences import Influences, Timing
from .key_table import KeyTables

MOST_FRAMES = 200_000
MOST_SAMPLES = 4_000_000
"""Frames times the objects and bones involved; each takes about 2 kB once keyed."""
LAST_FRAME = 1_048_574
# Blender takes keys closer than 0.01 frames for one.
SMALLEST_STEP = 0.02
_JUST_BEFORE = 0.005
_MOST_PEAKS = 5
# Bezier easing peaks at 1.5 times the mean speed, and a step must stay under half a turn.
_MOST_TURN_PER_STEP = np.radians(115)

Source = Literal["FRAMES", "KEYS", "CURRENT"]
"""Every frame, the times of the source's keys, or the present pose."""


@dataclass(frozen=True)
class Sampling:
    """Which times are wanted."""

    source: Source = "FRAMES"
    frame_start: float | None = None
    frame_end: float | None = None
    step: float = 1.0
    in_world: bool = False
    """Whether objects will lose their parents, whose keys then count as their own."""
    sharp_cuts: bool = False
    """Whether to key just before a step too, where other motion goes on up to it."""
    whole_frames: bool = False
    """Whether to leave out all that happens between frames."""


@dataclass(frozen=True)
class Schedule:
    times: Array
    """Every time to sample, rising."""
    before_steps: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    """Samples just before a Constant key may jump. They show whether it does, and get no keys."""
    own_samples: dict[Target, Indices] = field(default_factory=dict)
    """The samples of each target that does not use them all."""
    window: tuple[float, float] | None = None
    """The range asked for, if the animation goes on outside it."""
    sparse: set[Target] = field(default_factory=set)
    """The targets whose samples in the range are keys to interpolate."""
    warnings: list[Notice] = field(default_factory=list)
    present: bool = False
    """Whether the one time is the pose as it stands, unkeyed edits included."""
    telling: Array = field(default_factory=lambda: np.empty(0))
    """Times at which a wrong belief about the motion would show: extremes, and beside steps."""
    of_some_targets: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    """Samples between frames that only the fastest targets have a key on."""

    @property
    def is_before_step(self) -> Mask:
        marked = np.zeros(len(self.times), bool)
        marked[self.before_steps] = True
        return marked

    @property
    def checkable(self) -> Indices:
        """The samples at which every target has a key, or stands still."""
        start, end = self.window or (-np.inf, np.inf)
        shared = ((self.times >= start) & (self.times <= end)) | (self.times % 1 == 0)
        shared[self.of_some_targets] = False
        return np.flatnonzero(shared & ~self.is_before_step)

    @property
    def spot_checks(self) -> Indices:
        """A few samples: the ends, the middle, and the telling ones."""
        checkable = self.checkable
        telling = np.searchsorted(self.times[checkable], self.telling).clip(max=len(checkable) - 1)
        return np.unique(checkable[np.r_[0, len(checkable) // 2, -1, telling]])


def schedule_for(
    scene: Scene,
    targets: list[Target],
    sampling: Sampling,
    also: Sequence[Array] = (),
    tables: KeyTables | None = None,
) -> Schedule:
    """`also` are times to sample besides the frames."""
    if sampling.source == "CURRENT":
        return Schedule(np.array([scene.frame_current_final]), present=True)
    influences, at_keys = Influences(tables), sampling.source == "KEYS"
    timing = influences.timing(targets, in_world=True)
    keys = _distinct(timing.keys)
    start, end = _range(scene, keys, timing.unkeyed, sampling, targets)
    frames = _grid(start, end, sampling.step, targets)
    if sampling.whole_frames:
        timing.steps = [steps[steps % 1 == 0] for steps in timing.steps]

    def own_timing(target: Target) -> Timing:
        return influences.timing([target], sampling.in_world and not target.bone)

    sparse = {t: own for t in targets if at_keys and not (own := own_timing(t)).unkeyed}
    if not (at_keys or sampling.whole_frames):
        spins = _spin_times(timing, sampling.step)
        extra = [*also, *timing.steps, *spins, *([keys] if sampling.step <= 1 else [])]
        if (stretch := _time_stretch(scene)) != 1 and sampling.step <= 1:
            # With Time Stretching, the scene's frames show the times between the keys' frames.
            first = np.floor(start / stretch)
            extra.append(np.arange(first, min(end / stretch, first + MOST_FRAMES)) * stretch)
        # A target's own channels step and glide side by side. Only mixing them needs the key.
        mixed = (
            t
            for t in targets
            if influences.is_constrained(t)
            or influences.is_driven(t)
            or (sampling.in_world and t.parent and not t.bone)
        )
        if sampling.sharp_cuts and timing.steps and (timing.glides or timing.unkeyed):
            extra += [steps - SMALLEST_STEP for steps in influences.timing(mixed, True).steps]
        frames = _with_extra(frames, _distinct(extra))
    inside = {t: _key_times(sparse[t], start, end) if t in sparse else frames for t in targets}

    whole = _kept_times(scene, timing)
    window = (start, end) if len(whole) and (whole[0] < start or whole[-1] > end) else None
    for target in targets if window else ():
        own_keys = _kept_times(scene, own_timing(target))
        inside[target] = _with_outside(inside[target], own_keys, start, end, targets)

    everything = np.unique(np.concatenate(list({id(t): t for t in inside.values()}.values())))
    steps = _distinct([] if at_keys else timing.steps)
    before_steps = np.intersect1d(steps, everything[1:]) - _JUST_BEFORE
    times, own_samples = np.union1d(everything, before_steps), {}
    for target, own_times in inside.items() if window or at_keys else ():
        own_before = before_steps[np.isin(before_steps, own_times[1:] - _JUST_BEFORE)]
        own_samples[target] = np.searchsorted(times, np.union1d(own_times, own_before))

    dense = [target.label for target in targets if at_keys and target not in sparse]
    warnings = naming(About.IN_BETWEENS, "Sampled every frame of {}: not moved by keys", dense)
    if at_keys and any(map(len, timing.steps)):
        text = "Stepped keys now have in-betweens; Every Frame keeps them stepped"
        warnings.append(Notice(About.IN_BETWEENS, text))
    if timing.endless:
        text = "Repeating motion now stops outside the scene's frame range"
        warnings.append(Notice(About.MOTION_STOPS, text))
    elif timing.unkeyed and (start > scene.frame_start or end < scene.frame_end):
        text = "Motion that does not come from keys now stops outside the range"
        warnings.append(Notice(About.MOTION_STOPS, text))
    return Schedule(
        times,
        np.searchsorted(times, before_steps),
        own_samples,
        window,
        {*sparse},
        warnings,
        telling=_telling(timing.peaks, steps),
    )


def _telling(peaks: list[float], steps: Array) -> Array:
    times, counts = np.unique(peaks, return_counts=True)
    some_steps = steps[:: len(steps) // 2 + 1]
    return np.r_[times[np.argsort(-counts)[:_MOST_PEAKS]], some_steps, some_steps - 1]


def require_within_limit(nodes: list[Target], frames: int) -> None:
    if len(nodes) * frames > MOST_SAMPLES:
        raise TransformError(
            f"{len(nodes):,} objects and bones over {frames:,} frames is past the limit of "
            f"{MOST_SAMPLES:,} samples: work on fewer at a time ({_labels(nodes)})"
        )


def _range(
    scene: Scene, keys: Array, unkeyed: bool, sampling: Sampling, targets: list[Target]
) -> tuple[float, float]:
    ends = [np.floor(keys[0]), np.ceil(keys[-1])] if len(keys) else []
    if unkeyed:
        ends += _scene_range(scene)
    asked = [end for end in (sampling.frame_start, sampling.frame_end) if end is not None]
    ends = ends or asked or [float(scene.frame_current)]
    start = min(ends) if sampling.frame_start is None else sampling.frame_start
    end = max(ends) if sampling.frame_end is None else sampling.frame_end
    if not start <= end:
        raise TransformError(f"The range {start:g} to {end:g} is empty for {_labels(targets)}")
    return float(start), float(end)


def _grid(start: float, end: float, step: float, targets: list[Target]) -> Array:
    if not step >= np.float32(SMALLEST_STEP):
        raise TransformError(f"The step must be at least {SMALLEST_STEP} for {_labels(targets)}")
    if max(-start, end) > LAST_FRAME or (end - start) / step >= MOST_FRAMES:
        raise TransformError(
            f"The range {start:g} to {end:g} is too long for {_labels(targets)}: the limit is "
            f"{MOST_FRAMES:,} samples, no later than frame {LAST_FRAME:,}"
        )
    inner = as_stored(start + step * np.arange(1, int((end - start) / step) + 1))
    return np.unique(np.r_[start, inner[inner < end - SMALLEST_STEP / 2], end])


def _key_times(timing: Timing, start: float, end: float) -> Array:
    keys = _distinct(timing.keys)
    if not len(keys):
        return np.array([start])
    return _with_extra(np.unique(np.clip(keys[[0, -1]], start, end)), keys)


def _kept_times(scene: Scene, timing: Timing) -> Array:
    """The key times, and for keys that repeat the ends of the scene."""
    return _distinct([*timing.keys, np.array(_scene_range(scene) if timing.endless else [])])


def _time_stretch(scene: Scene) -> float:
    return scene.render.frame_map_old / scene.render.frame_map_new


def _scene_range(scene: Scene) -> list[float]:
    stretch = _time_stretch(scene)
    return [np.floor(scene.frame_start * stretch), np.ceil(scene.frame_end * stretch)]


def _with_outside(
    inside: Array, keys: Array, start: float, end: float, targets: list[Target]
) -> Array:
    """Add the frames outside the range in which the target moves, to keep that motion."""
    if not len(keys):
        return inside
    parts = [inside]
    for first, last in ((keys[0], start), (end, keys[-1])):
        if first < last:
            frames = _grid(np.floor(first), np.ceil(last), 1.0, targets)
            parts.append(_with_extra(np.array([first, last]), np.union1d(frames, keys)))
    return np.unique(np.concatenate(parts))


def _spin_times(timing: Timing, step: float) -> list[Array]:
    """Extra samples where a spin is too fast for the step to show its direction."""
    segments = np.concatenate([np.empty((0, 3)), *timing.spins])
    segments = segments[segments[:, 2] * step > _MOST_TURN_PER_STEP]
    if not len(segments):
        return []
    finer = max(step / np.ceil(segments[:, 2].max() * step / _MOST_TURN_PER_STEP), SMALLEST_STEP)
    first, last = segments[:, 0].min(), segments[:, 1].max()
    return [np.arange(np.floor(first), min(last, first + finer * MOST_FRAMES), finer)]


def _with_extra(times: Array, extra: Array) -> Array:
    """Add the extra times that lie within `times`, except those too close to another."""
    extra = extra[(extra > times[0]) & (extra < times[-1])]
    following = np.searchsorted(times, extra)
    room = np.minimum(times[following] - extra, extra - times[following - 1])
    extra = extra[room > SMALLEST_STEP / 2]
    return np.union1d(times, extra[np.diff(extra, prepend=-np.inf) > SMALLEST_STEP / 2])


def _distinct(times: list[Array]) -> Array:
    """Sorted times; those within Blender's own 1e-4 of a whole frame become that frame."""
    # Baked curves nearly all have the same times.
    merged = np.concatenate([np.empty(0), *{own.tobytes(): own for own in times}.values()])
    whole = np.round(merged)
    return np.unique(as_stored(np.where(np.abs(merged - whole) < 1e-4, whole, merged)))


def as_stored(times: Array) -> Array:
    """Blender keeps both key times and the scene's time in float32."""
    return times.astype(np.float32).astype(np.float64)


def _labels(targets: list[Target]) -> str:
    return listed(target.label for target in targets)
