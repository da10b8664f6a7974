"""What animates a target, and when: key times, followed through parents and constraints."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from bpy.types import ID, Constraint, FCurve, NlaStrip, Object

from ...core.arrays import Array
from ..clips.nla import live_strips
from ..clips.slots import ClipSlot, PathTest, slot_played_by
from ..rig.constraints import solver_chains
from ..rig.stretch_rig import STRETCH_CHANNEL, foreign_constraints
from ..scene.compat import find_curve
from ..scene.curves import CONSTANT
from ..scene.parenting import Parenting
from ..scene.targets import CHANNELS, PARENT_INVERSE, Target, split_path, target_in
from .driver_inputs import inputs_of, runs_on_its_inputs_alone
from .key_table import KeyTables, ReadCurve

_MOVING_PATHS = (*CHANNELS, "delta_", PARENT_INVERSE, STRETCH_CHANNEL, "constraints[", "rigid_body")
# What is not listed in these two is taken to move a target at any frame, and so is sampled.
_STILL_PATHS = (
    "[",
    "color",
    "hide_",
    "show_",
    "visible_",
    "lock_",
    "display",
    "empty_",
    "pass_index",
    "custom_shape",
    "modifiers[",
    "material_slots[",
)
_PLAIN_CONSTRAINTS = {
    *("ACTION", "ARMATURE", "CHILD_OF", "COPY_LOCATION", "COPY_ROTATION", "COPY_SCALE"),
    *("COPY_TRANSFORMS", "DAMPED_TRACK", "FLOOR", "IK", "LIMIT_DISTANCE", "LIMIT_LOCATION"),
    *("LIMIT_ROTATION", "LIMIT_SCALE", "LOCKED_TRACK", "MAINTAIN_VOLUME", "PIVOT", "STRETCH_TO"),
    *("TRACK_TO", "TRANSFORM"),
}
_MOST_COMPONENTS = 16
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
    peaks: list[float] = field(default_factory=list)
    """When each curve is furthest from where it starts."""
    glides: bool = False
    """Whether any curve changes other than in steps."""
    unkeyed: bool = False
    """Whether something moves without keys: a cache, a simulation, a modifier, a driver."""
    endless: bool = False
    """Whether keys repeat or run on, past the last of them."""

    def merge(self, other: "Timing") -> None:
        self.keys += other.keys
        self.steps += other.steps
        self.spins += other.spins
        self.peaks += other.peaks
        self.glides |= other.glides
        self.unkeyed |= other.unkeyed or other.endless
        self.endless |= other.endless


@dataclass
class _Playing:
    """What animates one bone, or the data itself."""

    drivers: list[FCurve] = field(default_factory=list)
    curves: list[tuple[ReadCurve, NlaStrip | None]] = field(default_factory=list)


class Influences:
    """Follows dependencies, reading each curve once."""

    def __init__(self, tables: KeyTables | None = None) -> None:
        self._tables = tables or KeyTables()
        self._own: dict[Target | ID, tuple[Timing, list[_Source]]] = {}
        self._curves: dict[ID, dict[str, _Playing]] = {}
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

    def timing_of_data(self, data: Iterable[ID]) -> Timing:
        """Of all the curves that these play, whatever those move."""
        total = Timing()
        for own in data:
            total.merge(self._lookup(own)[0])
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
        timing, sources = self._read_data(target.owner, target.bone)
        sources += [target.owner.data] if target.bone else []
        for helper in target.helper_parents:
            timing.merge(self._lookup(helper)[0])
        sources += self._ik_chain_of(target)
        for constraint in foreign_constraints(target):
            timing.unkeyed |= constraint.type not in _PLAIN_CONSTRAINTS
            for other, part in constraint_targets(constraint):
                sources.append(target_in(other, part))
                timing.unkeyed |= bool(part) and other.type != "ARMATURE"
                if other.type == "CURVE":
                    sources.append(other.data)
        if not target.bone and target.owner.rigid_body is not None:
            timing.unkeyed |= is_simulated(target.owner)
        return timing, sources

    def _read_data(self, data: ID, bone: str | None = None) -> tuple[Timing, list[_Source]]:
        """The timing of the curves that may move an object or bone; by default, of all curves."""
        timing = Timing()
        sources: list[_Source] = []
        by_bone = self._playing(data)
        for name in list(by_bone) if bone is None else [bone]:
            for keyed, strip in by_bone[name].curves:
                if bone is None or _channel_may_move(keyed.channel):
                    if strip is None:
                        _add_timing(timing, keyed)
                    else:
                        _add_timing(in_action := Timing(), keyed)
                        timing.merge(_strip_timing(in_action, strip))
            for curve in by_bone[name].drivers:
                if curve.driver is None or (bone is not None and not may_move(curve.data_path)):
                    continue
                timing.unkeyed |= not runs_on_its_inputs_alone(curve.driver)
                for read in inputs_of(curve.driver):
                    timing.unkeyed |= not read.is_stored
                    sources += [] if read.is_transform else [read.data]
                    if isinstance(read.data, Object) and (read.is_transform or not read.is_stored):
                        sources.append(target_in(read.data, read.bone))
        return timing, sources

    def _playing(self, data: ID) -> dict[str, _Playing]:
        if data not in self._curves:
            by_bone = self._curves[data] = defaultdict(_Playing)
            for driver in live_drivers(data):
                by_bone[split_path(driver.data_path)[0]].drivers.append(driver)
            for slot, strip in playing_slots(data):
                for curve in self._tables.of(slot).curves:
                    if not curve.is_muted:
                        by_bone[curve.bone].curves.append((curve, strip))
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


def may_move(path: str) -> bool:
    """Whether this property of an object or bone is not known to leave its transform alone."""
    return _channel_may_move(split_path(path)[1])


def _channel_may_move(name: str) -> bool:
    return name == STRETCH_CHANNEL or not name.startswith(_STILL_PATHS)


def playing_curves(data: ID) -> Iterator[tuple[FCurve, NlaStrip | None]]:
    """The drivers and the curves of the active action and live strips, unless muted."""
    yield from ((curve, None) for curve in live_drivers(data))
    for slot, strip in playing_slots(data):
        yield from ((curve, strip) for curve in slot.curves() if not curve.mute)


def plays_path(data: ID, path: str) -> bool:
    """Whether any of its `playing_curves` has this data path."""
    # Most have none, which Blender can tell without handing over every curve.
    may_have = any(curve.data_path == path for curve in live_drivers(data)) or any(
        find_curve(slot.action, slot.action_slot, path, index)
        for slot, _ in playing_slots(data)
        for index in range(_MOST_COMPONENTS)
    )
    return may_have and any(curve.data_path == path for curve, _ in playing_curves(data))


def live_drivers(data: ID) -> list[FCurve]:
    animation = getattr(data, "animation_data", None)
    return [curve for curve in animation.drivers if not curve.mute] if animation else []


def playing_slots(data: ID) -> Iterator[tuple[ClipSlot, NlaStrip | None]]:
    """The active action, and then the live strips."""
    animation = getattr(data, "animation_data", None)
    for strip in (None, *live_strips(animation)) if animation else ():
        if slot := slot_played_by(strip or animation):
            yield slot, strip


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


def _add_timing(timing: Timing, curve: ReadCurve) -> None:
    if (curve.extrapolates or curve.has_modifiers) and is_endless(curve.curve):
        timing.endless = timing.unkeyed = True
    times = curve.co[:, 0].astype(np.float64)
    timing.keys.append(times)
    if curve.holds and not curve.jumps:
        timing.steps.append(times[:0])
    if curve.peak is None:
        return
    timing.peaks.append(curve.peak)
    timing.glides |= curve.glides
    is_angle = curve.channel.endswith("rotation_euler")
    if not (curve.jumps or is_angle):
        return
    values, held = curve.co[:, 1].astype(np.float64), curve.interpolation[:-1] == CONSTANT
    if curve.jumps:
        timing.steps.append(times[1:][held & (values[1:] != values[:-1])])
    if is_angle:
        spans = np.maximum(times[1:] - times[:-1], 1e-6)
        speed = (values[1:] - values[:-1]) / spans * ~held
        if np.count_nonzero(fast := np.abs(speed) > _SPIN_SPEED):
            # One big step between neighboring frames is a flip. A spin lasts, or has sparse keys.
            alike = np.abs(np.diff(speed)) < 0.5 * np.abs(speed[1:])
            real = fast & ((spans > 1.5) | np.r_[alike, False] | np.r_[False, alike])
            timing.spins.append(np.stack([times[:-1], times[1:], np.abs(speed)], axis=-1)[real])


def _strip_timing(in_action: Timing, strip: NlaStrip) -> Timing:
    ends = np.array([strip.frame_start, strip.frame_end])
    keys = [ends, ends + np.array([strip.blend_in, -strip.blend_out])]
    keys += [_in_scene(times, strip) for times in in_action.keys]
    animated = strip.use_animated_time or strip.use_animated_influence
    if in_action.endless or animated or strip.modifiers:
        keys.append(np.arange(np.ceil(ends[0]), ends[1]))
    steps = [_in_scene(times, strip) for times in in_action.steps]
    peaks = _in_scene(np.array(in_action.peaks), strip)[:1].tolist()
    return Timing(keys, steps, peaks=peaks, glides=in_action.glides)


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
    within = end - start - within if strip.use_reverse else within
    repeats = np.arange(min(np.ceil(strip.repeat), _MOST_REPEATS))[:, None]
    offsets = ((within + repeats * (end - start)) * strip.scale).ravel()
    offsets = offsets[offsets <= strip.frame_end - strip.frame_start]
    return strip.frame_start + offsets


def driven_by_transforms(owner: Object) -> Iterator[tuple[FCurve, Target]]:
    """The object's drivers, each with an object or bone whose transform it reads."""
    for curve in owner.animation_data.drivers if owner.animation_data else ():
        for read in inputs_of(curve.driver) if curve.driver and not curve.mute else ():
            moving = read.name.startswith((*CHANNELS, "delta_", "matrix", "head", "tail", "dim"))
            if isinstance(read.data, Object) and (read.is_transform or moving):
                yield curve, target_in(read.data, read.bone)


def driven_paths(owner: Object) -> set[str]:
    drivers = owner.animation_data.drivers if owner.animation_data else ()
    return {curve.data_path for curve in drivers if not curve.mute}
