"""Sequences of affine matrices as location, rotation, mirror and stretch: M = T R D S."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import (
    TINY,
    Array,
    Indices,
    affine,
    as_float_array,
    as_matrices,
    axis_lengths,
    determinant,
    diagonal,
    diagonal_matrix,
    reject,
    require_affine,
    symmetric_part,
    transposed,
)
from ..matrix.diagnosis import COLLAPSED, SHEAR_NOISE
from ..matrix.orthogonal import polar
from ..matrix.quaternion import quaternion_from_matrix, with_consistent_signs
from ..matrix.stretch import steady_stretch_axes
from .continuity import VANISHED, best_flips, steady_rotation


@dataclass(frozen=True)
class Track:
    times: Array
    """`(n,)`, rising."""
    location: Array
    """`(n, 3)`"""
    rotation: Array
    """`(n, 3, 3)`"""
    mirror: Array
    """`(n, 3)`: the diagonal of D, each 1 or -1."""
    stretch: Array
    """`(n, 3, 3)`, symmetric. It has a negative factor only after a slanted axis has
    passed through zero, which no sign in `mirror` could follow smoothly."""

    @property
    def quaternion(self) -> Array:
        """`(n, 4)`, with consistent signs."""
        return with_consistent_signs(quaternion_from_matrix(self.rotation))

    @property
    def scale(self) -> Array:
        return self.mirror * diagonal(self.stretch)

    @property
    def slant(self) -> Array:
        """`(n, 3)`: the sizes of the stretch's XY, XZ and YZ."""
        return np.abs(self.stretch.reshape(-1, 9).take([1, 2, 5], axis=1))

    def matrix(self) -> Array:
        return affine(self.rotation * self.mirror[:, None, :] @ self.stretch, self.location)

    def is_sheared(self) -> bool:
        """Whether location, rotation and scale alone would lose more than rounding noise."""
        size, slant = np.abs(diagonal(self.stretch)), self.slant
        if slant.max() <= 0.5 * SHEAR_NOISE * size.min():
            return False
        pair_size = np.maximum(size[:, [0, 0, 1]], size[:, [1, 2, 2]])
        noise = 0.5 * SHEAR_NOISE * pair_size + COLLAPSED * size.max(axis=-1, keepdims=True)
        # What has shrunk to a point shows no rotation, so its stretch says nothing either.
        visible = size.max(axis=-1) > 10 * VANISHED * size.max()
        return bool((slant > noise)[visible].any())

    def without_shear(self) -> "Track":
        """The nearest shear-free poses with these rotations."""
        stretch = diagonal_matrix(diagonal(self.stretch))
        return Track(self.times, self.location, self.rotation, self.mirror, stretch)

    def factored(self) -> tuple[Array, Array, Array]:
        """Return steady rotations W, U and signed scales K with D S = W diag(K) U^T.

        Without a mirror W is U, which is Shoemake and Duff's form.
        """
        u, k = steady_stretch_axes(self.stretch)
        mirrored = self.mirror[:, :, None] * u
        changes = (self.mirror[1:] != self.mirror[:-1]).any(axis=-1, keepdims=True)
        flips = np.where(changes, best_flips(mirrored), 1.0)
        signs = np.cumprod(np.vstack([self.mirror[0], flips]), axis=0)
        return mirrored * signs[:, None, :], signs * k, u


@dataclass(frozen=True)
class Source:
    """A sequence to decompose, and what is known of the channels that made it."""

    times: Array
    matrices: Array
    authored_scale: Array | None = None
    """`(n, 3)`: its signs say which axes the author mirrored."""
    authored_rotation: Array | None = None
    """`(3, 3)`: used only if zero scale leaves the rotation undetermined at every sample."""
    dense: bool = True
    """False for keys, between which anything may have happened."""
    keyed_rotation: Array | None = None
    """`(n, 3, 3)`: the rotation itself, if the matrices are only that times `authored_scale`."""

    def at(self, samples: Indices, dense: bool) -> "Source":
        scale = None if self.authored_scale is None else self.authored_scale[samples]
        times, matrices = self.times[samples], self.matrices[samples]
        return Source(times, matrices, scale, self.authored_rotation, dense)


