"""How hard Clean looks for fewer keys. A short clip can afford more than a long capture."""

from typing import NamedTuple

import numpy as np

from .segments import Refinement, all_pairs


class Edit(NamedTuple):
    """Replace runs of `old` segments by `new` ones (one or two), from the `phase`-th key on."""

    old: int
    new: int
    phase: int


class Effort(NamedTuple):
    refinement: Refinement
    slack: float
    """How much shorter than the longest a segment may be, as a share."""
    edits: list[Edit]


def _everywhere(old: int, new: int) -> list[Edit]:
    return [Edit(old, new, phase) for phase in range(old)]


_DROP, _MERGE, _SLIDE = _everywhere(2, 1), _everywhere(3, 2), _everywhere(2, 2)
_THOROUGH = Effort(
    Refinement(36.0, all_pairs(0.05, 0.12, 0.22, 1 / 3, 0.48, 0.65, 0.85), 3),
    0.0,
    [*_DROP, *_MERGE, *_SLIDE, *_DROP, *_MERGE],
)
_STEADY = Effort(Refinement(10.0, all_pairs(0.15, 1 / 3, 0.6), 1), 0.0, [*_DROP, *_MERGE])
_BRISK = Effort(Refinement(3.0, np.array([[0.2, 0.2], [0.5, 0.5]]), 0), 1 / 16, _DROP)


def effort_for(samples: int) -> Effort:
    """`samples` counts frames times the groups of curves that move."""
    return _THOROUGH if samples <= 4_000 else _STEADY if samples <= 25_000 else _BRISK
