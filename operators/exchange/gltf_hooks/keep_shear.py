"""Keep Shear: helper parents for the sheared nodes of Blender's own export, and nothing else.

A node changes only on proof that our matrices are the exporter's: with their shear dropped, they
must give its own values and every rotation and scale key that it wrote for that node.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from bpy.types import Scene

from ....core.arrays import Array, Indices, Mask
from ....core.matrix.diagnosis import collapsed_axes, needs_helper_parents
from ....core.matrix.quaternion import matrix_from_quaternion
from ....core.motion.inheritance import Frame
from ....core.motion.track import decompose_track
from ....core.scene_files.dropped_shear import gives_rotations, gives_scales
from ....core.scene_files.gltf_clips import own_value
from ....core.scene_files.gltf_shear import Parts, parts_of
from ...scene.report import About, Notice, naming
from ...scene.targets import Target
from .channels import (
    Channel,
    NewChannel,
    add_helpers,
    all_nodes,
    channels_by_node,
    drop_unused_samplers,
    move_to_helpers,
    own_values,
)
from .listener import Listener
from .suspects import may_have_shear, shears_as_it_turns
from .tree import ExportTree, TreeNode

_ADVICE = "File > Export > Scene with Shear keeps it"


class Unproven(Exception):
    """Our matrices do not give what the exporter wrote."""


@dataclass(frozen=True)
class Local:
    """A node's matrices `(n, 4, 4)` within its parent, in the file's axes."""

    matrices: Array
    parents: Array

    @classmethod
    def of(cls, worlds: Array, parents: Array) -> "Local":
        unmoved = np.tile(np.eye(4), (len(worlds), 1, 1))
        return cls(Frame(parents).solve(worlds, unmoved), parents)

    def at(self, samples: Indices) -> "Local":
        return Local(self.matrices[samples], self.parents[samples])

    def is_sheared(self) -> bool:
        return needs_helper_parents(self.matrices, self.parents)

    def gives(self, path: str, values: Array, before: Array, after: Array) -> bool:
        """The exporter dropped the shear of M, where the node's matrix is `before @ M @ after`."""
        # Under a parent that is scaled to zero, the exporter's values are arbitrary.
        telling = collapsed_axes(self.parents) == 0
        if not telling.any():
            return True
        linear, values = self.matrices[telling, :3, :3], values[telling]
        if path == "scale":
            return gives_scales(linear, values)
        left, right = np.linalg.inv(before[:3, :3]), after[:3, :3].T
        return gives_rotations(left @ linear @ right, left @ matrix_from_quaternion(values) @ right)


@dataclass(frozen=True)
class Repair:
    node: TreeNode
    rest: Parts | None
    """None if the node is sheared only while a clip plays."""
    clips: list[tuple[list[Channel], list[NewChannel]]]
    """For each animation: the node's channels, and those that replace its rotation and scale."""


