"""`polar.export`, read back by three.js (glTF), pxr (USD) and Blender (FBX, Alembic)."""

from importlib import import_module
from types import SimpleNamespace

import bpy
import numpy as np
import pytest
from characters import CLIPS, character, name_clip, press, rigify_human
from exports import export, in_preferences
from gltf_clients import (
    animation_bytes,
    apart,
    client,
    document,
    played_by_three,
    validation_errors,
)
from mathutils import Matrix
from polar_transform.operators.exchange.export import formats
from polar_transform.operators.scene.compat import load_pxr, why_no_usd
from scenes import (
    SAMPLE_FILES,
    SHEAR,
    add,
    bake_keys,
    case_a,
    constrain,
    cube,
    distance,
    key,
    limb,
    load,
    mesh_recording,
    play,
    push_down,
    radians,
    refused,
    said,
    scene_state,
    select,
    select_bones,
    shared_file,
    skin,
    waves,
)

FRAMES = range(1, 11)
FORMATS = [".glb", ".fbx", ".usdc", ".abc"]


def usd_points(path, frames):
    if why_no_usd():
        pytest.skip(why_no_usd())
    usd, geom = load_pxr()
    stage = usd.Stage.Open(str(path))
    import_module("pxr.UsdSkel").BakeSkinning(stage.Traverse())
    meshes = [geom.Mesh(prim) for prim in stage.Traverse() if prim.IsA(geom.Mesh)]

    def placed(mesh, frame):
        world = np.array(mesh.ComputeLocalToWorldTransform(frame))
        return np.array(mesh.GetPointsAttr().Get(frame)) @ world[:3, :3] + world[3, :3]

    return SimpleNamespace(points=[np.vstack([placed(m, f) for m in meshes]) for f in frames])


def read_back(path, frames=FRAMES):
    """The vertices in each clip, by its name where the format has one."""
    if path.suffix == ".glb":
        assert not validation_errors(path)
        clips = played_by_three(path).items()
        rows = {
            name: np.clip(np.subtract(frames, c.frames[0]), 0, len(c.frames) - 1)
            for name, c in clips
        }
        return {name: SimpleNamespace(points=clip.points[rows[name]]) for name, clip in clips}
    if path.suffix == ".usdc":
        return {"": usd_points(path, frames)}
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    if path.suffix == ".abc":
        load(path)
        return {"": mesh_recording(frames)}
    bpy.ops.import_scene.fbx(filepath=str(path), anim_offset=0)
    takes = {}
    for action in bpy.data.actions:
        owner, take = action.name.split("|")[:2]
        takes.setdefault(take, {})[bpy.data.objects.get(owner)] = action
    clips = {}
    for take, actions in (takes or {"": {}}).items():
        for owner, action in actions.items():
            play(owner, action) if owner else None
        clips[take] = mesh_recording(frames)
    return clips


def moving_child():
    child = case_a()[1]
    key(child, "rotation_euler", {1: radians(0, 0, 45), 10: radians(40, 20, 130)})
    name_clip(child, "Idle")
    select(child)
    return child


def channels():
    moving_child()
    press("rekey", space="WORLD")


def stand_in():
    moving_child()
    bpy.ops.polar.rekey(space="WORLD")


def hierarchy():
    moving_child()
    press("rekey", space="WORLD", stretch="HIERARCHY")


def parent_inverse():
    child = moving_child()
    child.matrix_parent_inverse = SHEAR @ Matrix.Diagonal((-1, 1, 1, 1))
    cube("Grandchild", child, location=(2, 0, 0), rotation_euler=(1, 0, 0))


def constraint():
    child = moving_child()
    constrain(
        cube("Follower", scale=(1, 3, 1)), "CHILD_OF", target=child, set_inverse_pending=False
    )


def through_zero():
    obj = cube(parent=add("Root"))
    key(obj, "matrix_parent_inverse", {1: SHEAR.inverted(), 10: SHEAR}, "LINEAR")
    name_clip(obj, "Idle")


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    "build", [channels, stand_in, hierarchy, parent_inverse, constraint, through_zero]
)
def test_shear_of_any_origin_arrives_in_one_clip(build, suffix, tmp_path):
    build()
    source = mesh_recording(FRAMES)
    clips = read_back(export(tmp_path / f"out{suffix}"))
    assert list(clips) == ["Idle" if suffix in FORMATS[:2] else ""]
    assert distance(source, *clips.values()) < 1e-4 * source.size


