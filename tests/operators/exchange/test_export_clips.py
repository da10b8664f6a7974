"""What the clips of Export with Shear hold, by readers that share no code with it."""

import re

import bpy
import numpy as np
import pytest
from characters import character, press
from exports import (
    blenders_gltf,
    book,
    car_with_a_door,
    clip,
    export,
    shape_key,
    walker_who_blinks,
    worlds,
)
from fbx_player import played_by_ufbx
from gltf_player import Player
from polar_transform.operators.exchange.export.gltf import writer
from polar_transform.operators.exchange.export.job import export_scene
from polar_transform.operators.exchange.export.options import ExportOptions
from polar_transform.operators.scene.steps import run
from scenes import (
    SHEAR,
    Recording,
    add,
    constrain,
    cube,
    distance,
    key,
    limb,
    load,
    mesh_recording,
    play,
    push_down,
    refused,
    said,
    select,
    shared_file,
    skin,
)
from test_gltf_dialog import instance_with_an_offset, stepping_cube, sword_with_a_gem

BOTH = pytest.mark.parametrize("suffix", [".glb", ".fbx"])


def moved_by_each(path):
    if path.suffix == ".fbx":
        return {name: set(take.moved) for name, take in played_by_ufbx(path).takes.items()}
    played = Player(path)
    return {name: played.moved_by(name) for name in played.clips}


def played_worlds(path, name, node, frames, bone=False):
    if path.suffix == ".fbx":
        return played_by_ufbx(path, frames).takes[name].worlds[node]
    return Player(path).in_blender(name, node, frames, bone)


def span(path, name):
    return (
        played_by_ufbx(path).takes[name].span if path.suffix == ".fbx" else Player(path).span(name)
    )


def reported_movement(path, **options):
    return run(export_scene(bpy.context, path, ExportOptions(**options))).figures["error"]


@BOTH
def test_a_clip_leaves_its_parents_to_their_own_clips(suffix, tmp_path):
    walker_who_blinks()
    car_with_a_door()
    book()
    moved = moved_by_each(export(tmp_path / f"out{suffix}"))
    assert (moved["Drive"], moved["Open"]) == ({"Car"}, {"Door"})
    assert moved["Blink"] == {"Skin" if suffix == ".glb" else "Lids"}
    assert "Upper" in moved["Walk"]
    assert moved["Walk"] <= {"Rig", "Upper", "Lower", "Hand"}


@BOTH
def test_a_clip_takes_along_what_follows_it(suffix, tmp_path):
    car, _ = car_with_a_door()
    constrain(trailer := cube("Trailer"), "COPY_LOCATION", target=car)
    variable = (wheel := cube("Wheel", car)).driver_add("rotation_euler", 1).driver.variables.new()
    variable.targets[0].id, variable.targets[0].data_path = car, "location.x"
    wheel.animation_data.drivers[0].driver.type = "SUM"
    path, frames = export(tmp_path / f"out{suffix}"), range(1, 31)
    assert moved_by_each(path) == {"Drive": {"Car", "Trailer", "Wheel"}, "Open": {"Door"}}
    for follower in (trailer, wheel):
        played = played_worlds(path, "Drive", follower.name, frames)
        assert np.allclose(played, worlds(follower, frames), atol=1e-4)


def test_steps_stay_steps_also_in_what_follows_and_with_few_keys(tmp_path):
    stepping_cube()
    constrain(follower := cube("Follower"), "COPY_LOCATION", target=bpy.data.objects["Cube"])
    key(bpy.data.objects["Cube"], "scale", {1: (1, 1, 1), 9: (2, 2, 2)}, "LINEAR")
    frames = np.arange(1, 9.1, 0.25)
    for tolerance in (0, 0.01):
        played = Player(export(tmp_path / "out.glb", tolerance=tolerance))
        for prop in (bpy.data.objects["Cube"], follower):
            assert np.allclose(
                played.in_blender("Hop", prop.name, frames), worlds(prop, frames), atol=1e-5
            )


def test_props_on_posed_bones_rest_where_blender_rests_them(tmp_path):
    sword_with_a_gem()
    alone, ours = blenders_gltf(tmp_path / "alone.glb"), Player(export(tmp_path / "out.glb"))
    assert not ours.sheared
    assert np.allclose(ours.world(None, "Gem", [0]), alone.world(None, "Gem", [0]), atol=1e-5)


def test_a_part_of_an_instance_moves_within_its_offset(tmp_path):
    instance_with_an_offset()
    played = Player(export(tmp_path / "out.glb")).in_blender("Lift", "Part", [1, 9])
    assert np.allclose(played[:, :3, 3], [(0, 0, 0), (0, 0, 2)], atol=1e-5)


