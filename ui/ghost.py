"""Draws the source's pose as a ghost, and marks the largest movement. Off, it has no handler."""

from dataclasses import replace
from typing import Any, cast

import blf
import bpy
import numpy as np
from bpy.types import Depsgraph, Scene, SpaceView3D
from bpy_extras.view3d_utils import location_3d_to_region_2d

from ..core.arrays import Array, Indices
from ..operators.base import PolarOperator
from ..operators.restore.job import is_restored_with_rig, may_have_backup
from ..operators.restore.source_motion import SourceMotion, record_source
from ..operators.sampling.movement import Movement
from ..operators.sampling.stand_for import with_armatures
from ..operators.scene.compat import persistent
from ..operators.scene.context import Context, current, redraw
from ..operators.scene.report import Outcome
from ..operators.scene.steps import Steps
from ..operators.scene.targets import Target, require_selection, selected_targets, target_in
from ..operators.sidebar.selection import Selection
from .ghost_shapes import Shape, shapes_of
from .lines import draw_lines, draw_surface

_GHOST_COLOR = (0.4, 0.85, 1.0, 0.7)
_MARK_COLOR = (1.0, 0.35, 0.2, 1.0)
# Between the corners of a bounding box, in Blender's order.
_BOX_EDGES = [0, 1, 1, 2, 2, 3, 3, 0, 4, 5, 5, 6, 6, 7, 7, 4, 0, 4, 1, 5, 2, 6, 3, 7]
_AXES = np.vstack([np.eye(3), -np.eye(3)])[[0, 3, 1, 4, 2, 5]]
_shown: list[SourceMotion] = []
_shapes: list[Shape] = []
_handles: list[object] = []


class POLAR_OT_show_source(PolarOperator):
    """Show or hide a ghost of the motion before Clean Up or Re-key, and its largest movement"""

    bl_idname = "polar.show_source"
    bl_label = "Ghost of Source"
    bl_options = {"INTERNAL"}
    needs_selection = False
    is_job = False

    @classmethod
    def obstacle(cls, context: Context, selection: Selection) -> str:
        if is_shown() or may_have_backup(_with_rigs(selected_targets(context))):
            return ""
        return "Select something that has been cleaned or re-keyed"

    def steps(self, context: Context) -> Steps[Outcome]:
        if is_shown():
            hide()
            return Outcome("The ghost is hidden")
        source = yield from record_source(context, _with_rigs(require_selection(context)))
        _shapes[:] = shapes_of(context, source)
        _shown.append(source)
        for draw, stage in ((_draw_ghost, "POST_VIEW"), (_draw_mark, "POST_PIXEL")):
            _handles.append(SpaceView3D.draw_handler_add(draw, (), "WINDOW", stage))
        bpy.app.handlers.load_pre.append(hide)
        bpy.app.handlers.depsgraph_update_post.append(_forget_mark)
        redraw()
        moved = source.largest
        return Outcome(
            f"Largest movement in this clip: {moved}" if moved.distance else "Nothing has moved"
        )


def _with_rigs(selection: list[Target]) -> list[Target]:
    return with_armatures(selection, is_restored_with_rig)


def is_shown() -> bool:
    return bool(_shown)


@persistent
def hide(*_: object) -> None:
    if _shown:
        _shown.clear()
        _shapes.clear()
        while _handles:
            SpaceView3D.draw_handler_remove(_handles.pop(), "WINDOW")
        bpy.app.handlers.load_pre.remove(hide)
        bpy.app.handlers.depsgraph_update_post.remove(_forget_mark)
        redraw()


def ghost_surface() -> tuple[Array, Indices]:
    """The vertices and triangles of its meshes, at the present frame."""
    starts = np.cumsum([0, *(len(shape.vertices) for shape in _shapes)])
    vertices = [shape.posed(_shown[0], _present_frame()) for shape in _shapes]
    triangles = [shape.triangles + start for shape, start in zip(_shapes, starts, strict=False)]
    return np.vstack([np.zeros((0, 3)), *vertices]), np.vstack([np.zeros((0, 3), int), *triangles])


def ghost_lines() -> Array:
    """For what no mesh shows: the two ends of each line, at the present frame."""
    source, scene, frame = _shown[0], current().scene, _present_frame()
    shown = {name for shape in _shapes for name in (shape.owner, shape.movers[0][0])}
    lines = [np.zeros((0, 3))]
    for (name, bone), worlds in source.worlds.items():
        owner = None if name in shown else scene.objects.get(name)
        # Importers leave empties on a character's bones, which would stick out of its skin.
        if owner and owner.type == "EMPTY" and owner.parent and owner.parent.name in shown:
            continue
        if owner and (target := target_in(owner, bone)).bone == bone:
            lines.append(_outline(target) @ worlds[frame, :3, :3].T + worlds[frame, :3, 3])
    return np.vstack(lines)


def _present_frame() -> int:
    return int(np.abs(_shown[0].frames - current().scene.frame_current_final).argmin())


def _outline(target: Target) -> Array:
    owner = target.owner
    if target.bone:
        return np.array([[0, 0, 0], [0, target.node.length, 0]])
    if owner.pose or owner.find_armature():
        return np.zeros((0, 3))  # The bones show these.
    box = np.array(owner.bound_box)
    return box[_BOX_EDGES] if np.ptp(box, axis=0).any() else _AXES * owner.empty_display_size


@persistent
def _forget_mark(scene: Scene, graph: Depsgraph) -> None:
    """The source stays true when curves change, but the distance from it does not."""
    if graph.id_type_updated("ACTION"):
        _shown[0] = replace(_shown[0], largest=Movement())


def _draw_ghost() -> None:
    if cast(SpaceView3D, current().space_data).overlay.show_overlays:
        draw_surface(*ghost_surface(), _GHOST_COLOR)
        draw_lines([(ghost_lines(), _GHOST_COLOR)])


def _draw_mark() -> None:
    context, source = cast(Any, current()), _shown[0]
    place = location_3d_to_region_2d(
        context.region, context.region_data, source.largest_at.tolist()
    )
    if place and source.largest.distance and context.space_data.overlay.show_overlays:
        size = 8 * context.preferences.system.ui_scale
        draw_lines([(_AXES[:4] * size + (place.x, place.y, 0), _MARK_COLOR)])
        blf.size(0, 1.5 * size)
        # White with a dark edge can be read over the ghost as well as the background.
        blf.color(0, 1, 1, 1, 1)
        blf.enable(0, blf.SHADOW)
        blf.shadow(0, 6, 0, 0, 0, 1)
        text = f"Moved {source.largest}"
        sidebar = sum(own.width for own in context.area.regions if own.type == "UI")
        rightmost = context.region.width - sidebar - blf.dimensions(0, text)[0] - size
        blf.position(0, min(place.x + size, rightmost), place.y + 1.5 * size, 0)
        blf.draw(0, text)
        blf.disable(0, blf.SHADOW)
