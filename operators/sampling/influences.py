"""What animates a target, and when: key times, followed through parents and constraints."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from bpy.types import ID, Constraint, Driver, FCurve, NlaStrip, Object

from ...core.arrays import Array
from ..clips.nla import live_strips
from ..clips.slots import ClipSlot, PathTest, slot_played_by
from ..rig.constraints import solver_chains
from ..rig.stretch_rig import STRETCH_CHANNEL, foreign_constraints
from ..scene.curves import CONSTANT, read_keys
from ..scene.parenting import Parenting
from ..scene.targets import CHANNELS, PARENT_INVERSE, Target, split_path, target_in

_MOVING_PATHS = (*CHANNELS, "delta_", PARENT_INVERSE, STRETCH_CHANNEL, "constraints[", "rigid_body")
# These read files, tracks or geometry, whose timing no key shows.
_OPAQUE_CONSTRAINTS = {
    "CAMERA_SOLVER",
    "CLAMP_TO",
    "FOLLOW_PATH",
    "FOLLOW_TRACK",
    "GEOMETRY_ATTRIBUTE",
    "OBJECT_SOLVER",
    "SHRINKWRAP",
    "SPLINE_IK",
    "TRANSFORM_CACHE",
}
_MOST_REPEATS = 10_000
_SPIN_SPEED = 0.2

_Source = Target | ID | None
"""Something whose animation can move a target."""


@dataclass
class Timing:
    keys: list[Array] = field(default_factory=list)
    steps: list[Array] = field(default_factory=list)
    """When a Constant key jumps to the next."""
    spins: list[Array] = field(default_factory=list)
    """`(k, 3)`: start, end and radians per frame of Euler segments that are real spins."""
    unkeyed: bool = False
    """Whether something moves without keys: a cache, a simulation, a modifier, a driver."""
    endless: bool = False
    """Whether keys repeat or run on, past the last of them."""

    def merge(self, other: "Timing") -> None:
        self.keys += other.keys
        self.steps += other.steps
        self.spins += other.spins
        self.unkeyed |= other.unkeyed or other.endless
        self.endless |= other.endless


class Influences:
    """Follows dependencies, reading each curve once."""

    def __init__(self) -> None:
        self._own: dict[Target | ID, tuple[Timing, list[_Source]]] = {}
        self._curves: dict[ID, dict[str, list[tuple[FCurve, NlaStrip | None]]]] = {}
        self._chains: dict[Object, list[list[Target]]] = {}
        self._driven: dict[Object, set[str]] = {}

    def timing(self, targets: Iterable[Target], in_world: bool) -> Timing:
        """When the targets move: in the world, or only within their parents."""
        total, seen = Timing(), set()
        pending: list[_Source] = []
        for target in targets:
            timing, sources = self._lookup(target)
            if in_world or self.is_constrained(target):
                pending.append(target)
            else:
                total.merge(timing)
                pending += sources
        while pending:
            source = pending.pop()
            if source is not None and source not in seen:
                seen.add(source)
                timing, sources = self._lookup(source)
                total.merge(timing)
                pending += sources
                if isinstance(source, Target):
                    pending.append(source.carrier)
                    total.unkeyed |= not source.bone and Parenting.of(source.top).follows_geometry
        return total

    def is_constrained(self, target: Target) -> bool:
        """Whether more than its channels and its parent decide where the target is."""
        simulated = not target.bone and target.owner.rigid_body is not None
        return bool(simulated or foreign_constraints(target) or self._ik_chain_of(target))

    def is_driven(self, target: Target) -> bool:
        """Whether a driver sets any of the target's channels or constraints."""
        if target.owner not in self._driven:
            paths = map(split_path, driven_paths(target.owner))
            self._driven[target.owner] = {b for b, path in paths if path.startswith(_MOVING_PATHS)}
        return target.bone in self._driven[target.owner]

    def _lookup(self, source: Target | ID) -> tuple[Timing, list[_Source]]:
        if source not in self._own:
            if isinstance(source, Target):
                self._own[source] = self._read_target(source)
            else:
                self._own[source] = self._read_data(source)
        return self._own[source]

    def _read_target(self, target: Target) -> tuple[Timing, list[_Source]]:
        timing, sources = self._read_data(target.owner, target.bone, _MOVING_PATHS)
        for helper in target.helper_parents:
            timing.merge(self._lookup(helper)[0])
        sources += self._ik_chain_of(target)
        for constraint in foreign_constraints(target):
            timing.unkeyed |= constraint.type in _OPAQUE_CONSTRAINTS
            for other, part in constraint_targets(constraint):
                sources.append(target_in(other, part))
                timing.unkeyed |= bool(part) and other.type != "ARMATURE"
                if other.type == "CURVE":
                    sources.append(other.data)
        if not target.bone and target.owner.rigid_body is not None:
            timing.unkeyed |= is_simulated(target.owner)
        return timing, sources

    def _read_data(
        self, data: ID, bone: str | None = None, paths: tuple[str, ...] = ("",)
    ) -> tuple[Timing, list[_Source]]:
        """The timing of some curves of any data-block; by default, of all."""
        timing = Timing()
        sources: list[_Source] = []
        by_bone = self._playing(data)
        for name in list(by_bone) if bone is None else [bone]:
            for curve, strip in by_bone[name]:
                if not split_path(curve.data_path)[1].startswith(paths):
                    continue
                if curve.driver is None:
                    timing.merge(_curve_timing(curve, strip))
                else:
                    timing.unkeyed |= _reads_time(curve.driver)
                    sources += _driver_sources(curve.driver)
        return timing, sources

    def _playing(self, data: ID) -> dict[str, list[tuple[FCurve, NlaStrip | None]]]:
        if data not in self._curves:
            by_bone = self._curves[data] = defaultdict(list)
            for curve, strip in playing_curves(data):
                by_bone[split_path(curve.data_path)[0]].append((curve, strip))
        return self._curves[data]

    def _ik_chain_of(self, target: Target) -> list[Target]:
        if not target.bone:
            return []
        if target.owner not in self._chains:
            self._chains[target.owner] = solver_chains(target.owner)
        return [link for chain in self._chains[target.owner] if target in chain for link in chain]


