import bpy
import numpy as np
import pytest
from mathutils import Matrix
from matrices import close, turn
from polar_transform.operators.scene.report import in_units
from scenes import (
    SHEAR,
    Recording,
    add,
    case_a,
    constrain,
    cube,
    curves,
    go_to,
    helpers,
    key,
    key_frames,
    keys_of,
    limb,
    play,
    push_down,
    radians,
    refused,
    reopen,
    scene_state,
    select,
    select_all,
    world,
)

rekey, restore = bpy.ops.polar.rekey, bpy.ops.polar.restore
FRAMES = range(1, 11)
HALVES = np.arange(1, 10.1, 0.5)


def z_degrees(obj):
    return np.degrees(obj.rotation_quaternion.to_euler().z)


def test_lossless_clear_parent():
    _, child = case_a()
    before = world(child)
    select(child)
    rekey(source="CURRENT", space="WORLD")
    close(world(child), before, 1e-6)
    assert child.parent is None
    assert not bpy.data.actions


def test_discard_reports_the_loss(capfd):
    _, child = case_a()
    select(child)
    rekey(source="CURRENT", space="WORLD", stretch="DISCARD")
    close(z_degrees(child), 45, 1e-4)
    close(child.scale, (1.5, 1.5, 1), 1e-6)
    assert not helpers()
    assert 'Discarding shear moved "Child" by 70.7 cm' in capfd.readouterr().out


@pytest.mark.parametrize("space", ["LOCAL", "WORLD"])
def test_a_sheared_matrix(space):
    obj = cube(parent=add("Root"), matrix_parent_inverse=SHEAR)
    select(obj)
    rekey(source="CURRENT", space=space)
    close(z_degrees(obj), -26.565, 1e-3)
    close(obj["polar_stretch"], np.array([2, 3, 5**0.5, 1, 0, 0]) / 5**0.5, 1e-6)
    close(world(obj), SHEAR, 1e-6)


@pytest.mark.parametrize("scale", [(-1, 1, 1), (1, -2, 1), (-1, -1, 1), (-1, -1, -1)])
def test_mirrors_stay_where_the_author_put_them(scale):
    obj = cube(scale=scale)
    key(obj, "rotation_euler", {1: (0, 0, 0), 10: radians(170, 30, 200)})
    source = Recording(FRAMES)
    select(obj)
    rekey()
    source.assert_unmoved()
    for frame in reversed(FRAMES):
        go_to(frame)
        close(obj.scale, scale, 1e-6)
    close(obj.rotation_quaternion, (1, 0, 0, 0), 1e-6)
    assert not helpers()


def test_the_parent_inverse_is_respected():
    parent = add("Parent", location=(5, 0, 0))
    child = cube("Child", parent, matrix_parent_inverse=Matrix.Translation((-5, 0, 0)))
    select(child)
    rekey()
    close(world(child), np.eye(4), 1e-6)
    assert child.parent == parent


@pytest.mark.parametrize("scale", [(1, 1, 0), (1, 0, 0), (0, 0, 1), (0, 0, 0)])
def test_zero_scale_keeps_the_rotation(scale):
    obj = cube(rotation_euler=radians(0, 0, 40), scale=scale)
    select(obj)
    rekey()
    close(z_degrees(obj), 40, 1e-4)
    close(obj.scale, scale, 1e-6)


def test_continuous_euler():
    obj = cube()
    key(obj, "rotation_euler", {i + 1: radians(0, 80 + 10 * i, 0) for i in range(3)})
    select(obj)
    rekey(rotation="EULER")
    go_to(3)
    close(np.degrees(obj.rotation_euler), (0, 100, 0), 1e-3)


def deltas(parent, child):
    key(child, "delta_location", {1: (1, 2, 3), 10: (0, 0, 1)})
    child.delta_rotation_euler, child.delta_scale = (0.3, 0.2, 1), (1, -2, 3)


def axis_angle(parent, child):
    child.rotation_mode = "AXIS_ANGLE"
    key(child, "rotation_axis_angle", {1: (0, 1, 1, 0), 10: (5, 0, 1, 1)})


def keyed_parent_inverse(parent, child):
    key(child, "matrix_parent_inverse", {1: Matrix(), 10: SHEAR})


def constraints(parent, child):
    aim = add("Aim")
    key(aim, "location", {1: (4, 0, 1), 10: (0, 5, 2)})
    constrain(child, "DAMPED_TRACK", target=aim)
    key(constrain(child, "CHILD_OF", target=aim), "influence", {1: 0, 10: 1})


