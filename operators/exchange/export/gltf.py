"""Giving an exported glTF file its shear and its clips, from the scene's matrices."""

from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from bpy.types import Object

from ....core.arrays import Array, affine, length
from ....core.motion.track import Track
from ....core.pose_files.poses import Y_UP_TO_Z_UP
from ....core.scene_files.gltf import Gltf
from ....core.scene_files.gltf_clips import GltfClip, NodeKeys, NodePath, is_idle, play_worlds
from ....core.scene_files.gltf_reduce import reduced
from ....core.scene_files.gltf_shear import add_helpers, local_tracks, parts_of
from ...sampling.movement import Movement, distances_between, worst_of
from ...sampling.points import own_points
from ...scene.steps import Steps, share_of
from ...scene.targets import Target, pose_bones
from .clips import ExportClip
from .recording import ClipRecording


@dataclass(frozen=True)
class Shown:
    """What a node of the file stands for."""

    target: Target
    instancers: tuple[Object, ...]
    """The collection instances that it is inside of, outermost first."""
    own_axes: Array
    """From the node's axes to Blender's. Bones, cameras and lights keep Blender's own."""


class GltfEdit:
    def __init__(self, gltf: Gltf, objects: list[Object], y_up: bool = True) -> None:
        self.gltf = gltf
        self._to_file = Y_UP_TO_Z_UP.T if y_up else np.eye(4)
        self._shown = self._match_nodes(objects)
        self.chains: dict[int, list[int]] = {}
        """For each sheared node: its two helpers, then itself."""

    def keep_shear(
        self, still: ClipRecording, recordings: list[ClipRecording], fps: float
    ) -> list[GltfClip]:
        """Add helpers wherever a node is sheared, at rest or in a clip, and return the clips."""
        objects = {index for index, shown in self._shown.items() if not shown.target.bone}
        rest = local_tracks(self.gltf, self._worlds(still, at_rest=True), objects)
        tracks = [
            local_tracks(self.gltf, self._worlds(own), self._moved_by(own.clip))
            for own in recordings
        ]
        sheared = {
            index for own in (rest, *tracks) for index, track in own.items() if track.is_sheared()
        }
        self.chains = {
            index: add_helpers(self.gltf, index, rest.get(index)) for index in sorted(sheared)
        }
        clips = [self._clip(own, moves, fps) for own, moves in zip(recordings, tracks, strict=True)]
        # A channel that any clip moves is set by all that share its node, so that none is left
        # behind.
        moved = {
            at for clip in clips for at, keys in clip.channels.items() if not self._rests(at, keys)
        }
        return [_with_only(clip, moved) for clip in clips]

    def largest_error(self, recording: ClipRecording, clip: GltfClip) -> Movement:
        """Between the file as a player evaluates it, and Blender."""
        played, worlds, errors = play_worlds(self.gltf, clip), self._worlds(recording), {}
        for index in self._moved_by(recording.clip):
            shown = self._shown[index]
            points = own_points(shown.target) @ shown.own_axes[:3, :3]
            errors[shown.target] = distances_between(played[index], worlds[index], points)
        return worst_of(errors, recording.clip.frames)

    def _clip(self, recording: ClipRecording, tracks: Mapping[int, Track], fps: float) -> GltfClip:
        frames = recording.clip.frames
        channels: dict[NodePath, NodeKeys] = {}
        # glTF has no time before 0.
        times = ((frames - min(frames[0], 0)) / fps).astype(np.float32).astype(np.float64)
        for index, track in tracks.items():
            chain = self.chains.get(index, [index])
            for node, parts in zip(chain, parts_of(track, len(chain) > 1), strict=True):
                channels |= {(node, path): _keys(times, values) for path, values in parts.items()}
        meshes = {
            (node.get("name"), self._shown[i].target.owner if i in self._shown else None): i
            for i, node in enumerate(self.gltf.nodes)
            if "mesh" in node
        }
        for owner, values in recording.shapes.items():
            moving = recording.clip.moving
            index = meshes.get((owner.name, owner), meshes.get((owner.name, None), -1))
            if index >= 0 and (moving is None or owner in moving):
                mesh = self.gltf.json["meshes"][self.gltf.nodes[index]["mesh"]]
                blocks = cast(Any, owner.data).shape_keys.key_blocks
                if columns := [
                    blocks.find(name) for name in mesh.get("extras", {}).get("targetNames", ())
                ]:
                    channels[index, "weights"] = _keys(times, values[:, columns].astype(np.float64))
        return GltfClip(recording.clip.name, times, channels)

    def _rests(self, at: NodePath, keys: NodeKeys) -> bool:
        if at[1] != "weights":
            return is_idle(self.gltf, at, keys)
        mesh = self.gltf.json["meshes"][self.gltf.nodes[at[0]]["mesh"]]
        return bool(np.allclose(keys.values, mesh.get("weights", 0.0), rtol=0, atol=1e-7))

    def _moved_by(self, clip: ExportClip) -> list[int]:
        moving = clip.moving
        return [
            i for i, shown in self._shown.items() if moving is None or shown.target.owner in moving
        ]

    def _worlds(self, recording: ClipRecording, at_rest: bool = False) -> dict[int, Array]:
        worlds = {}
        for index, shown in self._shown.items():
            world = recording.world(shown.target)
            if at_rest and shown.target.bone:
                continue  # The file has the bones' rest pose.
            if at_rest and (bone := shown.target.parent) and bone.bone:
                posed, rig = recording.world(bone), recording.world(Target(bone.owner))
                world = rig @ np.array(bone.node.matrix_local) @ np.linalg.pinv(posed) @ world
            for instancer in reversed(shown.instancers):
                offset = affine(
                    np.eye(3), -np.array(cast(Any, instancer.instance_collection).instance_offset)
                )
                world = recording.world(Target(instancer)) @ offset @ world
            worlds[index] = self._to_file @ world @ shown.own_axes
        return worlds

    def _match_nodes(self, objects: list[Object]) -> dict[int, Shown]:
        """Nodes have the names of their objects and bones."""
        by_name: dict[str, list[Object]] = defaultdict(list)
        for own in objects:
            by_name[own.name].append(own)
        # A skin has its armature's name, even if the armature has no node.
        joints = {
            j: s.get("name", "") for s in self.gltf.json.get("skins", ()) for j in s["joints"]
        }
        shown: dict[int, Shown] = {}
        above: dict[int | None, Shown | None] = {None: None}
        for index, parent in self.gltf.parents().items():
            node, upper = self.gltf.nodes[index], above[parent]
            name, instancers = node.get("name", ""), upper.instancers if upper else ()
            owner = (
                self._nearest(index, by_name[name], {own.target for own in shown.values()})
                if by_name[name][1:]
                else next(iter(by_name[name]), None)
            )
            rig = upper.target.owner if upper else None
            if index in joints and not (rig and name in pose_bones(rig)):
                rig = next(iter(by_name[joints[index]]), rig)
            above[index] = upper
            if rig and rig.instance_type == "COLLECTION" and rig.instance_collection and owner:
                instancers += (rig,) * (owner.name in rig.instance_collection.all_objects)
            if rig and rig.pose and name in pose_bones(rig) and (index in joints or owner is None):
                above[index] = shown[index] = Shown(Target(rig, name), instancers, np.eye(4))
            elif rig and rig.instance_type in ("VERTS", "FACES"):
                continue  # Copies on its vertices stay as Blender placed them.
            elif (
                owner is not None and "skin" not in node
            ):  # A skinned mesh goes by its joints alone.
                aimed = "camera" in node or "KHR_lights_punctual" in node.get("extensions", ())
                axes = np.eye(4) if aimed else self._to_file.T
                above[index] = shown[index] = Shown(Target(owner), instancers, axes)
        return shown

    def _nearest(self, index: int, namesakes: list[Object], taken: Container[Target]) -> Object:
        """Objects from different libraries may have the same name."""
        still = GltfClip("", np.zeros(1), {})
        place = (self._to_file.T @ play_worlds(self.gltf, still)[index][0])[:3, 3]
        return min(
            namesakes,
            key=lambda o: (Target(o) in taken, length(np.array(o.matrix_world)[:3, 3] - place)),
        )


def _keys(times: Array, values: Array) -> NodeKeys:
    """A key on every frame, or for what never changes one at each end."""
    still = np.ptp(values, axis=0).max() <= 2e-7 * np.abs(values).max()
    ends = np.unique([0, len(times) - 1])
    return NodeKeys(times[ends], values[ends]) if still else NodeKeys(times, values)


def _with_only(clip: GltfClip, wanted: Container[NodePath]) -> GltfClip:
    """A clip in which nothing moves keeps one channel, so that it still arrives."""
    channels = {at: keys for at, keys in clip.channels.items() if at in wanted}
    return replace(clip, channels=channels or dict(list(clip.channels.items())[:1]))


def with_few_keys(
    gltf: Gltf, clips: list[GltfClip], tolerance: float
) -> Steps[tuple[list[GltfClip], float]]:
    """The clips, and the furthest that taking their keys out moves a point."""
    results = []
    for index, clip in enumerate(clips):
        results.append((yield from share_of(reduced(gltf, clip, tolerance), index, len(clips))))
    return [clip for clip, _ in results], max((moved for _, moved in results), default=0.0)
