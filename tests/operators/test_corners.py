"""Motion that is easy to miss, and what the next step needs."""

import bpy
import numpy as np
import pytest
from characters import press
from mathutils import Matrix
from polar_transform.core import write_matrices
from polar_transform.operators.clean.job import CleanOptions, clean
from polar_transform.operators.rekey.job import rekey
from polar_transform.operators.rekey.options import RekeyOptions
from polar_transform.operators.scene.compat import why_no_usd
from polar_transform.operators.scene.steps import run
from polar_transform.operators.scene.targets import Target
from scenes import (
    Recording,
    add,
    bake_keys,
    case_a,
    constrain,
    cube,
    curves,
    go_to,
    key,
    key_frames,
    limb,
    push_down,
    said,
    scene_state,
    select,
    select_bones,
    skin,
    waves,
    world,
)

FRAMES = range(1, 61)


def drive(holder, path, source, data_path, index=-1):
    driver = holder.driver_add(path, index).driver
    driver.type, variable = "SUM", driver.variables.new()
    if source is None:
        variable.type = "CONTEXT_PROP"
    else:
        variable.targets[0].id_type, variable.targets[0].id = source.id_type, source
    variable.targets[0].data_path = data_path


def turning(name="Cube", parent=None):
    box = cube(name, parent)
    bake_keys(box, "rotation_euler", waves(1))
    select(box)
    return box


def unmoved_by(job, frames=FRAMES, tolerance=None, **options):
    source = Recording(frames)
    press(job, **options | ({"tolerance": tolerance} if tolerance else {}))
    assert source.moved() <= (tolerance or 0) + 1e-5 * source.size


@pytest.mark.parametrize(
    "way", ["context", "shape key", "matrix", "dimensions", "camera", "material"]
)
def test_a_driver_is_followed_wherever_it_reads(way):
    scene, parent = bpy.context.scene, add("Parent")
    other, box = cube("Other", parent), cube()
    scene["lift"], scene.camera = 0.0, add("Camera", bpy.data.cameras.new("Lens"))
    other.shape_key_add()
    other.active_material = bpy.data.materials.new("Paint")
    holder, path, source, data_path = {
        "context": (scene, '["lift"]', None, '["lift"]'),
        "shape key": (
            other.shape_key_add(name="Up"),
            "value",
            other,
            'data.shape_keys.key_blocks["Up"].value',
        ),
        "matrix": (parent, "location", other, "matrix_world[3][0]"),
        "dimensions": (parent, "scale", other, "dimensions[0]"),
        "camera": (scene.camera.data, "shift_x", scene, "camera.data.shift_x"),
        "material": (other.active_material, "roughness", other, "active_material.roughness"),
    }[way]
    ends = {1: 0.1, 300: 1.0}
    key(holder, path, {f: (v,) * 3 for f, v in ends.items()} if holder == parent else ends)
    drive(box, "location", source, data_path, 2)
    select(box)
    source = Recording([1, 100, 200, 300], ["Cube"])
    press("rekey")
    source.assert_unmoved()


@pytest.mark.parametrize("job", ["rekey", "clean"])
@pytest.mark.parametrize("switch", ["hide_viewport", "exclude"])
def test_a_disabled_collection_is_evaluated_for_the_job(switch, job):
    box, scene = turning(), bpy.context.scene
    outer, inner = (bpy.data.collections.new(name) for name in ("Outer", "Inner"))
    scene.collection.children.link(outer)
    outer.children.link(inner)
    scene.collection.objects.unlink(box)
    inner.objects.link(box)
    source = Recording(FRAMES)
    holder = bpy.context.view_layer.layer_collection.children[0] if switch == "exclude" else outer
    setattr(holder, switch, True)
    work, options = (
        (rekey, RekeyOptions()) if job == "rekey" else (clean, CleanOptions(tolerance=0.01))
    )
    run(work(bpy.context, [Target(box)], options))
    assert (getattr(holder, switch), box.users_collection) == (True, (inner,))
    setattr(holder, switch, False)
    assert source.moved() <= (0.01 if job == "clean" else 1e-4)


@pytest.mark.parametrize("job", ["rekey", "clean"])
def test_a_muted_group_does_what_it_did(job):
    box = cube()
    for frame in range(1, 62):
        box.location.z = np.sin((frame - 1) * np.pi / 30) ** 2
        box.keyframe_insert("location", frame=frame, group="Loop")
    curves(box)[0].group.mute = True
    select(box)
    unmoved_by(job, tolerance=0.01 if job == "clean" else None)


@pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
def test_a_muted_group_in_a_strip_stays_muted(backup):
    box = turning()
    box.color = 0, 0, 0, 1
    box.keyframe_insert("color", frame=1, group="Paint")
    curves(box, "color")[0].group.mute = True
    push_down(box)
    box.color = 1, 1, 1, 1
    go_to(5)
    before = box.color[:]
    press("clean", backup=backup)
    go_to(6)
    assert box.color[:] == before