def decompose_track(m: ArrayLike, times: ArrayLike | None = None, dense: bool = True) -> Track:
    """Decompose `(n, 4, 4)` or `(n, 3, 3)` matrices so that the factors are continuous.

    Turn `dense` off for sparse keys, whose trend says nothing of what lies between them.
    """
    matrices = as_matrices(m)
    if matrices.ndim != 3 or not len(matrices):
        raise ValueError(f"expected one sequence of matrices, got shape {matrices.shape}")
    require_affine(matrices)
    moments = as_float_array(np.arange(len(matrices)) if times is None else times, "times")
    if moments.shape != matrices.shape[:1]:
        raise ValueError(f"expected {len(matrices)} times, got shape {moments.shape}")
    reject(~np.isfinite(moments), "time", "is NaN or infinite")
    reject(np.r_[False, np.diff(moments) <= 0], "time", "is not after the one before it")
    if matrices.shape[-1] == 3:
        matrices = affine(matrices)
    return decompose_tracks([Source(moments, matrices, dense=dense)])[0]


def decompose_tracks(sources: Sequence[Source], slanted_mirrors: bool = True) -> list[Track]:
    """Decompose many sequences in one batch.

    `slanted_mirrors` lets S turn negative where a scale passes through zero along a slanted
    axis. Without it S stays positive, and R jumps there.
    """
    linear = np.concatenate([source.matrices[:, :3, :3] for source in sources])
    q, s = polar(linear)
    size = np.maximum(np.einsum("nii->n", s), TINY)[:, None, None]
    regular = determinant(linear / size) > 10 * COLLAPSED
    within_quarter_turn = np.einsum("nij,nij->n", q[1:], q[:-1]) > 1.0

    tracks, end = [], 0
    for source in sources:
        start, end = end, end + len(source.times)
        unmirrored = source.authored_scale is None or source.authored_scale.min() > 0
        if unmirrored and regular[start:end].all() and within_quarter_turn[start : end - 1].all():
            location, mirror = source.matrices[:, :3, 3].copy(), np.ones((end - start, 3))
            tracks.append(Track(source.times, location, q[start:end], mirror, s[start:end]))
        else:
            tracks.append(_continuous_track(source, s[start:end], slanted_mirrors))
    return tracks


def _continuous_track(source: Source, stretch: Array, slanted_mirrors: bool) -> Track:
    linear = source.matrices[:, :3, :3]
    if source.keyed_rotation is not None and source.authored_scale is not None:
        return _track(source, source.keyed_rotation, np.where(source.authored_scale < 0, -1.0, 1.0))
    authored = None if source.authored_scale is None else np.sign(source.authored_scale)
    fallback = np.eye(3) if source.authored_rotation is None else source.authored_rotation
    track = _track(source, *steady_rotation(linear, source.times, authored, fallback, source.dense))
    jump = _largest_step(track.rotation)
    if not slanted_mirrors or jump < 0.05 or not track.is_sheared():
        return track

    # A parent's scale can pass through zero along a direction slanted to these axes. In the
    # stretch's own axes nothing is slanted, so the same method applies there.
    mirror = track.mirror[0]
    axes = mirror[:, None] * steady_stretch_axes(stretch)[0] * mirror
    upright = linear * mirror @ axes
    rotated_axes, _ = steady_rotation(upright, source.times, None, fallback @ axes[0], source.dense)
    rotation = rotated_axes @ transposed(axes)
    if _largest_step(rotation) > 0.7 * jump:
        return track
    slanted = _track(source, rotation, np.tile(mirror, (len(linear), 1)))
    error = np.abs(slanted.matrix() - track.matrix())[:, :3, :3].max(axis=(1, 2))
    return slanted if (error <= 4 * COLLAPSED * axis_lengths(linear).max(axis=-1)).all() else track


def _track(source: Source, rotation: Array, mirror: Array) -> Track:
    remainder = transposed(rotation * mirror[:, None, :]) @ source.matrices[:, :3, :3]
    location = source.matrices[:, :3, 3]
    return Track(source.times, location, rotation, mirror, symmetric_part(remainder))


def _largest_step(rotations: Array) -> float:
    traces = np.einsum("nij,nij->n", rotations[1:], rotations[:-1])
    return float(np.arccos(np.clip((traces.min(initial=3.0) - 1) / 2, -1, 1)))
