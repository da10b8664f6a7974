"""The curves of a take, worked out from the recordings.

Blender's exporter would play the clip again, and write all meshes again with it.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .....core.arrays import Array, axis_lengths, length
from .....core.matrix.diagnosis import collapsed_axes
from .....core.scene_files.fbx_channels import has_own_matrix, transform_channels, unposed_channels
from .....core.scene_files.fbx_scene import FbxScene, Link
from .....core.scene_files.within_parents import within_parents
from ....scene.targets import Target
from ..clips import ExportClip
from ..helpers import ExportHelpers
from ..order import Order
from ..relations import shape_keys_of
from .models import model_name, own_axes, targets_of, to_file

Wanted = Callable[[int], bool]
"""Whether a clip has curves for the model, shape key or lens with this id."""

_FIRST = np.zeros(1, np.intp)


class RecordedChannels:
    def __init__(
        self, scene: FbxScene, order: Order, settings: Mapping[str, Any], helpers: ExportHelpers
    ) -> None:
        self._scene, self._order, self._helpers = scene, order, helpers
        self._to_file = to_file(order.context.scene, scene, settings)
        self._targets = targets_of(scene, [*order.objects, *helpers.objects])
        self._owners = {model_name(owner): owner for owner in order.objects}
        leaves = scene.parents.keys() - scene.parents.values() if settings["add_leaf_bones"] else ()
        self._models = [m for m in scene.parents if not (m in leaves and scene.is_bone(m))]
        self._lenses = [k for k in scene.of_kind(b"NodeAttribute") if scene.subkind(k) == b"Camera"]
        self._shapes = [
            k for k in scene.of_kind(b"Deformer") if scene.subkind(k) == b"BlendShapeChannel"
        ]
        self._axes: dict[int, Array] = {}
        self._understood = self._understand()

    def of_clip(self, clip: ExportClip, wanted: Wanted) -> dict[Link, Array] | None:
        """None if the clip needs Blender's exporter.

        The recordings have no lenses and no instanced copies, and what is scaled to zero shows
        no rotation.
        """
        models = list(filter(wanted, self._models))
        if any(map(wanted, self._lenses)) or not self._understood.issuperset(models):
            return None
        run = self._order.recordings.of_clip[clip]
        rows = run.rows(clip.frames)
        channels = {}
        if models:
            local, reach = self._local(models, lambda node: self._helpers.world(node, run, rows))
            if collapsed_axes(local).any():
                return None
            channels = transform_channels(self._scene, models, local, reach)
        for shape in filter(wanted, self._shapes):
            owner = self._owners.get(self._scene.name(self._scene.owner_of(shape)))
            keys = shape_keys_of(owner) if owner else None
            if keys is None or keys not in run.shapes:
                return None
            if (at := keys.key_blocks.find(self._scene.name(shape))) < 0:
                return None
            if keys.use_relative:  # FBX has no others.
                channels[Link(shape, b"DeformPercent")] = 100.0 * run.shapes[keys][rows, at, None]
        return channels

    def unposed(self) -> set[Link]:
        """The locations and scales of bones that are in the file as in the skeleton's rest pose.

        A take can do without those, even when it is played on another copy of the skeleton.
        """

        def in_rest_pose(node: Target) -> Array:
            rig = self._at_rest(Target(node.owner))
            return rig @ np.array(node.node.matrix_local) if node.bone else rig

        if not (bones := [model for model in self._understood if self._scene.is_bone(model)]):
            return set()
        local, reach = self._local(bones, in_rest_pose)
        return unposed_channels(self._scene, bones, local[:, 0], reach)

    def _understand(self) -> set[int]:
        """Find each model's axes. Return those that are then at rest as Blender wrote them."""
        scene, targets = self._scene, self._targets
        if not targets:
            return set()
        played = scene.play(None, np.zeros(1), targets)
        in_file = np.array([played[model] for model in targets])
        in_blender = self._to_file @ np.array([self._at_rest(node) for node in targets.values()])
        axes = own_axes(in_file, in_blender)
        regular = (collapsed_axes(axes) == 0) & (collapsed_axes(in_blender[:, 0]) == 0)
        self._axes = {
            model: np.linalg.inv(own)
            for model, own, is_regular in zip(targets, axes, regular, strict=True)
            if is_regular
        }
        # Blender gives a skin no curves of its own.
        models = [
            model
            for model in self._axes
            if (scene.parents[model] is None or scene.parents[model] in self._axes)
            and not any(modifier.type == "ARMATURE" for modifier in targets[model].owner.modifiers)
        ]
        if not models:
            return set()
        local, reach = self._local(models, self._at_rest)
        agree = has_own_matrix(scene, models, local[:, 0], reach)
        return {model for model, agrees in zip(models, agree, strict=True) if agrees}

    def _at_rest(self, node: Target) -> Array:
        return self._helpers.world(node, self._order.recordings.rest, _FIRST)

    def _local(
        self, models: Sequence[int], world_of: Callable[[Target], Array]
    ) -> tuple[Array, Array]:
        """The models' matrices within their parents, and how far each is from its armature there.

        Under a flat parent the matrix is zero.
        """
        parents = [self._scene.parents[model] for model in models]
        owners = [self._scene.owner_of(model) for model in models]
        worlds: dict[int | None, Array] = {
            model: self._to_file @ world_of(self._targets[model]) @ self._axes.get(model, np.eye(4))
            for model in {*models, *parents, *owners}
            if model is not None
        }
        worlds[None] = np.broadcast_to(np.eye(4), worlds[models[0]].shape)
        own, above, rigs = (np.array([worlds[m] for m in ids]) for ids in (models, parents, owners))
        flat = collapsed_axes(above) > 0
        above[flat], own[flat] = np.eye(4), 0.0
        reach = length((own - rigs)[..., :3, 3]) / axis_lengths(above).max(axis=-1)
        return within_parents(above, own), reach.max(axis=1)
