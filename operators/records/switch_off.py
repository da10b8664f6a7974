"""Switching off what has been baked, so that nothing applies twice."""

from bpy.types import AnimData, NlaTrack, Object

from ..clips.nla import PLAIN_BLEND, action_strips, has_plain_blend, live_tracks
from ..clips.slots import ClipSlot, animation_data, play_slot, slot_played_by, slots_played_by
from ..clips.writer import ClipWriter
from ..rig.constraints import switch_paths
from ..rig.stretch_rig import STRETCH_CHANNEL, foreign_constraints
from ..scene.journal import Journal
from ..scene.targets import CHANNELS, NEUTRAL_DELTAS, PARENT_INVERSE, Target, split_path
from ..timing.influences import is_simulated
from .records import AnimationRecord, TargetRecord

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
    """Mute the target's constraints, and take it out of the rigid body simulation."""
    constraints = list(target.holder.constraints)
    for constraint in foreign_constraints(target):
        journal.set(constraint, "mute", True)
        record.constraints.append((constraint.name, constraints.index(constraint), constraint.type))
    body = None if target.bone else target.owner.rigid_body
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
    journal: Journal,
    writer: ClipWriter,
    owner: Object,
    paths: set[str],
    record: AnimationRecord,
    keyed: bool,
) -> None:
    """Take the baked channels out of the NLA, and leave the others playing as they did."""
    animation = animation_data(journal, owner)
    live, active, baked = live_tracks(animation), slot_played_by(animation), paths.__contains__
    blended = not has_plain_blend(animation)
    if live and live[0].is_solo:
        record.solo_track = live[0].name
        journal.set(live[0], "is_solo", False)
        for track in animation.nla_tracks:
            if track != live[0]:
                _mute(journal, animation, track, record)

    for track in live:
        strips = list(action_strips(track.strips, muted_too=False))
        curves = [curve for slot in slots_played_by(strips) for curve in slot.curves()]
        if curves and all(baked(curve.data_path) for curve in curves):
            _mute(journal, animation, track, record)
            continue
        # New keys on top hide those of the strips, and a clip that stays in place keeps its own.
        for slot in slots_played_by(strips) if not (writer.keeper.hides_source and keyed) else ():
            if slot != active and slot.animates(baked):
                writer.edit(owner, slot).baked |= paths

    if blended:
        if active and active.animates(lambda path: not baked(path)):
            _push_down(journal, animation, active, record)
            play_slot(journal, animation, None)
            writer.edit(owner, active).baked |= paths
        for name, value in PLAIN_BLEND.items():
            journal.set(animation, name, value)


def _mute(journal: Journal, animation: AnimData, track: NlaTrack, record: AnimationRecord) -> None:
    if not track.mute:
        journal.set(track, "mute", True)
        record.muted_tracks.append((track.name, animation.nla_tracks[:].index(track)))


def _push_down(
    journal: Journal, animation: AnimData, slot: ClipSlot, record: AnimationRecord
) -> None:
    """Move a blended action's other channels to a strip, as the new keys need Replace mode."""
    track = animation.nla_tracks.new()
    journal.on_rollback(lambda: animation.nla_tracks.remove(track))
    track.name = "Polar Other Channels"
    record.added_tracks.append(track.name)
    start = slot.action.frame_range[0]
    strip = track.strips.new(slot.action.name, int(start), slot.action)
    strip.frame_start_ui = start
    play_slot(journal, strip, slot)
    strip.blend_type = animation.action_blend_type
    strip.extrapolation = animation.action_extrapolation
    if animation.action_influence < 1:
        strip.use_animated_influence = True
        for curve in strip.fcurves:
            curve.keyframe_points.clear()
        strip.influence = animation.action_influence
        strip.keyframe_insert("influence", frame=start)
