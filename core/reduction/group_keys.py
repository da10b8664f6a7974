"""The new keys of a group, whose curves need not share their key times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask
from ..motion.keys import Keys


@dataclass(frozen=True)
class GroupKeys:
    parts: Sequence[Keys]
    """Side by side: all of the curves together, or each by itself."""
    recovered: int = 0
    """How many of the keys are the animator's own."""

    @property
    def still(self) -> Mask:
        return np.concatenate([part.still for part in self.parts])

    @property
    def first_values(self) -> Array:
        return np.concatenate([part.values[0] for part in self.parts])

    def with_columns(self) -> Iterator[tuple[Keys, slice]]:
        start = 0
        for part in self.parts:
            yield part, slice(start, start := start + part.values.shape[1])

    def evaluate(self, times: Array) -> Array:
        return np.hstack([part.evaluate(times) for part in self.parts])
