"""How far the picture of a camera slips, in pixels, now that it has other keys."""

from itertools import product
from typing import NamedTuple, cast

import numpy as np
from bpy.types import Camera, Object, Scene

from ...core.arrays import Array, axis_lengths, length
from ..bake.plans import Bake
from ..sampling.motion import MATRIX, Samples
from ..sampling.playback import revealed, visit
from ..scene.context import Context
from ..scene.steps import Steps
from ..scene.targets import Target

_IN_PICTURE = np.array(list(product((-1.0, 0.0, 1.0), repeat=2)))
_DISTANCE_IN_AN_EMPTY_SCENE = 10.0


class Slip(NamedTuple):
    pixels: float
    label: str
    distance: float
    """Of what is looked at. Nearer things slip further when the camera is shifted."""


def largest_slip(context: Context, bake: Bake) -> Steps[Slip | None]:
    """Of the cameras that the cleaned keys move, as the scene plays."""
    take = bake.takes[0]
    cameras = [target for target in bake.watched if target.owner.type == "CAMERA"]
    if not cameras:
        return None
    frames = take.schedule.checkable
    now = Samples(cameras, MATRIX, len(frames))
    with revealed({node.owner for node in take.hierarchy.joints}):
        yield from visit(context, take.source.times[frames], now.read, take.schedule.present)
    return max(_slip(context.scene, c, take.goal[c][frames], now[c]) for c in cameras)


def _slip(scene: Scene, camera: Target, before: Array, after: Array) -> Slip:
    lens, render = cast(Camera, camera.owner.data), scene.render
    distance = _distance_looked_at(scene, camera.owner, before[:, :3, 3])
    corners = np.array(lens.view_frame(scene=scene))
    is_flat = lens.type == "ORTHO"
    corners = corners[:, :2] * (1.0 if is_flat else distance / -corners[:, 2:])
    across = corners.mean(axis=0) + _IN_PICTURE * np.ptp(corners, axis=0) / 2
    points = np.c_[across, np.full(len(across), -distance)].T

    # A camera takes no notice of its scale.
    old, new = (m[:, :3, :3] / np.maximum(axis_lengths(m), 1e-30)[:, None] for m in (before, after))
    seen = new.swapaxes(1, 2) @ (old @ points + (before - after)[:, :3, 3:])
    landed = seen[:, :2] * (1.0 if is_flat else distance / -seen[:, 2:])
    pixels = render.resolution_x * render.resolution_percentage / 100 / np.ptp(corners[:, 0])
    return Slip(
        float(length(landed.swapaxes(1, 2) - across).max() * pixels), camera.label, distance
    )


def _distance_looked_at(scene: Scene, camera: Object, places: Array) -> float:
    """The focus distance, or else how near the camera comes to the middle of the scene's meshes."""
    focus = cast(Camera, camera.data).dof
    if focus and focus.use_dof and not focus.focus_object:
        return max(focus.focus_distance, 1e-3)
    meshes = [other for other in scene.objects if other.type == "MESH" and other.visible_get()]
    subjects = [focus.focus_object] if focus and focus.use_dof and focus.focus_object else meshes
    if not subjects:
        return _DISTANCE_IN_AN_EMPTY_SCENE
    middle = np.median([subject.matrix_world.translation for subject in subjects], axis=0)
    return max(float(length(places - middle).min()), 0.1 * _DISTANCE_IN_AN_EMPTY_SCENE)
