"""Clean beside the Graph Editor's Decimate, given the distance that Decimate moved points."""

from pathlib import Path

from timing import leave_after, peak_megabytes, row, seconds

# isort: split
import bpy
import numpy as np
import polar_transform
from checkout import SHARED_FILES
from scenes import Recording, animated_frames, curves, decimate, key_count, load, run_python

MOCAP = "cmu_01_01.bvh"
RUNS = [
    (MOCAP, 0.01),
    (MOCAP, 0.001),
    ("CesiumMan.glb", 0.01),
    ("CesiumMan.glb", 0.001),
    ("Fox.gltf", 0.01),
    ("Fox.gltf", 0.001),
    ("maya_child_pivots_7700_ascii.fbx", 0.01),
    ("maya_mixed_inherit_mode_7700_ascii.fbx", 0.01),
    ("maya_pivot_offset_7700_binary.fbx", 0.01),
    ("maya_zero_scale_pivot_7700_binary.fbx", 0.01),
]


def opened(name):
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    load(SHARED_FILES / name)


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
    return seconds(bpy.ops.polar.clean), peak_megabytes() - before


def main():
    polar_transform.register()
    row("File", "Margin", "Keys", "Decimate", "moved", "seconds", "Clean", "moved", "seconds")
    ratios = []
    for name, margin in RUNS:
        opened(name)
        source, before = Recording(animated_frames()), keys()
        their_time = seconds(lambda margin=margin: decimate(margin))
        theirs, distance = keys(), float(source.moved())
        opened(name)
        our_time = seconds(lambda distance=distance: bpy.ops.polar.clean(tolerance=distance))
        row(
            name,
            margin,
            before,
            theirs,
            distance,
            their_time,
            keys(),
            float(source.moved()),
            our_time,
        )
        ratios.append(keys() / theirs)
    row(
        "Keys, Clean over Decimate: geometric mean, worst",
        float(np.exp(np.log(ratios).mean())),
        max(ratios),
    )
    row("Frames", "Clean (s)", "Added memory (MB)")
    for repeats in (1, 10):
        code = f"import bench_clean; print(*bench_clean.growth({repeats}))"
        time, memory = run_python(code, cwd=Path(__file__).parent).splitlines()[-1].split()
        row(2752 * repeats, float(time), round(float(memory)))


if __name__ == "__main__":
    leave_after(main)
