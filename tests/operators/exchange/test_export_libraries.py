"""Characters with many clips: which channels each clip gets, and that it plays on its own."""

import bpy
import numpy as np
import pytest
from characters import CLIPS, character, name_clip
from exports import clip, export, worlds
from fbx_player import played_by_ufbx
from gltf_clients import animation_bytes, apart, played_by_three, validation_errors
from gltf_player import Player
from polar_transform.operators.exchange.export import formats
from scenes import (
    add,
    bake_keys,
    cube,
    key,
    limb,
    load,
    play,
    said,
    select,
    shared_file,
    skin,
    waves,
)

LOCATION, ROTATION, SCALE = "Lcl Translation", "Lcl Rotation", "Lcl Scaling"
FRAMES = range(1, 11)


@pytest.fixture
def bakes(monkeypatch):
    """The files for which Blender's exporter was asked to bake."""
    paths, run = [], formats._run

    def noted(exporter, path, **settings):
        paths.extend([path] if settings.get("bake_anim") else [])
        run(exporter, path, **settings)

    monkeypatch.setattr(formats, "_run", noted)
    return paths


def hop_and_wave():
    skin(rig := limb())
    upper, lower, _ = rig.pose.bones
    lower.rotation_mode = "XYZ"
    clip(upper, "Hop", "location", {1: (0, 0, 0), 10: (0, 2, 1)})
    upper.location = 0, 0, 0
    clip(lower, "Wave", "rotation_euler", {1: (0, 0, 0), 10: (1, 0, 0.5)})
    return rig


def assert_plays_as_in_blender(take, rig, frames=FRAMES, within=1e-5):
    for bone in rig.pose.bones:
        assert np.abs(take.worlds[bone.name] - worlds(rig, frames, bone.name)).max() < within


@pytest.mark.parametrize("scale", [1.0, 0.01, -1.0])
def test_takes_are_right_without_a_bake(scale, bakes, tmp_path):
    rig = character(scale)
    takes = played_by_ufbx(export(tmp_path / "out.fbx"), range(1, 61, 7)).takes
    assert not bakes
    for name in CLIPS:
        play(rig, bpy.data.actions[name])
        assert_plays_as_in_blender(takes[name], rig, range(1, 61, 7))


def test_euler_angles_do_not_jump_between_frames(tmp_path):
    clip(cube("Wheel"), "Roll", "rotation_euler", {1: (0, 0, 0.4), 40: (0, 9, 0.4)}, "LINEAR")
    halves = np.arange(1.5, 40)
    played = played_by_ufbx(export(tmp_path / "out.fbx"), halves).takes["Roll"].worlds["Wheel"]
    angles = 9 * (halves - 1) / 39
    assert np.allclose(played[:, 2, 0], -np.sin(angles), atol=0.02)
    assert np.allclose(played[:, :3, 1], (-np.sin(0.4), np.cos(0.4), 0), atol=0.02)


def test_a_take_has_what_any_take_changes_and_every_rotation(tmp_path):
    rig = hop_and_wave()
    expected = {(bone.name, ROTATION) for bone in rig.pose.bones} | {("Upper", LOCATION)}
    for take in played_by_ufbx(export(tmp_path / "out.fbx")).takes.values():
        assert {(name, own) for name, own in take.channels if name != rig.name} == expected


def test_a_pose_that_every_take_holds_is_in_the_takes(tmp_path):
    """They may be played on a copy of the skeleton that is at rest."""
    hand = hop_and_wave().pose.bones["Hand"]
    hand.location, hand.scale = (0, 0.1, 0), (2, 2, 2)
    for take in played_by_ufbx(export(tmp_path / "out.fbx")).takes.values():
        assert {own for name, own in take.channels if name == "Hand"} == {LOCATION, ROTATION, SCALE}


@pytest.mark.parametrize("older_importer", [False, True])
def test_an_imported_take_inherits_nothing_from_the_one_before(older_importer, tmp_path):
    expected = worlds(hop_and_wave(), FRAMES, "Hand")
    path = export(tmp_path / "out.fbx")
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    if older_importer:
        bpy.ops.import_scene.fbx(filepath=str(path))
    else:
        load(path)
    rig = next(obj for obj in bpy.data.objects if obj.pose)
    for name in ("Hop", "Wave"):
        play(rig, action := next(own for own in bpy.data.actions if name in own.name))
        first = round(action.frame_range[0])
        bpy.context.scene.frame_set(first + 9)
    assert np.allclose(worlds(rig, range(first, first + 10), "Hand"), expected, atol=1e-4)


def test_only_the_clip_that_scales_to_zero_is_baked(bakes, tmp_path):
    rig = hop_and_wave()
    rig.pose.bones["Lower"].rotation_euler = 0, 0, 0
    clip(rig.pose.bones["Hand"], "Vanish", "scale", {1: (1, 1, 1), 10: (0, 0, 0)})
    takes = played_by_ufbx(export(tmp_path / "out.fbx"), FRAMES).takes
    assert len(bakes) == 1
    assert_plays_as_in_blender(takes["Vanish"], rig)
    assert ["Hand", SCALE] in takes["Wave"].channels


def test_a_lens_and_an_instanced_copy_still_move(tmp_path):
    camera = add("Camera", bpy.data.cameras.new("Camera"))
    clip(camera.data, "Zoom", "lens", {1: 20.0, 10: 80.0})
    clip(blade := cube("Blade"), "Slide", "location", {1: (0, 0, 0), 10: (3, 0, 0)})
    mill = add("Mill", None, location=(0, 5, 0), instance_type="COLLECTION")
    mill.instance_collection = bpy.data.collections.new("Parts")
    mill.instance_collection.objects.link(blade)
    takes = played_by_ufbx(export(tmp_path / "out.fbx"), [10]).takes
    assert ["Camera", "FocalLength"] in takes["Zoom"].channels
    copy = next(world for name, world in takes["Slide"].worlds.items() if "Dupli" in name)
    assert np.allclose(copy[0, :3, 3], (3, 5, 0), atol=1e-5)


