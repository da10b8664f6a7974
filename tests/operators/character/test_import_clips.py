"""Adding the takes of other files to a character, and the whole way into a game."""

import bpy
import numpy as np
import pytest
from characters import press
from downloads import (
    SIZE,
    add_clips,
    apart,
    assert_ready_for_a_game,
    skin_in,
    skins,
    store_files,
    the_rig,
)
from scenes import (
    Recording,
    action_curves,
    go_to,
    load,
    refused,
    said,
    select,
    shared_file,
)

CLIPS = "Survey.fbx", "Walk.fbx", "Run.fbx"


@pytest.fixture
def store(tmp_path):
    truth = store_files(tmp_path)
    load(tmp_path / "Fox.fbx")
    return truth


def miss(truth, name):
    return apart(truth[name][::4], skin_in(bpy.data.actions[name], range(0, len(truth[name]), 4)))


@pytest.mark.parametrize(
    "before",
    [
        [],
        [("apply_transform", {})],
        [("change_rest", {}), ("apply_transform", {})],
    ],
    ids=["as imported", "applied", "pointed and applied"],
)
def test_clips_play_as_in_their_files_and_nothing_else_is_left(tmp_path, store, before):
    for name, options in before:
        press(name, **options)
    kinds = ("objects", "meshes", "armatures", "materials", "images", "collections")
    data = {kind: getattr(bpy.data, kind).keys() for kind in kinds}
    add_clips(tmp_path, *CLIPS)
    assert sorted(bpy.data.actions.keys()) == sorted(store)
    assert data == {kind: getattr(bpy.data, kind).keys() for kind in kinds}
    assert max(miss(store, name) for name in store) < 1e-4 * SIZE


def test_clips_fit_after_root_motion_and_a_new_rest_pose(tmp_path, store):
    add_clips(tmp_path, "Walk.fbx")
    rig = the_rig()
    bpy.ops.polar.root_motion()
    go_to(0)
    bpy.ops.polar.change_rest(to="POSE")
    (tmp_path / "Again.fbx").write_bytes((tmp_path / "Walk.fbx").read_bytes())
    add_clips(tmp_path, "Again.fbx")
    first, again = (skin_in(bpy.data.actions[name], range(17)) for name in ("Walk", "Again"))
    assert np.abs(first - again).max() < 1e-4 * SIZE and rig.animation_data.action.name == "Walk"


def test_a_gltf_file_with_several_takes_fits_an_fbx_character_at_another_rate(
    tmp_path, store, capfd
):
    bpy.context.scene.render.fps = 48
    add_clips(shared_file("Fox.gltf").parent, "Fox.gltf")
    add_clips(tmp_path, "Survey.fbx")
    assert bpy.context.scene.render.fps == 48 and "guess" not in said(capfd)
    for name in ("Fox_Survey", "Survey"):
        assert (
            apart(store["Survey"][::20], skin_in(bpy.data.actions[name], range(0, 165, 40)))
            < 1e-4 * SIZE
        )


def test_a_capture_is_added_to_its_own_kind_of_rig():
    load(path := shared_file("cmu_01_01.bvh"))
    rig, source = the_rig(), Recording(range(1, 2700, 400))
    bpy.context.scene.render.fps = 120
    bpy.data.actions.remove(rig.animation_data.action)
    add_clips(path.parent, path.name)
    assert rig.animation_data.action.name == "cmu_01_01"
    source.assert_unmoved(1e-3)


def test_another_skeleton_or_a_bad_file_is_refused_by_name(tmp_path, store, capfd):
    man = shared_file("CesiumMan.glb")
    (tmp_path / "Torn.fbx").write_bytes((tmp_path / "Run.fbx").read_bytes()[:900])
    refused('"CesiumMan.glb": it has another skeleton', lambda: add_clips(man.parent, man.name))
    refused("no such file", lambda: add_clips(tmp_path, "Missing.fbx"))
    add_clips(tmp_path, "Fox.fbx", "Walk.fbx")
    assert 'Left out "Fox.fbx": it has no animation' in said(capfd)
    assert bpy.data.actions.keys() == ["Walk"]


def test_restore_removes_the_clips_that_were_not_edited(tmp_path, store):
    add_clips(tmp_path, *CLIPS)
    action_curves(bpy.data.actions["Run"])[0].keyframe_points[0].co.y += 1
    press("restore")
    assert bpy.data.actions.keys() == ["Run"]


def test_from_the_downloads_to_a_game(tmp_path, store):
    select(skins()[0])
    add_clips(tmp_path, *CLIPS)
    press("apply_transform")
    press("root_motion")
    press("clean", actions="ALL")
    press("export", filepath=str(tmp_path / "game.glb"), tolerance=1e-3 * SIZE)
    assert_ready_for_a_game(tmp_path / "game.glb", store)
