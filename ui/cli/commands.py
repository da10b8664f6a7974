"""What each command does, once Blender is loaded."""

import json
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bpy.types import Object

from ...operators.analyze.job import analyze, summarized
from ...operators.apply.application import ApplyOptions
from ...operators.apply.job import apply_transforms
from ...operators.character.import_clips import import_clips
from ...operators.character.rest import change_rest
from ...operators.character.root_motion import root_motion
from ...operators.clean.job import clean
from ...operators.clean.options import CleanOptions
from ...operators.clips.keeping import BackupKind
from ...operators.exchange.export.options import ExportOptions
from ...operators.rekey.job import rekey
from ...operators.rekey.options import RekeyOptions
from ...operators.renormalize.job import RenormalizeOptions, renormalize_targets
from ...operators.scene.context import current
from ...operators.scene.errors import TransformError
from ...operators.scene.files import written_whole
from ...operators.scene.membership import collections_by_object
from ...operators.scene.report import About, Notice, Outcome, naming
from ...operators.scene.targets import (
    Target,
    described,
    is_locked_override,
    require_editable,
    with_bones,
)
from .arguments import Exit, Failure
from .demo import run_demo
from .progress import run_shown
from .scene_files import open_scene, save_scene
from .workers import stop_if_interrupted


def run_command(arguments: Namespace) -> dict[str, object]:
    """Return the report, or raise `Failure`."""
    if arguments.command == "demo":
        with _failing(Exit.FILE, f"Cannot write {arguments.output}: "):
            errors = run_demo(arguments.output)
        lines = [f"{name}: largest error {error:.2g}" for name, error in errors.items()]
        lines.append(f"The picture is {arguments.output / 'demo.png'}, beside its demo.blend")
        return _report(Outcome("\n".join(lines), figures=errors))

    with _failing(Exit.FILE, f"Cannot read {arguments.input}: "):
        warnings = open_scene(arguments.input, arguments.fps)
    if arguments.command == "analyze":
        return _analyze(arguments, warnings)
    with _failing(Exit.REFUSED):
        outcomes = list(_steps(arguments, warnings))
    stop_if_interrupted()
    saved = _save(arguments)
    if arguments.command == "export":
        outcomes.append(saved)
    else:
        warnings += saved.warnings
    summary = ". ".join(outcome.summary for outcome in outcomes)
    notices = [notice for outcome in outcomes for notice in outcome.warnings]
    figures = {name: value for outcome in outcomes for name, value in outcome.figures.items()}
    return _report(Outcome(summary, notices, figures), warnings)


def _steps(arguments: Namespace, warnings: list[Notice]) -> Iterator[Outcome]:
    """All that changes the scene, in order."""
    context = current()
    if arguments.add_clips:
        yield run_shown("Adding clips", import_clips(context, _only_rig(), arguments.add_clips))
    if arguments.apply or arguments.command == "apply":
        force = getattr(arguments, "force", False)
        options = ApplyOptions(arguments.copy_shared, force, _backup(arguments))
        yield run_shown("Applying", apply_transforms(context, _workable_targets()[0], options))
    if arguments.change_rest:
        yield run_shown("Changing rest", change_rest(context, _only_rig(), arguments.change_rest))
    if mode := arguments.root_motion:
        yield run_shown("Root motion", root_motion(context, _only_rig(), mode, arguments.turn))
    if arguments.command != "export":
        targets, skipped = _workable_targets()
        warnings += skipped
        if arguments.command != "apply":
            yield _change(arguments, targets)


def _only_rig() -> Object:
    rigs = [owner for owner in current().view_layer.objects if owner.pose]
    if len(rigs) != 1:
        raise TransformError(f"This needs a scene with one armature, and it has {len(rigs)}")
    return rigs[0]


def _backup(arguments: Namespace) -> BackupKind:
    is_blend = arguments.output.suffix.lower() == ".blend"
    return getattr(arguments, "backup", None) or ("ACTION" if is_blend else "HIDDEN")


