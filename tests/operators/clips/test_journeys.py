"""From a real import, through the buttons, to Blender's own export with default settings."""

from contextlib import suppress

import bpy
import numpy as np
import pytest
from characters import all_keys, character, press
from scenes import Recording, distance, load, play, select_all, shared_file

SAUSAGE = "maya_game_sausage_7500_binary_combined.fbx"


def export(path):
    """With default settings.

    FBX's own Simplify moves points too, so a second file is without it.
    """
    if path.suffix == ".glb":
        bpy.ops.export_scene.gltf(filepath=str(path))
        return path, path
    bpy.ops.export_scene.fbx(filepath=str(path))
    bpy.ops.export_scene.fbx(
        filepath=str(whole := path.with_stem(f"{path.stem}-whole")), bake_anim_simplify_factor=0
    )
    return path, whole


def read_back(path):
    """Each clip of the file, by name."""
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    load(path)
    rig = next(obj for obj in bpy.data.objects if obj.pose)
    skins = [obj.name for obj in bpy.data.objects if obj.find_armature()]
    clips = {}
    for action in bpy.data.actions:
        play(rig, action)
        frames = np.unique(np.linspace(*action.frame_range, 25).round())
        clips[action.name] = Recording(frames, skins or [rig.name])
        if not skins:  # Files hold no bone's tail, and importers make one up.
            clips[action.name].points = clips[action.name].points[:, ::2]
    return clips


@pytest.mark.parametrize("suffix", [".glb", ".fbx"])
@pytest.mark.parametrize(
    "name", [None, "Fox.gltf", SAUSAGE, pytest.param("cmu_01_01.bvh", marks=pytest.mark.slow)]
)
def test_the_same_clips_come_out(name, suffix, tmp_path):
    load(shared_file(name)) if name else character(scale=0.01)
    select_all()
    if bpy.app.version < (4, 4):  # Its glTF exporter skips a take that was never assigned.
        for action in bpy.data.actions:
            action.id_root = "OBJECT"
    untouched = export(tmp_path / f"untouched{suffix}")
    names, keys = bpy.data.actions.keys(), all_keys()
    size = Recording([1]).size
    with suppress(RuntimeError):  # Where there is nothing that it could apply.
        press("apply_transform")
    press("clean", actions="ALL", tolerance=1e-3 * size)
    assert bpy.data.actions.keys() == names
    assert all("polar_backup" in action for action in bpy.data.actions)
    assert all_keys() < 0.6 * keys
    cleaned = export(tmp_path / f"cleaned{suffix}")

    before, after = read_back(untouched[1]), read_back(cleaned[1])
    assert list(before) == list(after)
    assert max(distance(before[clip], after[clip]) for clip in before) <= 1e-3 * size
    if suffix == ".fbx":
        assert list(read_back(untouched[0])) == list(read_back(cleaned[0]))


@pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
def test_spare_takes_are_found_whatever_their_count_of_users(backup):
    load(shared_file(SAUSAGE))
    rig = next(obj for obj in bpy.data.objects if obj.pose)
    takes = list(bpy.data.actions)
    for number, take in enumerate(takes):
        bpy.context.scene[f"take {number}"] = take
    press("apply_transform", backup=backup)
    press("clean", actions="ALL", backup=backup)
    assert rig.scale[:] == (1, 1, 1)
    cleaned = [action for action in bpy.data.actions if "polar_backup" in action]
    assert sorted(a.name.removesuffix(".polar") for a in cleaned) == [take.name for take in takes]
