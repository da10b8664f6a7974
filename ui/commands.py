"""What each command does, once Blender is loaded."""

import json
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..operators.scene.analyzing import analyze, summarized
from ..operators.scene.cleaning import clean
from ..operators.scene.context import current
from ..operators.scene.errors import TransformError, listed
from ..operators.scene.files import written_whole
from ..operators.scene.options import BakeOptions, Outcome, run
from ..operators.scene.rekeying import described, rekey
from ..operators.scene.renormalizing import RenormalizeOptions, renormalize_targets
from ..operators.scene.targets import Target, require_editable, with_bones
from .arguments import Exit, Failure
from .demo import run_demo
from .export_check import prepare_for_export
from .scene_files import open_scene, save_scene


def run_command(arguments: Namespace) -> dict[str, Any]:
    """Return the report, or raise `Failure`."""
    if arguments.command == "demo":
        with _failing(Exit.FILE, f"Cannot write {arguments.output}: "):
            errors = run_demo(arguments.output)
        lines = [f"{name}: largest error {error:.2g}" for name, error in errors.items()]
        lines.append(f"Wrote demo.blend and demo.png to {arguments.output}")
        return vars(Outcome("\n".join(lines), figures=errors))

    with _failing(Exit.FILE, f"Cannot read {arguments.input}: "):
        warnings = open_scene(arguments.input, arguments.fps)
    if arguments.command == "analyze":
        return _analyze(arguments, warnings)
    with _failing(Exit.REFUSED):
        targets, skipped = _workable_targets()
        outcome = _change(arguments, targets)
        if arguments.output.suffix.lower() != ".blend":
            outcome.warnings += prepare_for_export(current(), targets)
    with _failing(Exit.FILE, f"Cannot write {arguments.output}: "):
        outcome.warnings = warnings + skipped + outcome.warnings + save_scene(arguments.output)
    return vars(outcome)


@contextmanager
def _failing(code: Exit, prefix: str = "") -> Iterator[None]:
    try:
        yield
    except (TransformError, RuntimeError, OSError) as error:
        # An importer's error arrives as a whole traceback, whose last lines say why.
        lines = [
            line for line in str(error).splitlines() if line and not line.startswith("Location:")
        ]
        raise Failure(code, prefix + "".join(lines[-1:]).removeprefix("Error: ")) from error


def _workable_targets() -> tuple[list[Target], list[str]]:
    objects = [
        target.owner for target in with_bones(current().view_layer.objects) if not target.bone
    ]
    local = [owner for owner in objects if not (owner.library or owner.override_library)]
    shown = [o for o in local if not all(home.hide_viewport for home in o.users_collection)]
    if not shown:
        raise TransformError("The scene has no local objects")
    left = [f'"{owner.name}"' for owner in set(objects) - set(shown)]
    targets = with_bones(shown)
    require_editable(targets)
    return targets, [f"Left alone, being linked or disabled: {listed(sorted(left))}"] * bool(left)


def _change(arguments: Namespace, targets: list[Target]) -> Outcome:
    context, exporting = current(), arguments.output.suffix.lower() != ".blend"
    if arguments.command == "renormalize":
        settings = RenormalizeOptions(
            arguments.threshold, arguments.method, arguments.axis, arguments.rigid
        )
        return run(renormalize_targets(context, targets, settings))

    stretch = arguments.stretch or ("HIERARCHY" if exporting else "CHANNELS")
    if exporting and stretch == "CHANNELS":
        raise Failure(Exit.USAGE, f"{arguments.output.suffix} cannot hold --stretch channels")
    shared = {"space": arguments.space, "stretch": stretch, "force": arguments.force}
    if arguments.command == "rekey":
        names = ("source", "interpolation", "rotation", "frame_start", "frame_end", "step")
        return run(
            rekey(
                context, targets, BakeOptions(**shared, **{n: getattr(arguments, n) for n in names})
            )
        )
    every = arguments.actions == "ALL"
    options = BakeOptions(
        **shared, rotation="AUTO", reduce=True, tolerance=arguments.tolerance, all_actions=every
    )
    outcome = run(clean(context, targets, options))
    if exporting:
        outcome.warnings.append(
            "Exporters sample every frame again: only a .blend keeps the few keys"
        )
    return outcome


def _analyze(arguments: Namespace, warnings: list[str]) -> dict[str, Any]:
    targets = with_bones(current().view_layer.objects)
    with _failing(Exit.REFUSED):
        findings = run(analyze(current(), targets, whole_range=True))
    outcome = summarized(findings, described(targets) or "an empty scene")
    outcome.warnings += warnings
    report = vars(outcome)
    report["findings"] = [
        {
            "kind": finding.kind.name.lower(),
            "object": finding.target.owner.name,
            "bone": finding.target.bone or None,
            "size": float(finding.size),
            "frame": float(finding.frame),
            "message": str(finding),
        }
        for finding in findings
    ]
    if arguments.output:
        with _failing(Exit.FILE), written_whole(arguments.output.resolve()) as draft:
            draft.write_text(json.dumps(report, indent=2) + "\n", encoding="utf-8")
    return report
