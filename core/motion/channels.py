"""From a track to the channel values and curves that hold it, and back to matrices."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

import numpy as np

from ..arrays import Array, Mask, affine, dot, length, transposed, unit
from ..matrix.euler import continuous_euler, quaternion_from_euler
from ..matrix.quaternion import (
    matrix_from_quaternion,
    quaternion_from_matrix,
    with_consistent_signs,
)
from ..matrix.stretch import stretch_from_values, values_from_stretch
from .keys import Keys, follow_rotations, follow_samples, join, straight_if_gentle
from .spline import RotationSpline, spline_keys, stretch_keys
from .track import Track

QUATERNION = "QUATERNION"


class Form(Enum):
    """How channels hold the stretch S: as scale alone, as its six values, or as W diag(K) U^T."""

    PLAIN = auto()
    DIRECT = auto()
    FACTORED = auto()


class Group(Enum):
    """Channels that are keyed together."""

    LOCATION = auto()
    ROTATION = auto()
    SCALE = auto()
    """Three scales; in the direct form the six values of S follow them."""
    OUTER_AXES = auto()
    """W in the factored form."""
    INNER_AXES = auto()
    """U^T in the factored form."""


ROTATION_GROUPS = (Group.ROTATION, Group.OUTER_AXES, Group.INNER_AXES)


@dataclass(frozen=True)
class Layout:
    """Which channels an object or bone is keyed with."""

    form: Form = Form.PLAIN
    rotation_mode: str = QUATERNION
    """`QUATERNION` or an Euler order."""

    def mode_of(self, group: Group) -> str:
        # W and U^T can turn any way, and cancel between keys only as quaternions.
        return self.rotation_mode if group is Group.ROTATION else QUATERNION


@dataclass(frozen=True)
class Sparse:
    """The samples from `first` to `last` are an animator's keys, not a sample on every frame."""

    smooth: bool
    first: int
    last: int
    spins: Array | None = None
    """`(last - first, 3)` turn vectors, for segments that do not go the short way."""


def channel_values(track: Track, form: Form, post_scale: Array | None = None) -> dict[Group, Array]:
    """Values at each sample, rotations as quaternions.

    `post_scale` `(n, 3)` is scale that Blender will multiply onto the scale channels.
    """
    values = {Group.LOCATION: track.location, Group.ROTATION: track.quaternion}
    if form is Form.FACTORED:
        outer, values[Group.SCALE], inner = track.factored()
        for group, axes in ((Group.OUTER_AXES, outer), (Group.INNER_AXES, transposed(inner))):
            values[group] = with_consistent_signs(quaternion_from_matrix(axes))
        return values

    stretch = values_from_stretch(track.stretch)
    if form is Form.DIRECT:
        # The rig divides each row of S by its diagonal value, and the scale multiplies it back.
        # So a row that is not all zero needs a diagonal value that is not zero.
        least = 1e-7 * length(track.stretch)
        stretch[:, :3] = np.where(np.abs(stretch[:, :3]) < least, least, stretch[:, :3])
    scale = track.mirror * stretch[:, :3]
    if post_scale is not None:
        scale = scale / np.where(post_scale == 0, 1.0, post_scale)
    values[Group.SCALE] = np.hstack([scale, stretch]) if form is Form.DIRECT else scale
    return values


