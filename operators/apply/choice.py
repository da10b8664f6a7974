"""Which part of an object's transform is static, and so can be applied."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from bpy.types import Object

from ...core.arrays import Array
from ...core.matrix.diagnosis import collapsed_axes, keeps_shape
from ...core.motion.channels import shear_from_stretch
from ...core.motion.stillness import stands_still
from ..clips.editing import ActionEditor
from ..records.records import has_record
from ..rig.stretch_rig import STRETCH_CHANNEL, foreign_constraints, rig_constraints
from ..scene.curves import POINTS, read_keys
from ..scene.parenting import Parenting
from ..scene.stored import STRETCH
from ..scene.targets import NEUTRAL_DELTAS, PARENT_INVERSE, Target, rotation_channel
from ..timing.influences import playing_curves

SCALE_CHANNELS = ("scale", "delta_scale", STRETCH_CHANNEL)
# These move an object without reading or setting its axes.
_ROTATION_BLIND = {"CHILD_OF", "COPY_LOCATION", "FLOOR", "LIMIT_DISTANCE", "LIMIT_LOCATION"}
_SHAPELESS = ("CAMERA", "LIGHT", "LIGHT_PROBE", "SPEAKER")

NEUTRAL: dict[str, Sequence[float]] = {
    "rotation_euler": (0, 0, 0),
    "rotation_quaternion": (1, 0, 0, 0),
    "rotation_axis_angle": (0, 0, 1, 0),
    "scale": (1, 1, 1),
    STRETCH_CHANNEL: (1, 1, 1, 0, 0, 0),
    **NEUTRAL_DELTAS,
}


class NotApplicable(Exception):
    """Why an object is passed over."""


class HoldsNoShape(NotApplicable):
    """A camera or a light, say. That it is passed over is no fault."""


@dataclass(frozen=True)
class Choice:
    linear: Array
    """What goes into the data."""
    rotation: bool
    """Whether that includes the rotation, or only scale and shear."""
    inverse: Array | None
    """The parent inverse, if it goes into the data and the location too."""
    result: Mapping[str, Sequence[float]] = field(default_factory=lambda: NEUTRAL)
    """The values that the applied channels are left with."""


def holds_shape(owner: Object) -> bool:
    return owner.type in ("MESH", "ARMATURE")


def rotation_channels(owner: Object) -> list[str]:
    name = rotation_channel(owner.rotation_mode)
    return [name] if owner.rotation_mode == "AXIS_ANGLE" else [name, f"delta_{name}"]


def choose(
    owner: Object,
    editor: ActionEditor,
    parent_was_applied: bool,
    rotation: bool = True,
    scale: bool = True,
) -> Choice | None:
    """None if there is nothing to apply."""
    target = Target(owner)
    plain_empty = owner.type == "EMPTY" and owner.instance_type == "NONE" and owner.data is None
    # A camera takes no notice of its scale, so one that came from a parent can simply go.
    if (
        owner.type == "CAMERA"
        and (parent_was_applied or has_record(target))
        and _has_even_size(owner)
    ):
        rotation = False
    elif not holds_shape(owner) and not plain_empty:
        raise (HoldsNoShape if owner.type in _SHAPELESS else NotApplicable)(
            "is not a mesh, an armature or a plain empty"
        )
    if owner.override_library:
        raise NotApplicable("is a library override, whose data is in another file")
    if owner.rigid_body:
        raise NotApplicable("is a rigid body, whose simulation would change")
    if target.helper_parents:
        raise NotApplicable("has helper parents: Re-key it to Channels first")
    if not is_static(owner, editor, SCALE_CHANNELS):
        raise NotApplicable("has an animated scale")

    rotation = (
        rotation
        and is_static(owner, editor, tuple(rotation_channels(owner)))
        and all(constraint.type in _ROTATION_BLIND for constraint in foreign_constraints(target))
    )
    linear = sizes = np.diag(np.multiply(owner.scale[:], owner.delta_scale[:]))
    if rotation:
        linear = np.array(owner.matrix_basis, np.float64)[:3, :3]
    if owner.get(STRETCH) and any(not constraint.mute for constraint in rig_constraints(target)):
        linear = linear @ shear_from_stretch(np.array([owner[STRETCH][:]]))[0]
    inverse = _foldable_inverse(owner, editor, parent_was_applied) if rotation and scale else None
    is_let_go = has_record(target) and owner.parent is not None and _is_rigid(owner.parent)
    if inverse is None and scale and (parent_was_applied or is_let_go):
        inverse = _size_of_inverse(owner, editor)
    if inverse is not None:
        linear = inverse[:3, :3] @ linear
    if not np.isfinite(linear).all() or collapsed_axes(linear[None])[0]:
        raise NotApplicable("has a scale of zero, which would flatten it for good")
    result = NEUTRAL
    if not scale:
        linear = np.linalg.solve(sizes, linear)
        result = NEUTRAL | {name: getattr(owner, name)[:] for name in ("scale", "delta_scale")}
    if np.abs(linear - np.eye(3)).max() < 1e-7 and inverse is None:
        return None
    return Choice(linear, rotation, inverse, result)


def _foldable_inverse(
    owner: Object, editor: ActionEditor, parent_was_applied: bool
) -> Array | None:
    """A parent inverse that cancels a scaled parent must stay. One under a rigid parent can go."""
    link = Parenting.of(owner)
    if link.parent is None or link.kind not in ("OBJECT", "ARMATURE") or link.follows_geometry:
        return None
    inverse, rigid = np.array(link.inverse), _is_rigid(link.parent)
    neutral = np.allclose(inverse, np.eye(4))
    wanted = (parent_was_applied or not keeps_shape(inverse)) and not neutral
    free = is_static(owner, editor, ("location", "delta_location")) and not any(
        editor.curves(slot, PARENT_INVERSE) for slot in editor.slots(owner)
    )
    return inverse if rigid and wanted and free else None


def _size_of_inverse(owner: Object, editor: ActionEditor) -> Array | None:
    """Its even scale alone, which can go whatever the child's keys do."""
    link = Parenting.of(owner)
    sizes = np.linalg.svd(np.array(link.inverse)[:3, :3], compute_uv=False)
    is_even = np.ptp(sizes) < 1e-5 * sizes.max() and abs(sizes.mean() - 1) > 1e-5
    is_keyed = any(editor.curves(slot, PARENT_INVERSE) for slot in editor.slots(owner))
    is_driven = any(c.driver and "location" in c.data_path for c, _ in playing_curves(owner))
    is_free = not (
        is_keyed or is_driven or link.follows_geometry or foreign_constraints(Target(owner))
    )
    return np.diag([*[sizes.mean()] * 3, 1.0]) if is_even and is_free else None


