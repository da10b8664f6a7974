"""The curves of many targets as one wide set, so that they are evaluated in a few large steps."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ..arrays import Array, blocks
from .channels import Group, Layout, compose
from .hierarchy import Local, Node
from .keys import Keys, holds_of

# More would no longer stay in the processor's cache.
_SAMPLES_PER_BATCH = 4000

Curves = Mapping[Group, Keys]


def compose_all(targets: Mapping[Node, tuple[Curves, Layout]], times: Array) -> dict[Node, Local]:
    """What `compose` makes of each target's curves at these times."""
    alike: dict[Hashable, list[Node]] = defaultdict(list)
    for node, (curves, layout) in targets.items():
        alike[layout, *map(_timing, curves.items())].append(node)
    composed: dict[Node, Local] = {}
    for nodes in alike.values():
        layout = targets[nodes[0]][1]
        for block in blocks(len(nodes), max(1, _SAMPLES_PER_BATCH // len(times))):
            together = _compose_together([targets[n][0] for n in nodes[block]], layout, times)
            composed.update(zip(nodes[block], together, strict=True))
    return composed


def _timing(curves: tuple[Group, Keys]) -> Hashable:
    group, keys = curves
    return group, keys.times.tobytes(), keys.reach is None


def _compose_together(curves: Sequence[Curves], layout: Layout, times: Array) -> list[Local]:
    count, values = len(curves), {}
    for group in curves[0]:
        wide = _side_by_side([own[group] for own in curves]).evaluate(times)
        by_target = wide.reshape(len(times), count, -1).swapaxes(0, 1)
        values[group] = by_target.reshape(count * len(times), -1)
    basis, shear = compose(values, layout)
    rows = blocks(len(basis), len(times))
    return [(basis[own], None if shear is None else shear[own]) for own in rows]


def _side_by_side(parts: Sequence[Keys]) -> Keys:
    """The parts share their key times, and all or none of them have a `reach`."""
    any_held = any(part.held is not None for part in parts)
    reaches = [part.reach for part in parts if part.reach is not None]
    return Keys(
        parts[0].times,
        np.hstack([part.values for part in parts]),
        np.hstack([part.leaving for part in parts]),
        np.hstack([part.arriving for part in parts]),
        np.hstack([holds_of(part) for part in parts]) if any_held else None,
        reach=np.concatenate(reaches, axis=-1) if reaches else None,
    )
