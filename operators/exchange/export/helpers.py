"""Helper parents for FBX, USD and Alembic, which are there only while Blender's exporter runs.

Nothing is baked. Each helper, and each object or bone that it carries, copies its matrix from a
hidden empty, and a frame handler sets those from the recording. The exporter then finds the
matrices that it always did, but no shear between a parent and its child.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import cast

import bpy
import numpy as np
from bpy.types import Armature, CopyTransformsConstraint, Object, Scene
from mathutils import Matrix

from ....core.arrays import Array, Indices, affine
from ....core.matrix.diagnosis import collapsed_axes, needs_helper_parents
from ....core.motion.inheritance import Frame
from ....core.motion.track import Source, decompose_tracks
from ....core.scene_files.gltf_shear import HELPER_SUFFIXES
from ....core.scene_files.within_parents import within_parents
from ...sampling.movement import Movement, largest_movement
from ...scene.context import current
from ...scene.data_edit import editing
from ...scene.membership import collections_by_object
from ...scene.parenting import Parenting, set_parenting
from ...scene.report import listed
from ...scene.targets import Target, by_owner, target_in
from .clips import every_node
from .order import Order
from .recording import Recording

Pinned = dict[Recording, Array]
"""Matrices at the frames of each recording that has the node, the rest pose first."""


class ExportHelpers:
    def __init__(
        self, order: Order, objects: list[Object], with_bones: bool, bones_carry_objects: bool
    ) -> None:
        """`objects` are those that the file will have."""
        context, deform_only = order.context, order.options.deform_only
        self._journal, self._scene = order.journal, context.scene
        self._recordings = order.recordings
        self._rest, self._runs = order.recordings.rest, order.recordings.runs
        self._bones_carry_objects = bones_carry_objects
        self.nodes = dict.fromkeys(
            node
            for node in every_node(objects)
            if not node.bone or (with_bones and (node.node.use_deform or not deform_only))
        ).keys()
        self._parents = {node: self._parent(node) for node in self.nodes}
        self._homes = collections_by_object()
        self._pins: dict[Object, Pinned] = {}
        self._of_helpers: dict[Target, Pinned] = {}
        self._origin = self._journal.created(bpy.data.objects.new("Polar Export", None))
        self.objects: dict[Object, Object] = {}
        """Each helper parent that is an object, with the object that it carries."""
        self.sheared: list[Target] = []
        self._lost_shear: list[Movement] = []
        self._under_flat: dict[Target, None] = {}

        stretches = {node: own for node in self.nodes if (own := self._helper_matrices(node))}
        for node in self.nodes:
            needs_pin = node in stretches or node in self._under_flat
            if needs_pin and not (node.bone or node.owner.library):
                self._hang_object(node, stretches.get(node))
        for rig, bones in by_owner(node for node in self.nodes if node.bone).items():
            skipping = deform_only and any(bone.parent != self._parents[bone] for bone in bones)
            if (skipping and not rig.library) or any(bone in stretches for bone in bones):
                self._hang_bones(rig, bones, stretches)
        context.view_layer.update()
        for helper in self.objects:
            if helper.name in context.view_layer.objects:
                helper.select_set(True)

    @property
    def lost(self) -> list[str]:
        """What not even helper parents can hold, each as a phrase."""
        lost = []
        if self._lost_shear:
            worst = max(self._lost_shear)
            lost.append(f"shear that is linked or under a deformer, which moves {worst}")
        if flat := listed(node.label for node in self._under_flat):
            lost.append(f"the place of {flat} while the parent is scaled to zero")
        return lost

    def parent_of(self, node: Target) -> Target | None:
        return self._parents.get(node, node.parent)

    def world(self, node: Target, run: Recording, rows: Indices) -> Array:
        """Of any object or bone in the file, helper parents included."""
        if (pinned := self._of_helpers.get(node)) is None:
            return self._recordings.world(node, run, rows)
        own = pinned[run][rows] if run in pinned else pinned[self._rest].repeat(len(rows), axis=0)
        return self._recordings.world(Target(node.owner), run, rows) @ own if node.bone else own

    @contextmanager
    def following(self, recording: Recording) -> Iterator[None]:
        def set_pins(scene: Scene, _: object = None) -> None:
            frame = scene.frame_current + scene.frame_subframe
            row = int(np.abs(recording.frames - frame).argmin())
            for pin, pinned in self._pins.items():
                matrix = pinned[recording][row] if recording in pinned else pinned[self._rest][0]
                pin.matrix_parent_inverse = Matrix(matrix.tolist())

        bpy.app.handlers.frame_change_pre.append(set_pins)
        try:
            self._scene.frame_set(self._scene.frame_current)
            yield
        finally:
            bpy.app.handlers.frame_change_pre.remove(set_pins)

    def _parent(self, node: Target) -> Target | None:
        """The nearest one that the file will have. A root bone's is its armature."""
        if node.bone:
            above = (Target(node.owner, bone.name) for bone in node.node.parent_recursive)
            return next((bone for bone in above if bone in self.nodes), None)
        owner = node.owner
        if owner.parent is None or Target(owner.parent) not in self.nodes:
            return None
        bone = target_in(owner.parent, owner.parent_bone * (owner.parent_type == "BONE"))
        return bone if bone in self.nodes and self._bones_carry_objects else Target(owner.parent)

    def _recorded(self, node: Target) -> Pinned:
        return {
            run: run.matrices[node] for run in (self._rest, *self._runs) if node in run.matrices
        }

    def _helper_matrices(self, node: Target) -> tuple[Pinned, Pinned] | None:
        """Those of the upper and of the lower helper, if the node is ever sheared."""
        parent, above, recorded = self._parents[node], {}, self._recorded(node)
        for run, own in recorded.items():
            if parent is None:
                above[run] = np.tile(np.eye(4), (len(own), 1, 1))
            else:
                above[run] = run.matrices[parent] if node.bone else run.world(parent)
        # Most nodes are never sheared, which one look at all runs together shows.
        parents = np.concatenate(list(above.values()))
        if collapsed_axes(parents).any():
            self._under_flat[node] = None
        elif not needs_helper_parents(
            within_parents(parents, np.concatenate(list(recorded.values()))), parents
        ):
            return None
        local = {
            run: Frame(above[run]).solve(own, np.tile(np.eye(4), (len(own), 1, 1)))
            for run, own in recorded.items()
        }
        if not any(needs_helper_parents(local[run], above[run]) for run in local):
            return None
        sources = [Source(np.arange(float(len(own))), own) for own in local.values()]
        tracks = dict(zip(local, decompose_tracks(sources), strict=True))
        # Linked data cannot point at a helper.
        if node.owner.library or (not node.bone and Parenting.of(node.owner).shapes_the_child):
            for run, track in tracks.items():
                kept = above[run] @ track.without_shear().matrix()
                true = above[run] @ track.matrix()
                self._lost_shear.append(
                    largest_movement({node: true}, {node: kept}, {}, run.frames)
                )
            return None
        self.sheared.append(node)
        places, stretches = {}, {}
        for run, track in tracks.items():
            axes, scales, _ = track.factored()
            places[run] = above[run] @ affine(track.rotation, track.location)
            stretches[run] = places[run] @ affine(axes * scales[:, None, :])
        return places, stretches

    def _hang_object(self, node: Target, helpers: tuple[Pinned, Pinned] | None) -> None:
        owner, link = node.owner, Parenting.of(node.owner)
        for suffix, matrices in zip(HELPER_SUFFIXES, helpers or (), strict=False):
            helper = self._journal.created(bpy.data.objects.new(f"{owner.name}{suffix}", None))
            for home in self._homes[owner][:1]:
                (home if home.is_editable else self._scene.collection).objects.link(helper)
            link.assign(helper)
            link = Parenting(helper)
            self._pin(Target(helper), matrices)
            self.objects[helper], self._of_helpers[Target(helper)] = owner, matrices
        set_parenting(self._journal, owner, link)
        # Without a constraint, USD and Alembic would take a child of a flat parent as still.
        self._pin(node, self._recorded(node))

    def _hang_bones(
        self,
        rig: Object,
        bones: list[Target],
        stretches: Mapping[Target, tuple[Pinned, Pinned]],
    ) -> None:
        parents = {
            bone.bone: parent.bone if (parent := self._parents[bone]) else "" for bone in bones
        }
        everything = [node for node in every_node([rig]) if node.bone]
        matrices = {node: self._recorded(node) for node in everything}
        armature = self._journal.created(cast(Armature, rig.data).copy())
        with editing(armature):
            edit_bones = armature.edit_bones
            for name, parent_name in parents.items():
                bone, above = edit_bones[name], edit_bones[parent_name] if parent_name else None
                for suffix, own in zip(
                    HELPER_SUFFIXES, stretches.get(Target(rig, name), ()), strict=False
                ):
                    helper = edit_bones.new(f"{name}{suffix}")
                    helper.head, helper.tail, helper.roll = bone.head, bone.tail, bone.roll
                    helper.parent, helper.envelope_weight = above, 0.0
                    matrices[Target(rig, helper.name)] = own
                    self._of_helpers[Target(rig, helper.name)] = own
                    above = helper
                if bone.parent != above:
                    bone.use_connect, bone.parent = False, above
        self._journal.on_rollback(current().view_layer.update)
        self._journal.set(rig, "data", armature)
        current().view_layer.update()
        for node, own in matrices.items():
            # A solver would have the last word, and its chain has changed.
            for constraint in node.holder.constraints:
                if constraint.type in ("IK", "SPLINE_IK"):
                    self._journal.set(constraint, "target", None)
                    self._journal.set(constraint, "mute", True)
            self._pin(node, own)

    def _pin(self, node: Target, matrices: Pinned) -> None:
        pin = self._journal.created(bpy.data.objects.new("Polar Pin", None))
        pin.parent = self._origin  # A parent inverse holds any matrix, but needs a parent.
        self._pins[pin] = matrices
        constraints = node.holder.constraints
        copying = cast(CopyTransformsConstraint, constraints.new("COPY_TRANSFORMS"))
        self._journal.on_rollback(partial(constraints.remove, copying))
        copying.target, copying.owner_space = pin, "POSE" if node.bone else "WORLD"