def keyed_constraint_switch(parent, child):
    follow = constrain(child, "COPY_LOCATION", target=add("Spot", location=(3, 3, 3)))
    key(follow, "enabled", {1: False, 5: True})


def drivers(parent, child):
    bpy.context.scene.frame_end = 10
    child.driver_add("scale", 1).driver.expression = "1 + frame / 5"
    child.driver_add("delta_location", 2).driver.expression = "sin(frame)"


def nla(parent, child):
    push_down(child, scale=0.5, repeat=2)
    key(child, "location", {1: (0, 0, 0), 10: (0, 0, 2)})
    push_down(child, blend_type="ADD")


def nla_with_other_channels(parent, child):
    key(child, "color", {1: (1, 0, 0, 1), 10: (0, 1, 0, 1)})
    key(child, "delta_scale", {1: (1, 1, 1), 10: (1, 2, 1)})
    push_down(child)


def blended_action(parent, child):
    push_down(child)
    key(child, "scale", {1: (1, 1, 1), 10: (1, 2, 1)})
    key(child, "color", {1: (1, 0, 0, 1), 10: (0, 1, 0, 1)})
    child.animation_data.action_blend_type = "COMBINE"
    child.animation_data.action_influence = 0.5


def solo_track(parent, child):
    push_down(child)
    key(child, "color", {1: (1, 0, 0, 1), 10: (0, 1, 0, 1)})
    push_down(child)
    child.animation_data.nla_tracks[0].is_solo = True


def cycles(parent, child):
    bpy.context.scene.frame_end = 10
    key(child, "scale", {1: (1, 1, 1), 3: (1, 2, 1), 4: (1, 1, 1)})
    curves(child, "scale")[1].modifiers.new("CYCLES")


def vertex_parent(parent, child):
    child.parent_type, child.parent_vertices = "VERTEX_3", (0, 3, 5)
    constrain(child, "DAMPED_TRACK", target=add("Aim", location=(1, 5, 2)))


def bone_parent(parent, child):
    rig = limb()
    key(rig.pose.bones["Upper"], "scale", {1: (1, 1, 1), 10: (1, 2, 1)})
    child.parent, child.parent_type, child.parent_bone = rig, "BONE", "Lower"
    constrain(child, "DAMPED_TRACK", target=parent)


def path_parent(parent, child):
    bpy.context.scene.frame_end = 10
    bpy.ops.curve.primitive_bezier_circle_add(radius=3)
    child.parent = bpy.context.object
    child.parent.data.use_path = child.parent.data.use_path_follow = True
    key(child.parent.data, "eval_time", {1: 0, 10: 60})


def parent_through_zero(parent, child):
    key(parent, "scale", {1: (2, 1, 1), 5: (0, 1, 1), 10: (-1, 1, 1)})


def constraint_under_flat_parent(parent, child):
    key(parent, "scale", {1: (2, 1, 1), 5: (0, 1, 1), 10: (1, 1, 1)})
    constrain(child, "LIMIT_LOCATION", use_max_y=True, max_y=1.0)


SOURCES = [
    deltas,
    axis_angle,
    keyed_parent_inverse,
    constraints,
    keyed_constraint_switch,
    drivers,
    nla,
    nla_with_other_channels,
    blended_action,
    solo_track,
    cycles,
    vertex_parent,
    bone_parent,
    path_parent,
    parent_through_zero,
    constraint_under_flat_parent,
]


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
@pytest.mark.parametrize("space", ["LOCAL", "WORLD"])
@pytest.mark.parametrize("build", SOURCES)
def test_whatever_makes_the_matrices(build, space, stretch, tmp_path):
    parent, child = case_a(animated=True)
    cube("Grandchild", child, location=(1, 1, 0), rotation_euler=(1, 0, 0))
    build(parent, child)
    select(child)
    source, before = Recording(FRAMES), scene_state()
    colors = [(go_to(frame), tuple(child.color))[1] for frame in reversed(FRAMES)]
    rekey(space=space, stretch=stretch)
    source.assert_unmoved()
    close([(go_to(frame), tuple(child.color))[1] for frame in reversed(FRAMES)], colors, 1e-6)
    once = scene_state()
    rekey(space=space, stretch=stretch)
    assert scene_state() == once
    reopen(tmp_path)
    restore()
    source.assert_unmoved()
    assert scene_state() == before


@pytest.mark.parametrize("build", SOURCES)
def test_current_holds_the_present_pose(build):
    parent, child = case_a(animated=True)
    build(parent, child)
    pose = world(child, 7)
    select(child)
    rekey(source="CURRENT", space="WORLD")
    close(world(child, 2), pose, 2e-6 * np.abs(pose).max())
    assert not [
        curve for curve in curves(child) if not curve.data_path.startswith(("color", "constraints"))
    ]


