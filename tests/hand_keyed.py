"""Clips as an animator keys them, bakes of those, and how well Clean Up gives the keys back."""

from typing import NamedTuple

import bpy
import numpy as np
from mathutils import Euler
from scenes import action_curves, curves, key, key_points, limb, load, select, shared_file, skin


def keyed_limb(seed, mode="QUATERNION", poses=10, gaps=(6, 20), interpolation=None):
    """A skinned arm, with Blender's default handles. One pose in five holds the last."""
    rng, rig = np.random.default_rng(seed), limb()
    skin(rig)
    frames = (1 + np.r_[0, rng.integers(*gaps, poses - 1)].cumsum()).tolist()
    bpy.context.scene.frame_end = frames[-1]

    def values():
        own = rng.uniform(-0.9, 0.9, (poses, 3))
        return own[np.maximum.accumulate(np.arange(poses) * (rng.random(poses) > 0.2))]

    for bone in rig.pose.bones:
        bone.rotation_mode, turns, path = mode, values(), "rotation_euler"
        if mode == "QUATERNION":
            turns, path = [Euler(angles).to_quaternion() for angles in turns], "rotation_quaternion"
        key(bone, path, dict(zip(frames, turns, strict=True)), interpolation)
    key(rig.pose.bones[0], "location", dict(zip(frames, values(), strict=True)), interpolation)
    select(rig)
    return rig


def _transform_curves(action):
    channels = ("location", "rotation_euler", "rotation_quaternion", "scale")
    return [
        curve
        for curve in action_curves(action)
        if curve.data_path.endswith(channels) and curve.keyframe_points
    ]


def bake_in_place(action):
    """A linear key on each frame, with quaternions normalized as an exporter leaves them."""
    first, last = np.rint(action.curve_frame_range)
    frames, channels = np.arange(first, last + 1), {}
    for curve in _transform_curves(action):
        curve.lock = False
        if curve.group:
            curve.group.lock = False
        channels.setdefault(curve.data_path, []).append(curve)
    for path, members in channels.items():
        values = np.array([[curve.evaluate(frame) for frame in frames] for curve in members])
        if path.endswith("quaternion") and len(members) == 4:
            values /= np.linalg.norm(values, axis=0)
        for curve, own in zip(members, values, strict=True):
            points = curve.keyframe_points
            points.clear()
            points.add(len(frames))
            points.foreach_set("co", np.c_[frames, own].ravel())
            points.foreach_set("interpolation", [1] * len(frames))
            curve.update()


def through_file(path, **options):
    """Export with Blender alone, and import into an empty file. Returns what is animated."""
    export = bpy.ops.export_scene.fbx if path.suffix == ".fbx" else bpy.ops.export_scene.gltf
    export(filepath=str(path), **options)
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    load(path)
    return next(obj for obj in bpy.data.objects if curves(obj))


def moving_keys(action):
    """The key frames of each curve that moves, counted from the clip's start."""
    first, found = action.curve_frame_range[0], {}
    for curve in _transform_curves(action):
        co = key_points(curve)[0]
        if len(co) and np.ptp(co[:, 1]) > 1e-4:
            found[curve.data_path, curve.array_index] = set(np.round(co[:, 0] - first, 2).tolist())
    return found


class Score(NamedTuple):
    keys: float
    """Ours, over the animator's."""
    on_frames: float
    """The share of ours that are where the animator had a key on that curve."""


def score(pairs):
    """`pairs` has `moving_keys` of each clip, as keyed and as cleaned."""
    theirs = sum(len(frames) for keyed, _ in pairs for frames in keyed.values())
    ours = sum(len(frames) for _, cleaned in pairs for frames in cleaned.values())
    same = sum(len(f & keyed.get(at, set())) for keyed, own in pairs for at, f in own.items())
    return Score(ours / theirs, same / ours)


def baked_robot():
    """A real character, with all its clips baked. Returns the keys that each clip had."""
    bpy.ops.wm.open_mainfile(filepath=str(shared_file("characters/red_robot.blend")))
    rig = bpy.data.objects["Armature"]
    rig.users_collection[0].hide_viewport = False
    select(rig)
    bpy.ops.object.mode_set(mode="OBJECT")
    # One clip still has curves of bones that are gone.
    for curve in (curve for action in bpy.data.actions for curve in _transform_curves(action)):
        if (
            curve.data_path.startswith("pose")
            and curve.data_path.split('"')[1] not in rig.pose.bones
        ):
            curve.keyframe_points.clear()
    keyed = {action.name: moving_keys(action) for action in bpy.data.actions}
    for action in bpy.data.actions:
        bake_in_place(action)
    return keyed
