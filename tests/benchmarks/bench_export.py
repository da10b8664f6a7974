"""Export beside Blender's own exporters, and its few keys beside glTF-Transform's `resample`."""

import tempfile
from itertools import product
from pathlib import Path

from timing import best_of, leave_after, on_fresh, peak_megabytes, row, seconds

# isort: split
import bpy
import numpy as np
import polar_transform
from characters import name_clip, press
from checkout import SHARED_FILES
from exports import book, in_preferences
from gltf_clients import animation_bytes, apart, client, played_by_three
from polar_transform.operators.exchange.export.dialog import proposed_tolerance
from polar_transform.operators.exchange.export.scope import exported_objects
from scenes import bake_keys, constrain, cube, key, limb, load, play, run_python, skin, waves

CHARACTERS = [
    "cmu_01_01.bvh",
    "CesiumMan.glb",
    "Fox.gltf",
    "maya_game_sausage_7500_binary_combined.fbx",
]
LIBRARIES = ["Knight.glb", "Wolf.glb", "red_robot.blend"]
STRIDE = 16
"""Of a library, three.js plays every sixteenth vertex."""


def compare(name, folder):
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    load(SHARED_FILES / name)
    plain, theirs, whole, ours = (folder / f"{n}.glb" for n in ("plain", "theirs", "whole", "ours"))
    fps = bpy.context.scene.render.fps
    plain_time = seconds(lambda: bpy.ops.export_scene.gltf(filepath=str(plain)))
    whole_time = seconds(lambda: bpy.ops.polar.export(filepath=str(whole)))
    plain_clips, whole_clips = played_by_three(plain, fps), played_by_three(whole, fps)
    for tolerance in (1e-4, 1e-3):
        client("resample", plain, theirs, tolerance)
        distance = apart(plain_clips, played_by_three(theirs, fps))
        time = seconds(lambda d=distance: bpy.ops.polar.export(filepath=str(ours), tolerance=d))
        moved = apart(whole_clips, played_by_three(ours, fps))
        sizes = [animation_bytes(path) for path in (plain, theirs, ours)]
        ratio = sizes[2] / sizes[1]
        row(
            name,
            tolerance,
            distance,
            moved,
            *sizes,
            ratio,
            plain_time,
            whole_time,
            time - whole_time,
        )
        yield ratio


def open_library(name):
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    path = SHARED_FILES / "characters" / name
    if path.suffix == ".blend":
        bpy.ops.wm.open_mainfile(filepath=str(path))
    else:
        load(path)


def export_as_the_button(path):
    options = {}
    if path.suffix == ".glb":
        options["tolerance"] = proposed_tolerance(exported_objects(bpy.context, selected=False))
    press("export", filepath=str(path), **options)


def compare_library(name, suffix, folder):
    """Ours against Blender's default export, which for glTF is followed by `resample`."""
    plain, theirs, ours = (folder / f"{n}{suffix}" for n in ("plain", "theirs", "ours"))

    def peer():
        if suffix == ".fbx":
            bpy.ops.export_scene.fbx(filepath=str(theirs))
        else:
            bpy.ops.export_scene.gltf(filepath=str(plain))
            client("resample", plain, theirs, 1e-4)

    works = (peer, lambda: export_as_the_button(ours))
    times = best_of(3, *(on_fresh(lambda: open_library(name), work) for work in works))
    size = animation_bytes if suffix == ".glb" else lambda path: path.stat().st_size
    sizes = size(theirs), size(ours)
    row(name, suffix, *times, times[0] / times[1], *sizes, sizes[1] / sizes[0])


