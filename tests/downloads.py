"""A character and its clips as they come from a store, made from a real rig."""

import bpy
import numpy as np
import pytest
from gltf_clients import document, played_by_three
from mathutils import Matrix
from scenes import Recording, action_curves, load, play, select, shared_file
from scipy.spatial import KDTree

SIZE = 1.7
"""Of the fox, in meters."""


def empty():
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)


def the_rig():
    return next(obj for obj in bpy.data.objects if obj.pose)


def skins():
    return [obj for obj in bpy.data.objects if obj.type == "MESH" and obj.find_armature()]


def skin_in(action, frames=None):
    """The skin's vertices on some frames of a clip."""
    rig = the_rig()
    active = rig.animation_data.action
    play(rig, action)
    for bone in rig.pose.bones:
        bone.matrix_basis = Matrix()
    frames = np.linspace(*action.frame_range, 5) if frames is None else frames
    points = Recording(frames, sorted(obj.name for obj in skins())).points
    play(rig, active)
    return points


def skin_in_each_clip(actions=None):
    return {action.name: skin_in(action) for action in actions or bpy.data.actions}


def travelling_fox():
    """Its Walk and Run cover ground, and Run turns. It is in centimeters, at scale 0.01."""
    load(shared_file("Fox.gltf"))
    for obj in [obj for obj in bpy.data.objects if obj.type == "MESH" and obj not in skins()]:
        bpy.data.objects.remove(obj)
    rig = the_rig()
    rig.scale = (0.01,) * 3
    for track in rig.animation_data.nla_tracks[:]:
        rig.animation_data.nla_tracks.remove(track)
    forward = rig.data.bones["b_Hip_01"].matrix_local.inverted().to_3x3().col[1]
    for action in bpy.data.actions:
        action.name, action.use_fake_user = action.name.split("_")[0], True
        speed = {"Walk": -3, "Run": -8}.get(action.name, 0)
        for curve in action_curves(action):
            for point in curve.keyframe_points:
                if curve.data_path == 'pose.bones["b_Hip_01"].location':
                    point.co.y += speed * point.co.x * forward[curve.array_index]
    select(rig)
    return rig


def store_files(folder, prefix="store:"):
    """Writes Fox.fbx, and an FBX file with no skin for each clip. Returns the skin in each."""
    rig, truth = travelling_fox(), {}
    options = {"add_leaf_bones": False, "bake_anim_simplify_factor": 0}
    options |= {"bake_anim_use_all_actions": False, "bake_anim_use_nla_strips": False}
    play(rig, None)
    for bone in rig.pose.bones:
        bone.matrix_basis = Matrix()
    bpy.ops.export_scene.fbx(filepath=str(folder / "Fox.fbx"), bake_anim=False, **options)
    scene = bpy.context.scene
    for action in bpy.data.actions:
        play(rig, action)
        for bone in rig.data.bones:
            bone.name = prefix + bone.name
        scene.frame_start, scene.frame_end = 0, int(action.frame_range[1])
        scene.frame_set(3)
        path = folder / f"{action.name}.fbx"
        bpy.ops.export_scene.fbx(filepath=str(path), object_types={"ARMATURE"}, **options)
        truth[action.name] = skin_in(action, range(scene.frame_end + 1))
        for bone in rig.data.bones:
            bone.name = bone.name.removeprefix(prefix)
    empty()
    return truth


def add_clips(folder, *names):
    files = [{"name": name} for name in names]
    return bpy.ops.polar.import_clips(directory=str(folder), files=files)


def apart(first, second):
    """For the vertices of one skin, in whatever order."""
    return max(KDTree(a).query(b)[0].max() for a, b in zip(first, second, strict=True))


def assert_ready_for_a_game(path, truth):
    clips = played_by_three(path)
    assert sorted(clips) == sorted(truth)
    for node in document(path)["nodes"]:
        assert node.get("scale", [1, 1, 1]) == pytest.approx([1, 1, 1], abs=1e-4)
    for name, clip in clips.items():
        assert clip.frames[0] == 0
        assert apart(truth[name], clip.points) < 2 * 1.1e-3 * SIZE
    root = clips["Run"].nodes["_rootJoint"][:, :3, 3]
    assert np.linalg.norm(root[-1] - root[0]) > 2