def test_what_rides_on_a_skin_goes_with_its_vertices(tmp_path):
    hop_and_wave()
    rider = cube("Rider", bpy.data.objects["Skin"], parent_type="VERTEX")
    rider.parent_vertices[0] = 20
    expected = worlds(rider, FRAMES)
    played = Player(export(tmp_path / "out.glb")).in_blender("Wave", "Rider", FRAMES, False)
    assert np.ptp(expected, axis=0).max() > 0.5
    assert np.allclose(played, expected, atol=1e-5)


def clips_of_many_lengths():
    skin(rig := limb())
    for seed, count in enumerate((30, 1, 2, 60, 3, 17, 1)):
        play(rig, None)
        for index, bone in enumerate(rig.pose.bones[: 2 + seed % 2]):
            bone.rotation_mode = "XYZ"
            bake_keys(bone, "rotation_euler", waves(3 * seed + index, 0.8)[:count])
        if seed == 5:
            key(rig.pose.bones[0], "location", {1: (0, 0, 0), 9: (1, 0, 0)}, "CONSTANT")
        name_clip(rig, f"Clip {seed}")


@pytest.mark.parametrize("tolerance", [1e-2, 1e-1])
def test_clips_that_are_fitted_together_stay_apart(tolerance, tmp_path):
    clips_of_many_lengths()
    whole, few = export(tmp_path / "whole.glb"), export(tmp_path / "few.glb", tolerance=tolerance)
    assert not validation_errors(few)
    assert apart(played_by_three(whole), played_by_three(few)) <= tolerance
    before, after = Player(whole), Player(few)
    for name, channels in after.clips.items():
        assert after.span(name) == before.span(name)
        for (node, path), (times, _, kind) in channels.items():
            assert kind == ("STEP" if (name, path) == ("Clip 5", "translation") else "LINEAR")
            if len(times) > 2:
                ends = np.array(before.span(name))
                values = (own.values(name, node, path, ends) for own in (before, after))
                assert np.allclose(*values, atol=1e-4)
    assert animation_bytes(few) < 0.6 * animation_bytes(whole)
    assert ("Upper", "translation") not in after.clips["Clip 0"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Wolf.glb", "red_robot.blend"])
def test_a_real_library_in_fbx_is_right_and_no_larger_than_blenders(name, bakes, tmp_path, capfd):
    path = shared_file(f"characters/{name}")
    if path.suffix == ".blend":
        bpy.ops.wm.open_mainfile(filepath=str(path))
    else:
        load(path)
    ours, theirs = tmp_path / "ours.fbx", tmp_path / "theirs.fbx"
    bpy.ops.polar.export(filepath=str(ours))
    assert not bakes
    warnings = [line for line in said(capfd).splitlines() if "Warning" in line]
    # The wolf's tail is posed, and its idle clips do not key it.
    assert ["present pose" in line for line in warnings] == [True] * (name == "Wolf.glb")
    rig = next(obj for obj in bpy.data.objects if obj.pose)
    # Blender 4.2's importer adds the armature's name to an action, and the export leaves it out.
    playing = rig.animation_data.action.name.removesuffix(f"_{rig.name}")
    take = played_by_ufbx(ours, [1, 4, 9]).takes[playing]
    size = np.abs(np.array(rig.matrix_world)[:3, :3]).max()
    assert_plays_as_in_blender(take, rig, [1, 4, 9], within=1e-4 * size)
    bpy.ops.export_scene.fbx(filepath=str(theirs))
    assert ours.stat().st_size <= theirs.stat().st_size


def test_a_rig_that_hangs_from_a_posed_bone_is_in_place(tmp_path, capfd):
    skin(archer := limb())
    skin(bow := limb(("Grip", "Arm", "Tip")))
    bow.parent, bow.parent_type, bow.parent_bone = archer, "BONE", "Hand"
    archer.pose.bones[0].rotation_mode = "XYZ"
    clip(archer.pose.bones[0], "Aim", "rotation_euler", {1: (0.8, 0, 0), 10: (1.6, 0, 0)})
    played = Player(export(tmp_path / "out.glb")).in_blender("Aim", "Tip", FRAMES, bone=True)
    assert np.abs(played - worlds(bow, FRAMES, "Tip")).max() < 1e-5
    assert "Warning" not in said(capfd)


def test_few_keys_stay_well_under_a_half_turn_apart(tmp_path):
    clip(cube("Wheel"), "Roll", "rotation_euler", {1: (0, 0, 0), 33: (0, 0, 8 * np.pi)}, "LINEAR")
    player = Player(export(tmp_path / "out.glb", tolerance=0.002))
    keys = player.clips["Roll"]["Wheel", "rotation"][1]
    assert len(keys) < 16 and np.abs((keys[1:] * keys[:-1]).sum(axis=1)).min() > 0.25


@pytest.mark.parametrize("chosen", ["Skin", "Armature"])
def test_an_armature_without_its_skin_gets_a_warning(chosen, tmp_path, capfd):
    rig = hop_and_wave()
    select(rig if chosen == "Armature" else rig.children[0])
    export(tmp_path / "out.glb", selected=True)
    assert ('Left out the mesh "Skin"' in said(capfd)) == (chosen == "Armature")
