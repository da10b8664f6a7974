from ..base import PolarOperator
from ..properties import frames_property, scope_property
from ..sampling.stand_for import is_neutral, with_armatures
from ..scene.context import Context, current
from ..scene.errors import TransformError
from ..scene.report import Outcome, counted
from ..scene.steps import Steps, run
from ..scene.targets import described, selected_targets, with_bones
from ..state import POLAR_PG_state, deselect_finding, state_of
from .findings import Finding
from .job import analyze, summarized

_MOST_REPORTED = 50


class POLAR_OT_analyze(PolarOperator):
    """List shear, mirrors, flips, drift and other faults, without changing anything"""

    bl_idname = "polar.analyze"
    bl_label = "Analyze"
    bl_options = {"REGISTER"}
    needs_selection = False
    is_job = False

    scope: scope_property()
    frames: frames_property()

    def steps(self, context: Context) -> Steps[Outcome]:
        selection = selected_targets(context) if self.scope == "SELECTED" else []
        targets = with_armatures(selection, is_neutral) or with_bones(context.view_layer.objects)
        findings = yield from analyze(context, targets, whole_range=self.frames == "RANGE")
        outcome = summarized(findings, described(targets) or "an empty scene")
        deselect_finding(context)
        state_of(context).whole_range = self.frames == "RANGE"
        show_findings(state_of(context), findings, outcome.summary)
        for finding in findings[:_MOST_REPORTED]:
            self.report({"INFO"}, str(finding))
        return outcome


def show_findings(state: POLAR_PG_state, findings: list[Finding], summary: str) -> None:
    state.findings.clear()
    state.summary = summary
    for finding in findings:
        item = state.findings.add()
        item.name, item.kind, item.fix = finding.target.name, finding.kind.name, finding.fix.name
        item.owner, item.bone = finding.target.owner.name, finding.target.bone
        item.size, item.frame, item.detail = finding.size, finding.frame, finding.detail
        item.headline = finding.headline


def look_again() -> None:
    """After a job. One fix may settle other findings too, or change what their fix should be."""
    context = current()
    state, objects = state_of(context), context.view_layer.objects
    if not state.findings:
        return
    names = dict.fromkeys(finding.owner for finding in state.findings)
    owners = [objects[name] for name in names if name in objects]
    deselect_finding(context)
    try:
        findings = run(analyze(context, with_bones(owners), state.whole_range))
    except TransformError as error:
        show_findings(state, [], str(error))
        return
    left = f"{counted(len(findings), 'problem')} left after the last change"
    show_findings(state, findings, left if findings else "No problems are left")
