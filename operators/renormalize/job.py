"""Renormalize: repair drift wherever it is stored, and report what is too large to be drift."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...core.matrix.drift import (
    Renormalized,
    leaves_one_gradually,
    renormalize,
    renormalize_quaternions,
    renormalize_scales,
    renormalize_stretches,
)
from ..clips.editing import ActionEditor
from ..clips.keeping import BackupKind, keeper_for
from ..clips.stand_ins import forget_source, is_stand_in
from ..clips.writer import ClipWriter
from ..records.catch_up import catch_up
from ..rig.leftovers import Leftovers
from ..sampling.snapshot import Snapshot
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import transaction
from ..scene.report import About, Outcome, counted, in_percent, in_units, naming
from ..scene.steps import Steps, within
from ..scene.targets import Target, by_owner, is_locked_override
from .drift_sites import MATRICES, QUATERNIONS, SCALES, STRETCHES, Site, drift_sites
from .leftover import (
    evaluated_drift,
    made_square,
    note_rigs_for_restore,
    remove_rigs,
    with_idle_rigs,
)

# Float32 cannot hold a rotation more exactly than this, so a second run finds nothing to do.
_ROUNDING = {QUATERNIONS: 1e-7, SCALES: 0.0, STRETCHES: 0.0, MATRICES: 2e-7}
_REPAIRS = {
    QUATERNIONS: renormalize_quaternions,
    SCALES: renormalize_scales,
    STRETCHES: renormalize_stretches,
}


@dataclass(frozen=True)
class RenormalizeOptions:
    threshold: float = 1e-3
    method: Literal["POLAR", "KEEP_AXIS"] = "POLAR"
    axis: Literal["AUTO", "X", "Y", "Z"] = "AUTO"
    rigid: bool = False
    include: Collection[str] = (QUATERNIONS, SCALES, MATRICES)
    backup: BackupKind = "ACTION"


def assess(site: Site, options: RenormalizeOptions) -> Renormalized:
    """What would become of a site's values; those within rounding are not counted as repaired."""
    if not np.isfinite(site.values).all():
        raise TransformError(f"The {site.what} of {site.target.label} is not finite")
    if site.kind == MATRICES:
        axis = _axis_to_keep(site.target, options.axis) if options.method == "KEEP_AXIS" else None
        result = renormalize(site.values, options.threshold, axis, options.rigid)
    else:
        result = _REPAIRS[site.kind](site.values, options.threshold, options.rigid)
    stored = result.values.astype(np.float32)
    differs = (stored != site.values).reshape(len(stored), -1).any(axis=-1)
    repaired = result.repaired & differs & (result.drift > _ROUNDING[site.kind])
    may_be_animated = site.kind == SCALES and not options.rigid
    if may_be_animated and leaves_one_gradually(site.values, options.threshold):
        repaired[:] = False
    values = site.values.copy()
    values[repaired] = stored[repaired]
    return Renormalized(values, result.drift, repaired)


def renormalize_targets(
    context: Context, targets: list[Target], options: RenormalizeOptions
) -> Steps[Outcome]:
    if not 0 <= options.threshold < 1:
        raise TransformError(f"The threshold must be from 0 to below 1, not {options.threshold:g}")
    locked = [f'"{owner.name}"' for owner in by_owner(targets) if is_locked_override(owner)]
    targets = [target for target in targets if not is_locked_override(target.owner)]
    owners = list(by_owner(targets))
    count, before, after, moved, meant = 0, 0.0, 0.0, 0.0, []
    with transaction() as journal:
        catch_up(journal, context.scene, owners)
        writer = ClipWriter(journal, keeper_for(options.backup))
        editor = ActionEditor(writer)
        kinds = {*options.include, *([STRETCHES] if SCALES in options.include else [])}
        sites = [site for site in drift_sites(journal, editor, targets) if site.kind in kinds]
        square = yield from within(made_square(context, targets if options.rigid else []), 0.0, 0.0)
        sites = [s for s in sites if s.target not in square or s.kind not in (SCALES, STRETCHES)]
        results = [assess(site, options) for site in sites]
        has_drift = any(result.repaired.any() for result in results)
        snapshot = Snapshot(context, owners) if has_drift else None
        if snapshot:
            yield from within(snapshot.record(), 0.0, 0.4)
        idle, mended, unmended = with_idle_rigs(sites, results), set(), set()
        if options.backup == "HIDDEN":
            note_rigs_for_restore(journal, idle)
        for done, (site, result) in enumerate(zip(sites, results, strict=True)):
            remaining = assess(replace(site, values=result.values), options).drift
            if (remaining > max(options.threshold, 1e-6)).any():
                meant.append(f"{site.what} of {site.target.label}")
                unmended.add(site.target)
            if result.repaired.any():
                site.write(result.values)
                count += int(result.repaired.sum())
                before = max(before, result.drift[result.repaired].max())
                mended.add(site.target)
                is_mended = result.repaired & (remaining <= options.threshold)
                after = max(after, remaining[is_mended].max(initial=0))
                yield 0.4 + 0.2 * done / len(sites)
        if snapshot:
            remove_rigs(context, editor, idle)
            yield from _write(writer)
            moved = (yield from within(snapshot.compare({}, writer.moved), 0.6, 1.0)).distance
        to_be_square = set(targets) if options.rigid and SCALES in options.include else set()
        steps = evaluated_drift(
            context, mended - unmended - square if SCALES in kinds else (), to_be_square
        )
        evaluated, sheared = yield from within(steps, 1.0, 1.0)
        after = max(after, evaluated)

        summary = (
            f"Renormalized {counted(count, 'value')}: "
            f"drift {in_percent(before)} before, {in_percent(after)} after. "
            f"Largest movement {in_units(moved)}"
        )
        text = "Too large for drift, so only Force Rigid changes it: {}"
        warnings = naming(About.LEFT_ALONE, text, meant)
        warnings += naming(
            About.LEFT_ALONE, "Did not change {}, a library override that is not editable", locked
        )
        text = "Its parent or a constraint still shears {}: use Make Square"
        warnings += naming(About.LEFT_ALONE, text, (target.label for target in sheared))
        warnings += writer.warnings
        figures = {"repaired": count, "drift_before": before, "drift_after": after, "error": moved}
        return Outcome(
            summary
            if count
            else "No drift found: nothing changed. To remove real scale and shear, use Force Rigid",
            warnings,
            {k: float(v) for k, v in figures.items()},
        )


def _write(writer: ClipWriter) -> Steps[None]:
    yield from within(writer.write(), 0.6, 0.6)
    # A repaired copy of the user's own action is a clip in its own right.
    for (_, old), new in writer.moved.items():
        if (
            old
            and new.action != old.action
            and not is_stand_in(old.action)
            and is_stand_in(new.action)
        ):
            forget_source(writer.journal, new)
    writer.journal.on_success(Leftovers(actions=writer.replaced, names=writer.names).sweep)


def _axis_to_keep(target: Target, axis: str) -> str:
    """AUTO is Y, along a bone, or else Z, which is a camera's or a light's line of sight."""
    return axis if axis != "AUTO" else "Y" if target.bone else "Z"
