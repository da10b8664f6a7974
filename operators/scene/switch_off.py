"""Switching off what has been baked, so that nothing applies twice."""

from typing import Any

from bpy.types import Object

from .action_writer import ActionWriter
from .actions import (
    PLAIN_BLEND,
    Binding,
    PathTest,
    bind,
    binding_of,
    bindings_of,
    clips,
    has_plain_blend,
    live_tracks,
)
from .constraints import switch_paths
from .influences import is_simulated
from .journal import Journal
from .records import AnimationRecord, TargetRecord
from .shear_rig import STRETCH_CHANNEL, foreign_constraints
from .targets import CHANNELS, NEUTRAL_DELTAS, PARENT_INVERSE, Target, split_path

_BAKED = (*CHANNELS, *NEUTRAL_DELTAS, "rotation_mode", PARENT_INVERSE, STRETCH_CHANNEL)


def baked_paths(target: Target) -> set[str]:
    """The data paths whose curves and drivers the new keys replace."""
    paths = {target.path(channel) for channel in (*_BAKED, "rigid_body.kinematic")}
    # Also of a constraint that is off at this frame, since its switch may be keyed.
    for constraint in target.holder.constraints:
        paths.update(switch_paths(target, constraint))
    helper_bones = target.helper_parents if target.bone else []
    return paths | {helper.path(channel) for helper in helper_bones for channel in CHANNELS}


def switch_off_target(journal: Journal, target: Target, record: TargetRecord) -> None:
    """Constraints and the simulation."""
    constraints = list(target.holder.constraints)
    for constraint in foreign_constraints(target):
        journal.set(constraint, "mute", True)
        record.constraints.append((constraint.name, constraints.index(constraint), constraint.type))
    body: Any = None if target.bone else target.owner.rigid_body
    if body and is_simulated(target.owner) and not body.kinematic:
        journal.set(body, "kinematic", True)
        record.simulated = True


def switch_off_drivers(
    journal: Journal, target: Target, paths: set[str], record: TargetRecord
) -> None:
    animation = target.owner.animation_data
    for driver in animation.drivers if animation else ():
        if driver.data_path in paths and not driver.mute:
            journal.set(driver, "mute", True)
            record.drivers.append((split_path(driver.data_path)[1], driver.array_index))


def switch_off_nla(
    journal: Journal, writer: ActionWriter, owner: Object, baked: PathTest, record: AnimationRecord
) -> None:
    """Take the baked channels out of the NLA, and leave the others playing as they did."""
    animation: Any = owner.animation_data
    live = live_tracks(animation)
    if live and live[0].is_solo:
        record.solo_track = live[0].name
        journal.set(live[0], "is_solo", False)
        for track in animation.nla_tracks:
            if track != live[0]:
                _mute(journal, track, record)

    for track in live:
        strips = list(clips(track.strips, muted_too=False))
        curves = [curve for binding in bindings_of(strips) for curve in binding.curves()]
        if curves and all(baked(curve.data_path) for curve in curves):
            _mute(journal, track, record)
            continue
        for strip in strips:
            if (binding := binding_of(strip)) and binding.animates(baked):
                bind(journal, strip, _without(writer, owner, binding, baked))

    if not has_plain_blend(animation):
        active = binding_of(animation)
        if active and active.animates(lambda path: not baked(path)):
            _push_down(journal, animation, _without(writer, owner, active, baked), record)
            bind(journal, animation, None)
        for name, value in PLAIN_BLEND.items():
            journal.set(animation, name, value)


def _mute(journal: Journal, track: Any, record: AnimationRecord) -> None:
    if not track.mute:
        journal.set(track, "mute", True)
        record.muted_tracks.append(
            (track.name, track.id_data.animation_data.nla_tracks[:].index(track))
        )


def _without(writer: ActionWriter, owner: Object, source: Binding, baked: PathTest) -> Binding:
    kept = [curve for curve in source.curves() if not baked(curve.data_path)]
    return writer.sheet(owner, source, kept, shared=False).binding


def _push_down(journal: Journal, animation: Any, binding: Binding, record: AnimationRecord) -> None:
    """The new keys must replace, so the rest of a blended action goes on blending as a strip."""
    track = animation.nla_tracks.new()
    journal.on_rollback(lambda: animation.nla_tracks.remove(track))
    track.name = "Polar Other Channels"
    record.added_tracks.append(track.name)
    start = binding.action.frame_range[0]
    strip = track.strips.new(binding.action.name, int(start), binding.action)
    strip.frame_start_ui = start
    bind(journal, strip, binding)
    strip.blend_type, strip.extrapolation = (
        animation.action_blend_type,
        animation.action_extrapolation,
    )
    if animation.action_influence < 1:
        strip.use_animated_influence = True
        for curve in strip.fcurves:
            curve.keyframe_points.clear()
        strip.influence = animation.action_influence
        strip.keyframe_insert("influence", frame=start)