@pytest.mark.parametrize("suffix", FORMATS)
def test_still_shear_arrives_too(suffix, tmp_path):
    case_a()[1].matrix_parent_inverse = SHEAR
    source = mesh_recording([1])
    (clip,) = read_back(export(tmp_path / f"out{suffix}"), [1]).values()
    assert distance(source, clip) < 1e-5 * source.size


def breathing():
    rig = limb(inherit_scale="NONE")
    skin(rig)
    cube("Prop", rig, parent_type="BONE", parent_bone="Upper", rotation_euler=(0.5, 0, 1))
    for seed, name in enumerate(("Breathe", "Gasp")):
        play(rig, None)
        bake_keys(rig.pose.bones["Upper"], "scale", 1.5 + waves(seed, 0.5)[:10])
        bake_keys(
            rig.pose.bones["Lower"], "rotation_quaternion", np.c_[np.ones(10), waves(seed + 2)[:10]]
        )
        name_clip(rig, name)
    return rig


def under_a_stretched_parent():
    rig = breathing()
    rig.parent, rig.rotation_euler = add("Root", scale=(2, 1, 0.5)), (0.4, 0, 0.7)
    rig.matrix_parent_inverse = Matrix.Diagonal((0.5, 1, 2, 1))
    return rig


def with_ik():
    rig = breathing()
    constrain(rig.pose.bones["Hand"], "IK", target=add("Goal", location=(1, 1, 1)), chain_count=2)
    return rig


@pytest.mark.parametrize("deform_only", [False, True])
@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("build", [breathing, under_a_stretched_parent, with_ik])
def test_sheared_bones_in_every_clip(build, suffix, deform_only, tmp_path, capfd):
    rig, sources = build(), {}
    rig.data.bones["Lower"].use_deform = not deform_only
    for name in ("Breathe", "Gasp"):
        play(rig, bpy.data.actions[name])
        sources[name] = mesh_recording(FRAMES)
    select_bones(rig, "Hand")
    clips = read_back(export(tmp_path / f"out{suffix}", deform_only=deform_only))
    if suffix in FORMATS[2:]:
        assert 'so not "Breathe"' in capfd.readouterr().out
        sources = {"": sources["Gasp"]}
    assert clips.keys() == sources.keys()
    # UsdSkel holds a bone's scale in 16 bits.
    share = 1e-3 if suffix == ".usdc" else 1e-4
    assert all(distance(sources[name], clips[name]) < share * sources[name].size for name in clips)


def test_one_warning_says_what_is_lost(tmp_path, capfd):
    rig = rigify_human()
    key(rig.pose.bones["hand_ik.L"], "location", {1: (0, 0, 0), 10: (0.3, 0.1, 0.2)})
    key(rig.pose.bones["chest"], "rotation_quaternion", {1: (1, 0, 0, 0), 10: (1, 0.3, 0, 0.2)})
    bpy.ops.polar.export(
        filepath=str(path := tmp_path / "out.glb"), selected=True, deform_only=True
    )
    (warning,) = [
        line for line in capfd.readouterr().out.splitlines() if line.startswith("Warning")
    ]
    assert 'glTF cannot hold bendy bones, which move bone "DEF-' in warning
    (clip,) = played_by_three(path).values()
    assert not [name for name in clip.nodes if name.startswith(("MCH", "ORG"))]
    bpy.context.scene.frame_set(10)
    for bone in (bone for bone in rig.pose.bones if bone.bone.use_deform):
        assert np.abs(clip.nodes[bone.name][-1] - bone.matrix).max() < 1e-4


def test_a_lens_in_the_same_action_is_kept(tmp_path):
    camera = add("Camera", bpy.data.cameras.new("Lens"), add("Root", scale=(2, 1, 1)))
    camera.matrix_parent_inverse = SHEAR
    key(camera, "location", {1: (0, 0, 0), 10: (1, 2, 3)})
    key(camera.data, "lens", {1: 20, 10: 80})
    assert "focalLength.timeSamples" in export(tmp_path / "out.usda").read_text()


@pytest.mark.parametrize("suffix", FORMATS)
def test_time_remapping(suffix, tmp_path):
    channels()
    bpy.context.scene.render.frame_map_new = 200
    source = mesh_recording(range(2, 21))
    (clip,) = read_back(export(tmp_path / f"out{suffix}"), range(2, 21)).values()
    assert distance(source, clip) < 1e-4 * source.size