@pytest.mark.parametrize("job", ["rekey", "clean"])
def test_influence_without_tracks_changes_no_property(job):
    box = turning()
    box["glow"] = 0.0
    key(box, '["glow"]', {1: 0.0, 60: 4.0})
    box.animation_data.action_influence = 0.5
    go_to(40)
    before = box["glow"]
    unmoved_by(job, tolerance=0.01 if job == "clean" else None)
    assert box["glow"] == pytest.approx(before)


@pytest.mark.parametrize("place", ["world", "unused material", "other scene", "node group"])
def test_a_reader_anywhere_in_the_file_is_not_frozen(place):
    sun = turning("Sun")
    if place == "world":
        bpy.context.scene.world = bpy.data.worlds.new("Sky")
        bpy.context.scene.world.use_nodes = True
        holder, path = (
            bpy.context.scene.world.node_tree.nodes["Background"].inputs[1],
            "default_value",
        )
    elif place == "node group":
        group = bpy.data.node_groups.new("Shade", "ShaderNodeTree")
        holder, path = group.nodes.new("ShaderNodeValue").outputs[0], "default_value"
    elif place == "other scene":
        holder, path = bpy.data.scenes.new("Other"), "audio_volume"
    else:
        holder, path = bpy.data.materials.new("Paint"), "roughness"
    drive(holder, path, sun, "rotation_euler[0]")
    before = scene_state()
    with pytest.raises(RuntimeError, match="reads channels that would change"):
        press("rekey")
    assert scene_state() == before
    press("rekey", rotation="EULER")


@pytest.mark.parametrize("kind", ["SOLIDIFY", "NODES"])
def test_apply_sees_instances_and_render_only_modifiers(kind):
    box = cube(scale=(0.01,) * 3)
    modifier = box.modifiers.new("Extra", kind)
    if kind == "SOLIDIFY":
        modifier.show_viewport, modifier.thickness = False, 0.2
    else:
        tree = modifier.node_group = bpy.data.node_groups.new("Scatter", "GeometryNodeTree")
        for way in ("INPUT", "OUTPUT"):
            tree.interface.new_socket("Geometry", in_out=way, socket_type="NodeSocketGeometry")
        names = "NodeGroupInput GeometryNodeMeshCube GeometryNodeInstanceOnPoints NodeGroupOutput"
        points, brick, scatter, result = map(tree.nodes.new, names.split())
        tree.links.new(points.outputs[0], scatter.inputs["Points"])
        tree.links.new(brick.outputs[0], scatter.inputs["Instance"])
        tree.links.new(scatter.outputs[0], result.inputs[0])
    select(box)
    with pytest.raises(RuntimeError, match="would move the vertices"):
        press("apply_transform")
    assert modifier.show_viewport == (kind == "NODES")


def test_apply_scales_elastic_easing():
    rig = limb()
    key(rig.pose.bones[0], "location", {1: (0, 0, 0), 40: (0.2, 0.5, -0.3)}, "ELASTIC")
    rig.scale = (0.01,) * 3
    select(rig)
    unmoved_by("apply_transform")


@pytest.mark.parametrize("job", ["rekey", "clean"])
def test_a_hand_over_is_a_cut(job):
    prop = cube("Prop")
    for side in (0, 1):
        hand = add("Hand")
        key(hand, "location", {1: (2 * side, 0, 0), 40: (2 * side, 3, side)}, "LINEAR")
        link = constrain(prop, "CHILD_OF", target=hand, set_inverse_pending=False)
        key(link, "influence", {1: 1.0 - side, 20: float(side)}, "CONSTANT")
    select(prop)
    source = Recording(np.arange(17, 23, 0.25))
    press(job, **{"constraints": "BAKE"} if job == "clean" else {})
    assert source.moved() < 0.01


def test_keys_between_frames_are_sampled():
    box, times = cube(), np.arange(1, 40, 0.8)
    key(box, "location", {time: (0, 0, index % 2) for index, time in enumerate(times)}, "LINEAR")
    select(box)
    unmoved_by("rekey", times)


def test_a_rigid_body_under_another_is_always_refused():
    upper = cube("Upper")
    for box in (upper, cube("Lower", upper, location=(3, 0, 0))):
        select(box)
        bpy.ops.rigidbody.object_add()
    bpy.context.scene.frame_end = 20
    for _ in range(2):
        with pytest.raises(RuntimeError, match="does not simulate the same way twice"):
            press("rekey")


