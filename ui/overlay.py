"""Draws the active target's rotation axes and stretch ellipsoid. Off, it has no draw handler."""

from typing import cast

import numpy as np
from bpy.types import SpaceView3D

from ..core.arrays import Array, length
from ..core.motion.track import Track
from ..operators.sampling.points import own_points
from ..operators.scene.context import current, redraw
from ..operators.scene.targets import active_target
from .inspector import present_factors
from .lines import draw_lines

_AXIS_COLORS = ((1.0, 0.2, 0.32, 1.0), (0.55, 0.86, 0.0, 1.0), (0.16, 0.56, 1.0, 1.0))
_ELLIPSOID_COLOR = (1.0, 0.85, 0.3, 0.9)
_SEGMENTS = 48
_handles: list[object] = []


def overlay_lines(track: Track, radius: float) -> tuple[Array, Array]:
    """End points of the three axes `(3, 2, 3)`, and of the ellipsoid's three principal rings."""
    origin, matrix = track.location[0], track.matrix()[0, :3, :3]
    factors, directions = np.linalg.eigh(track.stretch[0])
    tips = origin + 1.15 * radius * np.abs(factors).max() * track.rotation[0].T
    angles = np.linspace(0, 2 * np.pi, _SEGMENTS + 1).repeat(2)[1:-1, None]
    rings = [
        np.cos(angles) * directions[:, i] + np.sin(angles) * directions[:, i - 1] for i in range(3)
    ]
    axes = np.stack([np.broadcast_to(origin, (3, 3)), tips], axis=1)
    return axes, origin + radius * np.concatenate(rings) @ matrix.T


def is_shown() -> bool:
    return bool(_handles)


def show(on: bool) -> None:
    if on and not _handles:
        _handles.append(SpaceView3D.draw_handler_add(_draw, (), "WINDOW", "POST_VIEW"))
    elif not on and _handles:
        SpaceView3D.draw_handler_remove(_handles.pop(), "WINDOW")
    redraw()


def _draw() -> None:
    space = cast(SpaceView3D, current().space_data)
    target = active_target(current())
    if target is None or not space.overlay.show_overlays:
        return
    if (track := present_factors(target)) is None:
        return
    axes, rings = overlay_lines(track, float(length(own_points(target)).max()))
    draw_lines(zip((*axes, rings), (*_AXIS_COLORS, _ELLIPSOID_COLOR), strict=True))
