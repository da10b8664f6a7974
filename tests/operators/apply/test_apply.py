import bpy
import numpy as np
import pytest
from mathutils import Matrix
from matrices import close
from scenes import (
    SHEAR,
    Recording,
    add,
    animated_frames,
    case_a,
    constrain,
    cube,
    curves,
    helpers,
    key,
    keys_of,
    limb,
    load,
    play,
    push_down,
    radians,
    refused,
    said,
    select,
    shared_file,
    skin,
    world,
)

apply = bpy.ops.polar.apply_transform
FRAMES = range(1, 11)


def imported_rig(scale, **settings):
    """Three actions: in a strip, unassigned, and active."""
    rig = limb(**settings)
    rig.scale, rig.rotation_euler = scale, radians(90, 0, 0)
    skin(rig)
    cube("Sword", rig, parent_type="BONE", parent_bone="Hand")
    upper, lower, _ = rig.pose.bones
    lower.rotation_mode = "YXZ"
    for index, name in enumerate(("Strip", "Loose", "Active")):
        play(rig, None)
        key(upper, "location", {1: (0, 0, 0), 10: (100, index, 3)})
        key(upper, "rotation_quaternion", {1: (1, 0, 0, 0), 10: (0.7, 0.5, index, 0.2)})
        key(lower, "rotation_euler", {1: (0, 0.2, 0), 10: (1, index, 0.4)})
        key(lower, "location", {1: (0, 0, 0), 10: (1, 2, index)})
        key(rig, "scale", {1: scale, 10: scale})
        rig.animation_data.action.name, rig.animation_data.action.use_fake_user = name, True
        if name == "Strip":
            push_down(rig).mute = True
    select(rig)
    return rig


def each_action(rig, suffix=""):
    recordings = []
    for name in ("Strip", "Loose", "Active"):
        play(rig, bpy.data.actions[name + suffix])
        recordings.append(Recording(FRAMES))
    return recordings


@pytest.mark.parametrize("settings", [{}, {"use_local_location": False}, {"inherit_scale": "NONE"}])
@pytest.mark.parametrize("scale", [(0.01, 0.01, 0.01), (-0.01, 0.01, 0.01), (0.01, 0.03, 0.02)])
def test_the_same_motion_in_every_action(scale, settings):
    rig = imported_rig(scale, **settings)
    sources, keys, data = each_action(rig), keys_of(bpy.data.actions["Loose"]), rig.data
    apply()
    close(world(rig), np.eye(4), 1e-6)
    assert rig.data == data
    baked = "Loose.polar" in bpy.data.actions
    assert baked == (scale[1] != abs(scale[0]))
    for source, result in zip(sources, each_action(rig, ".polar" * baked), strict=True):
        close(result.points, source.points, 1e-5 * source.size)
    assert keys_of(bpy.data.actions["Loose.unapplied"]) == keys


def test_restore_converts_an_edited_clip_back_and_names_it(capfd):
    rig = imported_rig((0.01,) * 3)
    source, untouched = Recording(FRAMES), keys_of(bpy.data.actions["Loose"])
    apply(backup="HIDDEN")
    curve = curves(rig, 'pose.bones["Upper"].location')[0]
    curve.keyframe_points[0].co.y += 0.1
    curve.update()
    edited = Recording(FRAMES)
    bpy.ops.polar.restore()
    assert 'Your edits stay in "Active", which' in said(capfd)
    assert rig.scale[:] == pytest.approx((0.01,) * 3)
    edited.assert_unmoved()
    assert source.moved() == pytest.approx(0.1, rel=1e-3)
    assert keys_of(bpy.data.actions["Loose"]) == untouched


def test_bone_constraints_with_lengths_follow():
    rig = imported_rig((0.01,) * 3)
    constrain(rig.pose.bones["Lower"], "STRETCH_TO", target=add("Goal", location=(0, 0.02, 0.01)))
    source = Recording(FRAMES, ["Rig", "Skin"])
    apply()
    source.assert_unmoved()


@pytest.mark.parametrize("both", [False, True])
def test_the_child_stays(both):
    parent, child = case_a()
    source = Recording([1])
    select(*[parent, child][: 1 + both])
    apply()
    source.assert_unmoved()
    assert tuple(parent.scale) == (1, 1, 1)
    assert np.allclose(world(child), np.eye(4), atol=1e-6) == both


def test_children_of_every_kind_stay():
    parent = cube("Parent", scale=(2, -1, 3), rotation_euler=(0.3, 0.4, 0.5))
    key(parent, "location", {1: (0, 0, 0), 10: (1, 2, 3)})
    key(cube("Keyed", parent), "rotation_euler", {1: (0, 0, 0), 10: (1, 2, 3)})
    key(cube("Inverse", parent), "matrix_parent_inverse", {1: Matrix(), 10: SHEAR})
    cube("Vertex", parent, parent_type="VERTEX", parent_vertices=(3, 0, 0))
    constrain(cube("Constrained"), "CHILD_OF", target=parent)
    freed = cube("Freed", parent)
    select(freed)
    bpy.ops.polar.rekey(space="WORLD")
    source = Recording(FRAMES)
    select(parent)
    apply()
    select(freed)
    bpy.ops.polar.restore()
    source.assert_unmoved()


def test_only_the_scale_is_applied_under_an_animated_rotation():
    obj = cube(scale=(1, 2, 3))
    key(obj, "rotation_euler", {1: (0, 0, 0), 10: (1, 2, 3)})
    source = Recording(FRAMES)
    select(obj)
    apply()
    source.assert_unmoved()
    assert tuple(obj.scale) == (1, 1, 1)