def import_usd(path, operation, order):
    if why_no_usd():
        pytest.skip(why_no_usd())
    path.write_text(
        '#usda 1.0\n(upAxis = "Z"\nmetersPerUnit = 1)\ndef Xform "Top" {\n'
        f'{operation}\nuniform token[] xformOpOrder = ["xformOp:{order}"]\n}}\n'
    )
    bpy.ops.polar.import_usd(filepath=str(path))
    return bpy.data.objects["Top"]


@pytest.mark.skipif(bpy.app.version < (5, 0), reason="Older USD has no splines")
def test_a_usd_spline_turns(tmp_path):
    spline = "double xformOp:rotateZ.spline = {\n1: 0; post linear,\n11: 90,\n}"
    top = import_usd(tmp_path / "turn.usda", spline, "rotateZ")
    assert world(top, 6)[:2, 0] == pytest.approx([0.5**0.5] * 2, abs=1e-6)


def test_perspective_in_usd_is_named(tmp_path, capfd):
    matrix = "matrix4d xformOp:transform = ((1,0,0,0.2), (0,1,0,0), (0,0,1,0), (0,0,0,1))"
    import_usd(tmp_path / "slant.usda", matrix, "transform")
    assert 'Dropped the perspective in the matrix of "Top"' in said(capfd)


@pytest.mark.skipif(bpy.app.version < (5, 3), reason="A child is always at the tail before")
@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
@pytest.mark.parametrize("space", ["LOCAL", "WORLD"])
def test_a_child_at_the_head_of_a_bone(space, stretch):
    rig = limb()
    bake_keys(rig.pose.bones[0], "scale", 1.5 + waves(2, 0.4))
    box = turning(parent=rig)
    box.parent_type, box.parent_bone, box.parent_bone_head_tail_factor = "BONE", "Lower", 0
    box.matrix_parent_inverse = Matrix.Shear("XY", 4, (0.5, 0))
    unmoved_by("rekey", space=space, stretch=stretch)
    unmoved_by("restore")


def test_keys_of_a_reversed_strip_that_repeats_in_part():
    box = cube()
    key(box, "location", {1: (0, 0, 0), 18: (0, 0, 3), 21: (0, 0, 0)}, "LINEAR")
    push_down(box, repeat=1.5, use_reverse=True)
    select(box)
    unmoved_by("rekey", [1, 4, 21, 24, 31], source="KEYS")
    assert set(key_frames(box, "location")) == {1, 4, 21, 24, 31}


@pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
def test_an_edited_handle_survives_restore(backup, capfd):
    box = turning()
    press("clean", backup=backup)
    max(curves(box), key=lambda c: len(c.keyframe_points)).keyframe_points[1].handle_left.y += 0.5
    press("restore")
    assert "Kept your edits" in said(capfd)


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
def test_a_still_object_gets_no_keys(stretch):
    select(case_a()[1])
    unmoved_by("rekey", space="WORLD", stretch=stretch)
    assert not bpy.data.actions


def test_a_pasted_rig_moves_as_far_as_it_is_moved():
    select(child := case_a()[1])
    press("rekey", space="WORLD")
    window = bpy.context.window_manager.windows[0]
    area = next(area for area in window.screen.areas if area.type == "VIEW_3D")
    with bpy.context.temp_override(window=window, area=area, region=area.regions[-1]):
        bpy.ops.view3d.copybuffer()
        bpy.ops.view3d.pastebuffer()
        bpy.context.view_layer.update()
        assert not [obj for obj in bpy.context.selected_objects if "polar_helper" in obj]
    for obj in bpy.context.selected_objects:
        obj.location.y += 3
    moved = world(bpy.data.objects["Child.001"]) - world(child)
    assert moved == pytest.approx(np.outer([0, 3, 0, 0], [0, 0, 0, 1]), abs=1e-5)


def kinds_found():
    bpy.ops.polar.analyze(scope="SCENE")
    return [(f.kind, f.fix) for f in bpy.context.window_manager.polar_transform.findings]


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
def test_our_own_output_has_no_findings(stretch):
    turning(parent=add("Parent", scale=(1.004, 1, 0.7)))
    press("rekey", space="WORLD", stretch=stretch)
    assert kinds_found() == []


def test_pressing_the_fixes_ends_in_an_empty_list():
    turning(parent=add("Parent", scale=(2, 1, 1))).scale.x = 0.99998
    assert len(kinds_found()) == 3
    findings = bpy.context.window_manager.polar_transform.findings
    for _ in range(3):
        if findings:
            bpy.ops.polar.fix_finding(index=0)
    assert not findings
    assert kinds_found() == []