def library_at_equal_movement(name, folder):
    open_library(name)
    plain, theirs, whole, ours = (folder / f"{n}.glb" for n in ("plain", "theirs", "whole", "ours"))
    fps = bpy.context.scene.render.fps

    def played(path):
        return played_by_three(path, fps, STRIDE)

    press("export", filepath=str(whole))
    bpy.ops.export_scene.gltf(filepath=str(plain))
    open_library(name)  # Blender's exporter leaves another pose.
    plain_clips, whole_clips = played(plain), played(whole)
    for tolerance in (1e-4, 1e-3):
        client("resample", plain, theirs, tolerance)
        distance = apart(plain_clips, played(theirs))
        press("export", filepath=str(ours), tolerance=distance)
        sizes = animation_bytes(theirs), animation_bytes(ours)
        row(
            name, tolerance, distance, apart(whole_clips, played(ours)), *sizes, sizes[1] / sizes[0]
        )
        yield sizes[1] / sizes[0]


def limb_with_clips(count):
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    skin(rig := limb())
    for seed in range(count):
        play(rig, None)
        for index, bone in enumerate(rig.pose.bones):
            bone.rotation_mode = "XYZ"
            bake_keys(bone, "rotation_euler", waves(3 * seed + index, 0.8)[:30])
        name_clip(rig, f"Clip {seed}")


def growth(count, suffix):
    """Run in a process of its own, so that the peak memory is this run's."""
    polar_transform.register()
    limb_with_clips(count)
    before = peak_megabytes()
    with tempfile.TemporaryDirectory() as folder:
        time = seconds(lambda: export_as_the_button(Path(folder) / f"out{suffix}"))
    return time, round(peak_megabytes() - before)


def libraries():
    times, sizes = ("Peer (s)", "Ours (s)", "Times as fast"), ("Its bytes", "Ours", "Ratio")
    row("Library", "Format", *times, *sizes)
    with tempfile.TemporaryDirectory() as folder:
        for suffix, name in product((".fbx", ".glb"), LIBRARIES):
            compare_library(name, suffix, Path(folder))
        row("Library", "resample at", "It moved", "We moved", *sizes)
        ratios = [r for name in LIBRARIES for r in library_at_equal_movement(name, Path(folder))]
    row("Geometric mean, worst", float(np.exp(np.log(ratios).mean())), max(ratios))


def many_clips():
    row("Format", "Clips", "Seconds", "Added MB")
    for suffix, count in product((".fbx", ".glb"), (76, 760)):
        call = f"growth({count}, {suffix!r})"
        code = f"from bench_export import *; leave_after(lambda: print(*{call}))"
        time, megabytes = run_python(code, cwd=Path(__file__).parent).splitlines()[-1].split()
        row(suffix, count, float(time), megabytes)


def props_with_actions():
    for number in range(200):
        key(cube(), "rotation_euler", {1: (0, 0, 0), 100: (number, 1, 0)})


def followers():
    for number in range(40):
        key(leader := cube(), "rotation_euler", {1: (0, 0, 0), 100: (number, 1, 0)})
        constrain(cube(), "COPY_ROTATION", target=leader)


def wolf():
    load(SHARED_FILES / "characters" / "Wolf.glb")


def wolf_and_a_sheared_book():
    wolf()
    book()


def compare_dialog(build, folder):
    """Blender's own glTF export, without the add-on and with it."""
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    build()

    def alone():
        bpy.ops.export_scene.gltf(filepath=str(folder / "dialog.glb"))

    def with_add_on():
        with in_preferences():
            alone()

    theirs, ours = best_of(3, lambda: alone, lambda: with_add_on)
    row(build.__name__.replace("_", " "), theirs, ours, ours / theirs)


def main():
    polar_transform.register()
    row("Scene", "Blender's dialog (s)", "with the add-on (s)", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        for build in (props_with_actions, followers, wolf, wolf_and_a_sheared_book):
            compare_dialog(build, Path(folder))
    sizes, times = ("Blender's bytes", "resample's", "ours"), ("Blender (s)", "ours (s)", "added")
    row("File", "Its tolerance", "It moved", "We moved", *sizes, "Ratio", *times)
    with tempfile.TemporaryDirectory() as folder:
        ratios = [ratio for name in CHARACTERS for ratio in compare(name, Path(folder))]
    row("Geometric mean, worst", float(np.exp(np.log(ratios).mean())), max(ratios))
    libraries()
    many_clips()


if __name__ == "__main__":
    leave_after(main)
