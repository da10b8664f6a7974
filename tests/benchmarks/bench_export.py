"""Export's few keys beside glTF-Transform's `resample`, given the distance that it moved points."""

import tempfile
from pathlib import Path

from timing import best_of, leave_after, row, seconds

# isort: split
import bpy
import numpy as np
import polar_transform
from checkout import SHARED_FILES
from exports import book, in_preferences
from gltf_clients import animation_bytes, apart, client, played_by_three
from scenes import constrain, cube, key, load

CHARACTERS = [
    "cmu_01_01.bvh",
    "CesiumMan.glb",
    "Fox.gltf",
    "maya_game_sausage_7500_binary_combined.fbx",
]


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


if __name__ == "__main__":
    leave_after(main)
