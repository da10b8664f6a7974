"""What a channel holds in a clip that does not key it.

Blender leaves such a channel as the last clip left it, so the answer would depend on the frame,
and on the order in which the user looked at the clips.
"""

from collections.abc import Callable, Iterator

from bpy.types import ID, FCurve, Key, Object

from ..scene.targets import CHANNELS, pose_bones
from .clip import Clips
from .nla import animation_of, live_strips
from .slots import ClipSlot, slot_played_by

Component = tuple[str, int]
"""A curve's data path and index."""


def unkeyed_values(
    data: ID, clip: ClipSlot | None, clips: Callable[[], Clips]
) -> dict[Component, float]:
    """The channels that must be set for `data` to play this clip alone, or with None no clip.

    - Bones and shape keys that only other clips key are at rest, as in Blender's glTF export.
    - Other properties have no rest, and hold what the viewport shows at frame 0.
    - The clip that is playing is as the viewport shows it: only the strips under it are taken out.

    What no clip keys stays as it is. `clips` is called only if the file's clips matter.
    """
    animation = animation_of(data)
    playing: dict[ClipSlot, float] = {}
    for strip in live_strips(animation):
        if slot := slot_played_by(strip):
            playing[slot] = (
                strip.action_frame_end if strip.use_reverse else strip.action_frame_start
            )
    if active := slot_played_by(animation):
        playing[active] = 0.0
    keyed = _components(clip)
    rest = {at: values for at, values in _rest_and_present(data) if at not in keyed}

    held = {}
    for slot, frame in playing.items():
        for curve in slot.curves() if slot != clip else ():
            if (at := (curve.data_path, curve.array_index)) not in keyed and not _is_muted(curve):
                held[at] = rest[at][0] if at in rest else curve.evaluate(frame)
    posed = {at for at, (at_rest, now) in rest.items() if now != at_rest} - held.keys()
    if posed and clip not in playing:
        for other in clips().of(data):
            held |= {at: rest[at][0] for at in posed & _components(other)}
    return held


def _is_muted(curve: FCurve) -> bool:
    return curve.mute or bool(curve.group and curve.group.mute)


def _components(slot: ClipSlot | None) -> set[Component]:
    curves = slot.curves() if slot else ()
    return {(curve.data_path, curve.array_index) for curve in curves if not curve.mute}


def _rest_and_present(data: ID) -> Iterator[tuple[Component, tuple[float, float]]]:
    """The channels of bones and shape keys, each with its value at rest and its value now."""
    if isinstance(data, Key):
        for block in data.key_blocks:
            yield (block.path_from_id("value"), 0), (0.0, block.value)
    elif isinstance(data, Object) and data.pose:
        bones = pose_bones(data)
        for channel in CHANNELS if bones else ():
            at_rest = bones[0].bl_rna.properties[channel].default_array[:]
            for bone in bones:
                path = bone.path_from_id(channel)
                for index, values in enumerate(zip(at_rest, getattr(bone, channel), strict=True)):
                    yield (path, index), values
