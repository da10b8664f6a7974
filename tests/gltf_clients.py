"""glTF files as other people's tools see them: Khronos' validator, three.js, glTF-Transform."""

import json
import os
import shutil
import struct
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from checkout import ROOT

PACKAGES = Path(os.environ.get("POLAR_NODE", ROOT / ".venvs" / "node"))
TO_BLENDER = np.array([[1.0, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])


def client(*words):
    if not (shutil.which("node") and (PACKAGES / "node_modules").is_dir()):
        assert not os.environ.get("POLAR_REQUIRE_FILES"), "Node.js or its packages are missing"
        pytest.skip("needs Node.js: install it, and run `python dev.py test`")
    # Node.js can deadlock as it exits, if it is still compiling on another thread.
    script = ROOT / "tests" / "node" / "clients.mjs"
    command = ["node", "--single-threaded", script, *map(str, words)]
    result = subprocess.run(command, cwd=PACKAGES, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout.splitlines()[-1])


def validation_errors(path):
    return set(client("validate", path))


def played_by_three(path, fps=24, stride=1):
    """For each clip: its frames, and in Blender's world each node's matrices and the vertices.

    A `stride` passes over vertices, since a library of clips would fill the memory.
    """
    out = path.with_suffix(".played")
    told = client("play", path, out, fps, stride)
    split = 16 * len(told["nodes"])
    rows, clips = np.fromfile(out).reshape(-1, split + 3 * told["vertices"]), {}
    for clip in told["clips"]:
        frames = range(clip["first"], clip["last"] + 1)
        own, rows = rows[: len(frames)], rows[len(frames) :]
        matrices = TO_BLENDER @ own[:, :split].reshape(len(frames), -1, 4, 4).transpose(1, 0, 3, 2)
        points = own[:, split:].reshape(len(frames), -1, 3) @ TO_BLENDER[:3, :3].T
        nodes = dict(zip(told["nodes"], matrices, strict=True))
        clips[clip["name"]] = SimpleNamespace(frames=frames, nodes=nodes, points=points)
    return clips


def apart(first, second):
    """The furthest that a vertex or a node is between two playings of one model."""
    assert first.keys() == second.keys()
    worst = 0.0
    for name, clip in first.items():
        other = second[name]
        count = min(len(clip.frames), len(other.frames))
        assert clip.frames[0] == other.frames[0]
        gaps = [clip.points[:count] - other.points[:count]]
        gaps += [m[:count, :3, 3] - other.nodes[n][:count, :3, 3] for n, m in clip.nodes.items()]
        worst = max(worst, *(np.linalg.norm(gap, axis=-1).max(initial=0) for gap in gaps))
    return float(worst)


def document(path):
    content = path.read_bytes()
    is_binary = content[:4] == b"glTF"
    return json.loads(
        content[20 : 20 + struct.unpack_from("<I", content, 12)[0]] if is_binary else content
    )


def animation_bytes(path):
    """Of the arrays that its clips use, each counted once."""
    gltf = document(path)
    samplers = (sampler for clip in gltf.get("animations", ()) for sampler in clip["samplers"])
    used = {sampler[name] for sampler in samplers for name in ("input", "output")}
    widths, sizes = {"SCALAR": 1, "VEC3": 3, "VEC4": 4}, {5122: 2, 5126: 4}
    accessors = (gltf["accessors"][index] for index in used)
    return sum(
        own["count"] * widths[own["type"]] * sizes[own["componentType"]] for own in accessors
    )
