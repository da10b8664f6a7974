"""Clean's last savings: curves that say nothing, and targets that were better as they were."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from bpy.types import FCurve, Object

from ...core.channels import Form, Group
from ...core.keys import Keys
from .actions import Binding, assigned_bindings, is_layered, loose_bindings
from .bake import Bake
from .constants import Thinning, collapse, is_constant, keeping_length
from .flips import flip_frames
from .influences import Influences, moves_any, playing_curves
from .parenting import Parenting
from .shear_rig import rig_constraints
from .targets import CHANNELS, ROTATION_CHANNELS, Target, by_owner, rotation_channel

_NAMES = {Group.LOCATION: ("location",), Group.ROTATION: ROTATION_CHANNELS, Group.SCALE: ("scale",)}
_NEUTRAL = {Group.LOCATION: 0.0, Group.SCALE: 1.0}


def curves_by_path(bindings: Iterable[Binding]) -> dict[str, list[list[FCurve]]]:
    """For each data path, its curves in each of the actions that key it."""
    found = defaultdict(list)
    for binding in bindings:
        own = defaultdict(list)
        for curve in binding.curves():
            own[curve.data_path].append(curve)
        for path, curves in own.items():
            found[path].append(curves)
    return found


def drop_idle_curves(bake: Bake, sources: dict[Object, list[Binding]]) -> None:
    """Leave a constant unkeyed if it was before, or if it is neutral and nothing else keys it."""
    loose = loose_bindings(sources)
    for owner, targets in by_owner(bake.targets).items():
        replaced = curves_by_path(sources[owner])
        others = curves_by_path(
            b for b in assigned_bindings(owner) + loose[owner] if b not in sources[owner]
        )
        for target in targets:
            plan = bake.plans[target]
            curves = [take.curves[target] for take in bake.takes if target in take.keyed]
            for group, names in _NAMES.items() if plan.layout.form is Form.PLAIN else ():
                values = np.concatenate([own[group].values for own in curves])
                constant = (
                    len(values) == len(curves)
                    and np.ptp(values, axis=0).max() <= 1e-6 * np.abs(values).max()
                )
                neutral = group in _NEUTRAL and (values == _NEUTRAL[group]).all()
                keyed = others if neutral else others | replaced
                if constant and not any(target.path(name) in keyed for name in names):
                    plan.pose[group] = values[0]
                    for own in curves:
                        del own[group]


def better_as_they_were(bake: Bake, sources: dict[Object, list[Binding]]) -> dict[Target, Thinning]:
    """Targets whose own keys do the whole job, and once thinned are no more than the new ones."""
    influences, better = Influences(), {}
    for owner, targets in by_owner(bake.targets).items():
        if bake.options.stretch == "DISCARD" or (
            targets[0] in bake.takes[0].keyed and is_layered(owner, moves_any(targets))
        ):
            continue
        old, own_better = curves_by_path(sources[owner]), {}
        driven = [
            curve.data_path for curve, _ in playing_curves(owner) if curve.driver or curve.modifiers
        ]
        for target in targets:
            plan, mode = bake.plans[target], target.holder.rotation_mode
            fitted = [take.curves[target] for take in bake.takes if target in take.keyed]
            has = sum(_key_count(keys) for groups in fitted for keys in groups.values())
            thinning = _thinning(target, old, idle=_NEUTRAL.keys() - fitted[0].keys())
            channels = (curves for name in CHANNELS for curves in old[target.path(name)])
            had = sum(len(thinning.get(c, c.keyframe_points)) for own in channels for c in own)
            asked_for = bake.options.rotation != "AUTO" and mode != plan.layout.rotation_mode
            if not (
                has < had
                or asked_for
                or plan.layout.form is not Form.PLAIN
                or (plan.link is not None and plan.link != Parenting.of(owner))
                or rig_constraints(target)
                or target.helper_parents
                or influences.is_constrained(target)
                or any(map(moves_any([target]), driven))
                or any(len(flip_frames(c, mode)) for c in old[target.path(rotation_channel(mode))])
            ):
                own_better[target] = thinning
        merged = {curve: kept for own in own_better.values() for curve, kept in own.items()}
        merged = keeping_length(merged, sources[owner]) if merged else merged
        for target, thinning in own_better.items():
            better[target] = {curve: merged[curve] for curve in thinning if curve in merged}
    return better


def _thinning(target: Target, old: dict[str, list[list[FCurve]]], idle: set[Group]) -> Thinning:
    """Constant curves keep one key, or none if their group is `idle` and holds its value."""
    thinning: Thinning = {}
    for name in CHANNELS:
        for curves in old[target.path(name)]:
            thinning |= collapse(curves, together=name == "rotation_quaternion")
    for name in (name for group in idle for name in _NAMES[group]):
        curves = [curve for own in old[target.path(name)] for curve in own]
        held = dict(enumerate(getattr(target.holder, name)))
        if all(is_constant(c) and c.evaluate(0) == held.get(c.array_index) for c in curves):
            thinning |= {curve: [] for curve in curves}
    return thinning


def _key_count(keys: Keys) -> int:
    moving = np.ptp(keys.values, axis=0) > 0
    return keys.values.size if len(moving) == 4 else int(np.where(moving, len(keys.times), 1).sum())
