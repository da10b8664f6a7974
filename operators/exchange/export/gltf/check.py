"""How far a written glTF file, read back and played, is from Blender's own evaluation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from bpy.types import Object
from mathutils.kdtree import KDTree

from .....core.arrays import Array, Indices, length
from .....core.curve_fit.shapes import ShapeOffsets
from .....core.scene_files.comparison import expected_worlds
from .....core.scene_files.fbx_scene import Part
from .....core.scene_files.gltf import Gltf
from .....core.scene_files.gltf_clips import NO_CLIP, GltfClip, play_worlds, read_clip
from .....core.scene_files.gltf_points import GltfPoints, largest_scale, morph_offsets
from .....core.scene_files.gltf_skins import GltfSkin
from ....sampling.movement import Movement, distances_between, worst_of
from ....sampling.playback import playing_alone, revealed, visit
from ....sampling.snapshot import world_vertices
from ....scene.context import Context
from ....scene.journal import temporarily
from ....scene.steps import Steps, share_of
from ....scene.targets import Target
from ..clips import ExportClip, frames_per_time
from ..contents import Contents
from ..recording import REST_FRAME, Recordings
from ..relations import shape_keys_of
from .nodes import GltfNodes

_SKIN_FRAMES = 3


@dataclass(frozen=True)
class _Played:
    """One clip, by the numbers of the file's nodes."""

    keys: GltfClip
    in_file: Mapping[int, Array]
    in_blender: Mapping[int, Array]
    expected: Mapping[int, Array]


