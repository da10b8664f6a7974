"""Giving a glTF file without animation its shear and its clips, from the scene's matrices."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from .....core.arrays import Array
from .....core.matrix.diagnosis import collapsed_axes
from .....core.scene_files.fbx_scene import Part
from .....core.scene_files.gltf_clips import (
    GltfClip,
    NodeKeys,
    NodePath,
    is_idle,
    own_matrix,
    set_own_value,
)
from .....core.scene_files.gltf_shear import NodeMotion, add_helpers, local_motions, parts_of
from .....core.scene_files.gltf_steps import only_jumps, stepped_paths
from ....scene.targets import Target, rotation_channel
from ..clips import ExportClip
from ..contents import Contents
from ..recording import Recordings, with_halves
from ..relations import shape_keys_of
from .nodes import GltfNodes

_ROUNDING = 1e-5


class GltfClips:
    def __init__(
        self, nodes: GltfNodes, recordings: Recordings, contents: Mapping[ExportClip, Contents]
    ) -> None:
        """Add helper parents wherever a node is sheared, at rest or in a clip."""
        self._nodes, self._recordings, self._contents = nodes, recordings, contents
        self._gltf = gltf = nodes.gltf
        rest = self._at_rest() | self._top_bones_at_rest()
        self._motions = {clip: self._local_motions(clip, clip.frames) for clip in contents}
        self._probed = {
            clip: self._local_motions(clip, halves)
            for clip in contents
            if (halves := self._halves(clip)) is not None
        }
        sheared = {
            index
            for motions in (rest, *self._motions.values())
            for index, motion in motions.items()
            if motion.sheared
        }
        misplaced = [i for i, motion in rest.items() if not _agrees(gltf.nodes[i], motion)]
        self.chains = add_helpers(gltf, sorted(sheared))
        """For each sheared node: its two helpers, then itself."""
        for index in {*misplaced, *(i for i, motion in rest.items() if motion.sheared)}:
            for (node, path), values in self._values(index, rest[index]).items():
                set_own_value(gltf.nodes[node], path, values[0])

    def clips(self, seconds: Mapping[ExportClip, Array]) -> dict[ExportClip, GltfClip]:
        """Those in which there is anything to write. `seconds` are the times of their frames."""
        full = {clip: self._every_channel(clip, seconds[clip]) for clip in self._contents}
        moving = {
            clip: {at for at, keys in own.channels.items() if not is_idle(self._gltf, at, keys)}
            for clip, own in full.items()
        }
        # A bone that any clip moves is set by all of its rig's, so that none is left behind.
        posed = {at for channels in moving.values() for at in channels} - self._of_objects()
        clips = {}
        for clip, own in full.items():
            wanted = moving[clip] | posed | self._keyed(clip)
            channels = {at: keys for at, keys in own.channels.items() if at in wanted}
            if clip.slots and not channels:  # A clip that only holds the rest pose still arrives.
                channels = dict(list(own.channels.items())[:1])
            if channels and (clip.slots or moving[clip]):
                clips[clip] = replace(own, channels=channels)
        return clips

    def _at_rest(self) -> dict[int, NodeMotion]:
        """The objects, and the copies that instancing makes. Bones keep their rest pose."""
        nodes, tree = self._nodes, self._nodes.tree
        objects = [index for index, target in nodes.targets.items() if not target.bone]
        worlds = nodes.worlds(objects, self._recordings.rest.world)
        copies = {
            i: tree.rest_world(n)[None] for i, n in nodes.of_index.items() if n.origin.is_copy
        }
        # Under a parent that is scaled to zero, there is no telling where a child is.
        flat = {index for index, world in worlds.items() if collapsed_axes(world).any()}
        parents = self._gltf.parents()
        placed = {index for index in (*objects, *copies) if parents[index] not in flat}
        return local_motions(self._gltf, worlds | copies, placed)

    def _top_bones_at_rest(self) -> dict[int, NodeMotion]:
        """The exporter misplaces those of an armature that hangs from a posed bone."""
        nodes, parents = self._nodes, self._gltf.parents()
        tops = {
            index
            for index, bone in nodes.targets.items()
            if bone.bone and (above := parents[index]) is not None
            if nodes.targets.get(above) == Target(bone.owner)
        }

        def in_armature(target: Target) -> Array:
            return np.array([target.node.matrix_local if target.bone else np.eye(4)], np.float64)

        return local_motions(self._gltf, nodes.worlds(tops, in_armature), tops)

    def _local_motions(self, clip: ExportClip, frames: Array) -> dict[int, NodeMotion]:
        nodes, run, contents = self._nodes, self._recordings.of_clip[clip], self._contents[clip]
        written = {
            index
            for index in nodes.indices_of({owner for owner, _ in contents})
            if (target := nodes.targets[index])
            and (target.owner, Part.BONES if target.bone else Part.TRANSFORM) in contents
        }
        world_of = partial(self._recordings.world, run=run, rows=run.rows(frames))
        return local_motions(self._gltf, nodes.worlds(written, world_of), written)

    def _halves(self, clip: ExportClip) -> Array | None:
        """The clip's frames and the times half-way between, if those were recorded."""
        halves = with_halves(clip.frames)
        recorded = np.isin(halves, self._recordings.of_clip[clip].frames).all()
        return halves if recorded and len(halves) > 1 else None

    def _values(self, index: int, motion: NodeMotion) -> dict[NodePath, Array]:
        chain = self.chains.get(index, [index])
        parts = zip(chain, parts_of(motion.track, len(chain) > 1), strict=True)
        return {(node, path): values for node, own in parts for path, values in own.items()}

    def _every_channel(self, clip: ExportClip, seconds: Array) -> GltfClip:
        times = seconds.astype(np.float32).astype(np.float64)
        values: dict[NodePath, Array] = {}
        stepped: set[NodePath] = set()
        for index, motion in self._motions[clip].items():
            values |= self._values(index, motion)
        for index, motion in self._probed.get(clip, {}).items():
            chain = self.chains.get(index, [index])
            stepped |= {(chain[n], path) for n, path in stepped_paths(motion.track, len(chain) > 1)}

        run, halves = self._recordings.of_clip[clip], self._halves(clip)
        for owner, part in self._contents[clip]:
            if part is Part.SHAPE_KEYS and (keys := shape_keys_of(owner)):
                for index, columns in self._nodes.morphs_of(owner).items():
                    weights = run.shapes[keys][:, columns].astype(np.float64)
                    values[index, "weights"] = weights[run.rows(clip.frames)]
                    if halves is not None and only_jumps(weights[run.rows(halves)]):
                        stepped.add((index, "weights"))
        channels = {at: _keys(times, values[at], at in stepped) for at in sorted(values)}
        return GltfClip(clip.name, times, channels)

    def _of_objects(self) -> set[NodePath]:
        objects = (index for index, target in self._nodes.targets.items() if not target.bone)
        members = (member for index in objects for member in self.chains.get(index, [index]))
        return {(node, path) for node in members for path in ("translation", "rotation", "scale")}

    def _keyed(self, clip: ExportClip) -> set[NodePath]:
        """The channels of objects for which the clip has curves, moving or not."""
        keyed: set[NodePath] = set()
        for index in self._nodes.indices_of(clip.slots):
            if not (target := self._nodes.targets[index]).bone:
                curves = {curve.data_path for curve in clip.slots[target.owner].curves()}
                turning = rotation_channel(target.owner.rotation_mode)
                chain = self.chains.get(index, [index])
                paths = {"location": "translation", turning: "rotation", "scale": "scale"}
                keyed |= {(n, paths[name]) for name in curves & paths.keys() for n in chain}
        return keyed


def _agrees(node: Mapping[str, object], motion: NodeMotion) -> bool:
    """Whether Blender gave the node the values that put it where the scene has it."""
    theirs, ours = own_matrix(node), motion.track.matrix()[0]
    gaps, sizes = np.abs(theirs - ours), np.abs(ours)
    turned = gaps[:3, :3].max() > _ROUNDING * sizes[:3, :3].max()
    return not (turned or gaps[:3, 3].max() > _ROUNDING * sizes[:3].max())


def _keys(times: Array, values: Array, stepped: bool) -> NodeKeys:
    """A key on every frame, or for what never changes one at each end."""
    if np.ptp(values, axis=0).max() > 2e-7 * np.abs(values).max():
        return NodeKeys(times, values, stepped=stepped)
    ends = np.unique([0, len(times) - 1])
    return NodeKeys(times[ends], values[[0] * len(ends)])