def _save(arguments: Namespace) -> Outcome:
    names = ("selected", "deform_only", "from_zero", "scale_one", "custom_properties", "fbx_preset")
    options = ExportOptions(
        arguments.export_tolerance,
        clips=arguments.clips or "SEPARATE",
        left_out=frozenset(arguments.leave_out),
        **{name: getattr(arguments, name) for name in names},
    )
    with _failing(Exit.FILE, f"Cannot write {arguments.output}: "):
        return save_scene(arguments.output, options)


def _report(outcome: Outcome, warnings: Sequence[Notice] = ()) -> dict[str, object]:
    return vars(outcome) | {"warnings": [notice.text for notice in (*warnings, *outcome.warnings)]}


@contextmanager
def _failing(code: Exit, prefix: str = "") -> Iterator[None]:
    try:
        yield
    except (TransformError, RuntimeError, OSError) as error:
        # An importer's error arrives as a whole traceback, whose last lines say why.
        lines = str(error).splitlines()
        lines = [line for line in lines if line and not line.startswith("Location:")]
        raise Failure(code, prefix + "".join(lines[-1:]).removeprefix("Error: ")) from error


def _workable_targets() -> tuple[list[Target], list[Notice]]:
    everything = with_bones(current().view_layer.objects)
    objects = [target.owner for target in everything if not target.bone]
    local = [owner for owner in objects if not (owner.library or is_locked_override(owner))]
    homes = collections_by_object()
    shown = [o for o in local if not all(home.hide_viewport for home in homes[o])]
    if not shown:
        raise TransformError("The scene has no local objects")
    left = sorted(f'"{owner.name}"' for owner in set(objects) - set(shown))
    targets = with_bones(shown)
    require_editable(targets)
    return targets, naming(About.LEFT_ALONE, "Left alone, being linked or disabled: {}", left)


def _change(arguments: Namespace, targets: list[Target]) -> Outcome:
    context, exporting = current(), arguments.output.suffix.lower() != ".blend"
    backup = _backup(arguments)
    if arguments.command == "renormalize":
        settings = RenormalizeOptions(
            arguments.threshold, arguments.method, arguments.axis, arguments.rigid, backup=backup
        )
        return run_shown("Renormalizing", renormalize_targets(context, targets, settings))

    stretch = arguments.stretch or "CHANNELS"
    if exporting and arguments.stretch == "CHANNELS":
        raise Failure(
            Exit.USAGE, f"{arguments.output.suffix} cannot hold --stretch channels: leave it out"
        )
    shared = {
        "space": arguments.space,
        "stretch": stretch,
        "force": arguments.force,
        "backup": backup,
        **{name: getattr(arguments, name) for name in ("tolerance", "frame_start", "frame_end")},
    }
    if arguments.command == "rekey":
        names = ("source", "interpolation", "rotation", "step")
        shared |= {name: getattr(arguments, name) for name in names}
        return run_shown("Re-keying", rekey(context, targets, RekeyOptions(**shared)))
    every = arguments.actions == "ALL"
    options = CleanOptions(
        **shared,
        curves=arguments.curves,
        all_actions=every,
        constraints=arguments.constraints,
        smoothing=arguments.smoothing,
        whole_frames=arguments.whole_frames,
        shape_keys=arguments.shape_keys,
    )
    outcome = run_shown("Cleaning", clean(context, targets, options))
    if exporting and not arguments.export_tolerance:
        text = "Exporters sample every frame again. For few keys in glTF, give --export-tolerance"
        outcome.warnings.append(Notice(About.FILE, text))
    return outcome


def _analyze(arguments: Namespace, warnings: list[Notice]) -> dict[str, object]:
    targets = with_bones(current().view_layer.objects)
    with _failing(Exit.REFUSED):
        findings = run_shown("Analyzing", analyze(current(), targets, whole_range=True))
    outcome = summarized(findings, described(targets) or "an empty scene")
    report = _report(outcome, warnings)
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
