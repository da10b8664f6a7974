"""Helper parents for FBX, USD and Alembic, which are there only while Blender's exporter runs.

Nothing is baked. Each helper, and each object or bone that it carries, copies its matrix from a
hidden empty, and a frame handler sets those from the recording. The exporter then finds the
matrices that it always did, but no shear between a parent and its child.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from typing import cast

import bpy
import numpy as np
from bpy.types import Armature, CopyTransformsConstraint, Object, Scene
from mathutils import Matrix

from ....core.arrays import Array, Mask, affine
from ....core.matrix.diagnosis import collapsed_axes
from ....core.motion.inheritance import Frame
from ....core.motion.track import Source, Track, decompose_tracks
from ...sampling.movement import Movement, largest_movement
from ...scene.context import current
from ...scene.data_edit import editing
from ...scene.journal import Journal
from ...scene.membership import collections_by_object
from ...scene.parenting import Parenting, set_parenting
from ...scene.targets import Target, by_owner, target_in
from .clips import every_node
from .recording import ClipRecording


class ExportHelpers:
    def __init__(
        self,
        journal: Journal,
        scene: Scene,
        recordings: list[ClipRecording],
        nodes: list[Target],
        deform_only: bool,
        bones_carry_objects: bool,
    ) -> None:
        """`nodes` are the objects and bones that the file will have."""
        self._journal, self._scene, self._recordings = journal, scene, recordings
        self._in_file, self._bones_carry_objects = set(nodes), bones_carry_objects
        self._homes = collections_by_object()
        self._pins: dict[Object, list[Array]] = {}
        self._origin = journal.created(bpy.data.objects.new("Polar Export", None))
        self.clip = 0
        """Which of the recordings is playing."""
        self.objects: list[Object] = []
        self.sheared: list[Target] = []
        self.lost: dict[Target, Movement] = {}
        """Shear that no helper can hold, and how far it moves the shape."""
        self.under_flat: list[Target] = []

        stretches = {node: own for node in nodes if (own := self._helper_matrices(node))}
        for node in nodes:
            if not (node.bone or node.owner.library) and (
                node in stretches or node in self.under_flat
            ):
                self._hang_object(node, stretches.get(node))
        for rig, bones in by_owner(node for node in nodes if node.bone).items():
            skipping = deform_only and any(bone.parent != self._parent(bone) for bone in bones)
            if (skipping and not rig.library) or any(bone in stretches for bone in bones):
                self._hang_bones(rig, bones, stretches)

    @contextmanager
    def following_the_frame(self) -> Iterator[None]:
        def set_pins(scene: Scene, _: object = None) -> None:
            frames = self._recordings[self.clip].clip.frames
            index = int(np.abs(frames - scene.frame_current).argmin())
            for pin, matrices in self._pins.items():
                pin.matrix_parent_inverse = Matrix(matrices[self.clip][index].tolist())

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
            return next((bone for bone in above if bone in self._in_file), None)
        owner = node.owner
        if owner.parent is None or Target(owner.parent) not in self._in_file:
            return None
        bone = target_in(owner.parent, owner.parent_bone * (owner.parent_type == "BONE"))
        return bone if bone in self._in_file and self._bones_carry_objects else Target(owner.parent)

    def _helper_matrices(self, node: Target) -> tuple[list[Array], list[Array]] | None:
        """Those of the upper and of the lower helper in each clip, if the node is ever sheared."""
        parent, frames, sources = self._parent(node), [], []
        for recording in self._recordings:
            own = recording.matrices[node]
            same = np.tile(np.eye(4), (len(own), 1, 1))
            frames.append(
                same
                if parent is None
                else recording.matrices[parent]
                if node.bone
                else recording.world(parent)
            )
            sources.append(Source(np.arange(float(len(own))), Frame(frames[-1]).solve(own, same)))
        flat = [collapsed_axes(frame) > 0 for frame in frames]
        self.under_flat += [node] * any(own.any() for own in flat)
        tracks = decompose_tracks(sources)
        if not any(
            _at(track, ~own).is_sheared()
            for track, own in zip(tracks, flat, strict=True)
            if not own.all()
        ):
            return None
        # Linked data cannot point at a helper.
        if node.owner.library or (not node.bone and Parenting.of(node.owner).shapes_the_child):
            lost = (
                largest_movement(
                    {node: f @ t.matrix()},
                    {node: f @ t.without_shear().matrix()},
                    {},
                    r.clip.frames,
                )
                for f, t, r in zip(frames, tracks, self._recordings, strict=True)
            )
            self.lost[node] = max(lost)
            return None
        places = [f @ affine(t.rotation, t.location) for f, t in zip(frames, tracks, strict=True)]
        factors = (track.factored() for track in tracks)
        self.sheared.append(node)
        return places, [
            p @ affine(w * k[:, None, :]) for p, (w, k, _) in zip(places, factors, strict=True)
        ]

    def _hang_object(self, node: Target, helpers: tuple[list[Array], list[Array]] | None) -> None:
        owner, link = node.owner, Parenting.of(node.owner)
        for suffix, matrices in zip(("place", "stretch"), helpers or (), strict=False):
            helper = self._journal.created(bpy.data.objects.new(f"{owner.name}.{suffix}", None))
            for home in self._homes[owner][:1]:
                (home if home.is_editable else self._scene.collection).objects.link(helper)
            link.assign(helper)
            link = Parenting(helper)
            self._pin(Target(helper), matrices)
            self.objects.append(helper)
        set_parenting(self._journal, owner, link)
        # Without a constraint, USD and Alembic would take a child of a flat parent as still.
        self._pin(node, [recording.matrices[node] for recording in self._recordings])

    def _hang_bones(
        self,
        rig: Object,
        bones: list[Target],
        stretches: Mapping[Target, tuple[list[Array], list[Array]]],
    ) -> None:
        parents = {
            bone.bone: parent.bone if (parent := self._parent(bone)) else "" for bone in bones
        }
        everything = [node for node in every_node([rig]) if node.bone]
        matrices = {node: [own.matrices[node] for own in self._recordings] for node in everything}
        armature = self._journal.created(cast(Armature, rig.data).copy())
        with editing(armature):
            edit_bones = armature.edit_bones
            for name, parent_name in parents.items():
                bone, above = edit_bones[name], edit_bones[parent_name] if parent_name else None
                for suffix, own in zip(
                    ("place", "stretch"), stretches.get(Target(rig, name), ()), strict=False
                ):
                    helper = edit_bones.new(f"{name}.{suffix}")
                    helper.head, helper.tail, helper.roll = bone.head, bone.tail, bone.roll
                    helper.parent, helper.envelope_weight = above, 0.0
                    matrices[Target(rig, helper.name)] = own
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

    def _pin(self, node: Target, matrices: list[Array]) -> None:
        pin = self._journal.created(bpy.data.objects.new("Polar Pin", None))
        pin.parent = self._origin  # A parent inverse holds any matrix, but needs a parent.
        self._pins[pin] = matrices
        constraints = node.holder.constraints
        copying = cast(CopyTransformsConstraint, constraints.new("COPY_TRANSFORMS"))
        self._journal.on_rollback(partial(constraints.remove, copying))
        copying.target, copying.owner_space = pin, "POSE" if node.bone else "WORLD"


def _at(track: Track, samples: Mask) -> Track:
    return Track(*(getattr(track, own.name)[samples] for own in fields(track)))
