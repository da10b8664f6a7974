"""How many of the animator's keys Clean Up gives back, and where it puts keys in a capture."""

import tempfile
from functools import partial
from pathlib import Path

from timing import leave_after, row, seconds

# isort: split
import bpy
import numpy as np
import polar_transform
from bench_clean import MOCAP, opened
from characters import press
from hand_keyed import (
    bake_in_place,
    baked_robot,
    butterworth,
    face,
    found_extremes,
    keyed_limb,
    moving_keys,
    noisy_walk,
    samples_by_path,
    score,
    seam_kinks,
    through_file,
    typical_miss,
)
from scenes import animated_frames, curves, decimate, key_count, kinked_share, play

SEEDS = range(10)
TRIPS = [
    ("glTF", "glb", {}, {}),
    ("FBX, Simplify 0", "fbx", {"bake_anim_simplify_factor": 0}, {}),
    ("FBX", "fbx", {}, {}),
    ("glTF, keys 2 to 6 frames apart", "glb", {}, {"gaps": (2, 7)}),
]


def empty():
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)


def after_a_trip(path, export_options, keying, reduce):
    pairs = []
    for seed in SEEDS:
        empty()
        keyed = moving_keys(keyed_limb(seed, **keying).animation_data.action)
        rig = through_file(path, **export_options)
        reduce()
        pairs.append((keyed, moving_keys(rig.animation_data.action)))
    return score(pairs)


def recovery(folder):
    row("Input", "Keys, of the animator's", "On their frames", "Decimate's keys", "On their frames")
    for name, suffix, options, keying in TRIPS:
        trip = partial(after_a_trip, folder / f"arm.{suffix}", options, keying)
        row(name, *trip(partial(press, "clean")), *trip(partial(decimate, 0.001)))
    keyed = baked_robot()
    press("clean", actions="ALL")
    row("Robot", *score([(own, moving_keys(bpy.data.actions[n])) for n, own in keyed.items()]))
    for poses in (30, 300):
        empty()
        bake_in_place(keyed_limb(0, poses=poses).animation_data.action)
        row("Poses, and seconds", poses, seconds(partial(press, "clean")))


def places():
    opened(MOCAP)
    samples = samples_by_path(curves(bpy.context.object), animated_frames())
    press("clean")
    row("Extremes with a key", float(np.mean(found_extremes(samples, curves(bpy.context.object)))))
    for name, clip in (("Fox.gltf", "Walk"), ("characters/Knight.glb", "Running_A")):
        opened(name)
        rig = next(obj for obj in bpy.data.objects if obj.pose)
        play(rig, next(action for action in bpy.data.actions if action.name.startswith(clip)))
        press("clean")
        seams = float(np.mean(seam_kinks(curves(rig))))
        row("Kinked keys, and kinked seams", name, kinked_share(curves(rig)), seams)


def options():
    for frames in (4, 6, 9):
        misses = []
        for smooth in (partial(press, "clean", smoothing=frames), partial(butterworth, frames)):
            empty()
            _, truth = noisy_walk()
            smooth()
            misses.append(typical_miss(truth))
        row("Smoothing's miss over Butterworth's", frames, misses[0] / misses[1])
    empty()
    keys = face(shapes=52, frames=600).data.shape_keys
    before = key_count(keys)
    time = seconds(partial(press, "clean"))
    row("Shape keys that stay, and seconds", key_count(keys) / before, time)


def main():
    polar_transform.register()
    with tempfile.TemporaryDirectory() as folder:
        recovery(Path(folder))
    places()
    options()


if __name__ == "__main__":
    leave_after(main)