def _is_rigid(owner: Object) -> bool:
    axes = np.array(owner.matrix_world)[:3, :3]
    return bool(np.abs(axes.T @ axes - np.eye(3)).max() < 1e-5)


def _has_even_size(camera: Object) -> bool:
    """Whether it is scaled, and by the same on each axis."""
    sizes = np.array(camera.scale) * (
        camera.matrix_parent_inverse.median_scale if camera.parent else 1
    )
    return bool(np.ptp(sizes) < 1e-5 * sizes.max() and abs(sizes.mean() - 1) > 1e-5)


def hides_a_scale(owner: Object) -> bool:
    """Whether a constraint has kept its parent's old scale in its parent inverse."""
    is_scaled = (
        owner.parent is not None and abs(owner.matrix_parent_inverse.median_scale - 1) > 1e-4
    )
    return is_scaled and bool(foreign_constraints(Target(owner)))


def is_static(owner: Object, editor: ActionEditor, channels: tuple[str, ...]) -> bool:
    """Whether the channels hold their present values in every action, as baked imports often do."""
    if any(curve.driver and curve.data_path in channels for curve, _ in playing_curves(owner)):
        return False
    for slot in editor.slots(owner):
        for channel in channels if owner.get(STRETCH) else set(channels) - {STRETCH_CHANNEL}:
            values = np.array(owner.path_resolve(channel)[:])
            for index, curve in editor.curves(slot, channel).items():
                heights = np.concatenate(list(read_keys(curve, POINTS).values()))[:, 1]
                size = np.abs(values).max() if channel in SCALE_CHANNELS else 1.0
                if (
                    curve.modifiers
                    or not stands_still(np.r_[heights, values[index]][:, None], 2 * size)[0]
                ):
                    return False
    return True
