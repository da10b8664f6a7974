"""From matrices to the location, Euler angles and scale of FBX models."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Mask, axis_lengths, determinant, diagonal, length
from ..matrix.euler import continuous_euler
from ..matrix.orthogonal import polar
from .fbx_scene import LOCATION, ROTATION, SCALE, FbxScene, Link, local_matrices

_ROUNDING = 1e-6
"""How far float32 lets a channel that is still wander, as a share of what it was computed from."""
_MISPLACED = 1e-3
"""Near gimbal lock, Blender's exporter loses up to a third of this to its float32 angles."""


def transform_channels(
    scene: FbxScene, models: Sequence[int], local: Array, reach: Array
) -> dict[Link, Array]:
    """The values `(n, 3)` that give the matrices `(models, n, 4, 4)`, of which none is flat.

    What changes only by rounding comes back exactly still. `reach` `(models,)` is the size of the
    coordinates from which each location was worked out.
    """
    own = scene.own_values(models)
    # As in Blender's exporter, a mirror makes all three scales negative.
    sign = np.sign(determinant(local))[..., None]
    turns, stretches = polar(local[..., :3, :3] * sign[..., None])
    scales, locations = diagonal(stretches) * sign, local[..., :3, 3]
    reach = np.maximum(reach, length(locations).max(axis=1))
    locations = _without_rounding(locations, own[:, 0], _ROUNDING * reach[:, None])
    scales = _without_rounding(scales, own[:, 2], _ROUNDING * np.abs(scales).max(axis=1))

    # Near gimbal lock rounding swings the angles, so stillness is judged on the matrices.
    is_still = np.ptp(turns, axis=1).max(axis=(1, 2)) <= 2 * _ROUNDING
    degrees = np.empty_like(locations)
    for row, near in enumerate(np.radians(own[:, 1])):
        sequence = turns[row, :1] if is_still[row] else turns[row]
        degrees[row] = np.degrees(continuous_euler(sequence, "XYZ", near))
    degrees = _without_rounding(degrees, own[:, 1], np.degrees([_ROUNDING]))
    return {
        Link(model, name): values[row]
        for row, model in enumerate(models)
        for name, values in ((LOCATION, locations), (ROTATION, degrees), (SCALE, scales))
    }


def has_own_matrix(scene: FbxScene, models: Sequence[int], local: Array, reach: Array) -> Mask:
    """Which of the models the file puts at `local` `(models, 4, 4)` while no take plays."""
    gaps = np.abs(local_matrices(scene.own_values(models)) - local)
    turned = gaps[:, :3, :3].max(axis=(1, 2)) > _MISPLACED * axis_lengths(local).max(axis=1)
    reach = np.maximum(reach, length(local[:, :3, 3]))
    return ~turned & (gaps[:, :3, 3].max(axis=1) <= _MISPLACED * reach)


def unposed_channels(
    scene: FbxScene, bones: Sequence[int], unposed: Array, reach: Array
) -> set[Link]:
    """The locations and scales that the file has as in the rest pose `(bones, 4, 4)`."""
    own, allowed = scene.own_values(bones), 10 * _ROUNDING
    in_place = length(own[:, 0] - unposed[:, :3, 3]) <= allowed * reach
    unscaled = np.abs(own[:, 2] - axis_lengths(unposed)).max(axis=1) <= allowed
    return {
        Link(bone, name)
        for name, agrees in ((LOCATION, in_place), (SCALE, unscaled))
        for bone, agreed in zip(bones, agrees, strict=True)
        if agreed
    }


def _without_rounding(values: Array, own: Array, rounding: Array) -> Array:
    """Of `(models, n, 3)`, a curve that is all but still becomes so: at its `own` value if near."""
    low, high = values.min(axis=1), values.max(axis=1)
    at_own = np.maximum(high - own, own - low) <= 2 * rounding
    is_still = at_own | (high - low <= 2 * rounding)
    return np.where(is_still[:, None], np.where(at_own, own, (low + high) / 2)[:, None], values)