def test_particles_arrive_where_and_as_the_viewport_has_them(tmp_path):
    ground, rock = cube("Ground", scale=(6, 6, 1)), cube("Rock", rotation_euler=(0.5, 0.3, 0))
    hair = ground.modifiers.new("Rocks", "PARTICLE_SYSTEM").particle_system.settings
    hair.type, hair.count, hair.render_type, hair.instance_object = "HAIR", 5, "OBJECT", rock
    instances = bpy.context.evaluated_depsgraph_get().object_instances
    shown = np.array([own.matrix_world.copy() for own in instances if own.is_instance])
    ours = Player(export(tmp_path / "out.glb"))
    copies = [
        name for name in ours.nodes if re.fullmatch(r"Rock(#\d+)?", name) and name in ours.parents
    ]
    assert len(copies) == sum(
        name.startswith("Rock#") for name in blenders_gltf(tmp_path / "a.glb").nodes
    )
    for name in copies:
        assert np.abs(shown - ours.in_blender(None, name, [0])).max(axis=(1, 2)).min() < 1e-4


def test_the_playing_clip_is_as_the_viewport_shows_it(tmp_path):
    load(shared_file("characters/Wolf.glb"))
    (rig,) = [obj for obj in bpy.data.objects if obj.pose]
    ours, frames = Player(export(tmp_path / "out.glb")), [1, 8, 15]
    for bone in rig.pose.bones:
        played = ours.in_blender(next(iter(ours.clips)), bone.name, frames, bone=True)
        shown = worlds(rig, frames, bone.name)
        assert np.abs(played - shown).max() < 1e-4 * np.abs(shown).max()


def test_a_pose_that_some_clips_leave_out_is_named_until_it_is_keyed(tmp_path, capfd):
    load(shared_file("characters/Wolf.glb"))
    (rig,) = [obj for obj in bpy.data.objects if obj.pose]
    tail = rig.pose.bones["Tail2"]
    pose, playing = tail.rotation_quaternion.copy(), rig.animation_data.action
    export(tmp_path / "out.glb")
    (warning,) = [line for line in said(capfd).splitlines() if "has no keys" in line]
    assert 'pose of bone "Tail2", bone "Ear3.' in warning and '"Idle"' in warning
    for action in bpy.data.actions:
        play(rig, action)
        tail.rotation_quaternion = pose
        tail.keyframe_insert("rotation_quaternion", frame=0)
    play(rig, playing)
    ours = Player(export(tmp_path / "keyed.glb"))
    assert "Tail2" not in said(capfd)
    first = [ours.local(name, "Tail2", [0]) for name in ours.clips]
    assert np.ptp(first, axis=0).max() < 1e-5


def test_a_bone_that_another_clip_left_posed_is_at_rest(tmp_path):
    skin(rig := limb())
    for bone in rig.pose.bones:
        clip(bone, f"Move{bone.name}", "location", {1: (0, 0, 0), 9: (1, 0, 0)})
    ours, alone = Player(export(tmp_path / "out.glb")), blenders_gltf(tmp_path / "alone.glb")
    for node in ("Upper", "Lower", "Hand"):
        assert np.allclose(*(f.local("MoveUpper", node, [0.2]) for f in (ours, alone)), atol=1e-5)
    assert np.allclose(
        ours.local("MoveUpper", "Lower", [0]), ours.local(None, "Lower", [0]), atol=1e-6
    )


def takes_with_a_face(folder):
    """An FBX file whose takes each move a bone and a shape key, as the importer brings it in."""
    body = skin(rig := limb())
    blocks = {name: shape_key(body, name) for name in ("Talk", "Sleep")}
    for number, (name, block) in enumerate(blocks.items(), 1):
        clip(rig.pose.bones["Upper"], f"Rig|{name}", "location", {1: (0, 0, 0), 9: (number, 0, 0)})
        clip(block, f"{block.id_data.name}|{name}", "value", {1: 0.0, 9: 1.0})
        block.value = 0
    path = export(folder / "takes.fbx")
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    return path


@pytest.mark.parametrize("older_importer", [False, True])
def test_each_take_keeps_its_own_shape_keys(older_importer, tmp_path):
    path = takes_with_a_face(tmp_path)
    bpy.ops.import_scene.fbx(filepath=str(path)) if older_importer else load(path)
    ours = Player(export(tmp_path / "out.glb"))
    ends = {
        name: ours.values(name, "Skin", "weights", [9]).round(4).tolist() for name in ours.clips
    }
    assert ends == {"Talk": [[1, 0]], "Sleep": [[0, 1]]}


