"""Clean Up with All on characters that have many clips, and its growth with their number."""

import subprocess
import tarfile
import tempfile
from functools import partial
from io import BytesIO
from pathlib import Path

from timing import best_of, leave_after, on_fresh, peak_megabytes, row, seconds

# isort: split
import bpy
import polar_transform
from characters import press
from checkout import ROOT, SHARED_FILES
from scenes import action_curves, decimate, load, play, run_python, select

EARLIER_RELEASE = "a5feea7"
MARGIN = 0.001
# This runs on the code of either version, so it uses nothing of the tests.
CLEAN_THE_ROBOT = """
import os, sys, time
sys.path.insert(0, sys.argv[1])
import bpy, polar_transform
polar_transform.register()
bpy.ops.wm.open_mainfile(filepath=sys.argv[2])
rig = bpy.context.view_layer.objects.active = bpy.data.objects["Armature"]
rig.users_collection[0].hide_viewport = False
for obj in bpy.context.view_layer.objects:
    obj.select_set(obj == rig)
bpy.ops.object.mode_set(mode="OBJECT")
start = time.perf_counter()
bpy.ops.polar.clean(actions="ALL", backup="HIDDEN", constraints="KEEP", curves="SMOOTH")
print(time.perf_counter() - start, flush=True)
os._exit(0)
"""


def opened(name):
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    load(SHARED_FILES / "characters" / name)
    select(next(obj for obj in bpy.data.objects if obj.pose))


def keys():
    return sum(len(c.keyframe_points) for action in bpy.data.actions for c in action_curves(action))


def decimate_each_clip():
    for action in bpy.data.actions:
        play(bpy.context.object, action)
        decimate(MARGIN)


def race(name):
    counts = {}

    def counted(work):
        def run():
            work()
            counts[work] = keys()

        return on_fresh(partial(opened, name), run)

    theirs, ours = best_of(
        2, *map(counted, (decimate_each_clip, partial(press, "clean", actions="ALL")))
    )
    row(name, len(bpy.data.actions), *counts.values(), theirs, ours, theirs / ours)


def robot_with(revision):
    """None stands for the checkout."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder) / "polar_transform"
        if revision:
            archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
            with tarfile.open(fileobj=BytesIO(archive)) as files:
                files.extractall(package, filter="data")
        else:
            package.symlink_to(ROOT)
        robot = SHARED_FILES / "characters" / "red_robot.blend"
        return float(run_python(CLEAN_THE_ROBOT, folder, robot, cwd=folder).split()[-1])


def growth(copies):
    """Run in a process of its own, on that many copies of each of the wolf's clips."""
    polar_transform.register()
    opened("Wolf.glb")
    animation = bpy.context.object.animation_data
    for action in [*bpy.data.actions] * (copies - 1):
        track = animation.nla_tracks.new()
        track.mute = True
        track.strips.new(action.name, 0, action.copy())
    before = peak_megabytes()
    time = seconds(partial(press, "clean", actions="ALL"))
    return len(bpy.data.actions), time, peak_megabytes() - before


def main():
    polar_transform.register()
    row("File", "Clips", "Decimate's keys", "Ours", "Decimate (s)", "Clean Up (s)", "Ratio")
    for name in ("Wolf.glb", "Knight.glb"):
        race(name)
    row("File", f"At {EARLIER_RELEASE} (s)", "Now (s)", "Ratio")
    earlier, now = robot_with(EARLIER_RELEASE), robot_with(None)
    row("red_robot.blend", earlier, now, earlier / now)
    row("Clips", "Clean Up (s)", "Added memory (MB)")
    for copies in (1, 10):
        code = f"from bench_library import *; leave_after(lambda: print(*growth({copies})))"
        clips, time, memory = run_python(code, cwd=Path(__file__).parent).splitlines()[-1].split()
        row(clips, float(time), round(float(memory)))


if __name__ == "__main__":
    leave_after(main)