def moves_any(targets: Iterable[Target]) -> PathTest:
    """A test for the data paths that move any of one owner's targets."""
    bones = {target.bone for target in targets}

    def test(path: str) -> bool:
        bone, channel = split_path(path)
        return bone in bones and channel.startswith(_MOVING_PATHS)

    return test


def playing_curves(data: ID) -> Iterator[tuple[FCurve, NlaStrip | None]]:
    """The drivers and the curves of the active action and live strips, unless muted."""
    animation = getattr(data, "animation_data", None)
    if animation is None:
        return
    yield from ((curve, None) for curve in animation.drivers if not curve.mute)
    for strip in (None, *live_strips(animation)):
        if slot := slot_played_by(strip or animation):
            yield from ((curve, strip) for curve in slot.curves() if not curve.mute)


def constraint_targets(constraint: Constraint) -> list[tuple[Object, str]]:
    """The objects that a constraint reads, each with its bone or vertex group."""
    readers = [constraint, *getattr(constraint, "targets", ())]
    names = (("target", "subtarget"), ("pole_target", "pole_subtarget"))
    pairs = [(getattr(r, a, None), getattr(r, b, "")) for r in readers for a, b in names]
    pairs.append((constraint.space_object, constraint.space_subtarget))
    return [(other, part) for other, part in pairs if other is not None]


def is_simulated(owner: Object) -> bool:
    return owner.rigid_body is not None and owner.rigid_body.type == "ACTIVE"


def is_endless(curve: FCurve) -> bool:
    """Whether the curve may go on changing past its keys."""
    runs_on = curve.extrapolation != "CONSTANT" and len(curve.keyframe_points) > 1
    return runs_on or (bool(curve.modifiers) and not all(m.mute for m in curve.modifiers))


def _reads_time(driver: Driver) -> bool:
    paths = [target.data_path for variable in driver.variables for target in variable.targets]
    if driver.type != "SCRIPTED":
        return any("frame" in path for path in paths)
    return not driver.is_simple_expression or any("frame" in t for t in [driver.expression, *paths])


