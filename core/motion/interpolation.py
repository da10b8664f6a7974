"""Matrix animation: in-betweens that follow the factors, not the entries."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_float_array, as_matrices, reject
from ..matrix.ptrns import decompose
from .channels import ROTATION_GROUPS, Form, Layout, channel_values, compose
from .keys import locate
from .spline import RotationSpline, spline_keys, stretch_keys
from .track import decompose_track

_FORMS = {"DIRECT": Form.DIRECT, "FACTORED": Form.FACTORED}


def interpolate(
    m: ArrayLike, times: ArrayLike, at: ArrayLike, stretch: str = "DIRECT", smooth: bool = False
) -> Array:
    """Matrices `(*at.shape, k, k)` between the keys `m` `(n, k, k)` at the rising `times`.

    Rotation follows slerp and all else straight lines, or with `smooth` a C1 spline.
    `stretch` is "DIRECT" to blend S itself, or "FACTORED" to blend U and K. The first and
    last keys hold beyond their times.
    """
    if stretch not in _FORMS:
        raise ValueError(f"stretch must be DIRECT or FACTORED, got {stretch!r}")
    matrices, wanted = as_matrices(m), as_float_array(at, "at")
    reject(~np.isfinite(wanted), "time", "is NaN or infinite")
    size, moments = matrices.shape[-1], wanted.ravel()
    factors = decompose(matrices)
    reject(factors.pivot != 3, "matrix", "has perspective and a singular corner")
    track = decompose_track(factors.affine_matrix(), times, dense=False)
    if len(matrices) == 1:
        return np.broadcast_to(matrices[0], (*wanted.shape, size, size)).copy()

    layout = Layout(_FORMS[stretch])
    values = {}
    for group, keyed in channel_values(track, layout.form).items():
        if group in ROTATION_GROUPS:
            spline = RotationSpline.through(track.times, keyed, smooth)
            values[group] = spline.at(*locate(track.times, moments))
        else:
            make = stretch_keys if keyed.shape[-1] == 9 else spline_keys
            values[group] = make(track.times, keyed, smooth).evaluate(moments)
    result, shear = compose(values, layout)
    if shear is not None:
        result[:, :3, :3] = result[:, :3, :3] @ shear
    perspective = spline_keys(track.times, factors.perspective, smooth).evaluate(moments)
    result[:, 3, :] = np.einsum("ni,nij->nj", perspective, result)
    return result[:, :size, :size].reshape(*wanted.shape, size, size)
