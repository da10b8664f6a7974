"""Blender's own glTF export with the add-on enabled, beside the same export without it."""

import bpy
import numpy as np
import pytest
from characters import character, press, rigify_human
from exports import (
    assert_only_sheared_nodes_differ,
    blenders_gltf,
    book,
    car_with_a_door,
    clip,
    walker_who_blinks,
    worlds,
)
from gltf_clients import validation_errors
from polar_transform.operators.exchange.gltf_hooks.keep_shear import SceneShear
from scenes import add, case_a, cube, key, limb, push_down, radians, said, select


@pytest.fixture
def both(tmp_path):
    def run(sheared, **options):
        alone = blenders_gltf(tmp_path / "alone.glb", **options)
        ours = blenders_gltf(tmp_path / "ours.glb", with_add_on=True, **options)
        assert assert_only_sheared_nodes_differ(alone, ours) == set(sheared)
        if not sheared:
            assert (tmp_path / "ours.glb").read_bytes() == (tmp_path / "alone.glb").read_bytes()
        return ours

    return run


def stepping_cube():
    clip(cube(), "Hop", "location", {1: (0, 0, 0), 5: (3, 0, 0), 9: (0, 3, 0)}, "CONSTANT")


def tracks_of_one_name():
    for number in range(2):
        clip(prop := cube(), f"Part{number}", "location", {1: (0, 0, 0), 9: (number, 1, 0)})
        push_down(prop)
        prop.animation_data.nla_tracks[0].name = "Together"


def long_slide():
    clip(cube(), "Slide", "location", {-20: (0, 0, 0), 60: (80, 0, 0)}, "LINEAR")
    bpy.context.scene.frame_start, bpy.context.scene.frame_end = 10, 40


def strip_under_the_action():
    clip(prop := cube(), "Under", "scale", {1: (1, 1, 1), 9: (2, 2, 2)})
    push_down(prop)
    clip(prop, "Over", "location", {1: (0, 0, 0), 9: (2, 0, 0)})


def instance_with_an_offset():
    parts = bpy.data.collections.new("Parts")
    bpy.context.scene.collection.objects.unlink(part := cube("Part"))
    parts.objects.link(part)
    parts.instance_offset = (10, 0, 0)
    clip(part, "Lift", "location", {1: (10, 0, 0), 9: (10, 0, 2)})
    add("Instance", instance_type="COLLECTION", instance_collection=parts)


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (car_with_a_door, {"export_animations": False}),
        (walker_who_blinks, {}),
        (car_with_a_door, {}),
        (stepping_cube, {}),
        (tracks_of_one_name, {"export_merge_animation": "NLA_TRACK"}),
        (long_slide, {"export_frame_range": True, "export_anim_slide_to_zero": True}),
        (long_slide, {"export_negative_frame": "CROP"}),
        (long_slide, {"export_frame_step": 10}),
        (long_slide, {"export_force_sampling": False}),
        (strip_under_the_action, {"export_animation_mode": "ACTIVE_ACTIONS"}),
        (instance_with_an_offset, {}),
    ],
)
def test_a_sheared_prop_changes_nothing_else(build, options, both, tmp_path):
    build()
    prop = book()
    ours = both(["Book"], **options)
    assert np.allclose(ours.in_blender(None, "Book", [0]), worlds(prop, [0]), atol=1e-5)
    assert validation_errors(tmp_path / "ours.glb") <= validation_errors(tmp_path / "alone.glb")


def turning_book(interpolation="LINEAR"):
    turns = {-4: radians(0, 0, 10), 6: radians(20, 0, 50), 16: radians(20, 30, 120)}
    clip(prop := book(), "Turn", "rotation_euler", turns, interpolation)
    bpy.context.scene.frame_start, bpy.context.scene.frame_end = 2, 12
    bpy.context.scene.frame_set(12)
    return prop