def test_current_takes_an_edit_that_is_not_keyed_yet():
    _, child = case_a(animated=True)
    go_to(4)
    child.location = (7, 7, 7)
    pose = world(child)
    select(child)
    rekey(source="CURRENT", space="WORLD")
    close(world(child), pose, 1e-5)


@pytest.mark.parametrize("options", [{}, {"step": 0.5}, {"frame_start": 8, "frame_end": 20}])
def test_a_simulated_rigid_body(options):
    bpy.context.scene.frame_end = 20
    floor = cube("Floor", scale=(9, 9, 0.5), location=(0, 0, -2.5))
    box = cube("Box", rotation_euler=(0.4, 0.3, 0))
    for obj, kind in ((floor, "PASSIVE"), (box, "ACTIVE")):
        select(obj)
        bpy.ops.rigidbody.object_add(type=kind)
    source = Recording(range(1, 21))
    assert source.points[-1, 8:, 2].mean() < -0.3
    start = options.get("frame_start", 1)
    bpy.context.scene.rigidbody_world.time_scale = 1  # Empties the cache.
    rekey(**options)
    close(source.now()[start - 1 :], source.points[start - 1 :], 1e-5 * source.size)
    go_to(1)
    restore()
    source.assert_unmoved()


def test_the_range_covers_what_animates_the_target_whatever_the_scene_range():
    parent, child = case_a()
    key(parent, "location", {-5: (0, 0, 0), 300: (1, 0, 0)})
    key(cube("Unrelated"), "location", {-50: (0, 0, 0), 900: (1, 0, 0)})
    select(child)
    rekey(space="WORLD")
    assert key_frames(child) == list(range(-5, 301))


def test_fractional_steps_and_time_stretching():
    _, child = case_a(animated=True)
    bpy.context.scene.render.frame_map_new = 200
    source = Recording(range(2, 21))
    select(child)
    rekey(space="WORLD", step=0.5)
    assert key_frames(child) == list(HALVES)
    source.assert_unmoved()


def test_sub_frames_stay_close_also_while_a_parent_passes_through_zero():
    parent, child = case_a()
    key(parent, "scale", {1: (1, 1, 1), 10: (-0.8, 1, 1)}, "LINEAR")
    source = Recording(HALVES)
    select(child)
    rekey(space="WORLD")
    source.assert_unmoved()


def test_a_fast_spin_and_a_step_are_right_between_frames():
    obj = cube()
    key(obj, "rotation_euler", {1: (0, 0, 0), 10: radians(0, 0, 9 * 250)}, "LINEAR")
    key(obj, "location", {1: (0, 0, 0), 4: (3, 0, 0), 6.5: (0, 2, 0)}, "CONSTANT")
    source = Recording(np.arange(1, 10, 0.25))
    select(obj)
    rekey()
    source.assert_unmoved(1e-3)


@pytest.mark.parametrize("interpolation", ["BEZIER", "LINEAR", "CONSTANT"])
@pytest.mark.parametrize("source_option", ["FRAMES", "KEYS"])
def test_keys_outside_the_range_stay_as_they_are(source_option, interpolation):
    obj = cube(rotation_mode="QUATERNION")
    spots = {1: (0, 0, 0), 5: (1, 2, 0), 14: (3, 0, 1), 25: (0, 1, 1), 30: (2, 2, 2)}
    key(obj, "location", spots, interpolation)
    key(obj, "rotation_quaternion", {1: (1, 0, 0, 0), 30: (0.5, 0.5, 0.5, 0.5)})
    source = Recording([*np.arange(-2, 10.1, 0.5), 14])
    later = Recording(np.arange(20, 33, 0.5))
    select(obj)
    rekey(source=source_option, frame_start=10, frame_end=20)
    assert [frame for frame in key_frames(obj) if not 10 <= frame <= 20] == [1, 5, 25, 30]
    source.assert_unmoved()
    later.assert_unmoved()


@pytest.mark.parametrize("source_option", ["FRAMES", "KEYS"])
def test_motion_outside_the_range_survives_losing_the_parent(source_option):
    _, child = case_a(animated=True)
    source = Recording([0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 11])
    select(child)
    rekey(source=source_option, space="WORLD", frame_start=4, frame_end=6)
    source.assert_unmoved()