@pytest.mark.parametrize("suffix", FORMATS)
def test_selected_only_without_the_parent(suffix, tmp_path):
    cube("Other", location=(9, 9, 9))
    moving_child()
    source = mesh_recording(FRAMES)
    source.names = ["Child"]
    source.points = source.now()
    (clip,) = read_back(export(tmp_path / f"out{suffix}", selected=True)).values()
    assert distance(source, clip) < 1e-4 * source.size


def test_cameras_shape_keys_instances_and_driven_motion_in_gltf(tmp_path):
    child = moving_child()
    camera = add("Camera", bpy.data.cameras.new("Lens"), child, rotation_euler=(1, 0, 0))
    child.shape_key_add()
    (bulge := child.shape_key_add(name="Bulge")).data[0].co.z += 2
    driver = bulge.driver_add("value").driver
    driver.expression = "frame / 10"
    parts = bpy.data.collections.new("Parts")
    bpy.context.scene.collection.objects.unlink(part := cube("Part", scale=(1, 2, 1)))
    parts.objects.link(part)
    part.driver_add("location", 0).driver.expression = "frame"
    add("Instance", instance_type="COLLECTION", instance_collection=parts, location=(0, 9, 0))
    bpy.context.scene.frame_end = 10
    source = mesh_recording(FRAMES)
    (clip,) = played_by_three(export(tmp_path / "out.glb", clips="SCENE")).values()
    near = SimpleNamespace(points=[frame[frame[:, 1] < 6] for frame in clip.points])
    assert distance(source, near) < 1e-4 * source.size
    assert np.abs(clip.nodes["Camera"][0] - camera.matrix_world).max() < 1e-5
    assert np.allclose(clip.nodes["Part"][:, :3, 3], [(frame, 9, 0) for frame in FRAMES], atol=1e-5)


def test_helpers_only_where_there_is_shear_and_each_clip_moves_only_its_own(tmp_path):
    character()
    key(prop := cube("Prop"), "location", {1: (0, 0, 0), 5: (1, 0, 0)})
    name_clip(prop, "Slide")
    gltf = document(export(tmp_path / "out.gltf"))
    assert sorted(node["name"] for node in gltf["nodes"]) == [
        "Hand",
        "Lower",
        "Prop",
        "Rig",
        "Skin",
        "Upper",
    ]
    moved = {
        a["name"]: {gltf["nodes"][c["target"]["node"]]["name"] for c in a["channels"]}
        for a in gltf["animations"]
    }
    assert moved == {"Slide": {"Prop"}} | {name: {"Upper", "Lower", "Hand"} for name in CLIPS}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.bin", "out.gltf"]


@pytest.mark.parametrize(
    "name", [name for name in SAMPLE_FILES if "cmu" not in name and "pixar" not in name]
)
def test_real_files_are_valid_and_play_as_in_blender(name, tmp_path, capfd):
    load(shared_file(name))
    bpy.ops.export_scene.gltf(
        filepath=str(plain := tmp_path / "plain.glb"), export_animations=False
    )
    path = export(tmp_path / "out.glb", clips="SCENE", selected=True)
    assert validation_errors(path) <= validation_errors(plain)
    (clip,) = played_by_three(path, bpy.context.scene.render.fps).values()
    cached = any(m.type == "MESH_SEQUENCE_CACHE" for o in bpy.data.objects for m in o.modifiers)
    assert ("what modifiers do over time" in capfd.readouterr().out) == cached
    if clip.points.size and not cached:
        source = mesh_recording(
            clip.frames[:60] if len(clip.frames) > 1 else [bpy.context.scene.frame_current]
        )
        assert distance(source, SimpleNamespace(points=clip.points[:60])) < 1e-4 * source.size


@pytest.mark.parametrize("share", [1e-5, 1e-3, 3e-2])
@pytest.mark.parametrize("name", ["CesiumMan.glb", "Fox.gltf", None])
def test_few_keys_stay_within_the_tolerance(name, share, tmp_path):
    load(shared_file(name)) if name else under_a_stretched_parent()
    tolerance = share * mesh_recording([1]).size
    whole, few = export(tmp_path / "whole.glb"), export(tmp_path / "few.glb", tolerance=tolerance)
    assert apart(played_by_three(whole), played_by_three(few)) <= tolerance
    assert validation_errors(few) <= validation_errors(whole)
    assert "extensionsUsed" not in document(few)
    assert animation_bytes(few) <= animation_bytes(whole) * (1 if share < 1e-4 or not name else 0.5)


