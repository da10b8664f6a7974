from typing import Any

import bpy
from bpy.props import IntProperty

from ..scene.errors import TransformError
from ..scene.selecting import select_only
from ..state import deselect_finding, state_of, target_of
from .findings import Fix


class POLAR_OT_fix_finding(bpy.types.Operator):
    """Select what was found and run the operator that fixes it"""

    bl_idname = "polar.fix_finding"
    bl_label = "Fix"
    # The operator that it runs makes the undo step, and shows in Adjust Last Operation.
    bl_options = {"INTERNAL"}

    index: IntProperty(name="Finding", min=0)

    @classmethod
    def description(cls, context: Any, properties: Any) -> str:
        findings = state_of(context).findings
        return (
            Fix[findings[properties.index].fix].value[2] if properties.index < len(findings) else ""
        )

    def execute(self, context: Any) -> set[Any]:
        state = state_of(context)
        try:
            if self.index >= len(state.findings) or state.findings[self.index].fix == Fix.NONE.name:
                raise TransformError("There is no fix for this finding")
            finding = state.findings[self.index]
            name, options, _ = Fix[finding.fix].value
            if finding.fix != Fix.REPAIR.name:
                select_only(context, target_of(finding))
            settings = {
                key: set(value) if isinstance(value, frozenset) else value for key, value in options
            }
            operators: Any = bpy.ops
            result = getattr(operators.polar, name)(
                "INVOKE_DEFAULT", True, **_with_defaults(name, settings)
            )
        except (TransformError, RuntimeError) as error:
            self.report({"ERROR"}, str(error).removeprefix("Error: ").strip())
            return {"CANCELLED"}
        if "FINISHED" in result:
            state.findings.remove(self.index)
            deselect_finding(context)
        return {"FINISHED"}


def _with_defaults(name: str, settings: dict[str, Any]) -> dict[str, Any]:
    """A button would otherwise inherit the options of the operator's last run."""
    operators: Any = bpy.ops
    definitions = getattr(operators.polar, name).get_rna_type().properties
    defaults = {
        p.identifier: p.default_flag if p.is_enum_flag else p.default
        for p in definitions
        if not (p.is_skip_save or p.is_readonly)
    }
    return defaults | settings