def test_other_channels_and_other_users_of_the_action_are_unharmed():
    _, child = case_a(animated=True)
    key(child, "color", {1: (1, 0, 0, 1), 50: (0, 1, 0, 1)})
    noise = curves(child, "color")[2].modifiers.new("NOISE")
    noise.strength, noise.use_restricted_range, noise.frame_end, noise.frame_start = 0.3, True, 9, 3
    action = child.animation_data.action
    twin = cube("Twin")
    play(twin, action)
    source, keys = Recording(FRAMES), keys_of(action)
    select(child)
    rekey(space="WORLD")
    source.assert_unmoved()
    assert (twin.animation_data.action, keys_of(action)) == (action, keys)
    for frame in (2, 5, 30):
        go_to(frame)
        assert tuple(child.color) == tuple(twin.color)


@pytest.mark.parametrize("space", ["LOCAL", "WORLD"])
def test_discard_leaves_unselected_children_in_place_until_restored(space):
    parent, child = case_a(animated=True)
    key(child, "matrix_parent_inverse", {1: SHEAR, 10: Matrix()})
    grandchild = cube("Grandchild", child)
    key(grandchild, "location", {1: (1, 0, 0), 10: (0, 3, 0)})
    select(child)
    others, before = Recording(FRAMES, [parent.name, grandchild.name]), scene_state()
    rekey(space=space, stretch="DISCARD")
    others.assert_unmoved()
    assert not helpers()
    restore()
    assert scene_state() == before


def test_switching_between_channels_and_hierarchy():
    _, child = case_a(animated=True)
    grandchild = cube("Grandchild", child)
    select(child)
    source, before, mesh = Recording(FRAMES), scene_state(), child.data
    parents, rig = ["Child.place", "Child.stretch"], ["Child.shear", "Polar Origin"]
    for stretch, expected in [("CHANNELS", rig), ("HIERARCHY", parents)] * 2:
        for step in (1, 0.5):
            rekey(space="WORLD", stretch=stretch, step=step)
            source.assert_unmoved()
            assert helpers() == expected
            assert len(child.constraints) == ("polar_stretch" in child) == (stretch == "CHANNELS")
            assert (child.name, child.data, grandchild.parent) == ("Child", mesh, child)
    restore()
    assert scene_state() == before


def test_edits_to_a_baked_action_are_kept_by_a_second_bake_and_by_restore():
    _, child = case_a(animated=True)
    select(child)
    rekey(space="WORLD")
    edited = child.animation_data.action
    key(child, "location", {5: (9, 9, 9)})
    source = Recording(FRAMES)
    rekey(space="WORLD")
    source.assert_unmoved()
    restore()
    assert edited.use_fake_user
    assert len(bpy.data.actions) == 3


def test_the_stretch_channels_can_be_edited():
    _, child = case_a()
    select(child)
    rekey(source="CURRENT", space="WORLD")
    key(child, '["polar_stretch"]', {1: [1.5, 1.5, 1.0, 0.0, 0.0, 0.0]})
    close(world(child, 1)[:3, :3], turn("z", 45) * (1.5, 1.5, 1), 1e-6)


def test_a_parent_that_deforms_is_kept(capfd):
    lattice = add("Lattice", bpy.data.lattices.new("Lattice"), scale=(3, 2, 1))
    child = cube("Child", lattice, parent_type="LATTICE", location=(0.1, 0.2, 0.3))
    # Not the vertices: Blender's threads race to deform such a child and to place its parent.
    before = world(child)
    select(child)
    rekey(space="WORLD")
    assert (child.parent, child.parent_type) == (lattice, "LATTICE")
    close(world(child), before, 1e-6)
    assert 'Kept the parent that deforms or instances "Child"' in capfd.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frame_start": 9, "frame_end": 3}, 'empty for "Child"'),
        ({"frame_start": 50}, 'empty for "Child"'),
        ({"frame_end": 1e6}, 'too long for "Child"'),
        ({"frame_start": -1e30}, 'too long for "Child"'),
        ({"step": 0}, 'at least 0.02 for "Child"'),
        ({"step": -1}, 'at least 0.02 for "Child"'),
        ({"frame_start": float("nan")}, '"Child"'),
    ],
)
def test_bad_ranges(options, message):
    select(case_a(animated=True)[1])
    refused(message, rekey, **options)


def test_empty_selection_and_nothing_to_restore():
    obj = cube()
    refused("Nothing is selected", rekey)
    select(obj)
    refused('Nothing to restore.*"Cube"', restore)


def test_non_finite_values():
    _, child = case_a(animated=True)
    key(child, "scale", {4: (1, 1, 1), 5: (3e38, 1, 1), 6: (1, 1, 1)})
    select_all()
    refused('"Child" is not finite at frame 5', rekey)


