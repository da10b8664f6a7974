"""The Inspect and Shear panels: the active object's or bone's transform in parts, and its shear."""

from collections.abc import Iterable

import numpy as np
from bpy.types import Context, UILayout

from ..core.arrays import Array
from ..core.matrix.diagnosis import COLLAPSED
from ..core.matrix.euler import continuous_euler
from ..core.matrix.goldman import decompose_goldman
from ..core.matrix.stretch import values_from_stretch
from ..core.motion.track import Source, Track, decompose_tracks
from ..operators.rig.stretch_rig import STRETCH_CHANNEL
from ..operators.scene.context import current
from ..operators.scene.targets import Target, active_target, pose_bones
from ..operators.state import settings_of
from .panels import Subpanel
from .text import paragraph

_SAFE_WAYS = (
    "Blender's own Apply and Keep Transform lose shear. Use the entries that keep it, "
    "under Object > Parent and Object > Apply."
)

Rows = list[tuple[str, list[str]]]


def world_matrix(target: Target) -> Array:
    world = np.array(target.owner.matrix_world, np.float64)
    return world @ np.array(pose_bones(target.owner)[target.bone].matrix) if target.bone else world


def present_factors(target: Target) -> Track | None:
    """The target's world matrix, decomposed as a track of one sample. None if it is not finite."""
    matrix = world_matrix(target)
    if not np.isfinite(matrix).all():
        return None
    source = Source(np.zeros(1), matrix[None], np.array([target.holder.scale[:]]))
    return decompose_tracks([source])[0]


def polar_rows(track: Track) -> Rows:
    stretch = values_from_stretch(track.stretch[0])
    mirrored = [axis for axis, sign in zip("XYZ", track.mirror[0], strict=True) if sign < 0]
    return [
        ("Location", _numbers(track.location[0])),
        ("Rotation", _degrees(continuous_euler(track.rotation, "XYZ")[0])),
        ("Stretch XX, YY, ZZ", _numbers(stretch[:3])),
        ("Stretch XY, XZ, YZ", _numbers(stretch[3:], np.abs(stretch).max())),
        (f"Mirror: {', '.join(mirrored) or 'None'}", []),
    ]


def goldman_rows(track: Track) -> Rows:
    factors = decompose_goldman(track.matrix()[0], tolerance=COLLAPSED)
    flat = factors.order[int(factors.rank) :]
    scale = ["flat" if axis in flat else cell for axis, cell in enumerate(_numbers(factors.scale))]
    return [
        ("Location", _numbers(factors.translation)),
        ("Rotation", _degrees(continuous_euler(factors.rotation[None], "XYZ")[0])),
        ("Scale", scale),
        ("Shear Angles", _degrees([factors.first_shear.angle, factors.second_shear.angle])),
        (f"Rank: {factors.rank}", []),
    ]


class POLAR_PT_inspector(Subpanel):
    bl_label = "Inspect"

    def draw_contents(self, context: Context) -> None:
        layout, settings, target = self.layout, settings_of(current()), active_target(current())
        if target is None:
            layout.label(text="No active object")
            return
        layout.label(
            text=target.name, icon="BONE_DATA" if target.bone else "OBJECT_DATA", translate=False
        )
        layout.row().prop(settings, "factors", expand=True)
        if (track := present_factors(target)) is None:
            layout.label(text="The matrix is not finite", icon="ERROR")
            return
        _draw_rows(layout, (polar_rows if settings.factors == "POLAR" else goldman_rows)(track))
        layout.prop(context.window_manager, "polar_overlay")
        layout.operator("polar.paste_matrix", icon="PASTEDOWN")
        if not target.has_stretch:
            layout.operator("polar.add_stretch", icon="ADD")


class POLAR_PT_shear(Subpanel):
    """It is there only while the active object or bone holds shear, and then it is open."""

    bl_label = "Shear"
    bl_options = set()

    @classmethod
    def poll(cls, context: Context) -> bool:
        target = active_target(current())
        return target is not None and target.has_stretch

    def draw_contents(self, context: Context) -> None:
        if (target := active_target(current())) is None:
            return
        channels = self.layout.column(align=True)
        channels.use_property_split = True
        # Of the six stretch values only the three shears are shown: size comes from the scale.
        for index, axes in enumerate(("Shear XY", "XZ", "YZ"), start=3):
            channels.prop(target.holder, STRETCH_CHANNEL, index=index, text=axes)
        paragraph(self.layout, _SAFE_WAYS)


def _draw_rows(layout: UILayout, rows: Rows) -> None:
    table = layout.box().column(align=True)
    table.scale_y = 0.85
    for title, cells in rows:
        table.label(text=title)
        if cells:
            line = table.grid_flow(row_major=True, columns=3, even_columns=True, align=True)
            for cell in cells:
                line.label(text=cell)


def _numbers(values: Array, size: float | None = None) -> list[str]:
    """Four digits, with what is only rounding noise shown as 0."""
    noise = 1e-6 * (np.abs(values).max() if size is None else size)
    return [f"{value:.4g}" if abs(value) > noise else "0" for value in values]


def _degrees(angles: Iterable[float | Array]) -> list[str]:
    return [f"{round(float(np.degrees(angle)), 2) + 0.0:g}°" for angle in angles]
