"""The hooks that Blender's glTF exporter calls, and how our own Export borrows them."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bpy.types import Scene

from ...scene.context import current
from ...scene.journal import temporarily
from ...scene.report import About, Notice
from ...scene.stored import STRETCH, is_record
from ...state import settings_of
from .channels import all_nodes, drop_extras
from .keep_shear import SceneShear, apply_repairs
from .listener import stop_all
from .reduce_keys import reduce_keys
from .tree import ExportTree

Settings = Mapping[str, Any]
"""The exporter's."""

ADD_ON = __name__.partition(".operators.")[0]


@dataclass
class Exported:
    """What Export with Shear learns from a run of Blender's exporter."""

    trees: list[ExportTree] = field(default_factory=list)
    indices: dict[int, int] = field(default_factory=dict)
    """By the `id` of each of the exporter's nodes, its number in the file."""
    faults: list[Exception] = field(default_factory=list)
    """What went wrong in the hooks. The exporter would only log it."""


_borrowed_by: list[Exported] = []


@contextmanager
def watching_the_exporter() -> Iterator[Exported]:
    """Within this, the hooks add no shear and take out no keys. They only note the nodes."""
    preferences = current().preferences
    with temporarily() as journal:
        _borrowed_by.append(exported := Exported())
        journal.on_rollback(_borrowed_by.pop)
        # The exporter looks for hooks only in the add-ons that the preferences list.
        if ADD_ON not in preferences.addons:
            was_dirty = preferences.is_dirty
            journal.on_rollback(lambda: setattr(preferences, "is_dirty", was_dirty))
            addons: Any = preferences.addons
            addons.new().module = ADD_ON
            journal.on_rollback(lambda: addons.remove(addons[ADD_ON]))
        yield exported
        if exported.faults:
            raise exported.faults[0]


class GltfHooks:
    """The exporter makes one of these for each export, and calls its methods by name."""

    def __init__(self) -> None:
        stop_all()
        self._exported = _borrowed_by[-1] if _borrowed_by else None
        self._keeps_shear, self._tolerance = False, 0.0
        # The command line exports without registering the add-on, and so has no settings.
        if self._exported is None:
            chosen = settings_of(current())
            self._keeps_shear = chosen.gltf_shear
            self._tolerance = chosen.gltf_tolerance if chosen.gltf_reduce else 0.0
        self._trees = self._exported.trees if self._exported else []
        self._scenes: list[SceneShear] = []

    def vtree_before_filter_hook(self, tree: Any, settings: Settings) -> None:
        with self._never_raising(settings):
            stop_all()
            if self._keeps_shear or self._exported:
                self._trees.append(ExportTree(tree, settings["gltf_yup"]))

    def gather_scene_hook(self, _: object, scene: Scene, settings: Settings) -> None:
        with self._never_raising(settings):
            if self._keeps_shear or self._exported:
                self._trees[-1].read_nodes()
            if self._keeps_shear:
                self._scenes.append(SceneShear(self._trees[-1], scene, settings))

    def gather_animation_channel_hook(self, channel: object, *_: object) -> None:
        if self._scenes:
            self._scenes[-1].note_channel(channel)

    def gather_gltf_hook(
        self, _: int, scenes: list[Any], animations: list[Any], settings: Settings
    ) -> None:
        with self._never_raising(settings):
            stop_all()
            # All is worked out before anything changes.
            results = [scene.repairs(animations) for scene in self._scenes]
            apply_repairs([repair for repairs, _ in results for repair in repairs], scenes)
            _warn(settings, [warning for _, warnings in results for warning in warnings])
            if settings["gltf_extras"]:
                # An animation pointer may lead to the stretch channels.
                pointed_to = {STRETCH} if settings.get("gltf_export_anim_pointer") else set()
                nodes = [node for node, _ in all_nodes(scenes)]
                holders = [*scenes, *nodes, *animations]
                drop_extras(holders, lambda name: is_record(name) and name not in pointed_to)

    def gather_gltf_extensions_hook(self, gltf: Any, settings: Settings) -> None:
        if self._exported:
            self._exported.indices = {id(node): index for index, node in enumerate(gltf.nodes)}
        elif self._tolerance:
            # No hook runs between writing the file and reporting, and before Blender 4.4 none runs
            # after it. But the exporter then asks this export's log for its messages.
            _run_first(settings["log"], "messages", lambda: self._reduce_keys(settings))

    def _reduce_keys(self, settings: Settings) -> None:
        with self._never_raising(settings):
            _warn(settings, reduce_keys(Path(settings["gltf_filepath"]), self._tolerance))

    @contextmanager
    def _never_raising(self, settings: Settings) -> Iterator[None]:
        """A fault of ours, or a new exporter, must not cost the user Blender's own result."""
        try:
            yield
        except Exception as error:
            if self._exported:
                self._exported.faults.append(error)
                return
            traceback.print_exc()
            stop_all()
            self._keeps_shear, self._scenes = False, []
            text = f"Polar Transform left shear and keys as Blender wrote them: {error}"
            _warn(settings, [Notice(About.FILE, text)])


def _run_first(holder: object, method: str, step: Callable[[], None]) -> None:
    """Run `step` once, ahead of the next call of the holder's method."""

    def both() -> object:
        delattr(holder, method)
        step()
        return getattr(holder, method)()

    setattr(holder, method, both)


def _warn(settings: Settings, warnings: list[Notice]) -> None:
    """These become reports of the exporter's own operator."""
    for warning in warnings:
        settings["log"].warning(warning.text, popup=True)