class SceneShear:
    """Follows the export of one scene, from when its nodes exist."""

    def __init__(self, tree: ExportTree, scene: Scene, settings: Mapping[str, Any]) -> None:
        self._tree, self._settings = tree, settings
        # The exporter counts time this way, whatever the scene's true rate is.
        self._rate = scene.render.fps * scene.render.fps_base
        self._suspects = may_have_shear(tree.nodes)
        watched = [target for node in self._suspects for half in _chains(node) for target in half]
        listening = watched and settings["gltf_animations"]
        self._listener = Listener(scene, watched) if listening else None
        self._sweeps_before: dict[int, tuple[Any, int]] = {}

    def note_channel(self, written: Any) -> None:
        """The exporter has just made this channel, from frames that it has already visited."""
        if self._listener:
            # Holding on to the channel keeps its id from being used again.
            self._sweeps_before[id(written)] = written, len(self._listener.sweeps)

    def repairs(self, animations: list[Any]) -> tuple[list[Repair], list[Notice]]:
        channels = channels_by_node(animations) if self._suspects else {}
        repairs, unproven = [], []
        for node in self._suspects:
            try:
                if repair := self._repair(node, channels.get(id(node.node), [])):
                    repairs.append(repair)
            except Unproven:
                unproven.append(node.label)
        copies = [n.label for n in self._tree.nodes if n.origin.is_copy and self._is_sheared(n)]
        text = f"The shear of {{}} is lost with these settings. {_ADVICE}"
        warnings = naming(About.SHEAR_LOST, text, unproven)
        text = (
            f"Instanced copies of {{}} are sheared against their parent, which is lost. {_ADVICE}"
        )
        return repairs, warnings + naming(About.SHEAR_LOST, text, copies)

    def _is_sheared(self, node: TreeNode) -> bool:
        parent = node.parent.entry.matrix_world if node.parent else None
        local = parent.inverted_safe() @ node.entry.matrix_world if parent else None
        square = local is not None and local.to_3x3().normalized().is_orthogonal_axis_vectors
        return not square and self._at_rest(node).is_sheared()

    def _at_rest(self, node: TreeNode) -> Local:
        return Local.of(self._tree.rest_world(node)[None], self._tree.rest_world(node.parent)[None])

    def _repair(self, node: TreeNode, clips: list[list[Channel]]) -> Repair | None:
        """None for a node without shear."""
        rest = self._at_rest(node)
        turning = [[c for c in clip if c.path != "translation"] for clip in clips]
        heard = self._heard(node) if any(turning) else None
        if not (rest.is_sheared() or (heard and heard.is_sheared())):
            # With sampling off the exporter copies curves, and so there is nothing to hear.
            copied = any(id(c.written) not in self._sweeps_before for own in turning for c in own)
            if copied and node.target and shears_as_it_turns(node.target):
                raise Unproven
            return None

        to_file, values = self._tree.to_file, own_values(node.node)
        for path in ("rotation", "scale"):
            if not rest.gives(path, own_value(values, path)[None], to_file, to_file.T):
                raise Unproven
        played = [self._proven(node, own, heard) if own else None for own in turning]
        if not any(local.is_sheared() for local in (rest, *played) if local):
            return None
        new = [
            _new_channels(own, local, self._rate) if local else []
            for own, local in zip(turning, played, strict=True)
        ]
        parts = parts_of(decompose_track(rest.matrices), True) if rest.is_sheared() else None
        return Repair(node, parts, list(zip(clips, new, strict=True)))

    def _heard(self, node: TreeNode) -> Local | None:
        """The node within its parent, at every frame that the exporter visited."""
        if self._listener is None or not self._listener.sweeps:
            return None
        parent, to_file = node.carrier, self._tree.to_file
        above, own = ([*map(self._listener.matrices, half)] for half in _chains(node))
        outer = np.broadcast_to(to_file, (len(own[0]), 4, 4))
        return Local.of(
            reduce(np.matmul, own, outer) @ node.own_axes,
            reduce(np.matmul, above, outer) @ (parent.own_axes if parent else to_file.T),
        )

    def _proven(self, node: TreeNode, channels: list[Channel], heard: Local | None) -> Local:
        """The matrices that give these channels, at the key times of the one with most keys."""
        densest = _densest(channels)
        if heard is None or any(c.interpolation == "CUBICSPLINE" for c in channels):
            raise Unproven
        if not all(np.isin(channel.times, densest.times).all() for channel in channels):
            raise Unproven
        rows = [np.searchsorted(densest.times, channel.times) for channel in channels]
        around = self._axes_of_the_drop(node)
        for samples in self._possible_samples(node, densest):
            local = heard.at(samples)
            pairs = zip(channels, rows, strict=True)
            if all(local.at(own).gives(c.path, c.values, *around) for c, own in pairs):
                return local
        raise Unproven

    def _possible_samples(self, node: TreeNode, channel: Channel) -> Iterator[Indices]:
        """A clip's keys may have been slid along, to start at 0."""
        frames = channel.times * self._rate
        if self._listener is None or np.abs(frames - frames.round()).max() > 0.05:
            return
        _, sweeps = self._sweeps_before.get(id(channel.written), (None, 0))
        owner = node.entry.armature if node.entry.blender_bone else node.entry.uuid
        for slide in {0, *self._settings["slide"].get(owner, {}).values()}:
            slid = np.round(frames + slide).astype(int).tolist()
            yield from self._listener.samples_at(slid, sweeps)

    def _axes_of_the_drop(self, node: TreeNode) -> tuple[Array, Array]:
        """The exporter samples an object in Blender's axes, and a bone from its rest pose."""
        bone, to_file = node.entry.blender_bone, self._tree.to_file
        if bone is None:
            return to_file, node.own_axes
        rest = np.array(bone.bone.matrix_local)
        if node.parent and (parent := node.parent.entry.blender_bone):
            return np.linalg.inv(np.array(parent.bone.matrix_local)) @ rest, np.eye(4)
        return (to_file if bone.parent else to_file @ rest), np.eye(4)


