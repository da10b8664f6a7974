"""FBX files as ufbx plays them: the library inside Godot and Blender's own newer importer."""

import json
from types import SimpleNamespace

import numpy as np
from gltf_clients import TO_BLENDER
from scenes import run_python
from scipy.spatial.transform import Rotation

# In a process of its own. The Python binding hands out freed objects once a reference to one has
# been dropped, so each is kept for good.
_READER = """
import ctypes, json, os, sys, ufbx

def kept(own):
    for _ in range(100):
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(own))
    return own

def each(items):
    return [kept(item) for item in kept(items)]

def parts(own):
    move, turn, scale = map(kept, (kept(own).translation, own.rotation, own.scale))
    return [move.x, move.y, move.z, turn.x, turn.y, turn.z, turn.w, scale.x, scale.y, scale.z]

scene, seconds = kept(ufbx.load_file(sys.argv[1])), json.loads(sys.argv[2])
nodes, takes = [node for node in each(scene.nodes) if not node.is_root], {}
for stack in each(scene.anim_stacks):
    anim = kept(stack.anim)
    props = [prop for layer in each(stack.layers) for prop in each(layer.anim_props)]
    takes[stack.name] = {
        "span": [stack.time_begin, stack.time_end],
        "moved": sorted({kept(prop.element).name for prop in props}),
        "channels": [[kept(prop.element).name, prop.prop_name] for prop in props],
        "local": {
            n.name: [parts(ufbx.evaluate_transform(anim, n, t)) for t in seconds] for n in nodes
        },
    }
told = {
    "takes": takes,
    "metres": kept(scene.settings).unit_meters,
    "rest": {node.name: [parts(node.local_transform)] for node in nodes},
    "parents": {child.name: node.name for node in nodes for child in each(node.children)},
}
print(json.dumps(told), flush=True)
os._exit(0)
"""


def played_by_ufbx(path, frames=(), fps=24):
    """Its `rest` and each take's `worlds` are in Blender's axes and in metres."""
    told = json.loads(run_python(_READER, path, json.dumps([frame / fps for frame in frames])))

    def world(name, local):
        if not name:
            return TO_BLENDER @ np.diag([told["metres"]] * 3 + [1])
        parts = np.array(local[name])
        own = np.tile(np.eye(4), (len(parts), 1, 1))
        own[:, :3, :3] = Rotation.from_quat(parts[:, 3:7]).as_matrix() * parts[:, None, 7:]
        own[:, :3, 3] = parts[:, :3]
        return world(told["parents"].get(name), local) @ own

    def worlds(local):
        return {name: world(name, local) for name, rows in local.items() if rows}

    takes = {
        name: SimpleNamespace(**take, worlds=worlds(take["local"]))
        for name, take in told["takes"].items()
    }
    scales = {name: rows[0][7:] for name, rows in told["rest"].items()}
    return SimpleNamespace(takes=takes, rest=worlds(told["rest"]), scales=scales)
