"""How a parent's matrix reaches a child's channels, for each of Blender's inherit modes."""

from dataclasses import dataclass

import numpy as np

from ..arrays import (
    TINY,
    Array,
    Mask,
    affine,
    axis_lengths,
    determinant,
    dot,
    last_true,
    length,
    transposed,
    unit,
)
from ..matrix.diagnosis import COLLAPSED

# A difference this small, relative to the numbers multiplied, is float32 rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Inheritance:
    """A bone's settings. The defaults are a plain matrix product, as for objects."""

    scale: str = "FULL"
    rotation: bool = True
    local_location: bool = True


PLAIN = Inheritance()


@dataclass(frozen=True)
class Frame:
    """The space that a child's channels are in, at each of `n` samples."""

    placement: Array
    """`(n, 4, 4)`: multiplies the child's location."""
    own_linear: Array | None = None
    """`(n, 3, 3)`: multiplies the child's rotation and scale, if `placement` does not."""
    post_scale: Array | None = None
    """`(n, 3)`: multiplies the child's scale channels."""

    @property
    def linear(self) -> Array:
        return self.placement[:, :3, :3] if self.own_linear is None else self.own_linear

    def apply(self, basis: Array, shear: Array | None = None) -> Array:
        """The child's matrices, from those of its channels and its stretch rig."""
        local = self.with_post_scale(basis)
        matrices = self._to_outer_space(local)
        if shear is not None:
            matrices[:, :3, :3] = matrices[:, :3, :3] @ shear
        return matrices

    def with_post_scale(self, basis: Array) -> Array:
        if self.post_scale is None:
            return basis
        return affine(basis[:, :3, :3] * self.post_scale[:, None, :], basis[:, :3, 3])

    def without_post_scale(self, local: Array) -> Array:
        if self.post_scale is None:
            return local
        divisor = np.where(self.post_scale == 0, 1.0, self.post_scale)
        return affine(local[:, :3, :3] / divisor[:, None, :], local[:, :3, 3])

    def solve(self, matrices: Array, basis: Array) -> Array:
        """The local matrices, post-scale included, that give `matrices` in this frame.

        `basis` is what the child's channels hold. Where it already gives the right result it
        is kept as it is, which is exact even under a parent scaled to zero.
        """
        local = self.with_post_scale(basis).copy()
        miss = (matrices - self._to_outer_space(local))[:, :3]
        gain = np.abs(self.linear).max(axis=(1, 2))[:, None]
        noise = _ROUNDING * (gain * np.abs(local[:, :3]).max(axis=1))
        noise[:, 3] += _ROUNDING * np.abs(self.placement[:, :3, 3]).max(axis=-1)
        wrong = (np.abs(miss).max(axis=1) > noise).any(axis=-1)
        if not wrong.any():
            return local

        inverse, regular = pseudo_inverse(self.linear)
        placement_inverse, _ = pseudo_inverse(self.placement[:, :3, :3])

        def correct(which: Mask) -> None:
            error = (matrices - self._to_outer_space(local))[which, :3]
            local[which, :3, :3] += inverse[which] @ error[:, :, :3]
            local[which, :3, 3:] += placement_inverse[which] @ error[:, :, 3:]

        correct(wrong)
        # A collapsed parent leaves part of the answer open: take it from a regular sample.
        hidden = wrong & ~regular
        if hidden.any() and regular.any():
            local[hidden] = local[last_true(regular)[hidden]]
            correct(hidden)
        return local

    def _to_outer_space(self, local: Array) -> Array:
        matrices = self.placement @ local
        if self.own_linear is not None:
            matrices[:, :3, :3] = self.linear @ local[:, :3, :3]
        return matrices


