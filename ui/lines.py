"""Drawing lines and see-through surfaces in the viewport."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from bpy.types import Region, RegionView3D

from ..core.arrays import Array, Indices, dot, unit
from ..operators.scene.context import current

Color = tuple[float, float, float, float]


def draw_lines(lines: Iterable[tuple[Array, Color]]) -> None:
    """Each array has the two ends of one line after another."""
    # Imported here, so that a run without a window does not pay for them at start-up.
    import gpu
    from gpu_extras.batch import batch_for_shader

    region = cast(Region, current().region)
    shader = gpu.shader.from_builtin("POLYLINE_UNIFORM_COLOR")
    shader.bind()
    shader.uniform_float("viewportSize", (region.width, region.height))
    shader.uniform_float("lineWidth", 2.0 * current().preferences.system.pixel_size)
    gpu.state.blend_set("ALPHA")
    for points, color in lines:
        shader.uniform_float("color", color)
        batch_for_shader(shader, "LINES", {"pos": points.tolist()}).draw(shader)
    gpu.state.blend_set("NONE")


def draw_surface(vertices: Array, triangles: Indices, color: Color) -> None:
    """Like glass: faint where it faces the viewer, and strong toward its outline."""
    if not len(triangles):
        return
    import gpu
    from gpu_extras.batch import batch_for_shader

    corners = vertices[triangles]
    normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    toward_viewer = np.array(cast(RegionView3D, current().region_data).view_matrix)[2, :3]
    colors = np.tile(np.array(color, np.float32), (len(triangles), 3, 1))
    colors[..., 3] *= (0.6 - 0.5 * np.abs(dot(normals, toward_viewer)))[:, None]
    shader, places = gpu.shader.from_builtin("SMOOTH_COLOR"), corners.astype(np.float32)
    content: Any = {"pos": places.reshape(-1, 3), "color": colors.reshape(-1, 4)}
    gpu.state.blend_set("ALPHA")
    batch_for_shader(shader, "TRIS", content).draw(shader)
    gpu.state.blend_set("NONE")
