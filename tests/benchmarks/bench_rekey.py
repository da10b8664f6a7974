"""Re-key beside Bake Action on kind and hard scenes, at ten times the objects, and in playback."""

from functools import partial
from itertools import product
from pathlib import Path

from timing import best_of, leave_after, on_fresh, peak_megabytes, row, seconds

# isort: split
import bpy
import numpy as np
import polar_transform
from characters import press
from checkout import SHARED_FILES
from scenes import add, constrain, cube, decimate, helpers, key, key_count, load, run_python, select

FRAMES = 250
TOLERANCE = 0.001
"""The sidebar's default for Few Keys."""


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


def few_keys():
    assert press("rekey", space="WORLD", tolerance=TOLERANCE) == {"FINISHED"}


def restore():
    assert press("restore") == {"FINISHED"}


def bake(last=FRAMES, kind="OBJECT"):
    settings = {"visual_keying": True, "clear_parents": True, "clear_constraints": True}
    bpy.ops.nla.bake(
        frame_start=1, frame_end=last, only_selected=False, bake_types={kind}, **settings
    )


def bake_and_decimate():
    bake()
    decimate(TOLERANCE)


def without_drivers():
    """What no rig could go below: the same curves and constraint, and a helper that stays put."""
    rekey()
    for helper in helpers():
        bpy.data.objects[helper].animation_data_clear()
        del bpy.data.objects[helper]["polar_helper"]  # Or the add-on would mend the rig.


def keys_alone():
    rekey()
    for obj in bpy.data.objects:
        obj.constraints.clear()
    bpy.data.batch_remove([bpy.data.objects[name] for name in helpers()])


def baked_by(work):
    build(tumbling, 200)
    work()
    bpy.context.view_layer.update()


def step_through():
    for frame in range(1, FRAMES + 1):
        bpy.context.scene.frame_set(frame)


def capture():
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    load(SHARED_FILES / "cmu_01_01.bvh")


def growth(scene, count, work):
    """Run in a process of its own, so that the peak memory is this run's."""
    polar_transform.register()
    build(scene, count)
    before = peak_megabytes()
    figures = [seconds(work), round(peak_megabytes() - before), key_megabytes()]
    return [*figures, seconds(restore)] if work is rekey else figures


def key_megabytes():
    """Blender holds each key twice, in 72 bytes: in the file's data, and in the evaluated copy."""
    return round(2 * 72 * sum(map(key_count, bpy.data.objects)) / 1e6)


def main():
    polar_transform.register()
    row(f"Blender {bpy.app.version_string}", "Re-key (s)", "Bake Action", "Ratio", "Frames alone")
    for scene in (own_parents, tumbling, unsheared, constrained):
        works = (on_fresh(partial(build, scene, 200), w) for w in (rekey, bake, step_through))
        ours, theirs, frames = best_of(5, *works)
        row(scene.__name__, ours, theirs, theirs / ours, frames)
    ours, theirs = best_of(
        3, on_fresh(capture, rekey), on_fresh(capture, partial(bake, 2752, "POSE"))
    )
    row("capture", ours, theirs, theirs / ours)

    row("Few Keys", "Re-key (s)", "Bake Action, then Decimate", "Ratio")
    works = (on_fresh(partial(build, tumbling, 200), w) for w in (few_keys, bake_and_decimate))
    ours, theirs = best_of(3, *works)
    row("tumbling", ours, theirs, theirs / ours)

    row("Playing 200 objects", "ms a frame")
    results = {
        "stretch rigs": rekey,
        "without their drivers": without_drivers,
        "their keys alone": keys_alone,
        "plain keys": bake,
    }
    plays = (on_fresh(partial(baked_by, work), step_through) for work in results.values())
    for label, time in zip(results, best_of(5, *plays), strict=True):
        row(label, 1e3 * time / FRAMES)

    row("Scene", "Objects", "Work", "Seconds", "Added MB", "Keys' MB", "Restore (s)")
    for case in product(("tumbling", "unsheared"), (200, 2000), ("rekey", "bake")):
        call = "growth({}, {}, {})".format(*case)
        code = f"from bench_rekey import *; leave_after(lambda: print(*{call}))"
        figures = run_python(code, cwd=Path(__file__).parent).splitlines()[-1].split()
        row(*case, *(float(own) if "." in own else own for own in figures))


if __name__ == "__main__":
    leave_after(main)