def apply_repairs(repairs: list[Repair], scenes: list[Any]) -> None:
    siblings = {id(node): members for node, members in all_nodes(scenes)} if repairs else {}
    changed = {}
    for repair in repairs:
        chain = add_helpers(repair.node.node, siblings[id(repair.node.node)], repair.rest)
        for old, new in repair.clips:
            move_to_helpers(old, chain, new)
            changed[id(old[0].animation)] = old[0].animation
    for animation in changed.values():
        drop_unused_samplers(animation)


def _chains(node: TreeNode) -> tuple[list[Target], list[Target]]:
    """Whose matrices to multiply for the node's parent, and for the node.

    What both start with is left out, so a bone is still known while its armature is at scale 0.
    """
    above, own = _chain(node.carrier), _chain(node)
    while above and above[0] == own[0]:
        above, own = above[1:], own[1:]
    return above, own


def _chain(node: TreeNode | None) -> list[Target]:
    if node is None or node.target is None:
        return []
    objects = [*node.origin.instancers, node.target.owner]
    return [*map(Target, objects), *([node.target] if node.target.bone else [])]


def _densest(channels: list[Channel]) -> Channel:
    return max(channels, key=lambda channel: channel.sampler.input.count)


def _new_channels(old: list[Channel], local: Local, rate: float) -> list[NewChannel]:
    """The rotations and the scale of the helpers and the node, with the exporter's steps."""
    densest = _densest(old)
    times = densest.times
    dense = bool(np.diff(times).max(initial=0) * rate < 1.5)
    parts = parts_of(decompose_track(local.matrices, times, dense), True)
    stepped = [c for c in old if c.interpolation == "STEP" and _changes(c.values, c.path).any()]
    jumps = np.zeros(len(times) - 1, bool)
    for channel in stepped:
        jumps |= np.isin(times[1:], channel.times[1:][_changes(channel.values, channel.path)])

    def interpolation(stands_for: str, members: list[tuple[int, str]]) -> str:
        # Shear mixes rotation and scale, so a jump in one shows in the other.
        changes = np.any([_changes(parts[member][path], path) for member, path in members], axis=0)
        only_jumps = bool(stepped) and not (changes & ~jumps).any()
        return "STEP" if only_jumps or any(c.path == stands_for for c in stepped) else "LINEAR"

    roles = {
        "rotation": [(0, "rotation")],
        "scale": [(1, "rotation"), (1, "scale"), (2, "rotation")],
    }
    return [
        NewChannel(densest, member, path, parts[member][path], interpolation(role, members))
        for role, members in roles.items()
        for member, path in members
    ]


def _changes(values: Array, path: str) -> Mask:
    """Which segments between keys change by more than rounding."""
    gaps = np.abs(np.diff(values, axis=0)).max(axis=1, initial=0)
    if path == "rotation":
        gaps = np.minimum(gaps, np.abs(values[1:] + values[:-1]).max(axis=1, initial=0))
    return gaps > 1e-5 * np.abs(values).max()
