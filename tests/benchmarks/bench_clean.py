"""Clean beside the Graph Editor's Decimate, given the distance that Decimate moved points."""

from contextlib import closing
from functools import partial
from pathlib import Path
from time import perf_counter

from timing import best_of, leave_after, on_fresh, peak_megabytes, row, seconds

# isort: split
import bpy
import numpy as np
import polar_transform
from characters import press
from checkout import SHARED_FILES
from polar_transform.operators.clean.job import clean
from polar_transform.operators.clean.options import CleanOptions
from polar_transform.operators.clean.preview import Preview
from polar_transform.operators.properties import BUTTON_DEFAULTS
from polar_transform.operators.scene.targets import selected_targets
from scenes import (
    Recording,
    add,
    animated_frames,
    curves,
    decimate,
    key_count,
    key_points,
    keyed_frames,
    kinked_share,
    load,
    run_python,
    select,
)

MOCAP = "cmu_01_01.bvh"
CHARACTERS = [
    (MOCAP, 0.01),
    (MOCAP, 0.001),
    ("CesiumMan.glb", 0.01),
    ("CesiumMan.glb", 0.001),
    ("Fox.gltf", 0.01),
    ("Fox.gltf", 0.001),
]
SPARSE = [
    ("maya_game_sausage_7500_binary_combined.fbx", 0.01),
    ("maya_child_pivots_7700_ascii.fbx", 0.01),
    ("maya_mixed_inherit_mode_7700_ascii.fbx", 0.01),
    ("maya_pivot_offset_7700_binary.fbx", 0.01),
    ("maya_zero_scale_pivot_7700_binary.fbx", 0.01),
]
GAME_CLIPS = [(20, 0.01), (60, 0.01), (200, 0.01)]
SKIN_VERTICES = 20_000
KINDS = ("FEWEST", "SMOOTH", "POSES")


def opened(name):
    """A number stands for a game clip of that many frames."""
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    load(SHARED_FILES / (name if isinstance(name, str) else MOCAP))
    if not isinstance(name, str):
        cut_to_game_clip(bpy.context.object, name)


def cut_to_game_clip(rig, frames):
    """Every fourth frame of part of the capture, and a skin with four bones to a vertex."""
    for curve in curves(rig):
        values = key_points(curve)[0, 400::4, 1][:frames]
        curve.keyframe_points.clear()
        curve.keyframe_points.add(frames)
        curve.keyframe_points.foreach_set("co", np.c_[np.arange(frames) + 1, values].ravel())
        for point in curve.keyframe_points:
            point.interpolation = "LINEAR"
        curve.update()
    rng, bones = np.random.default_rng(0), rig.data.bones
    middles = np.array([(bone.head_local + bone.tail_local) / 2 for bone in bones])
    vertices = rng.choice(middles, SKIN_VERTICES) + rng.normal(0, 0.5, (SKIN_VERTICES, 3))
    mesh = bpy.data.meshes.new("Skin")
    mesh.from_pydata(vertices, [], [])
    skin = add("Skin", mesh, rig)
    nearest = np.linalg.norm(vertices[:, None] - middles, axis=-1).argsort(axis=1)[:, :4]
    for index, bone in enumerate(bones):
        members = np.flatnonzero((nearest == index).any(axis=1)).tolist()
        skin.vertex_groups.new(name=bone.name).add(members, 0.25, "REPLACE")
    skin.modifiers.new("Armature", "ARMATURE").object = rig
    select(rig)


def keys():
    return sum(map(key_count, bpy.data.objects))


def growth(repeats):
    """Run in a process of its own, on the capture played forward and back `repeats` times."""
    polar_transform.register()
    opened(MOCAP)
    for curve in curves(bpy.context.object):
        points = curve.keyframe_points
        co = np.empty((len(points), 2), np.float32)
        points.foreach_get("co", co.ravel())
        values = np.concatenate([co[:: 1 - 2 * (turn % 2), 1] for turn in range(repeats)])
        points.add(len(values) - len(points))
        points.foreach_set("co", np.column_stack([np.arange(len(values)) + 1, values]).ravel())
        curve.update()
    before = peak_megabytes()
    return seconds(partial(press, "clean")), peak_megabytes() - before


def compare(runs):
    row("File", "Margin", "Curves", "Keys", "Of Decimate's", "Kinked", "Frames", "Moved", "Seconds")
    ratios = {kind: [] for kind in (*KINDS, "frames of POSES over SMOOTH")}
    for name, margin in runs:
        opened(name)
        source, frames = Recording(animated_frames()), {}
        time = seconds(partial(decimate, margin))
        theirs, distance = keys(), float(source.moved())
        row(name, margin, "Decimate", theirs, "", "", "", distance, time)
        for kind in KINDS:
            opened(name)
            time = seconds(partial(press, "clean", tolerance=distance, curves=kind))
            ours = [curve for obj in bpy.data.objects for curve in curves(obj)]
            frames[kind], ratio = len(keyed_frames(ours)), keys() / theirs
            ratios[kind].append(ratio)
            row(
                "",
                "",
                kind,
                keys(),
                ratio,
                kinked_share(ours),
                frames[kind],
                float(source.moved()),
                time,
            )
        ratios["frames of POSES over SMOOTH"].append(frames["POSES"] / frames["SMOOTH"])
    for kind, own in ratios.items():
        row(f"{kind}: geometric mean, worst", float(np.exp(np.log(own).mean())), max(own))


def race(name, margin):
    """Decimate's time and Smooth's, as the best of some turns: short runs vary too much."""
    opened(name)
    source = Recording(animated_frames())
    decimate(margin)
    ours = partial(press, "clean", tolerance=float(source.moved()))
    return best_of(
        5, *(on_fresh(partial(opened, name), w) for w in (partial(decimate, margin), ours))
    )


def preview_step(name):
    """The median time from one tolerance to the curves for the next."""
    opened(name)
    preview, times = Preview(), []
    options = CleanOptions(
        **{name: BUTTON_DEFAULTS[name] for name in ("backup", "constraints", "curves")}
    )
    with closing(clean(bpy.context, selected_targets(bpy.context), options, preview)) as steps:
        for _ in range(6):
            start = perf_counter()
            next(steps)
            while not preview.waiting:
                next(steps)
            times.append(perf_counter() - start)
            preview.tolerance *= 1.5
    return float(np.median(times[1:]))


def main():
    polar_transform.register()
    for name in ("CesiumMan.glb", MOCAP):
        row("A step of the preview (s)", name, preview_step(name))
    compare(CHARACTERS)
    compare(GAME_CLIPS)
    compare(SPARSE)
    row("Short clip", "Margin", "Decimate (s)", "Smooth (s)", "Ratio")
    for name, margin in (*CHARACTERS[2:], *GAME_CLIPS, SPARSE[0]):
        theirs, ours = race(name, margin)
        row(name, margin, theirs, ours, theirs / ours)
    row("Frames", "Clean (s)", "Added memory (MB)")
    for repeats in (1, 10):
        code = f"from bench_clean import *; leave_after(lambda: print(*growth({repeats})))"
        time, memory = run_python(code, cwd=Path(__file__).parent).splitlines()[-1].split()
        row(2752 * repeats, float(time), round(float(memory)))


if __name__ == "__main__":
    leave_after(main)