def test_shear_goes_into_the_mesh_and_the_rig_goes_away():
    _, child = case_a()
    select(child)
    bpy.ops.polar.rekey(space="WORLD")
    source = Recording([1])
    apply()
    source.assert_unmoved()
    close(world(child), np.eye(4), 1e-6)
    assert not helpers()


def world_normals(obj):
    mesh, inverse = obj.data, np.linalg.inv(world(obj)[:3, :3])
    corners = {
        (face.index, mesh.loops[loop].vertex_index): mesh.corner_normals[loop].vector[:]
        for face in mesh.polygons
        for loop in face.loop_indices
    }
    normals = np.array([corners[corner] for corner in sorted(corners)]) @ inverse
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)


@pytest.mark.parametrize("custom", [False, True])
def test_shape_keys_normals_and_winding_of_a_mirrored_mesh(custom):
    obj = cube(scale=(-2, 1, 3), rotation_euler=(0.5, 0.2, 1))
    mesh = obj.data
    if custom:
        mesh.shade_smooth()
        tilt = np.random.default_rng(0).normal(0, 0.2, (24, 3))
        normals = np.array([normal.vector for normal in mesh.corner_normals]) + tilt
        mesh.normals_split_custom_set(normals / np.linalg.norm(normals, axis=-1, keepdims=True))
    obj.shape_key_add(name="Basis")
    bulge = obj.shape_key_add(name="Bulge")
    bulge.data[0].co.z -= 2
    key(bulge, "value", {1: 0.0, 10: 1.0})
    source, before = Recording(FRAMES), world_normals(obj)
    select(obj)
    apply()
    source.assert_unmoved()
    close(world_normals(obj), before, 2e-3 if custom else 1e-5)
    assert all(face.normal.dot(face.center) > 0 for face in mesh.polygons)
    assert (obj.data, len(bpy.data.actions), len(bpy.data.shape_keys)) == (mesh, 1, 1)


def test_shared_data_is_copied_only_if_asked():
    first = cube("First", scale=(2, 2, 2))
    second, third = add("Second", first.data, scale=(2, 2, 2)), add("Third", first.data)
    source = Recording([1])
    select(first, second)
    refused('"First" shares its data', apply)
    apply(copy_shared=True)
    source.assert_unmoved()
    assert first.data == second.data != third.data


def test_a_shared_action_is_left_to_its_other_user():
    first, second = cube("First"), cube("Second")
    key(first, "scale", {1: (2, 2, 2), 10: (2, 2, 2)})
    play(second, first.animation_data.action)
    source = Recording(FRAMES)
    select(first)
    apply()
    source.assert_unmoved()
    assert [curves(obj)[0].evaluate(1) for obj in (first, second)] == [1, 2]


def test_what_cannot_be_applied_is_refused():
    obj = cube(scale=(1, 0, 1))
    select(obj)
    refused('"Cube" has a scale of zero', apply)
    obj.scale = (1, 2, 3)
    obj.modifiers.new("Shell", "SOLIDIFY").thickness = 0.5
    refused('would move the vertices of "Cube"', apply)
    key(obj, "scale", {1: (1, 1, 1), 10: (1, 2, 3)})
    refused('"Cube" has an animated scale', apply)


@pytest.mark.parametrize(
    "name",
    [
        "CesiumMan.glb",
        "Fox.gltf",
        "maya_mixed_inherit_mode_7700_ascii.fbx",
        "cubes_with_mirroring_and_pivot.fbx",
        "complex_transform.usda",
    ],
)
def test_real_files(name):
    load(shared_file(name))
    # An empty is only its axes, and those are meant to turn.
    shaped = [obj.name for obj in bpy.context.selected_objects if obj.data]
    source = Recording(animated_frames(), shaped)
    apply(copy_shared=True)
    source.assert_unmoved()
    for name in source.names:
        close(world(bpy.data.objects[name])[:3, :3], np.eye(3), 1e-5)


def test_geometry_that_reads_the_axes_is_watched_on_other_objects_and_frames():
    axis = add("Axis", rotation_euler=(0, 0, 1))
    cube("Mirrored", location=(3, 0, 0)).modifiers.new("Mirror", "MIRROR").mirror_object = axis
    select(axis)
    refused('vertices of "Mirrored"', apply)
    bumpy = cube("Bumpy", scale=(3, 3, 3))
    key(bumpy.modifiers.new("Bumps", "DISPLACE"), "strength", {1: 0, 10: 2})
    select(bumpy)
    refused('vertices of "Bumpy"', apply)


def test_one_of_two_rigs_with_the_same_bone_names():
    first, second = imported_rig((0.01,) * 3), limb()
    second.scale = (0.01,) * 3
    source = Recording(FRAMES)
    for rig in (second, first):
        select(rig)
        apply()
    source.assert_unmoved()


@pytest.mark.parametrize("follows_bone", [True, False])
def test_bone_shapes_keep_their_size(follows_bone):
    rig = limb()
    rig.scale, bone = (100, 100, 100), rig.pose.bones[0]
    bone.custom_shape, bone.use_custom_shape_bone_size = cube("Shape"), follows_bone

    def shown():
        return rig.scale.x * bone.custom_shape_scale_xyz.x * (bone.length if follows_bone else 1)

    select(rig)
    before = shown()
    bpy.ops.polar.apply_transform(backup="HIDDEN")
    assert rig.scale.x == 1 and shown() == pytest.approx(before, rel=1e-5)
    bpy.ops.polar.restore()
    assert rig.scale.x == 100 and shown() == pytest.approx(before, rel=1e-5)
