"""A glTF reader and player, written from the specification. It shares no code with the add-on."""

import base64
import struct
from collections import Counter
from urllib.parse import unquote

import numpy as np
from gltf_clients import TO_BLENDER, document
from scipy.spatial.transform import Rotation, Slerp

AT_REST = {"translation": (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}


class Player:
    """Nodes go by name, with a number after those that share one."""

    def __init__(self, path):
        self.json = document(path)
        uri = self.json.get("buffers", [{}])[0].get("uri", "")
        if uri.startswith("data:"):
            self._data = base64.b64decode(uri.split(",")[1])
        elif uri:
            self._data = (path.parent / unquote(uri)).read_bytes()
        else:
            content = path.read_bytes()
            self._data = content[28 + struct.unpack_from("<I", content, 12)[0] :]
        seen, self._names = Counter(), []
        for node in self.json.get("nodes", ()):
            name = node.get("name", "")
            self._names.append(f"{name}#{seen[name]}" if seen[name] else name)
            seen[name] += 1
        self.nodes = dict(zip(self._names, self.json.get("nodes", ()), strict=True))
        self.parents = {
            self._names[child]: name
            for name, node in self.nodes.items()
            for child in node.get("children", ())
        }
        self.clips = {}
        """For each clip, by node and path: key times, values and interpolation."""
        for animation in self.json.get("animations", ()):
            name = animation["name"] + "'" * sum(
                n.rstrip("'") == animation["name"] for n in self.clips
            )
            self.clips[name] = dict(self._channel(animation, c) for c in animation["channels"])
            assert len(self.clips[name]) == len(animation["channels"])

    @property
    def sheared(self):
        return {name for name, parent in self.parents.items() if ".stretch" in parent}

    def moved_by(self, clip):
        return {
            node.removesuffix(".place").removesuffix(".stretch") for node, _ in self.clips[clip]
        }

    def span(self, clip):
        times = np.concatenate([times for times, _, _ in self.clips[clip].values()])
        return times.min(), times.max()

    def values(self, clip, node, path, times):
        if (node, path) not in self.clips.get(clip, {}):
            if path == "weights":
                rest = self.json["meshes"][self.nodes[node]["mesh"]]["weights"]
            else:
                rest = self.nodes[node].get(path, AT_REST[path])
            return np.tile(np.array(rest, float), (len(times), 1))
        keys, values, interpolation = self.clips[clip][node, path]
        times = np.clip(times, keys[0], keys[-1])
        assert interpolation != "CUBICSPLINE"
        if interpolation == "STEP" or len(keys) == 1:
            return values[np.searchsorted(keys, times + 1e-6) - 1]
        if path == "rotation":
            return Slerp(keys, Rotation.from_quat(values))(times).as_quat()
        return np.stack([np.interp(times, keys, column) for column in values.T], axis=1)

    def local(self, clip, node, times):
        move, turn, scale = (self.values(clip, node, path, times) for path in AT_REST)
        matrices = np.tile(np.eye(4), (len(times), 1, 1))
        matrices[:, :3, :3] = Rotation.from_quat(turn).as_matrix() * scale[:, None]
        matrices[:, :3, 3] = move
        return matrices

    def with_helpers(self, clip, node, times):
        """The node within its real parent."""
        matrices = self.local(clip, node, times)
        for _ in range(2 * (node in self.sheared)):
            node = self.parents[node]
            matrices = self.local(clip, node, times) @ matrices
        return matrices

    def world(self, clip, node, times):
        own = self.local(clip, node, times)
        return self.world(clip, self.parents[node], times) @ own if node in self.parents else own

    def in_blender(self, clip, node, frames, bone=False):
        """As `matrix_world`, at 24 frames a second."""
        world = TO_BLENDER @ self.world(clip, node, np.array(frames, float) / 24)
        return world if bone else world @ TO_BLENDER.T

    def _channel(self, animation, channel):
        target, sampler = channel["target"], animation["samplers"][channel["sampler"]]
        at = target.get("node"), target["path"]
        if target["path"] == "pointer":
            pointer = target["extensions"]["KHR_animation_pointer"]["pointer"]
            _, kind, number, path = pointer.split("/", 3)
            at = (int(number), path) if kind == "nodes" else (None, pointer)
        times, interpolation = self._array(sampler["input"]), sampler.get("interpolation", "LINEAR")
        rows = len(times) * (3 if interpolation == "CUBICSPLINE" else 1)
        values = self._array(sampler["output"]).reshape(rows, -1)
        return ("" if at[0] is None else self._names[at[0]], at[1]), (times, values, interpolation)

    def _array(self, index):
        accessor = self.json["accessors"][index]
        start = self.json["bufferViews"][accessor["bufferView"]].get("byteOffset", 0)
        count = accessor["count"] * {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4}[accessor["type"]]
        kind, one = {5126: ("<f4", 1), 5122: ("<i2", 32767)}[accessor["componentType"]]
        start += accessor.get("byteOffset", 0)
        return np.frombuffer(self._data, kind, count, start).astype(float) / one
