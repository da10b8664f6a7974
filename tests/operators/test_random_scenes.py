"""Seeded random hierarchies, checked on every frame against Blender's own evaluation."""

import os

import bpy
import numpy as np
import pytest
from mathutils import Matrix
from matrices import homogeneous, pick
from scenes import Recording, add, armature, constrain, cube, key, scene_state, select, skin

LAST = 30
INHERIT = ["FULL", "FULL", "FIX_SHEAR", "ALIGNED", "AVERAGE", "NONE"]


def animate(rng, holder, flat):
    holder.rotation_mode = pick(rng, ["QUATERNION", "XYZ", "ZXY", "AXIS_ANGLE"])
    rotation = {"QUATERNION": "quaternion", "AXIS_ANGLE": "axis_angle"}.get(
        holder.rotation_mode, "euler"
    )
    signs = rng.choice([1, 1, 1, -1], 3)

    def scale():
        return rng.uniform(0.5, 1.6, 3) * signs * rng.choice([1] * 6 + [0, -1] * flat, 3)

    channels = {
        "location": lambda: rng.normal(size=3),
        f"rotation_{rotation}": lambda: rng.normal(size=3 if rotation == "euler" else 4),
        "scale": scale,
    }
    for path, draw in channels.items():
        frames = {1, LAST, *rng.integers(1, LAST, rng.integers(3)).tolist()}
        key(holder, path, {frame: draw() for frame in frames}, pick(rng, ["BEZIER", "LINEAR"]))


def random_scene(seed):
    """Zero scales and constraints take turns: a flat parent leaves a constraint no room."""
    rng, flat = np.random.default_rng(seed), seed % 2
    aim = add("Aim")
    key(aim, "location", {1: rng.normal(size=3) * 5, LAST: rng.normal(size=3) * 5})
    bones = {}
    for name in "ABCD":
        settings = {"inherit_scale": "FULL" if flat else pick(rng, INHERIT), "roll": rng.normal()}
        bones[name] = (
            rng.normal(size=3),
            rng.normal(size=3),
            pick(rng, [None, *bones, *bones]),
            settings,
        )
    rig = armature(bones)
    skin(rig)
    objects = [rig]
    for index in range(5):
        obj = cube(f"Cube {index}", pick(rng, [None, *objects, *objects]))
        if obj.parent == rig and rng.random() < 0.7:
            obj.parent_type, obj.parent_bone = "BONE", pick(rng, "ABCD")
        if rng.random() < 0.3:
            obj.matrix_parent_inverse = Matrix(
                homogeneous(np.eye(3) + rng.normal(0, 0.3, (3, 3))).tolist()
            )
        objects.append(obj)
    for holder in (*objects, *rig.pose.bones):
        animate(rng, holder, flat and holder != rig)
        if not flat and rng.random() < 0.3:
            kind = pick(rng, ["DAMPED_TRACK", "COPY_LOCATION", "STRETCH_TO"])
            constrain(
                holder,
                kind,
                target=aim,
                influence=pick(rng, [1, 0.5]),
                **{"rest_length": 5} if kind == "STRETCH_TO" else {},
            )
    return rng, objects


@pytest.mark.parametrize("seed", [*range(int(os.environ.get("POLAR_SEEDS", 40))), 172, 326])
@pytest.mark.slow
def test_rekey_clean_and_restore(seed):
    rng, objects = random_scene(seed)
    select(*([obj for obj in objects if rng.random() < 0.7] or objects))
    source, before = Recording(range(1, LAST + 1)), scene_state()

    def options():
        return {
            "space": pick(rng, ["LOCAL", "WORLD"]),
            "stretch": pick(rng, ["CHANNELS", "HIERARCHY"]),
        }

    for _ in range(2):
        bpy.ops.polar.rekey(**options(), rotation=pick(rng, ["QUATERNION", "EULER"]))
        source.assert_unmoved()
    baked, tolerance = Recording(source.times), source.size * pick(rng, [1e-3, 1e-2])
    bpy.ops.polar.clean(**options(), tolerance=tolerance)
    assert baked.moved() <= tolerance
    bpy.ops.polar.restore()
    source.assert_unmoved()
    assert scene_state() == before
