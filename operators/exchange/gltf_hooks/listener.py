"""Noting the true matrices at each frame to which the glTF exporter sets the scene.

The exporter's options decide which actions play and which frames it visits. Listening in leaves
nothing of that to guess, and the scene is not played a second time.
"""

import inspect
from collections.abc import Iterable
from typing import Any

import bpy
import numpy as np
from bpy.types import Depsgraph, Scene

from ....core.arrays import Array, Indices
from ...sampling.motion import MATRIX, Samples
from ...scene.context import current
from ...scene.targets import Target

_EXPORTER = "io_scene_gltf2"
_AFTER_EACH_FRAME: list[Any] = bpy.app.handlers.frame_change_post


class Listener:
    def __init__(self, scene: Scene, targets: Iterable[Target]) -> None:
        self._scene, self._layer = scene, current().view_layer.name
        self._samples = Samples(list(dict.fromkeys(targets)), MATRIX, 0)
        self._count, self._last_frame = 0, 0
        self.sweeps: list[dict[int, int]] = []
        """Each run of the exporter through rising frames: the sample that each frame has."""
        _AFTER_EACH_FRAME.append(self._note_frame)

    def stop(self) -> None:
        if self._note_frame in _AFTER_EACH_FRAME:
            _AFTER_EACH_FRAME.remove(self._note_frame)

    def matrices(self, target: Target) -> Array:
        """`(samples, 4, 4)`: in the world for an object, and in its armature for a bone."""
        return self._samples[target][: self._count]

    def samples_at(self, frames: list[int], sweeps: int) -> Iterable[Indices]:
        """For each of the first so many sweeps that has all these frames, the latest first."""
        for sweep in reversed(self.sweeps[:sweeps]):
            if all(frame in sweep for frame in frames):
                yield np.array([sweep[frame] for frame in frames])

    def _note_frame(self, scene: Scene, graph: Depsgraph) -> None:
        # An export that fails runs no more hooks, so the next frame change ends the listening.
        if not _called_by_the_exporter():
            self.stop()
        elif scene == self._scene and getattr(graph.view_layer, "name", "") == self._layer:
            frame = scene.frame_current
            if not self.sweeps or frame <= self._last_frame:
                self.sweeps.append({})
            self._samples.make_room(self._count + 1)
            self._samples.read(self._count)
            self.sweeps[-1][frame] = self._count
            self._count, self._last_frame = self._count + 1, frame


def stop_all() -> None:
    """End the listening that a failed export left behind."""
    for handler in _AFTER_EACH_FRAME[:]:
        if isinstance(listener := getattr(handler, "__self__", None), Listener):
            listener.stop()


def _called_by_the_exporter() -> bool:
    caller = inspect.currentframe()
    while caller and not caller.f_globals.get("__name__", "").startswith(_EXPORTER):
        caller = caller.f_back
    return caller is not None
