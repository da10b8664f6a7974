from dataclasses import replace
from typing import cast

import bpy
from bpy.props import BoolProperty, EnumProperty, FloatProperty
from bpy.types import UILayout

from ..base import PolarOperator
from ..properties import (
    ROTATIONS,
    backup_property,
    force_property,
    frame_end_property,
    frame_start_property,
    source_property,
    space_property,
    stretch_property,
    tolerance_property,
)
from ..sampling.stand_for import is_still, with_armatures
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.report import Outcome
from ..scene.steps import Steps
from ..scene.targets import active_target, require_editable, require_selection, with_bones
from .job import rekey
from .options import RekeyOptions


class POLAR_OT_rekey(PolarOperator):
    """Bake the motion that plays now to keys that you can edit, keeping any shear"""

    bl_idname = "polar.rekey"
    bl_label = "Re-key"
    bl_options = {"REGISTER", "UNDO", "PRESET"}

    source: source_property()
    space: space_property()
    stretch: stretch_property()
    interpolation: EnumProperty(
        name="In-Betweens",
        description="Choose how to move from key to key",
        items=[
            ("SMOOTH", "Smooth", "Ease through the keys without collapsing the shape"),
            ("LINEAR", "Linear", "Move, turn and stretch at constant speed"),
        ],
    )
    rotation: EnumProperty(
        name="Rotation", description="Choose the rotation channels to key", items=ROTATIONS
    )
    frame_start: frame_start_property()
    frame_end: frame_end_property()
    step: FloatProperty(
        name="Step", description="Sample this many frames apart", default=1.0, soft_min=0.1, step=25
    )
    tolerance: tolerance_property(
        description="End in few smooth keys, moving no point further than this. 0 keeps all"
    )
    square: BoolProperty(
        name="Make Square",
        description="Take away the shear that a parent's uneven scale causes, and keep the parent",
        options={"SKIP_SAVE"},
    )
    to_active: BoolProperty(
        name="Parent to Active",
        description="Make the active object or bone the parent, keeping shape and motion",
        options={"SKIP_SAVE"},
    )
    backup: backup_property()
    force: force_property()

    def steps(self, context: Context) -> Steps[Outcome]:
        if not self.properties.is_property_set("tolerance"):
            self.tolerance = 0.0  # Only a preset or the user asks for one, never the last run.
        ends = ("frame_start", "frame_end")
        asked = {end: getattr(self, end) for end in ends if self.properties.is_property_set(end)}
        names = (
            "source",
            "space",
            "stretch",
            "interpolation",
            "rotation",
            "step",
            "tolerance",
            "square",
            "backup",
            "force",
        )
        options = RekeyOptions(**{name: getattr(self, name) for name in names}, **asked)
        if self.to_active:
            parent = active_target(context)
            children = (own for own in context.selected_objects if parent and own != parent.owner)
            targets = [target for target in with_bones(children) if not target.bone]
            require_editable(targets)
            if parent is None:
                raise TransformError("Select the children first, and their new parent last")
            options = replace(options, new_parent=parent)
        else:
            targets = with_armatures(require_selection(context), is_still)
        outcome = yield from rekey(context, targets, options)
        # Adjust Last Operation then shows the range that was found.
        for end in ends:
            if end not in asked and end in outcome.figures:
                setattr(self, end, outcome.figures[end])
        return outcome

    def draw(self, context: bpy.types.Context) -> None:
        layout = cast(UILayout, self.layout)
        layout.use_property_split, layout.use_property_decorate = True, False
        for name in ("source", "space", "stretch", "rotation"):
            layout.prop(self, name)
        if self.source == "KEYS":
            layout.prop(self, "interpolation")
        if self.source != "CURRENT":
            column = layout.column(align=True)
            for name in ("frame_start", "frame_end", *["step"] * (self.source == "FRAMES")):
                column.prop(self, name)
        if self.source == "FRAMES":
            layout.prop(self, "tolerance")
        layout.prop(self, "square")
        layout.prop(self, "backup")
        layout.prop(self, "force")
