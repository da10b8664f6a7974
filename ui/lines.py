"""Drawing lines in the viewport."""

from collections.abc import Iterable
from typing import cast

from bpy.types import Region

from ..core.arrays import Array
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