def inherited_frame(parent: Array, offset: Array, rules: Inheritance, parent_rest: Array) -> Frame:
    """The frame of a child that rests at `offset` `(4, 4)` in a `parent` `(n, 4, 4)`."""
    product = times_offset(parent, offset)
    if rules == PLAIN:
        return Frame(product)

    base, post_scale = _inherited_axes(parent[:, :3, :3], rules, parent_rest[:3, :3])
    linear = base @ offset[..., :3, :3]
    if rules.scale == "FIX_SHEAR":
        linear = _without_shear(linear)
    if not rules.local_location:
        product = affine(parent[:, :3, :3], product[:, :3, 3])
    return Frame(product, linear, post_scale)


def times_offset(matrices: Array, offset: Array) -> Array:
    """`matrices @ offset`. With one offset for all, one large product is many times as fast."""
    if offset.ndim > 2:
        return matrices @ offset
    return (matrices.reshape(-1, 4) @ offset).reshape(matrices.shape)


def pseudo_inverse(linear: Array) -> tuple[Array, Mask]:
    """Inverses `(n, 3, 3)` that ignore collapsed directions, and which samples are regular."""
    size = np.maximum(np.abs(linear).max(axis=(1, 2), keepdims=True), TINY)
    regular = np.abs(determinant(linear / size)) > 10 * COLLAPSED
    inverse = np.empty_like(linear)
    inverse[regular] = np.linalg.inv(linear[regular])
    if not regular.all():
        u, sigma, vt = np.linalg.svd(linear[~regular])
        alive = sigma > COLLAPSED * sigma[:, :1]
        weights = alive / np.where(alive, sigma, 1.0)
        inverse[~regular] = transposed(vt) * weights[:, None, :] @ transposed(u)
        regular[~regular] = alive.all(axis=-1)
    return inverse, regular


def _inherited_axes(parent: Array, rules: Inheritance, rest: Array) -> tuple[Array, Array | None]:
    mode, post_scale = rules.scale, None
    if rules.rotation:
        axes = parent
        if mode in ("NONE", "AVERAGE", "ALIGNED"):
            axes = _without_shear(parent)
        if mode == "ALIGNED":
            post_scale = axis_lengths(axes)
        if mode not in ("FULL", "FIX_SHEAR"):
            axes = transposed(unit(transposed(axes)))
    else:
        axes = np.broadcast_to(rest, parent.shape)
        if mode == "FULL":
            axes = axes * axis_lengths(parent)[:, None, :]
        elif mode == "FIX_SHEAR":
            axes = axes * _lengths_by_volume(parent)[:, None, :]
        elif mode == "ALIGNED":
            post_scale = _lengths_by_volume(parent)
    if mode == "AVERAGE":
        axes = axes * np.cbrt(np.abs(determinant(parent)))[:, None, None]
    return axes, post_scale


def _lengths_by_volume(linear: Array) -> Array:
    """Axis lengths, shrunk together until they span the sheared volume."""
    lengths = axis_lengths(linear)
    box = lengths.prod(axis=-1)
    shrink = np.cbrt(np.abs(determinant(linear)) / np.where(box == 0, 1.0, box))
    return lengths * np.where(box == 0, 1.0, shrink)[:, None]


def _without_shear(linear: Array) -> Array:
    """Remove shear as Blender does for bones: Y stays, X and Z share the turn, volume is kept."""
    x, y, z = np.moveaxis(linear, -1, 0)
    along = unit(y)
    x, z = (axis - dot(axis, along)[:, None] * along for axis in (x, z))
    cos = dot(unit(x), unit(z))
    middle, across = unit(unit(x) + unit(z)), unit(unit(x) - unit(z))
    keep_area = np.sqrt(0.5 * np.sqrt(np.maximum(1 - cos**2, 0.0)))
    # Blender leaves axes alone that are all but square already, or all but parallel.
    adjust = ((np.abs(cos) > 1e-4) & (np.abs(cos) < 1 - 1.2e-7))[:, None]
    x = np.where(adjust, (middle + across) * (length(x) * keep_area)[:, None], x)
    z = np.where(adjust, (middle - across) * (length(z) * keep_area)[:, None], z)
    return np.stack([x, y, z], axis=-1)