@pytest.mark.parametrize("name", ["CesiumMan.glb", "Fox.gltf"])
def test_fewer_bytes_than_resample_for_the_same_movement(name, tmp_path):
    load(shared_file(name))
    bpy.ops.export_scene.gltf(filepath=str(plain := tmp_path / "plain.glb"))
    client("resample", plain, theirs := tmp_path / "theirs.glb", 1e-3)
    moved = apart(played_by_three(plain), played_by_three(theirs))
    assert animation_bytes(export(tmp_path / "ours.glb", tolerance=moved)) < 0.6 * animation_bytes(
        theirs
    )


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_failed_export_leaves_the_scene_and_the_old_file(suffix, tmp_path, monkeypatch):
    under_a_stretched_parent()
    (path := tmp_path / f"out{suffix}").write_text("precious")
    run = formats._run
    monkeypatch.setattr(
        formats, "_run", lambda exporter, to, **own: run(exporter, to / "no" / "\0", **own)
    )
    before = scene_state()
    with pytest.raises(RuntimeError):
        bpy.ops.polar.export(filepath=str(path))
    assert (scene_state(), path.read_text(), list(tmp_path.iterdir())) == (
        before,
        "precious",
        [path],
    )


def test_bad_input(tmp_path):
    cube()
    operator, path = bpy.ops.polar.export, str(tmp_path / "out.glb")
    refused("must end in one of", operator, filepath=str(tmp_path / "out.obj"))
    refused("must be a distance", operator, filepath=path, tolerance=-1)
    refused("Nothing is selected", operator, filepath=path, selected=True)
    refused("Cannot write", operator, filepath=str(tmp_path / "missing" / "out.glb"))
    assert not list(tmp_path.iterdir())


@pytest.fixture
def dialog():
    with in_preferences():
        yield bpy.context.scene.polar_transform


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"export_yup": False},
        {"export_anim_slide_to_zero": True},
        {"export_animation_mode": "SCENE", "export_anim_scene_split_object": False},
    ],
)
def test_blenders_dialog_keeps_shear(options, dialog, tmp_path):
    channels()
    bpy.context.scene.frame_end = 10
    source, before = mesh_recording(FRAMES), scene_state()
    bpy.ops.export_scene.gltf(filepath=str(path := tmp_path / "out.glb"), **options)
    assert (scene_state(), validation_errors(path)) == (before, set())
    (clip,) = played_by_three(path).values()
    if "export_yup" in options:
        clip.points = clip.points[..., [0, 2, 1]] * (1, 1, -1)
    assert distance(source, clip) < 1e-4 * source.size


def test_blenders_dialog_reduces_keys_of_every_clip(dialog, tmp_path):
    rig = under_a_stretched_parent()
    push_down(rig).mute = True
    whole = export(tmp_path / "whole.glb")
    dialog.gltf_reduce, dialog.gltf_tolerance = True, 0.02
    bpy.ops.export_scene.gltf(filepath=str(few := tmp_path / "few.glb"))
    if bpy.app.version >= (4, 4):  # Before that, a clip is named for its track.
        assert 0 < apart(played_by_three(whole), played_by_three(few)) <= 0.02
    assert not validation_errors(few)
    assert animation_bytes(few) < 0.6 * animation_bytes(whole)


def walking(**options):
    rig = limb(**options)
    body = skin(rig)
    key(rig.pose.bones["Upper"], "scale", {1: (1, 1, 1), 10: (1, 2, 0.6)})
    rig.pose.bones["Lower"].rotation_mode = "XYZ"
    key(rig.pose.bones["Lower"], "rotation_euler", {1: (0, 0, 0), 10: (1, 0, 0.5)})
    name_clip(rig, "Walk")
    return rig, body


def link_back(tmp_path):
    """Move the scene's objects into a library."""
    bpy.data.libraries.write(path := str(tmp_path / "library.blend"), set(bpy.data.objects))
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    with bpy.data.libraries.load(path, link=True) as (found, wanted):
        wanted.objects = found.objects
    for owner in wanted.objects:
        bpy.context.scene.collection.objects.link(owner)


@pytest.mark.parametrize("suffix", [".glb", ".fbx"])
@pytest.mark.parametrize("switch", ["eye", "hide_select", "hide_viewport"])
def test_a_selected_skin_brings_its_hidden_armature(switch, suffix, tmp_path):
    rig, body = walking(inherit_scale="NONE")
    source = mesh_recording(FRAMES)
    select(body)
    rig.hide_set(True) if switch == "eye" else setattr(rig, switch, True)
    path = export(tmp_path / f"out{suffix}", selected=True)
    assert rig.hide_get() if switch == "eye" else getattr(rig, switch)
    assert distance(source, read_back(path)["Walk"]) < 1e-4 * source.size


