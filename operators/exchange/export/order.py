"""What the writer of each format is given, and what it gives back."""

from dataclasses import dataclass, field
from functools import cached_property

from bpy.types import Object

from ....core.arrays import Array
from ...sampling.movement import Movement
from ...sampling.points import measure
from ...scene.context import Context
from ...scene.journal import Journal
from .clips import ExportClip
from .options import ExportOptions
from .recording import Recordings
from .relations import Relations


@dataclass(frozen=True)
class Order:
    context: Context
    journal: Journal
    """Its changes are taken back when the export ends."""
    options: ExportOptions
    objects: list[Object]
    relations: Relations
    clips: list[ExportClip]
    recordings: Recordings

    def seconds(self, clip: ExportClip, from_zero: bool = False) -> Array:
        """The times that the clip's frames have in the file."""
        start = clip.frames[0] if from_zero or self.options.from_zero else 0.0
        render = self.context.scene.render
        return (clip.frames - start) * render.fps_base / render.fps

    @cached_property
    def size(self) -> float:
        """Of the scene, at its largest."""
        runs = [run for run in (self.recordings.rest, *self.recordings.runs[:1]) if run.matrices]
        sizes = (measure(((n, run.world(n)) for n in run.matrices), {}).size for run in runs)
        return max(sizes, default=0.0)


@dataclass(frozen=True)
class Written:
    clips: int
    sheared: int
    """How many objects and bones were given helper parents."""
    error: Movement | None = None
    """Between the file and Blender, where the file can be read back."""
    lost: list[str] = field(default_factory=list)
    """What the format cannot hold, each as a phrase."""
    skin_error: Movement = field(default_factory=Movement)
