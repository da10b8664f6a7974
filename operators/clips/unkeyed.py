"""What a channel holds in a clip that does not key it.

Blender leaves such a channel as the last clip left it, so the answer would depend on the frame,
and on the order in which the user looked at the clips.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from bpy.types import ID, FCurve, Key, Object, PoseBone

from ..scene.targets import CHANNELS, pose_bones, read_channel, rotation_channel, split_path
from .clip import Clips
from .nla import animation_of, live_strips
from .slots import ClipSlot, slot_played_by, slots_played_by

Component = tuple[str, int]
"""A curve's data path and index."""
_VISIBLE = 1e-3
"""A bone that is nearer to rest than this share of its length has only an importer's rounding."""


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
    rest = _Rest(data)

    held = {}
    for slot, frame in playing.items():
        for curve in slot.curves() if slot != clip else ():
            if (at := (curve.data_path, curve.array_index)) not in keyed and not _is_muted(curve):
                at_rest = rest.value_of(at)
                held[at] = curve.evaluate(frame) if at_rest is None else at_rest
    posed = {at: value for at, value in rest.posed() if at not in keyed and at not in held}
    if posed and clip not in playing:
        for other in clips().of(data):
            held |= {at: posed[at] for at in posed.keys() & _components(other)}
    return held


def poses_left_out(
    rig: Object, slots: Iterable[ClipSlot], clips: Callable[[], Clips]
) -> list[tuple[str, ClipSlot]]:
    """Bones that the user sees posed without keys, each with a clip that has it at rest.

    A file's default pose arrives like that, and so does whatever the last clip left behind.
    The bones that are furthest from rest come first.
    """
    animation, bones = animation_of(rig), pose_bones(rig)
    playing = slots_played_by([animation, *live_strips(animation)])
    keyed = {at for slot in playing for at in _components(slot)}
    posed = {at: split_path(at[0])[0] for at, _ in _Rest(rig).posed() if at not in keyed}
    from_rest = {at: _from_rest(bones[name], *at) for at, name in posed.items()}
    visible = {at for at in posed if from_rest[at] > _VISIBLE}
    left_out = [
        (at, slot)
        for slot in (slots if visible else ())
        for at in visible & unkeyed_values(rig, slot, clips).keys()
    ]
    left_out.sort(key=lambda pair: (-from_rest[pair[0]], pair[0]))
    return [(posed[at], slot) for at, slot in left_out]


def _from_rest(bone: PoseBone, path: str, index: int) -> float:
    """About how far this channel moves the bone's tail, as a share of its length."""
    channel = split_path(path)[1]
    if channel == "location":
        return abs(bone.location[index]) / bone.bone.length
    if channel == "scale":
        return abs(bone.scale[index] - 1)
    # A quaternion of -1 is at rest too, and so is a rotation in a mode that is not in use.
    if channel != rotation_channel(bone.rotation_mode):
        return 0.0
    return float(bone.matrix_basis.to_quaternion().angle)


def _is_muted(curve: FCurve) -> bool:
    return curve.mute or bool(curve.group and curve.group.mute)


def _components(slot: ClipSlot | None) -> set[Component]:
    curves = slot.curves() if slot else ()
    return {(curve.data_path, curve.array_index) for curve in curves if not curve.mute}


class _Rest:
    """The values at rest of the channels of bones and shape keys."""

    def __init__(self, data: ID) -> None:
        blocks = data.key_blocks if isinstance(data, Key) else ()
        self._shapes = {(block.path_from_id("value"), 0): block.value for block in blocks}
        self._bones: Any = pose_bones(data) if isinstance(data, Object) else ()
        properties: Any = PoseBone.bl_rna.properties
        self._channels: dict[str, tuple[float, ...]] = {
            channel: properties[channel].default_array[:]
            for channel in (CHANNELS if self._bones else ())
        }

    def value_of(self, at: Component) -> float | None:
        """None for other properties, which have no rest."""
        if at in self._shapes:
            return 0.0
        (bone, channel), index = split_path(at[0]), at[1]
        values = self._channels.get(channel, ())
        return values[index] if index < len(values) and bone in self._bones else None

    def posed(self) -> Iterator[tuple[Component, float]]:
        """Those that are not at rest now, each with its value at rest."""
        yield from ((at, 0.0) for at, value in self._shapes.items() if value)
        for channel, at_rest in self._channels.items():
            differs = (read_channel(self._bones, channel) != at_rest).tolist()
            for bone, own in zip(self._bones[:], differs, strict=True):
                if any(own):
                    path = bone.path_from_id(channel)
                    yield from (((path, i), at_rest[i]) for i in range(len(own)) if own[i])