class GltfCheck:
    def __init__(
        self,
        path: Path,
        nodes: GltfNodes,
        recordings: Recordings,
        contents: Mapping[ExportClip, Contents],
        seconds: Mapping[ExportClip, Array],
    ) -> None:
        """`seconds` has the clips that were written, in the file's order."""
        self._gltf = gltf = Gltf(path)
        self._nodes, self._recordings, self._contents = nodes, recordings, contents
        self._rest = play_worlds(gltf, NO_CLIP)
        self._points = GltfPoints(gltf)
        self._clips = {
            clip: replace(
                read_clip(gltf, own)[0], times=times.astype(np.float32).astype(np.float64)
            )
            for (clip, times), own in zip(
                seconds.items(), gltf.json.get("animations", ()), strict=True
            )
        }

    def of_nodes(self) -> Movement:
        """Of the boxes around what each object and bone carries, at rest and at every frame."""
        targets = self._nodes.targets
        objects = {index for index, target in targets.items() if not target.bone}
        in_blender = self._nodes.worlds(objects, self._recordings.rest.world)
        expected = expected_worlds(self._rest, in_blender, self._gltf.parents(), objects)
        found = [self._worst(self._rest, expected, np.array([REST_FRAME]))]
        for clip in self._clips:
            played = self._played(clip)
            found.append(self._worst(played.in_file, played.expected, clip.frames))
            found += self._morph_errors(clip)
        return max(found)

    def of_skins(self, context: Context) -> Steps[Movement]:
        """Of skinned vertices, at a few frames of each clip. A file skins more simply."""
        skins = {}
        with revealed(self._nodes.skins.values()):
            for index, owner in self._nodes.skins.items():
                skin = GltfSkin(self._gltf, index)
                # The exporter adds a joint of its own for vertices that have no weights.
                joints = filter(None, map(self._nodes.of_index.get, skin.joints))
                if not any(joint.origin.instancers or joint.origin.is_copy for joint in joints):
                    skins[index] = skin, self._matching_vertices(context, index, owner, skin)
            found = [Movement()]
            for number, clip in enumerate(self._clips if skins else ()):
                steps = self._skin_errors(context, clip, skins)
                found += yield from share_of(steps, number, len(self._clips))
        return max(found)

    def _played(self, clip: ExportClip) -> _Played:
        nodes, run = self._nodes, self._recordings.of_clip[clip]
        moved = {
            index
            for index in nodes.indices_of(clip.involved)
            if not (target := nodes.targets[index]).bone
            or (target.owner, Part.BONES) in self._contents[clip]
        }
        world_of = partial(self._recordings.world, run=run, rows=run.rows(clip.frames))
        in_file = play_worlds(self._gltf, self._clips[clip], moved)
        in_blender = nodes.worlds(moved, world_of)
        expected = expected_worlds(in_file, in_blender, self._gltf.parents(moved), moved)
        return _Played(self._clips[clip], in_file, in_blender, expected)

    def _worst(
        self, played: Mapping[int, Array], expected: Mapping[int, Array], frames: Array
    ) -> Movement:
        distances: dict[Target, Array] = {}
        points = self._points.within(played)
        for index, world in expected.items():
            own = distances_between(played[index], world, points[index])
            target = self._nodes.targets[index]
            distances[target] = np.maximum(own, distances.get(target, 0.0))
        return worst_of(distances, frames)

    def _morph_errors(self, clip: ExportClip) -> list[Movement]:
        run, played, found = self._recordings.of_clip[clip], self._clips[clip], []
        for owner, part in self._contents[clip]:
            if part is Part.SHAPE_KEYS and (keys := shape_keys_of(owner)):
                for index, columns in self._nodes.morphs_of(owner).items():
                    mesh = self._gltf.nodes[index]["mesh"]
                    weights = np.array(self._gltf.json["meshes"][mesh].get("weights", 0.0))
                    if channel := played.channels.get((index, "weights")):
                        weights = channel.play(played.times, "weights")
                    gaps = run.shapes[keys][run.rows(clip.frames)][:, columns] - weights
                    scale = largest_scale(self._gltf, index, play_worlds(self._gltf, played))
                    errors = ShapeOffsets(morph_offsets(self._gltf, mesh) * scale).movement(gaps)
                    frame = float(clip.frames[errors.argmax()])
                    found.append(Movement(float(errors.max()), frame, f'"{owner.name}"'))
        return found

    def _morphs(self, index: int, owner: Object) -> Array | None:
        """The values that the shape keys have in Blender now."""
        keys, columns = shape_keys_of(owner), self._nodes.morphs_of(owner).get(index)
        return np.array([keys.key_blocks[i].value for i in columns]) if keys and columns else None

    def _in_blender(self, context: Context, owner: Object) -> Array:
        evaluated = owner.evaluated_get(context.evaluated_depsgraph_get())
        return world_vertices(evaluated, most=None) @ self._nodes.tree.to_file[:3, :3].T

    def _matching_vertices(
        self, context: Context, index: int, owner: Object, skin: GltfSkin
    ) -> Indices:
        """`(n, 4)`: for each of the file's vertices, Blender's nearest in the rest pose."""
        with temporarily() as journal:
            journal.on_rollback(context.view_layer.update)
            for modifier in owner.modifiers:
                if modifier.type == "ARMATURE":
                    journal.set(modifier, "show_viewport", False)
            vertices = self._in_blender(context, owner)
        tree = KDTree(len(vertices))
        for number, vertex in enumerate(vertices.tolist()):
            tree.insert(vertex, number)
        tree.balance()
        # The exporter stores a skin's vertices where they are in the world.
        points = skin.unposed(self._morphs(index, owner)).tolist()
        # Where lips or seams meet, several vertices are in one place and part later.
        nearest = [[number for _, number, _ in tree.find_n(point, 4)] for point in points]
        return np.array(nearest, np.intp)

    def _skin_errors(
        self, context: Context, clip: ExportClip, skins: Mapping[int, tuple[GltfSkin, Indices]]
    ) -> Steps[list[Movement]]:
        played, found = self._played(clip), []
        posed = {i: own for i, own in skins.items() if set(own[0].joints) <= played.expected.keys()}
        samples = np.unique(np.linspace(0, len(clip.frames) - 1, _SKIN_FRAMES + 1).astype(int)[1:])

        def read(number: int) -> None:
            sample = samples[number]
            for index, (skin, matches) in posed.items():
                owner, root = self._nodes.skins[index], skin.joints[0]
                vertices = self._in_blender(context, owner)
                if played.expected[root] is not played.in_blender[root]:
                    shift = played.expected[root][sample] @ np.linalg.pinv(
                        played.in_blender[root][sample]
                    )
                    vertices = vertices @ shift[:3, :3].T + shift[:3, 3]
                if matches.size and matches.max() < len(vertices):
                    points = skin.vertices(played.in_file, sample, self._morphs(index, owner))
                    gap = float(length(vertices[matches] - points[:, None]).min(axis=1).max())
                    found.append(Movement(gap, float(clip.frames[sample]), f'"{owner.name}"'))

        if posed:
            with playing_alone(clip.playing):
                times = clip.frames[samples] / frames_per_time(context.scene)
                yield from visit(context, times, read, present=False)
        return found
