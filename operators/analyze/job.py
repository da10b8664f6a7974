"""Analyze: find what is wrong with transforms, and change nothing."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from bpy.types import Object

from ...core.arrays import Array
from ...core.matrix.diagnosis import collapsed_axes, is_mirrored, shear_amount
from ...core.matrix.euler import ORDERS
from ..apply.choice import NotApplicable, choose
from ..clips.backups import is_as_written
from ..clips.editing import ActionEditor
from ..clips.keeping import ActionKeeper
from ..clips.slots import assigned_slots, slot_played_by
from ..clips.writer import ClipWriter
from ..records.records import has_record
from ..renormalize.drift_sites import QUATERNIONS, STRETCHES, drift_sites
from ..renormalize.job import RenormalizeOptions, assess
from ..rig.repair import rig_fault, stray_helpers
from ..rig.stretch_rig import rig_constraints
from ..sampling.motion import SCALE, Motion
from ..sampling.movement import in_world
from ..sampling.still import read_still_and_moving
from ..scene.context import Context
from ..scene.curves import is_dense
from ..scene.flips import flip_frames
from ..scene.journal import Journal
from ..scene.report import Outcome, counted, in_percent
from ..scene.steps import Steps
from ..scene.targets import Target, by_owner, rotation_channel
from ..timing.influences import moves_any
from .findings import Finding, Fix, Kind, in_degrees

# Clean rigs stay below 3e-5, and true shear starts near 0.3.
_SHEAR = 1e-3
# Healthy files stay below 1e-6.
_DRIFT = 5e-6
_UNIT_FACTORS = np.array([0.001, 0.01, 0.0254, 0.3048, 39.37008, 100.0, 1000.0])


def analyze(context: Context, targets: list[Target], whole_range: bool) -> Steps[list[Finding]]:
    """Worst first."""
    now = context.scene.frame_current_final
    findings = [
        Finding(
            Kind.BROKEN_RIG, Target(helper), 0, now, "is a helper that nothing uses", Fix.REPAIR
        )
        for helper in sorted(stray_helpers(), key=lambda helper: helper.name)
    ]
    if not targets:
        return findings
    read = yield from read_still_and_moving(context, targets, whole_range)
    motions = {target: motion for own, motion in read for target in own}

    # The editor and the journal only read here.
    editor = ActionEditor(ClipWriter(Journal(), ActionKeeper()))
    for target in targets:
        if fault := rig_fault(target):
            findings.append(
                Finding(Kind.BROKEN_RIG, target, 1, now, f"has a rig, but {fault}", Fix.REPAIR)
            )
        findings += _in_matrices(target, motions[target], editor)
        findings += _in_rotation_keys(target, editor)
    baked: set[Target] = set()
    for owner, own in by_owner(targets).items():
        ours = _as_baked(owner, own)
        baked |= ours
        findings += _dense_keys(owner, own, bool(ours))
    findings += _drift(targets, baked, editor, now)
    return sorted(findings, key=lambda finding: finding.rank)


def summarized(findings: list[Finding], scanned: str) -> Outcome:
    kinds = Counter(finding.kind.value.lower() for finding in findings)
    counts = ", ".join(f"{kind} ({count})" if count > 1 else kind for kind, count in kinds.items())
    summary = f"{counted(len(findings), 'problem')} in {scanned}: {counts}"
    return Outcome(summary if findings else f"Nothing wrong in {scanned}")


def _in_matrices(target: Target, motion: Motion, editor: ActionEditor) -> Iterator[Finding]:
    """A bone's matrices are in armature space, so it does not repeat its armature's faults."""
    matrices, times = motion.matrix[target], motion.times
    finite = np.isfinite(matrices).all(axis=(1, 2))
    if not finite.all():
        yield Finding(Kind.NOT_FINITE, target, 1, times[finite.argmin()], "holds NaN or infinity")
        return
    yield from _shear(target, motion)
    collapsed = collapsed_axes(matrices)
    if collapsed.any():
        at = int(collapsed.argmax())
        detail = f"is flat along {collapsed[at]} of 3 axes"
        yield Finding(Kind.COLLAPSED, target, collapsed[at], times[at], detail)

    scale = motion.channels[SCALE][target]
    mirrored = is_mirrored(matrices)
    if mirrored.any():
        signs, regular_times = mirrored[collapsed == 0], times[collapsed == 0]
        change = int((signs != signs[0]).argmax())
        detail = (
            f"changes handedness after frame {regular_times[change - 1]:g}"
            if change
            else "is mirrored"
        )
        own = not change and scale[0].prod() < 0
        fix = Fix.APPLY_SCALE if own and _apply_fix(target, editor) is Fix.APPLY else Fix.NONE
        yield Finding(Kind.MIRROR, target, 1 + bool(change), regular_times[change], detail, fix)
    if not target.bone and (factor := _unit_factor(scale)):
        fix = _apply_fix(target, editor)
        yield Finding(Kind.IMPORT_SCALE, target, factor, times[0], f"is scaled by {factor:g}", fix)


def _shear(target: Target, motion: Motion) -> Iterator[Finding]:
    """Shear that the add-on holds is meant. One finding is enough for the rest."""
    if target.helper_parents or rig_constraints(target):
        return
    own, parent, times = motion.matrix[target], target.parent, motion.times
    shear = within_parent = shear_amount(own)
    if parent is not None:
        above = motion.matrix[parent] if target.bone else in_world(motion.matrix, [parent])[parent]
        usable = np.array(np.isfinite(above).all(axis=(1, 2)))
        usable[usable] = collapsed_axes(above[usable]) == 0
        within_parent = np.zeros(len(times))
        within_parent[usable] = shear_amount(np.linalg.solve(above[usable], own[usable]))
    if shear.max() > _SHEAR and not (target.bone and has_record(target)):
        at, lost = int(shear.argmax()), within_parent.max() > _SHEAR
        # A bone cannot leave its parent, and shear that it only inherits arrives in any export.
        fix = (
            (Fix.EXPORT if lost else Fix.NONE)
            if target.bone
            else Fix.UNPARENT
            if parent
            else Fix.REKEY
        )
        yield Finding(
            Kind.SHEAR, target, shear[at], times[at], f"is sheared by {in_degrees(shear[at])}", fix
        )
    elif within_parent.max() > _SHEAR:
        at = int(within_parent.argmax())
        detail = f"is sheared by {in_degrees(within_parent[at])} against its parent"
        yield Finding(Kind.LOST_IN_EXPORT, target, within_parent[at], times[at], detail, Fix.EXPORT)


def _as_baked(owner: Object, targets: list[Target]) -> set[Target]:
    """Those with our own keys, whose number was asked for."""
    active = slot_played_by(owner.animation_data)
    if active is None:
        return {target for target in targets if target.has_stretch}
    return set(filter(has_record, targets)) if is_as_written(active) else set()


def _apply_fix(target: Target, editor: ActionEditor) -> Fix:
    try:
        return Fix.APPLY if not target.bone and choose(target.owner, editor, False) else Fix.NONE
    except NotApplicable:
        return Fix.NONE


def _unit_factor(scales: Array) -> float:
    """The unit conversion, such as 0.01, that a constant even scale looks like; or 0."""
    sizes = np.abs(scales)
    if np.ptp(sizes) > 1e-4 * sizes.max():
        return 0.0
    return float(_UNIT_FACTORS[np.abs(sizes.max() / _UNIT_FACTORS - 1) < 1e-3].sum())


def _in_rotation_keys(target: Target, editor: ActionEditor) -> Iterator[Finding]:
    mode, active = target.holder.rotation_mode, slot_played_by(target.owner.animation_data)
    for slot in assigned_slots(target.owner):
        curves = editor.curves(slot, target.path(rotation_channel(mode)))
        if curves and len(frames := flip_frames(list(curves.values()), mode)):
            detail = f'has {counted(len(frames), "flip")} in "{slot.action.name}"'
            in_place = Fix.REKEY_EULER if mode in ORDERS else Fix.REKEY
            fix = in_place if slot == active else Fix.CLEAN_ALL
            yield Finding(Kind.FLIP, target, len(frames), frames[0], detail, fix)


def _dense_keys(owner: Object, targets: list[Target], baked: bool) -> Iterator[Finding]:
    moves, active = moves_any(targets), slot_played_by(owner.animation_data)
    for slot in assigned_slots(owner):
        curves = [curve for curve in slot.curves() if moves(curve.data_path)]
        counts = np.array([len(curve.keyframe_points) for curve in curves], int)
        dense = np.array([is_dense(curve) for curve in curves], bool)
        if counts[dense].sum() > counts.sum() / 2 and not (baked and slot == active):
            detail = f'has {counts.sum():,} keys in "{slot.action.name}"'
            start = slot.action.frame_range[0]
            fix = Fix.CLEAN if slot == active else Fix.CLEAN_ALL
            yield Finding(Kind.DENSE_KEYS, Target(owner), counts.sum(), start, detail, fix)


def _drift(
    targets: list[Target], baked: set[Target], editor: ActionEditor, now: float
) -> Iterator[Finding]:
    worst: dict[tuple[Target, Kind], Finding] = {}
    for site in drift_sites(Journal(), editor, targets):
        # In a bake, a scale near 1 is no drift. A shear that stays near 0 is.
        is_meant = site.target in baked and site.kind != STRETCHES
        if is_meant or not np.isfinite(site.values).all():
            continue
        quaternions = site.kind == QUATERNIONS
        result = assess(site, RenormalizeOptions(rigid=quaternions))
        drift = result.drift * result.repaired
        at = int(drift.argmax())
        kind, fix = (Kind.NON_UNIT, Fix.NORMALIZE) if quaternions else (Kind.DRIFT, Fix.RENORMALIZE)
        known = worst.get((site.target, kind))
        if drift[at] > (known.size if known else _DRIFT):
            frame = now if site.frames is None else site.frames[at]
            detail = f"is off by {in_percent(drift[at])} in its {site.what}"
            worst[site.target, kind] = Finding(kind, site.target, drift[at], frame, detail, fix)
    return iter(worst.values())
