"""How far the nodes of a file are from where Blender has them."""

from collections.abc import Mapping, Set

import numpy as np

from ..arrays import Array


def expected_worlds(
    played: Mapping[int, Array],
    in_blender: Mapping[int, Array],
    parents: Mapping[int, int | None],
    moved: Set[int],
) -> dict[int, Array]:
    """Where each of the `moved` nodes should be while a clip plays. `parents` come first.

    That is where Blender has it, unless it hangs from something that the clip leaves alone,
    such as a bone of another rig. The file has that at rest, and the node goes along with it.
    """
    shifts: dict[int | None, Array | None] = {None: None}
    for node, parent in parents.items():
        if node in moved or node not in in_blender:
            shifts[node] = shifts[parent]
        elif np.allclose(played[node], in_blender[node], 0, 1e-6 * np.abs(played[node]).max()):
            shifts[node] = None
        else:
            shifts[node] = played[node] @ np.linalg.pinv(in_blender[node])
    return {
        node: in_blender[node] if (shift := shifts[node]) is None else shift @ in_blender[node]
        for node in moved
    }