def test_one_take_of_many_objects_is_one_clip(tmp_path):
    walker_who_blinks()
    for number in range(8):
        clip(cube(), f"Fall{number}", "location", {1: (number, 0, 0), 9: (number, 0, -3)})
    bpy.ops.polar.export(filepath=str(path := tmp_path / "shot.fbx"), clips="SCENE")
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    bpy.ops.import_scene.fbx(filepath=str(path))
    (moved,) = moved_by_each(export(tmp_path / "out.glb")).values()
    assert {"Upper", "Cube", "Cube.007"} <= moved


@BOTH
@pytest.mark.parametrize("first", [1, -3])
def test_a_clip_has_its_own_length_and_may_start_at_zero(first, suffix, tmp_path):
    clip(prop := cube(), "Cycle", "location", {first: (0, 0, 0), first + 47.2: (9, 0, 0)}, "LINEAR")
    path = export(tmp_path / f"out{suffix}")
    start = 0 if first < 0 and suffix == ".glb" else first
    assert np.allclose(span(path, "Cycle"), np.array([start, start + 47.2]) / 24, atol=1e-5)
    press("export", filepath=str(path))
    assert np.allclose(span(path, "Cycle"), (0, 47.2 / 24), atol=1e-5)
    frames = np.array([0, 1.5, 47.2])
    assert np.allclose(
        played_worlds(path, "Cycle", "Cube", frames), worlds(prop, frames + first), atol=1e-4
    )


def test_fbx_may_have_scale_one(tmp_path):
    rig, _ = walker_who_blinks()
    for scale_one, scale in ((False, 100), (True, 1)):
        played = played_by_ufbx(export(tmp_path / "out.fbx", scale_one=scale_one), [20])
        assert np.allclose(played.scales["Rig"], scale)
        assert np.allclose(
            played.takes["Walk"].worlds["Hand"], worlds(rig, [20], "Hand"), atol=1e-4
        )


@BOTH
def test_an_imported_gltf_keeps_its_clip_names_and_gains_no_bone_shape(suffix, tmp_path):
    load(shared_file("Fox.gltf"))
    path = export(tmp_path / f"out{suffix}")
    assert moved_by_each(path).keys() == {"Survey", "Walk", "Run"}
    assert b"Icosphere" not in path.read_bytes()


@BOTH
def test_custom_properties_are_the_users_alone(suffix, tmp_path):
    rig = character()
    rig["team"] = "blue"
    press("clean")
    assert b"team" not in export(tmp_path / f"out{suffix}").read_bytes()
    content = export(tmp_path / f"out{suffix}", custom_properties=True).read_bytes()
    assert (b"team" in content, b"polar_" in content) == (True, False)


@BOTH
def test_an_unticked_clip_is_left_out(suffix, tmp_path, capfd):
    character()
    ticks = [{"name": name, "write": False} for name in ("Walk", "Fly")]
    assert moved_by_each(export(tmp_path / f"out{suffix}", clip_list=ticks)).keys() == {
        "Idle",
        "Run",
    }
    assert 'no clip "Fly"' in said(capfd)


def test_an_fbx_preset_gives_the_other_settings(tmp_path, monkeypatch):
    (folder := tmp_path / "presets" / "operator" / "export_scene.fbx").mkdir(parents=True)
    lines = ["import bpy", "op = bpy.context.active_operator", "op.filepath = 'elsewhere.fbx'"]
    lines += ["op.add_leaf_bones = True", "op.primary_bone_axis = 'X'", "op.axis_up = 'Z'"]
    lines += ["op.secondary_bone_axis = '-Y'", "op.axis_forward = 'Y'", "op.bake_anim = False"]
    lines += ["op.object_types = {'ARMATURE', 'MESH'}", "op.from_a_later_blender = 1"]
    (folder / "My_Engine.py").write_text("\n".join(lines))
    (folder / "Broken.py").write_text("op.axis_up = open('x')")
    monkeypatch.setattr(bpy.utils, "preset_paths", lambda _: [str(folder)])
    walker_who_blinks()
    add("Marker")
    path = tmp_path / "out.fbx"
    assert reported_movement(path, fbx_preset="My Engine") < 1e-5
    played = played_by_ufbx(path)
    assert ("Hand_end" in played.rest, "Marker" in played.rest) == (True, True)
    assert played.takes.keys() == {"Walk", "Blink"}
    refused(
        'There are "Broken", "My Engine"', bpy.ops.polar.export, filepath=str(path), fbx_preset="X"
    )
    refused("cannot be read", bpy.ops.polar.export, filepath=str(path), fbx_preset="Broken")


def test_the_reported_movement_is_that_of_the_written_file(tmp_path, monkeypatch):
    car_with_a_door()
    assert reported_movement(tmp_path / "out.glb") < 1e-5
    written = writer.animation_of_clip

    def half_a_metre_off(gltf, keys):
        for (_, path), channel in keys.channels.items():
            channel.values[:, 0] += 0.5 * (path == "translation")
        return written(gltf, keys)

    monkeypatch.setattr(writer, "animation_of_clip", half_a_metre_off)
    assert reported_movement(tmp_path / "out.glb") == pytest.approx(0.5, abs=1e-4)


