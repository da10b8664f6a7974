"""Whole turns between two keys, which the matrices at those keys cannot show."""

import numpy as np

from ...core.arrays import Array, Indices, determinant, length, transposed, unit
from ...core.matrix.euler import ORDERS
from ...core.matrix.orthogonal import polar
from ...core.matrix.quaternion import matrix_from_quaternion, turn_between
from ...core.motion.channels import decode_rotations
from ..rig.stretch_rig import foreign_constraints
from ..scene.targets import Target, target_in
from ..timing.influences import constraint_targets
from .motion import BASIS, SCALE, Motion
from .movement import in_world

SPIN_CHANNELS = ("rotation_euler", "rotation_axis_angle", "delta_rotation_euler")
_PASSING_ON_ROTATION = ("CHILD_OF", "COPY_ROTATION", "COPY_TRANSFORMS")
_HALF_TURN = np.pi - 1e-4
_MOST_SUBSTEPS = 2000


def rotation_sources(target: Target) -> list[Target]:
    """What the target copies its rotation from."""
    copying = (c for c in foreign_constraints(target) if c.type in _PASSING_ON_ROTATION)
    return [target_in(*pair) for constraint in copying for pair in constraint_targets(constraint)]


def spins_of(
    motion: Motion, target: Target, own_axes: Array, samples: Indices, unparented: bool
) -> Array:
    """Turn vectors between the `samples`, for segments that the angles take past half a turn.

    `own_axes` are the target's rotation times its mirror, at the start of each segment.
    """
    links = [target, *(_above(target) if unparented else ())]
    for source in rotation_sources(target):
        links += [source, *_above(source)]

    total, authored = np.zeros((len(samples) - 1, 3)), np.zeros(len(samples) - 1)
    starts = samples[:-1]
    for link in dict.fromkeys(links):
        turn, angle = _own_turns(motion, link, samples)
        if not angle.any():
            continue
        worlds = in_world(motion.matrix, [target, link], starts)
        axes = [polar(worlds[node][:, :3, :3])[0] for node in (target, link)]
        carry = own_axes @ transposed(axes[0]) @ axes[1] * _scale_signs(motion, link, starts)
        # A turn is a pseudovector: seen in a mirror, it goes the other way.
        total += np.einsum("nij,nj->ni", carry, turn) * np.sign(determinant(carry))[:, None]
        authored += angle
    return total * ((authored > _HALF_TURN) & (length(total) > _HALF_TURN))[:, None]


def _above(target: Target) -> list[Target]:
    carrier = target.carrier
    return [] if carrier is None else [carrier, *_above(carrier)]


def _own_turns(motion: Motion, link: Target, samples: Indices) -> tuple[Array, Array]:
    """Each segment's turn in the link's own axes, and the most that one of its angles changes."""
    channels, mode = motion.channels, link.holder.rotation_mode
    if mode == "AXIS_ANGLE":
        values = channels["rotation_axis_angle"][link][samples]
        change = np.diff(values[:, 0])
        return unit(values[:-1, 1:]) * change[:, None], np.abs(change)
    if mode not in ORDERS:
        return np.zeros((len(samples) - 1, 3)), np.zeros(len(samples) - 1)

    angles = channels["rotation_euler"][link][samples]
    rotation = matrix_from_quaternion(decode_rotations(angles[:-1], mode))
    turn = np.einsum("nji,nj->ni", rotation, _integrated(angles, mode))
    change = np.abs(np.diff(angles, axis=0)).max(axis=-1)
    if not link.bone and (deltas := channels["delta_rotation_euler"][link][samples]).any():
        basis = polar(channels[BASIS][link][samples[:-1], :3, :3])[0]
        rotation = basis * _scale_signs(motion, link, samples[:-1])
        turn += np.einsum("nji,nj->ni", rotation, _integrated(deltas, mode))
        change += np.abs(np.diff(deltas, axis=0)).max(axis=-1)
    return turn, change


def _integrated(angles: Array, order: str) -> Array:
    """The sum of the small turns along straight paths between `(n, 3)` Euler angles."""
    change = np.diff(angles, axis=0)
    count = int(min(np.abs(change).sum(axis=-1).max() + 1, _MOST_SUBSTEPS))
    shares = np.linspace(0, 1, count + 1)[:, None, None]
    path = decode_rotations(angles[:-1] + shares * change, order)
    return turn_between(path[:-1], path[1:]).sum(axis=0)


def _scale_signs(motion: Motion, link: Target, samples: Indices) -> Array:
    return np.where(motion.channels[SCALE][link][samples, None, :] < 0, -1.0, 1.0)
