"""Clips as an animator keys them, bakes of those, and how well Clean Up gives the keys back."""

from typing import NamedTuple

import bpy
import numpy as np
from mathutils import Euler
from scenes import (
    Recording,
    action_curves,
    bake_keys,
    curves,
    key,
    key_points,
    limb,
    load,
    select,
    shared_file,
    skin,
)
from scipy.signal import find_peaks


def keyed_limb(seed, mode="QUATERNION", poses=10, gaps=(6, 20), interpolation=None, holds=0.2):
    """A skinned arm, with Blender's default handles. The share `holds` of poses repeat the last."""
    rng, rig = np.random.default_rng(seed), limb()
    skin(rig)
    frames = (1 + np.r_[0, rng.integers(*gaps, poses - 1)].cumsum()).tolist()
    bpy.context.scene.frame_end = frames[-1]

    def values():
        own = rng.uniform(-0.9, 0.9, (poses, 3))
        return own[np.maximum.accumulate(np.arange(poses) * (rng.random(poses) > holds))]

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


def moving_keys(action, least=1e-4):
    """The key frames of each curve that moves by `least`, counted from the clip's start."""
    first, found = action.curve_frame_range[0], {}
    for curve in _transform_curves(action):
        co = key_points(curve)[0]
        if len(co) and np.ptp(co[:, 1]) >= least:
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


def opened_robot():
    """A real character with clips that were keyed by hand."""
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
    return rig


def baked_robot():
    """Returns the keys that each clip had."""
    opened_robot()
    keyed = {action.name: moving_keys(action) for action in bpy.data.actions}
    for action in bpy.data.actions:
        all_keys = moving_keys(action, least=0)
        bake_in_place(action)
        # The animator often keyed a quaternion's W at 1 throughout. Normalized, that curve moves.
        keyed[action.name] |= {at: all_keys[at] for at in moving_keys(action)}
    return keyed


def noisy_walk(seed=0, frames=240, noise=0.01):
    """An arm that swings as a leg does, with jitter. Returns it, and its true motion."""
    rng, rig, times = np.random.default_rng(seed), limb(), np.arange(frames)[:, None]
    skin(rig)
    select(rig)
    true_angles = []
    for bone in rig.pose.bones:
        bone.rotation_mode, phases = "XYZ", rng.uniform(0, 6, (3, 3))
        overtones = (np.sin(times * 0.19 * n + phases[n - 1]) / n**2 for n in (1, 2, 3))
        true_angles.append(0.4 * sum(overtones))
        bake_keys(bone, "rotation_euler", true_angles[-1])
    truth = Recording(range(1, frames + 1))
    for bone, angles in zip(rig.pose.bones, true_angles, strict=True):
        bake_keys(bone, "rotation_euler", angles + rng.normal(0, noise, angles.shape))
    return rig, truth


def butterworth(frames):
    """Blender's own filter, with its cutoff at wobbles of this many frames."""
    window = bpy.context.window_manager.windows[0]
    area = window.screen.areas[0]
    area.type = "GRAPH_EDITOR"
    area.spaces.active.dopesheet.show_only_selected = False
    with bpy.context.temp_override(window=window, area=area):
        bpy.ops.graph.select_all(action="SELECT")
        bpy.ops.graph.butterworth_smooth(cutoff_frequency=bpy.context.scene.render.fps / frames)


def typical_miss(truth):
    return float(np.sqrt(((truth.now() - truth.points) ** 2).sum(axis=-1).mean()))


def face(shapes=8, frames=120, rig=None, seed=0):
    """A mesh whose shape keys overlap, each with a key on every frame."""
    rng = np.random.default_rng(seed)
    if rig is None:
        bpy.ops.mesh.primitive_uv_sphere_add(segments=16, ring_count=8)
    mesh = skin(rig) if rig else bpy.context.object
    places = np.array([vertex.co for vertex in mesh.data.vertices])
    mesh.shape_key_add(name="Basis")
    for number in range(shapes):
        block = mesh.shape_key_add(name=f"Shape {number}", from_mix=False)
        nearness = np.exp(-3 * ((places - rng.choice(places)) ** 2).sum(axis=1, keepdims=True))
        block.data.foreach_set("co", (places + nearness * rng.normal(0, 0.05, 3)).ravel())
        waves = np.sin(np.arange(frames)[:, None] * rng.uniform(0.03, 0.2, 2) + number).mean(axis=1)
        weights = np.clip(waves + rng.normal(0, 0.002, frames), 0, 1)
        key(block, "value", dict(enumerate(weights, 1)), "LINEAR")
    select(rig or mesh)
    return mesh


def found_extremes(samples, cleaned):
    """For each clear peak and dip of each group's widest curve, whether a key is within a frame.

    `samples` has the frames and the values `(frames, curves)` by data path.
    """
    found = []
    for curve in cleaned:
        frames, values = samples[curve.data_path]
        ranges, own = np.ptp(values, axis=0), values[:, curve.array_index]
        if curve.array_index == ranges.argmax() and ranges.max() > 0.02:
            for signed in (own, -own):
                peaks = frames[find_peaks(signed, prominence=ranges.max() / 5)[0]]
                found += [np.abs(key_points(curve)[0, :, 0] - peak).min() <= 1 for peak in peaks]
    return found


def samples_by_path(baked, frames):
    columns = {}
    for curve in baked:
        columns.setdefault(curve.data_path, []).append([curve.evaluate(f) for f in frames])
    return {path: (np.array(frames), np.array(own).T) for path, own in columns.items()}


def seam_kinks(cleaned):
    """For each moving curve that ends where it starts, whether its two slopes there differ."""
    found = []
    for co, left, right in map(key_points, cleaned):
        if len(co) > 2 and abs(co[0, 1] - co[-1, 1]) < 1e-4 and np.ptp(co[:, 1]) > 1e-3:
            first, last = (rise / run for run, rise in (right[0] - co[0], co[-1] - left[-1]))
            found.append(abs(first - last) > 0.02 * max(abs(first), abs(last)) + 1e-6)
    return found