@pytest.mark.parametrize(
    ("options", "first", "slid"),
    [
        ({}, -4, 4),
        ({"export_negative_frame": "CROP"}, 0, 0),
        ({"export_frame_range": True, "export_anim_slide_to_zero": True}, 2, -2),
        ({"export_frame_step": 4}, -4, 4),
        ({"export_pointer_animation": True, "export_convert_animation_pointer": True}, -4, 4),
        ({"export_animation_mode": "SCENE", "export_anim_scene_split_object": False}, 2, 0),
    ],
)
def test_a_sheared_node_is_right_at_the_exporters_keys(options, first, slid, both):
    prop = turning_book()
    ours = both(["Book"], **options)
    (name,) = ours.clips
    frames = first + 4 * np.arange(3)
    assert np.allclose(
        ours.in_blender(name, "Book", frames + slid), worlds(prop, frames), atol=1e-4
    )
    assert np.allclose(ours.in_blender(None, "Book", [0]), worlds(prop, [0]), atol=1e-5)


def test_a_sheared_node_keeps_its_steps(both):
    prop, frames = turning_book("CONSTANT"), np.arange(-4, 16, 0.5)
    played = both(["Book"]).in_blender("Turn", "Book", frames + 4)
    assert np.allclose(played, worlds(prop, frames), atol=1e-4)


def test_a_node_whose_curves_are_copied_is_left_and_named(both, capfd):
    turning_book()
    both([], export_force_sampling=False)
    assert 'The shear of "Book" is lost' in said(capfd)


def test_a_fault_in_a_hook_costs_nothing_of_blenders_result(both, capfd, monkeypatch):
    turning_book()
    monkeypatch.setattr(SceneShear, "repairs", lambda *_: 1 / 0)
    both([])
    assert "as Blender wrote them" in said(capfd)


def sword_with_a_gem():
    rig = limb()
    rig.pose.bones["Upper"].rotation_quaternion = (0.8, 0.6, 0, 0)
    sword = cube("Sword", rig, parent_type="BONE", parent_bone="Hand", scale=(0.1, 0.3, 2))
    cube("Gem", sword, location=(0, 0, 1))


def collection_named_as_its_object():
    home = bpy.data.collections.new("Lamp")
    bpy.context.scene.collection.children.link(home)
    for member in (
        cube("Lamp", scale=(1, 2, 3), location=(5, 0, 0)),
        cube(rotation_euler=(1, 1, 0)),
    ):
        bpy.context.scene.collection.objects.unlink(member)
        home.objects.link(member)


@pytest.mark.parametrize("build", [character, sword_with_a_gem, collection_named_as_its_object])
@pytest.mark.parametrize("hierarchy", [False, True])
def test_without_shear_the_file_is_blenders_own(build, hierarchy, both):
    build()
    both([], export_hierarchy_full_collections=hierarchy)


def test_particles_stay_where_blender_puts_them(both):
    ground, rock = cube("Ground", scale=(6, 6, 1)), cube("Rock", rotation_euler=(0.5, 0.3, 0))
    hair = ground.modifiers.new("Rocks", "PARTICLE_SYSTEM").particle_system.settings
    hair.type, hair.count, hair.render_type, hair.instance_object = "HAIR", 5, "OBJECT", rock
    both([])


@pytest.mark.slow
def test_a_rigify_rig_keeps_a_shape_key_clip_to_itself(tmp_path):
    rig = rigify_human()
    clip(rig.pose.bones["torso"], "Sway", "location", {1: (0, 0, 0), 5: (0.1, 0, -0.1)})
    walker_who_blinks()
    alone = blenders_gltf(tmp_path / "alone.glb")
    ours = blenders_gltf(tmp_path / "ours.glb", with_add_on=True)
    assert_only_sheared_nodes_differ(alone, ours)
    assert ours.moved_by("Blink") == {"Skin"}


def test_our_records_stay_out_of_the_extras(tmp_path):
    child = case_a(animated=True)[1]
    child["mass"] = 3
    key(child, "scale", {1: (1, 1, 1), 10: (1, 2, 1)})
    select(child)
    press("rekey", space="WORLD")
    ours = blenders_gltf(tmp_path / "ours.glb", with_add_on=True, export_extras=True)
    assert ours.nodes["Child"]["extras"] == {"mass": 3}
    assert "polar_" not in str(ours.json)