def channel_keys(
    times: Array,
    values: dict[Group, Array],
    layout: Layout,
    near: Array | None = None,
    sparse: Sparse | None = None,
    slack: float = 0.0,
) -> dict[Group, Keys]:
    """Curves through `values`, with the rotation starting close to the channel values `near`.

    Dense samples get straight segments where curved ones would differ by less than `slack`,
    as a share of the group's size.
    """
    spans: list[tuple[int, int, Sparse | None]] = [(0, len(times) - 1, None)]
    if sparse is not None and sparse.last > sparse.first:
        around = [(0, sparse.first, None), (sparse.last, len(times) - 1, None)]
        spans = [around[0], (sparse.first, sparse.last, sparse), around[1]]
        spans = [span for span in spans if span[1] > span[0]]

    curves = {}
    for group, samples in values.items():
        parts: list[Keys] = []
        for first, last, style in spans:
            part = slice(first, last + 1)
            if group in ROTATION_GROUPS:
                start = parts[-1].values[-1] if parts else near if group is Group.ROTATION else None
                if style is not None and group is not Group.ROTATION:
                    style = replace(style, spins=None)
                mode = layout.mode_of(group)
                parts.append(_rotation_keys(times[part], samples[part], mode, start, style, slack))
            elif style is None:
                size = np.abs(samples - samples[0] if group is Group.LOCATION else samples).max()
                straight = straight_if_gentle(times[part], samples[part], slack * size)
                parts.append(straight or follow_samples(times[part], samples[part]))
            else:
                make = stretch_keys if samples.shape[-1] == 9 else spline_keys
                parts.append(make(times[part], samples[part], style.smooth))
        curves[group] = join(parts)
    return curves


def find_holds(group: Group, start: Array, just_before_end: Array, end: Array) -> Mask:
    """Which segments `(k, curves or 1)` stand still until just before their end, then jump."""
    jump, early = np.abs(end - start), np.abs(just_before_end - start)
    if start.shape[-1] != 3:
        jump, early = (change.max(axis=-1, keepdims=True) for change in (jump, early))
    noise = 1e-5 * (1.0 if group in ROTATION_GROUPS else np.abs(start).max(initial=0.0))
    return (jump > noise) & (early < 0.01 * jump)


def encode_rotations(quaternions: Array, mode: str, near: Array | None = None) -> Array:
    """Continuous channel values for a sequence of quaternions."""
    if mode != QUATERNION:
        return continuous_euler(matrix_from_quaternion(quaternions), mode, near)
    consistent = with_consistent_signs(quaternions)
    return -consistent if near is not None and dot(consistent[0], near) < 0 else consistent


def decode_rotations(values: Array, mode: str) -> Array:
    return unit(values) if mode == QUATERNION else quaternion_from_euler(values, mode)


def compose(values: dict[Group, Array], layout: Layout) -> tuple[Array, Array | None]:
    """Multiply channel values together as Blender does.

    Returns the `(n, 4, 4)` matrices and, in the direct form, the `(n, 3, 3)` shear that
    follows them.
    """

    def rotation(group: Group) -> Array:
        return matrix_from_quaternion(decode_rotations(values[group], layout.mode_of(group)))

    scale = values[Group.SCALE][:, None, :3]
    if layout.form is Form.FACTORED:
        stretch = rotation(Group.OUTER_AXES) * scale @ rotation(Group.INNER_AXES)
        return affine(rotation(Group.ROTATION) @ stretch, values[Group.LOCATION]), None
    basis = affine(rotation(Group.ROTATION) * scale, values[Group.LOCATION])
    if layout.form is Form.PLAIN:
        return basis, None
    return basis, shear_from_stretch(values[Group.SCALE][:, 3:])


def shear_from_stretch(values: Array) -> Array:
    """diag(S)^-1 S `(n, 3, 3)` from the six values, as the stretch rig's drivers compute it."""
    divisor = values[:, :3, None]
    quotient = stretch_from_values(values) / np.where(divisor == 0, 1.0, divisor)
    return np.where(divisor == 0, np.eye(3), quotient)


def _rotation_keys(
    times: Array,
    quaternions: Array,
    mode: str,
    near: Array | None,
    sparse: Sparse | None,
    slack: float,
) -> Keys:
    encode = partial(encode_rotations, mode=mode, near=near)
    if sparse is not None:
        spline = RotationSpline.through(times, quaternions, sparse.smooth, sparse.spins)
        return spline.keys(encode, partial(decode_rotations, mode=mode))
    follow = follow_rotations if mode == QUATERNION else follow_samples
    values = encode(quaternions)
    return straight_if_gentle(times, values, slack / 2) or follow(times, values)
