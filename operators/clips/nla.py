"""The strips of an object's NLA, and which of them play."""

from collections.abc import Iterable, Iterator

from bpy.types import ID, AnimData, NlaStrip, NlaTrack

PLAIN_BLEND = {
    "action_blend_type": "REPLACE",
    "action_influence": 1.0,
    "action_extrapolation": "HOLD",
}


def action_strips(strips: Iterable[NlaStrip], muted_too: bool = True) -> Iterator[NlaStrip]:
    """The strips that play an action, also from within meta strips."""
    for strip in strips:
        if muted_too or not strip.mute:
            if strip.action is not None:
                yield strip
            yield from action_strips(strip.strips, muted_too)


def animation_of(data: ID) -> AnimData | None:
    return getattr(data, "animation_data", None)


def all_strips(data: ID) -> list[NlaStrip]:
    tracks = animation.nla_tracks if (animation := animation_of(data)) else ()
    return [strip for track in tracks for strip in action_strips(track.strips)]


def live_tracks(animation: AnimData | None) -> list[NlaTrack]:
    if animation is None or not animation.use_nla:
        return []
    solo = [track for track in animation.nla_tracks if track.is_solo]
    return solo or [track for track in animation.nla_tracks if not track.mute]


def live_strips(animation: AnimData | None) -> list[NlaStrip]:
    return [s for track in live_tracks(animation) for s in action_strips(track.strips, False)]


def has_plain_blend(animation: AnimData) -> bool:
    """Blender ignores the active action's blend settings unless a live track has strips."""
    plain = all(getattr(animation, name) == value for name, value in PLAIN_BLEND.items())
    return plain or not any(track.strips for track in live_tracks(animation))


def has_retimed_strips(owner: ID) -> bool:
    """Whether whole frames of the scene may show a clip between its own frames."""
    return any(
        strip.scale != 1 or (strip.frame_start - strip.action_frame_start) % 1 or strip.repeat > 1
        for strip in live_strips(animation_of(owner))
    )
