"""Re-key beside Bake Action on kind and hard scenes, at ten times the objects, and in playback."""

from functools import partial
from pathlib import Path

from timing import best_of, leave_after, peak_megabytes, row, seconds

# isort: split
import bpy
import numpy as np
import polar_transform
from characters import press
from checkout import SHARED_FILES
from scenes import add, constrain, cube, key, load, run_python, select

FRAMES = 250


def own_parents(count):
    """Cubes that turn gently, each sheared by its own animated parent."""
    children = []
    for index in range(count):
        parent = cube("Parent", location=(index % 20 * 4, index // 20 * 4, 0))
        children.append(cube("Child", parent))
        key(parent, "scale", {1: (2, 1, 1), 125: (1, 2.5, 0.7), FRAMES: (1.5, 1, 2)})
        key(children[-1], "rotation_euler", {1: (0, 0, 0.8), FRAMES: (2, 1, 3 + index / count)})
        key(children[-1], "location", {1: (0, 0, 0), FRAMES: (1, 0.5, 1)})
    return children


def tumbling(count, scale=(2, 1, 0.5)):
    """Empties with random keys, under one still parent."""
    rng, parent = np.random.default_rng(0), add("Parent", scale=scale)
    children = [add("Child", parent=parent) for _ in range(count)]
    for child in children:
        for path in ("location", "rotation_euler"):
            key(child, path, {frame: rng.normal(0, 2, 3) for frame in (1, 125, FRAMES)})
    return children


def unsheared(count):
    return tumbling(count, scale=(1, 1, 1))


def constrained(count):
    followers = []
    for leader in unsheared(count):
        followers.append(add("Follower"))
        constrain(followers[-1], "COPY_TRANSFORMS", target=leader)
    return followers


def build(scene, count):
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    chosen = scene(count)
    bpy.context.view_layer.update()
    select(*chosen)
    assert len(bpy.context.selected_objects) == count


def rekey():
    assert press("rekey", space="WORLD") == {"FINISHED"}


def restore():
    assert press("restore") == {"FINISHED"}


def bake(last=FRAMES, kind="OBJECT"):
    settings = {"visual_keying": True, "clear_parents": True, "clear_constraints": True}
    bpy.ops.nla.bake(
        frame_start=1, frame_end=last, only_selected=False, bake_types={kind}, **settings
    )


def keys_alone():
    """What no rig could go below: the same curves, with nothing reading them."""
    rekey()
    for obj in bpy.data.objects:
        obj.constraints.clear()
    bpy.data.batch_remove([obj for obj in bpy.data.objects if "polar_helper" in obj])


def step_through():
    for frame in range(1, FRAMES + 1):
        bpy.context.scene.frame_set(frame)


def on_fresh(prepare, work):
    return lambda: (prepare(), work)[1]


def capture():
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    load(SHARED_FILES / "cmu_01_01.bvh")


def growth(count, *works):
    """Run in a process of its own, so that the peak memory is this run's."""
    polar_transform.register()
    build(tumbling, count)
    before = peak_megabytes()
    first = seconds(works[0])
    return first, round(peak_megabytes() - before), *map(seconds, works[1:])


def main():
    polar_transform.register()
    row(f"Blender {bpy.app.version_string}", "Re-key (s)", "Bake Action (s)", "Ratio")
    for scene in (own_parents, tumbling, unsheared, constrained):
        prepare = partial(build, scene, 200)
        ours, theirs = best_of(3, on_fresh(prepare, rekey), on_fresh(prepare, bake))
        row(scene.__name__, ours, theirs, theirs / ours)
    ours, theirs = best_of(
        1, on_fresh(capture, rekey), on_fresh(capture, partial(bake, 2752, "POSE"))
    )
    row("capture", ours, theirs, theirs / ours)

    row("Playing 200 objects", "ms a frame")
    for label, work in (
        ("stretch rigs", rekey),
        ("their keys alone", keys_alone),
        ("plain keys", bake),
    ):
        build(tumbling, 200)
        work()
        row(label, 1e3 * best_of(3, lambda: step_through)[0] / FRAMES)

    row("Objects", "Re-key (s)", "Added MB", "Restore (s)", "Bake Action (s)", "Added MB")
    for count in (200, 2000):
        figures = []
        for works in ("rekey, restore", "bake"):
            code = (
                f"from bench_rekey import *; leave_after(lambda: print(*growth({count}, {works})))"
            )
            figures += map(
                float, run_python(code, cwd=Path(__file__).parent).splitlines()[-1].split()
            )
        row(count, *figures)


if __name__ == "__main__":
    leave_after(main)