def test_what_a_plain_export_would_lose_is_found():
    rig = limb(inherit_scale="NONE")
    skin(rig)
    rig.parent, rig.rotation_euler = add("Parent", scale=(2, 1, 1)), (0, 0, 0.7)
    rig.matrix_parent_inverse = Matrix.Diagonal((0.5, 1, 1, 1))
    assert kinds_found() == [("LOST_IN_EXPORT", "EXPORT")]
    rig.parent, rig.pose.bones["Upper"].scale = None, (1, 0.5, 1)
    rig.pose.bones["Lower"].rotation_quaternion = 0.9**0.5, 0.1**0.5, 0, 0
    assert kinds_found() == [("LOST_IN_EXPORT", "EXPORT")]


def test_mirrored_duplicates_go_on_sharing():
    mesh = cube("Unmirrored").data
    boxes = [add("Box", mesh, scale=(-1, 1, 1), rotation_euler=(0, 0, n)) for n in range(10)]
    select(*boxes)
    unmoved_by("apply_transform", [1], rotation=False, copy_shared=True)
    assert len({box.data for box in boxes}) == 1
    assert [(box.scale.x, box.rotation_euler.z) for box in boxes] == [(1, n) for n in range(10)]


def test_apply_can_leave_the_scale():
    select(box := cube(scale=(1, 2, 3), rotation_euler=(0.3, 0, 1)))
    unmoved_by("apply_transform", [1], scale=False)
    assert (box.scale[:], box.rotation_euler[:]) == ((1, 2, 3), (0, 0, 0))
    unmoved_by("restore", [1])
    assert box.rotation_euler.z == 1


def test_cameras_alone_are_a_notice(capfd):
    select(add("Camera", bpy.data.cameras.new("Lens"), scale=(2, 2, 2)))
    assert press("apply_transform") == {"FINISHED"}
    assert 'Passed over: "Camera"' in said(capfd)


@pytest.mark.parametrize("inherit_scale", ["FULL", "ALIGNED", "NONE"])
def test_matrices_go_onto_the_active_bone(inherit_scale, tmp_path):
    rig = limb(inherit_scale=inherit_scale)
    rig.location, rig.pose.bones[0].scale = (1, 2, 3), (1, 2, 0.5)
    poses = [Matrix.Translation((n, 0, 1)) @ Matrix.Rotation(n / 3, 4, "X") for n in range(4)]
    write_matrices(path := tmp_path / "track.csv", np.array(poses), np.arange(1.0, 5))
    select_bones(rig, "Lower")
    rig.data.bones.active = rig.data.bones["Lower"]
    bpy.ops.polar.import_matrices(filepath=str(path), target="ACTIVE")
    for frame, pose in enumerate(poses, start=1):
        placed = world(rig, frame) @ np.array(rig.pose.bones["Lower"].matrix)
        assert placed == pytest.approx(np.array(pose), abs=1e-5)
    assert rig.location[:] == (1, 2, 3)


def test_renormalize_says_what_it_left(capfd):
    select(cube(scale=(1.022, 1.0002, 1)))
    press("renormalize")
    assert "Rigid changes it: scale" in said(capfd)


def test_clean_up_says_that_it_left_shape_keys(capfd):
    select(face := cube("Face"))
    face.shape_key_add()
    key(face.shape_key_add(name="Smile"), "value", {frame: frame / 60 for frame in FRAMES})
    press("clean", shape_keys=False)
    assert 'transforms, and left the other baked keys of the shape keys of "Face"' in said(capfd)


def test_a_clip_that_is_muted_is_not_covered_by_still_keys():
    box = turning(parent=add("Parent", location=(1, 0, 0)))
    source = Recording(FRAMES)
    push_down(box)
    box.animation_data.use_nla = False
    press("rekey", space="WORLD")
    box.animation_data.use_nla = True
    source.assert_unmoved()


@pytest.mark.parametrize("reader", ["other scene", "muted clip", "later", "material"])
def test_apply_finds_a_reader_that_is_not_following_now(reader):
    box, other = cube(scale=(2, 2, 2)), cube("Other")
    if reader == "material":
        drive(bpy.data.materials.new("Paint"), "roughness", box, "scale[0]")
    else:
        link = constrain(other, "COPY_TRANSFORMS", target=box)
    if reader == "other scene":
        bpy.data.scenes.new("Other").collection.objects.link(other)
        bpy.context.scene.collection.objects.unlink(other)
    elif reader != "material":
        key(link, "influence", {300: 0.0, 310: 1.0})
        link.influence = 0
    if reader == "muted clip":
        push_down(other).mute = True
    select(box)
    with pytest.raises(RuntimeError, match="Nothing was changed"):
        press("apply_transform")


@pytest.mark.parametrize("job", ["rekey", "clean"])
def test_time_stretching_is_sampled_at_the_scenes_frames(job):
    box = cube()
    key(box, "location", {frame: (0, 0, np.sin(frame)) for frame in range(1, 31)})
    select(box)
    bpy.context.scene.render.frame_map_new = 200
    unmoved_by(job, range(2, 61), tolerance=0.002 if job == "clean" else None)