def test_linked_data(tmp_path):
    path = str(tmp_path / "library.blend")
    bpy.data.libraries.write(path, {cube("Prop")})
    with bpy.data.libraries.load(path, link=True) as (_, linked):
        linked.objects = ["Prop"]
    bpy.context.scene.collection.objects.link(linked.objects[0])
    select_all()
    refused('Linked from a library.*"Prop"', rekey)


def test_a_bystander_that_reads_the_old_channels_is_noticed():
    _, child = case_a(animated=True)
    driver = cube("Reader").driver_add("location", 0).driver
    variable = driver.variables.new()
    variable.targets[0].id, variable.targets[0].data_path = child, "rotation_euler[2]"
    driver.expression = variable.name
    select(child)
    refused('would move "Reader"', rekey)
    assert rekey(force=True) == {"FINISHED"}


def test_restore_refuses_a_deleted_parent_and_a_newer_format():
    parent, child = case_a()
    select(child)
    rekey(space="WORLD")
    child["polar_restore"]["version"] = 99
    refused("newer Polar Transform", restore)
    child["polar_restore"]["version"] = 1
    bpy.data.objects.remove(parent)
    refused('"Parent", which is deleted', restore)


def test_a_parent_deleted_in_the_viewport_does_not_come_back_as_a_ghost():
    parent, child = case_a()
    select(child)
    rekey(space="WORLD")
    select(parent)
    bpy.ops.object.delete()
    select(child)
    refused('"Parent", which is deleted', restore)


@pytest.mark.parametrize("end", [10, 40])
def test_frames_at_which_the_object_is_hidden_are_right_too(end):
    obj = cube()
    key(obj, "location", {1: (0, 0, 0), end: (9, 0, 0)})
    source = Recording(FRAMES)
    key(obj, "hide_viewport", {1: False, 4: True, 8: False})
    select(obj)
    rekey()
    (visibility,) = curves(obj, "hide_viewport")
    assert not visibility.mute
    visibility.mute = True
    source.assert_unmoved()


def test_a_shape_key_driven_by_the_old_channels_is_noticed():
    _, child = case_a(animated=True)
    child.shape_key_add()
    driver = child.shape_key_add(name="Bend").driver_add("value").driver
    variable = driver.variables.new()
    variable.targets[0].id, variable.targets[0].data_path = child, "rotation_euler[0]"
    driver.expression = variable.name
    select(child)
    refused('driver of key_blocks."Bend"..value', rekey)
    assert rekey(rotation="EULER") == {"FINISHED"}


def test_cycles_go_on_outside_the_range():
    parent, child = case_a()
    cycles(parent, child)
    source = Recording(FRAMES)
    select(child)
    rekey(frame_start=2, frame_end=3)
    source.assert_unmoved()


def test_restore_finds_renamed_tracks_and_constraints():
    parent, child = case_a(animated=True)
    push_down(child)
    constraints(parent, child)
    source = Recording(FRAMES)
    select(child)
    rekey()
    child.animation_data.nla_tracks[0].name = child.constraints[0].name = "Renamed"
    restore()
    source.assert_unmoved()


def test_work_past_the_limit_is_refused_before_any_frame_is_sampled():
    for index in range(30):
        cube(f"Cube {index}")
    select_all()
    frames = []
    bpy.app.handlers.frame_change_post.append(lambda scene, _: frames.append(scene.frame_current))
    refused("past the limit of 4,000,000 samples", rekey, frame_start=1, frame_end=150_000)
    assert set(frames) == {1}


def test_a_long_range_that_is_sampled_from_the_curves():
    parent, child = case_a(animated=True)
    deltas(parent, child)
    axis_angle(parent, parent)
    key(child, "scale", {1: (1, 1, 1), 60: (2, 1, 1)}, "BOUNCE")
    curves(parent, "location")[0].modifiers.new("NOISE")
    bpy.context.scene.frame_end = 60
    source = Recording(np.arange(1, 60, 0.5))
    select(child)
    rekey(space="WORLD", step=0.5)
    source.assert_unmoved()


def test_a_long_step_reports_how_far_the_skipped_frames_are_off(capfd):
    select(child := case_a(animated=True)[1])
    source = Recording(range(1, 11))
    bpy.ops.polar.rekey(space="WORLD", step=9)
    assert child.parent is None and source.moved() > 0.01
    assert (
        f'A Step of 9 skips frames, which moves "{child.name}" by {in_units(source.moved())}'
        in capfd.readouterr().out
    )
