from operator import attrgetter
from typing import Any, cast

import bpy
from bpy.props import BoolProperty, IntProperty

from ..base import Status
from ..properties import BUTTON_DEFAULTS
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.selecting import select_only
from ..sidebar.last_run import last_run
from ..state import state_of, target_of
from .findings import Fix


class POLAR_OT_fix_finding(bpy.types.Operator):
    """Select what was found and run the operator that fixes it"""

    bl_idname = "polar.fix_finding"
    bl_label = "Fix"
    # The operator that it runs makes the undo step, and shows in Adjust Last Operation.
    bl_options = {"INTERNAL"}

    index: IntProperty(name="Finding", min=0)
    square: BoolProperty(name="Make Square", options={"SKIP_SAVE"})

    @classmethod
    def description(cls, context: bpy.types.Context, properties: Any) -> str:
        findings, index = state_of(context).findings, properties.index
        if properties.square:
            return Fix.SQUARE.value[2]
        return Fix[findings[index].fix].value[2] if index < len(findings) else ""

    def execute(self, context: bpy.types.Context) -> Status:
        state = state_of(context)
        try:
            if self.index >= len(state.findings) or state.findings[self.index].fix == Fix.NONE.name:
                raise TransformError("There is no fix for this finding")
            finding = state.findings[self.index]
            name, options, _ = (Fix.SQUARE if self.square else Fix[finding.fix]).value
            if finding.fix not in (Fix.REPAIR.name, Fix.EXPORT.name):
                select_only(cast(Context, context), target_of(finding))
            settings = {
                key: set(value) if isinstance(value, frozenset) else value for key, value in options
            }
            operator = attrgetter(f"polar.{name}")(bpy.ops)
            result = operator("INVOKE_DEFAULT", True, **_defaults(operator) | settings)
        except (TransformError, RuntimeError) as error:
            self.report({"ERROR"}, str(error).removeprefix("Error: ").strip())
            return {"CANCELLED"}
        # Blender does not show the reports of an operator that another has run.
        if "FINISHED" in result and (fixed := last_run()):
            self.report({"INFO"}, fixed.outcome.summary)
            for warning in fixed.outcome.warnings:
                self.report({"WARNING"}, warning.text)
        return {"FINISHED"}


def _defaults(operator: Any) -> dict[str, object]:
    """A button would otherwise inherit the options of the operator's last run."""
    return {
        p.identifier: BUTTON_DEFAULTS.get(
            p.identifier, p.default_flag if p.is_enum_flag else p.default
        )
        for p in operator.get_rna_type().properties
        if not (p.is_skip_save or p.is_readonly or p.identifier == "tolerance")
    }