@pytest.mark.parametrize("inherit_scale", ["FULL", "NONE"])
def test_blenders_dialog_finds_bones_without_the_armature_object(inherit_scale, dialog, tmp_path):
    sword = cube("Sword", walking(inherit_scale=inherit_scale)[0], rotation_euler=(0.5, 0.3, 0))
    sword.parent_type, sword.parent_bone = "BONE", "Upper"
    source, path = mesh_recording(FRAMES), tmp_path / "out.glb"
    bpy.ops.export_scene.gltf(filepath=str(path), export_armature_object_remove=True)
    assert "Sword.place" not in [node["name"] for node in document(path)["nodes"]]
    assert distance(source, read_back(path)["Walk"]) < 1e-4 * source.size


def test_shape_keys_do_not_cost_other_meshes_their_modifiers(tmp_path, capfd):
    body, face = cube("Body"), cube("Face")
    body.modifiers.new("Array", "ARRAY").count = 3
    key(body, "location", {1: (3, 0, 0), 10: (3, 1, 0)})
    face.shape_key_add()
    face.shape_key_add(name="Smile").data[0].co.z += 1
    key(face.data.shape_keys.key_blocks[1], "value", {1: 0.0, 10: 1.0})
    face.modifiers.new("Normals", "WEIGHTED_NORMAL")
    source = mesh_recording(FRAMES)
    (clip,) = read_back(export(tmp_path / "out.glb", clips="SCENE")).values()
    assert distance(source, clip) < 1e-4 * source.size
    assert 'the modifiers of "Face"' in said(capfd)


def test_clips_do_not_depend_on_the_present_frame(tmp_path):
    face = cube("Face")
    face.shape_key_add()
    for corner, name in enumerate(("Smile", "Blink")):
        block = face.shape_key_add(name=name, from_mix=False)
        block.data[corner].co.z += 2
        key(block, "value", {1: 0.0, 10: 1.0})
        name_clip(face.data.shape_keys, name)
        push_down(face.data.shape_keys)
    box = cube("Box")
    key(box, "location", {1: (0, 0, 0), 10: (3, 0, 0)})
    name_clip(box, "Slide")
    push_down(box)
    key(box, "rotation_euler", {1: (0, 0, 0), 10: (0, 0, 1)})
    name_clip(box, "Spin")
    played = []
    for frame in (1, 10):
        bpy.context.scene.frame_set(frame)
        played.append(played_by_three(export(tmp_path / "out.glb")))
    for name in ("Slide", "Spin"):
        assert np.allclose(played[0][name].nodes["Box"], played[1][name].nodes["Box"], atol=1e-6)
    bpy.data.objects.remove(box)
    for clip in played_by_three(export(tmp_path / "out.glb")).values():
        assert clip.points[0][:, 2].max() == pytest.approx(1)


def test_a_linked_object_may_have_a_local_ones_name(tmp_path):
    key(cube("Crate"), "location", {1: (0, 0, 0), 10: (2, 0, 0)})
    link_back(tmp_path)
    key(local := cube("Local"), "location", {1: (0, 5, 0), 10: (0, 5, 3)})
    source = mesh_recording(FRAMES)
    local.name = "Crate"
    (clip,) = read_back(export(tmp_path / "out.glb", clips="SCENE")).values()
    assert distance(source, clip) < 1e-4 * source.size


def test_linked_shear_loose_skins_and_waves_are_warned_of(tmp_path, capfd):
    water = cube("Water")
    water.modifiers.new("Wave", "WAVE")
    export(tmp_path / "out.glb")
    assert 'over time to "Water"' in said(capfd)
    rig, body = walking(inherit_scale="NONE")
    body.parent = None
    key(rig, "location", {1: (0, 0, 0), 10: (2, 0, 0)})
    export(tmp_path / "out.glb")
    assert "not parented to its armature" in said(capfd)
    link_back(tmp_path)
    bpy.context.scene.frame_set(1)
    export(tmp_path / "out.fbx")
    assert "shear that is linked" in said(capfd)


def test_growing_from_nothing_is_no_loss_in_gltf(tmp_path, capfd):
    key(parent := cube("Parent"), "scale", {1: (0, 0, 0), 10: (1, 1, 1)})
    cube("Child", parent, location=(2, 0, 0))
    bpy.context.scene.frame_set(1)
    export(tmp_path / "out.glb")
    assert "cannot hold" not in said(capfd)
