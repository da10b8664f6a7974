"""The outcomes of a bake that is not fitted: a key on every sample."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

from bpy.types import FCurve, Object

from ...core.motion.channels import Group
from ..clips.edits import Address
from ..scene.targets import Target, by_owner
from .constants import Curve
from .outcomes import GroupOf, GroupOutcome, components_of, holder_of, replace_or_drop
from .plans import Bake, KeyedTake, Plan
from .splicing import Outside, keyframes, outside_of_bake


def with_all_keys(bake: Bake, constant_keys: int, unkeyed: Sequence[Set[Curve]] = ()) -> Bake:
    """A constant curve gets `constant_keys`: its first (1), its ends (2) or all (0).

    `unkeyed` has, for each take, the curves that get no key at all.
    """
    takes = [
        take_with_all_keys(
            bake.plans,
            take,
            # In a clip that plays on its own, the two ends keep its length.
            constant_keys or (2 if number else 0),
            unkeyed[number] if unkeyed else set(),
        )
        for number, take in enumerate(bake.takes)
    ]
    return replace(bake, takes=takes)


def take_with_all_keys(
    plans: Mapping[Target, Plan], take: KeyedTake, constant_keys: int, unkeyed: Set[Curve]
) -> KeyedTake:
    outcomes: dict[GroupOf, GroupOutcome] = {}
    for owner, targets in by_owner(take.keyed).items():
        sources = curves_around_range(take, owner)
        for target in targets:
            for group, dense in take.curves[target].items():
                components = components_of(plans[target].layout, group)
                wanted = {} if take.schedule.present else dict(enumerate(components))
                wanted = {c: at for c, at in wanted.items() if (target, group, c) not in unkeyed}
                outside = outside_of(plans[target], group, take, sources)
                raws = keyframes(dense, outside, constant_keys) if wanted else []
                outcomes[target, group] = replace_or_drop({at: raws[c] for c, at in wanted.items()})
    return replace(take, outcomes=outcomes)


def curves_around_range(take: KeyedTake, owner: Object) -> dict[Address, FCurve]:
    """The source's curves, if the take has a range to splice into them."""
    source = take.source_of(owner) if take.schedule.window else None
    return {(c.data_path, c.array_index): c for c in source.curves()} if source else {}


def outside_of(
    plan: Plan, group: Group, take: KeyedTake, sources: Mapping[Address, FCurve]
) -> Outside | None:
    if take.schedule.window is None:
        return None
    target, holder = plan.target, holder_of(plan.target, plan.layout, group)
    # A helper object gets a new slot each time, and so has no keys to keep.
    if not target.bone and holder != target:
        return None
    curves = [
        sources.get((holder.path(channel), index)) if holder else None
        for channel, index in components_of(plan.layout, group)
    ]
    return outside_of_bake(take.curves[target][group], take.schedule.window, curves)