def test_what_the_file_loses_of_a_skin_is_measured_and_named(tmp_path, capfd):
    rig, body = walker_who_blinks()
    key(rig.pose.bones["Lower"], "rotation_quaternion", {1: (1, 0, 0, 0), 20: (0.5, 0.8, 0, 0)})
    assert reported_movement(tmp_path / "out.glb") < 1e-5
    body.shape_key_clear()
    body.modifiers.new("Lumps", "DISPLACE").direction = "X"
    body.modifiers["Lumps"].mid_level = 0
    export(tmp_path / "out.glb")
    assert 'which move "Skin"' in said(capfd)
    assert reported_movement(tmp_path / "out.glb") > 0.1


@BOTH
def test_an_unselected_goal_still_moves_the_rig(suffix, tmp_path):
    body = skin(rig := limb())
    clip(goal := add("Goal"), "Reach", "location", {1: (1, 1, 1), 9: (-1, 1, 0)})
    constrain(rig.pose.bones["Hand"], "IK", target=goal)
    push_down(goal)
    play(goal, None)
    select(body)
    path, frames = export(tmp_path / f"out{suffix}", selected=True), range(1, 10)
    played = played_worlds(path, "Scene", "Hand", frames, bone=True)
    assert np.allclose(played, worlds(rig, frames, "Hand"), atol=1e-4)


def test_fbx_places_a_child_of_an_excluded_parent(tmp_path):
    prop, away = book(), bpy.data.collections.new("Away")
    wanted = worlds(prop, [1])[0]
    bpy.context.scene.collection.children.link(away)
    bpy.context.scene.collection.objects.unlink(prop.parent)
    away.objects.link(prop.parent)
    bpy.context.view_layer.layer_collection.children["Away"].exclude = True
    assert reported_movement(tmp_path / "out.fbx") < 1e-5
    assert np.allclose(played_by_ufbx(tmp_path / "out.fbx").rest["Book"], wanted, atol=1e-5)


@pytest.mark.parametrize("suffix", [".glb", ".fbx"])
@pytest.mark.parametrize("twist", ["sheared skin", "deform off"])
def test_a_skin_comes_back_where_it_was(twist, suffix, tmp_path):
    body = skin(rig := limb())
    clip(
        rig.pose.bones["Lower"],
        "Wave",
        "rotation_quaternion",
        {1: (1, 0, 0, 0), 12: (0.8, 0.6, 0, 0)},
    )
    if twist == "sheared skin":
        body.matrix_parent_inverse = SHEAR
    else:
        rig.data.bones["Lower"].use_deform = False
    source, path = mesh_recording([1, 12]), tmp_path / f"out{suffix}"
    assert reported_movement(path) < 1e-5
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    if suffix == ".fbx":
        bpy.ops.import_scene.fbx(filepath=str(path), anim_offset=0)
    else:
        load(path)
    assert distance(source, mesh_recording([1, 12])) < 1e-4


def test_what_blenders_exporter_misplaces_is_named(tmp_path, capfd):
    cube("Matte", add("Camera", bpy.data.cameras.new("Camera")), location=(0, 1, 2))
    export(tmp_path / "out.fbx")
    assert 'FBX exporter misplaces "Matte"' in said(capfd)


def test_under_a_reversed_strip_a_channel_holds_what_the_viewport_shows(tmp_path):
    clip(box := cube(), "Move", "location", {1: (5, 0, 0), 9: (8, 0, 0)})
    push_down(box, 20, use_reverse=True)
    clip(box, "Grow", "scale", {1: (1, 1, 1), 9: (1, 2, 1)})
    played = Player(export(tmp_path / "out.glb"))
    assert np.allclose(played.in_blender("Grow", "Cube", [1, 9])[:, 0, 3], 8)


def test_a_skin_may_have_vertices_without_weights(tmp_path):
    _, body = walker_who_blinks()
    body.vertex_groups["Upper"].remove(range(8))
    assert reported_movement(tmp_path / "out.glb") < 1e-5


def test_the_scenes_clip_keeps_a_pose_that_keys_only_hold(tmp_path):
    rig = limb()
    skin(rig)
    key(rig.pose.bones[0], "location", {1: (1, 0, 0), 20: (1, 0, 0)})
    source = mesh_recording([1, 20])
    bpy.ops.polar.export(filepath=str(tmp_path / "held.glb"), clips="SCENE")
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    load(tmp_path / "held.glb")
    assert distance(source, Recording([1, 20], ["Skin"])) < 1e-5