def _driver_sources(driver: Driver) -> Iterator[_Source]:
    for variable in driver.variables:
        for target in variable.targets:
            if variable.type == "SINGLE_PROP":
                yield target.id
            elif isinstance(target.id, Object):
                yield target_in(target.id, target.bone_target)


def _curve_timing(curve: FCurve, strip: NlaStrip | None) -> Timing:
    raw = read_keys(curve, ("co", "interpolation"))
    points = raw["co"].astype(np.float64)
    times, values = points[:, 0], points[:, 1]
    timing = Timing([times], endless=is_endless(curve))
    held = raw["interpolation"][:-1] == CONSTANT
    if np.count_nonzero(held):
        timing.steps.append(times[1:][held & (values[1:] != values[:-1])])
    if strip is not None:
        return _strip_timing(timing, strip)
    if curve.data_path.endswith("rotation_euler") and len(times) > 1:
        spans = np.maximum(times[1:] - times[:-1], 1e-6)
        speed = (values[1:] - values[:-1]) / spans * ~held
        if np.count_nonzero(fast := np.abs(speed) > _SPIN_SPEED):
            # One big step between neighboring frames is a flip. A spin lasts, or has sparse keys.
            alike = np.abs(np.diff(speed)) < 0.5 * np.abs(speed[1:])
            real = fast & ((spans > 1.5) | np.r_[alike, False] | np.r_[False, alike])
            timing.spins.append(np.stack([times[:-1], times[1:], np.abs(speed)], axis=-1)[real])
    return timing


def _strip_timing(in_action: Timing, strip: NlaStrip) -> Timing:
    ends = np.array([strip.frame_start, strip.frame_end])
    keys = [ends, ends + np.array([strip.blend_in, -strip.blend_out])]
    keys += [_in_scene(times, strip) for times in in_action.keys]
    animated = strip.use_animated_time or strip.use_animated_influence
    if in_action.endless or animated or strip.modifiers:
        keys.append(np.arange(np.ceil(ends[0]), ends[1]))
    return Timing(keys, [_in_scene(times, strip) for times in in_action.steps])


def played_times(owner: Object, slot: ClipSlot, times: Array) -> list[Array]:
    """The times of an action that its strips show at these times of the scene."""
    played = []
    for strip in live_strips(owner.animation_data):
        start, length = strip.action_frame_start, strip.action_frame_end - strip.action_frame_start
        if slot_played_by(strip) == slot and length > 0:
            frames = times[(times >= strip.frame_start) & (times < strip.frame_end)]
            offsets = ((frames - strip.frame_start) / strip.scale) % length
            played.append(start + (length - offsets if strip.use_reverse else offsets))
    return played


def _in_scene(times: Array, strip: NlaStrip) -> Array:
    """Where an action's times fall in the scene, once for each repeat of the strip."""
    start, end = strip.action_frame_start, strip.action_frame_end
    within = times[(times >= start) & (times <= end)] - start
    repeats = np.arange(min(np.ceil(strip.repeat), _MOST_REPEATS))[:, None]
    offsets = ((within + repeats * (end - start)) * strip.scale).ravel()
    offsets = offsets[offsets <= strip.frame_end - strip.frame_start]
    return strip.frame_end - offsets if strip.use_reverse else strip.frame_start + offsets


def driven_by_transforms(owner: Object) -> Iterator[tuple[FCurve, Target]]:
    """The object's drivers, each with an object or bone whose transform it reads."""
    for curve in owner.animation_data.drivers if owner.animation_data else ():
        for variable in curve.driver.variables if curve.driver and not curve.mute else ():
            for source in variable.targets:
                bone, channel = source.bone_target, "matrix"
                if variable.type == "SINGLE_PROP":
                    bone, channel = split_path(source.data_path)
                moving = channel.startswith((*CHANNELS, "delta_", "matrix", "head", "tail"))
                if isinstance(source.id, Object) and moving:
                    yield curve, target_in(source.id, bone)


def driven_paths(owner: Object) -> set[str]:
    drivers = owner.animation_data.drivers if owner.animation_data else ()
    return {curve.data_path for curve in drivers if not curve.mute}
