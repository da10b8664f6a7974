from operator import attrgetter
from typing import Any, cast

import bpy
from bpy.props import BoolProperty, IntProperty

from ..base import Status
from ..properties import BUTTON_DEFAULTS
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.selecting import select_only
from ..scene.steps import run
from ..scene.targets import with_bones
from ..state import deselect_finding, state_of, target_of
from .findings import Fix
from .job import analyze, summarized
from .operator import show_findings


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
        if "FINISHED" in result:
            _look_again(cast(Context, context))
            deselect_finding(context)
        return {"FINISHED"}


def _look_again(context: Context) -> None:
    """One fix may settle other findings too, or change what their fix should be."""
    state, objects = state_of(context), context.view_layer.objects
    names = dict.fromkeys(finding.owner for finding in state.findings)
    owners = [objects[name] for name in names if name in objects]
    findings = run(analyze(context, with_bones(owners), state.whole_range))
    show_findings(state, findings, summarized(findings, "what was found before").summary)


def _defaults(operator: Any) -> dict[str, object]:
    """A button would otherwise inherit the options of the operator's last run."""
    return {
        p.identifier: BUTTON_DEFAULTS.get(
            p.identifier, p.default_flag if p.is_enum_flag else p.default
        )
        for p in operator.get_rna_type().properties
        if not (p.is_skip_save or p.is_readonly or p.identifier == "tolerance")
    }
