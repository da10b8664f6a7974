"""How hard Clean Up looks for fewer keys. A short clip can afford more than a long capture."""

from typing import NamedTuple

import numpy as np

from .segments import Refinement, all_pairs


class Edit(NamedTuple):
    """Replace runs of `old` segments by `new` ones (one or two), from the `phase`-th key on."""

    old: int
    new: int
    phase: int
    to_extreme: bool = False
    """Whether the one inner key is to go to the nearest peak or trough."""


class Effort(NamedTuple):
    refinement: Refinement
    slack: float
    """The search for the longest segment may stop short by this share of its length."""
    edits: list[Edit]
    length_steps: int
    """For Aligned handles: how often their lengths are improved."""
    one_batch: bool = False
    """Whether locations are fitted along with quaternions, which pays in a short clip."""


def _at_every_key(old: int, new: int) -> list[Edit]:
    return [Edit(old, new, phase) for phase in range(old)]


_DROP, _MERGE, _MOVE = _at_every_key(2, 1), _at_every_key(3, 2), _at_every_key(2, 2)
_HIGH = Effort(
    Refinement(36.0, all_pairs(0.05, 0.12, 0.22, 1 / 3, 0.48, 0.65, 0.85), 3),
    0.0,
    [*_DROP, *_MERGE, *_MOVE, *_DROP, *_MERGE],
    4,
    one_batch=True,
)
_MEDIUM = Effort(Refinement(10.0, all_pairs(0.15, 1 / 3, 0.6), 1), 0.0, [*_DROP, *_MERGE], 3)
_LOW = Effort(Refinement(3.0, np.array([[0.2, 0.2], [0.5, 0.5]]), 0), 1 / 16, _DROP, 1)
DRAFT = _LOW._replace(edits=[])
"""For a preview, while the tolerance is still being dragged."""


def effort_for(samples: int) -> Effort:
    """`samples` counts frames times the groups of curves that move."""
    return _HIGH if samples <= 4_000 else _MEDIUM if samples <= 25_000 else _LOW
