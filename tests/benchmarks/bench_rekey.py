"""Re-key beside Bake Action, and at ten times the objects."""

from pathlib import Path

from timing import best_of, leave_after, peak_megabytes, row, seconds

# isort: split
import bpy
import polar_transform
from scenes import cube, key, run_python, select

FRAMES = 250


def sheared_objects(count):
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    children = []
    for index in range(count):
        parent = cube("Parent", location=(index % 20 * 4, index // 20 * 4, 0))
        children.append(cube("Child", parent))
        key(parent, "scale", {1: (2, 1, 1), 125: (1, 2.5, 0.7), FRAMES: (1.5, 1, 2)})
        key(children[-1], "rotation_euler", {1: (0, 0, 0.8), FRAMES: (2, 1, 3 + index / count)})
        key(children[-1], "location", {1: (0, 0, 0), FRAMES: (1, 0.5, 1)})
    bpy.context.view_layer.update()
    select(*children)
    assert len(bpy.context.selected_objects) == count


def rekey():
    assert bpy.ops.polar.rekey(space="WORLD") == {"FINISHED"}


def bake():
    bpy.ops.nla.bake(
        frame_start=1,
        frame_end=FRAMES,
        visual_keying=True,
        clear_parents=True,
        bake_types={"OBJECT"},
    )


def step_through():
    for frame in range(1, FRAMES + 1):
        bpy.context.scene.frame_set(frame)


def on_fresh_scene(work):
    return lambda: (sheared_objects(200), work)[1]


def growth(count, work):
    """Run in a process of its own, so that the peak memory is this run's."""
    polar_transform.register()
    sheared_objects(count)
    before = peak_megabytes()
    return seconds(work), peak_megabytes() - before


def main():
    polar_transform.register()
    ours, theirs, playing = best_of(5, *map(on_fresh_scene, (rekey, bake, step_through)))
    row(
        f"Blender {bpy.app.version_string}",
        "Re-key (s)",
        "nla.bake (s)",
        "Ratio",
        "frame_set alone (s)",
    )
    row("200 objects", ours, theirs, theirs / ours, playing)
    row("Objects", "Re-key (s)", "Added memory (MB)", "nla.bake (s)", "Added memory (MB)")
    for count in (200, 2000):
        figures = []
        for work in ("rekey", "bake"):
            code = f"from bench_rekey import *; print(*growth({count}, {work}))"
            time, memory = run_python(code, cwd=Path(__file__).parent).splitlines()[-1].split()
            figures += [float(time), round(float(memory))]
        row(count, *figures)


if __name__ == "__main__":
    leave_after(main)
