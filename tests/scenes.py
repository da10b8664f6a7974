"""Building scenes and measuring them, through Blender alone."""

import math
import os
import subprocess
import sys
from itertools import product

import bpy
import numpy as np
import pytest
from checkout import SHARED_FILES
from mathutils import Matrix
from scipy.spatial import KDTree

CORNERS = list(product((-1.0, 1.0), repeat=3))
FACES = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
SHEAR = Matrix([[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
SAMPLE_FILES = [
    "CesiumMan.glb",
    "Fox.gltf",
    "animatedCube.abc",
    "cmu_01_01.bvh",
    "complex_transform.usda",
    "cubes_with_mirroring_and_pivot.fbx",
    "interpolation_test.gltf",
    "maya_child_pivots_7700_ascii.fbx",
    "maya_mixed_inherit_mode_7700_ascii.fbx",
    "maya_pivot_offset_7700_binary.fbx",
    "maya_zero_scale_pivot_7700_binary.fbx",
    "pixar_original.usda",
    "teapotScene_camera.usd",
]
NEEDS_NEW_FBX = ("maya_child_pivots", "maya_mixed_inherit", "cubes_with")


def add(name, data=None, parent=None, **channels):
    obj = bpy.data.objects.new(name, data)
    bpy.context.scene.collection.objects.link(obj)
    obj.parent = parent
    for channel, value in channels.items():
        setattr(obj, channel, value)
    return obj


def cube(name="Cube", parent=None, **channels):
    mesh = bpy.data.meshes.new(name)
    mesh.from_pydata(CORNERS, [], FACES)
    return add(name, mesh, parent, **channels)


def radians(*degrees):
    return [math.radians(angle) for angle in degrees]


def key(holder, path, values, interpolation=None):
    """Key `values`, a dict by frame."""
    for frame, value in values.items():
        if path.startswith("["):
            holder[path[2:-2]] = value
        else:
            setattr(holder, path, value)
        holder.keyframe_insert(path, frame=frame)
    for curve in curves(holder.id_data) if interpolation else ():
        if curve.data_path.endswith(path):
            for point in curve.keyframe_points:
                point.interpolation = interpolation


def action_curves(action, slot=None):
    if bpy.app.version < (4, 4):
        return list(action.fcurves)
    bags = [bag for layer in action.layers for strip in layer.strips for bag in strip.channelbags]
    return [c for bag in bags if slot is None or bag.slot == slot for c in bag.fcurves]


def curves(obj, path=None):
    animation = obj.animation_data
    if not animation or not animation.action:
        return []
    found = action_curves(animation.action, getattr(animation, "action_slot", None))
    return [curve for curve in found if path in (None, curve.data_path)]


def key_frames(obj, path=None):
    return sorted({point.co[0] for curve in curves(obj, path) for point in curve.keyframe_points})


def key_count(obj):
    return sum(len(curve.keyframe_points) for curve in curves(obj))


def strip_key_count(strip):
    return sum(len(curve.keyframe_points) for curve in action_curves(strip.action))


def play(obj, action):
    animation = obj.animation_data_create()
    animation.action = action
    if action and bpy.app.version >= (4, 4) and not animation.action_slot:
        animation.action_slot = action.slots[0]


def push_down(obj, start=1, **settings):
    animation = obj.animation_data
    strip = animation.nla_tracks.new().strips.new("Strip", start, animation.action)
    for name, value in settings.items():
        setattr(strip, name, value)
    animation.action = None
    return strip


def constrain(holder, kind, **settings):
    constraint = holder.constraints.new(kind)
    for name, value in settings.items():
        setattr(constraint, name, value)
    return constraint


def case_a(animated=False):
    """A parent scaled (2, 1, 1) with a child turned 45 degrees about Z."""
    parent = cube("Parent", scale=(2, 1, 1))
    child = cube("Child", parent, rotation_euler=radians(0, 0, 45))
    if animated:
        key(parent, "scale", {1: (2, 1, 1), 10: (1, 3, 0.5)})
        key(parent, "location", {1: (0, 0, 0), 10: (3, 1, 0)})
        key(child, "rotation_euler", {1: radians(0, 0, 45), 10: radians(40, 20, 130)})
        key(child, "location", {1: (1, 0, 0), 10: (0, 2, 1)})
    return parent, child


def armature(bones, name="Rig"):
    """`bones` maps names to (head, tail, parent name, edit bone settings)."""
    rig = add(name, bpy.data.armatures.new(name))
    select(rig)
    bpy.ops.object.mode_set(mode="EDIT")
    for bone_name, (head, tail, parent, settings) in bones.items():
        bone = rig.data.edit_bones.new(bone_name)
        bone.head, bone.tail = head, tail
        bone.parent = rig.data.edit_bones[parent] if parent else None
        for setting, value in settings.items():
            setattr(bone, setting, value)
    bpy.ops.object.mode_set(mode="OBJECT")
    return rig


def limb(names=("Upper", "Lower", "Hand"), **middle):
    joints = [(0, 0, 0), (0.2, 1, 0.3), (0.1, 2, 0), (0.5, 2.6, 0.1)]
    settings = [{"roll": 0.3}, {"roll": -0.7, **middle}, {}]
    parents = [None, *names]
    return armature(
        {n: (joints[i], joints[i + 1], parents[i], settings[i]) for i, n in enumerate(names)}
    )


def skin(rig):
    """A mesh with a small cube around each bone's tail, shared with the parent bone."""
    bones = list(rig.data.bones)
    vertices = [np.array(b.tail_local) + 0.3 * np.array(c) for b in bones for c in CORNERS]
    mesh = bpy.data.meshes.new("Skin")
    mesh.from_pydata(
        vertices, [], [[8 * b + i for i in f] for b in range(len(bones)) for f in FACES]
    )
    obj = add("Skin", mesh, rig)
    groups = {bone: obj.vertex_groups.new(name=bone.name) for bone in bones}
    for index, bone in enumerate(bones):
        for owner, weight in ((bone, 0.7), (bone.parent, 0.3)):
            if owner:
                groups[owner].add(range(8 * index, 8 * index + 8), weight, "REPLACE")
    obj.modifiers.new("Armature", "ARMATURE").object = rig
    return obj


def select(*objects):
    chosen = set(objects)
    bpy.context.view_layer.update()
    for obj in bpy.context.view_layer.objects:
        obj.select_set(obj in chosen)
    bpy.context.view_layer.objects.active = objects[0] if objects else None


def select_all():
    bpy.context.view_layer.update()
    select(*[obj for obj in bpy.context.view_layer.objects if obj.visible_get()])


def select_bones(rig, *names):
    select(rig)
    bpy.ops.object.mode_set(mode="POSE")
    for bone in rig.pose.bones:
        (bone if bpy.app.version >= (5, 0) else bone.bone).select = bone.name in names


def go_to(time):
    bpy.context.scene.frame_set(math.floor(time), subframe=time % 1)


def world(obj, time=None):
    if time is not None:
        go_to(time)
    bpy.context.view_layer.update()
    return np.array(obj.matrix_world)


def shared_file(name):
    if not SHARED_FILES.is_dir():
        assert not os.environ.get("POLAR_REQUIRE_FILES"), f"{SHARED_FILES} is missing"
        pytest.skip(f"the sample files are not in {SHARED_FILES}")
    if name.startswith(NEEDS_NEW_FBX) and bpy.app.version < (4, 5):
        pytest.skip("ASCII FBX needs Blender 4.5")
    return SHARED_FILES / name


def load(path):
    fbx = bpy.ops.wm.fbx_import if bpy.app.version >= (4, 5) else bpy.ops.import_scene.fbx
    importers = {".fbx": fbx, ".abc": bpy.ops.wm.alembic_import, ".bvh": bpy.ops.import_anim.bvh}
    importers |= dict.fromkeys((".glb", ".gltf"), bpy.ops.import_scene.gltf)
    importers.get(path.suffix, bpy.ops.wm.usd_import)(filepath=str(path))
    select_all()


def animated_frames():
    ends = [end for action in bpy.data.actions for end in action.frame_range]
    if bpy.data.cache_files or not ends:
        ends += [bpy.context.scene.frame_start, min(bpy.context.scene.frame_end, 480)]
    return range(math.floor(min(ends)), math.ceil(max(ends)) + 1)


class Recording:
    """World-space vertices, bone ends and axis tips of the scene, to compare with later."""

    def __init__(self, times, names=None):
        bpy.context.view_layer.update()
        visible = (o for o in bpy.context.view_layer.objects if o.visible_get())
        self.names = names or [obj.name for obj in visible if "polar_helper" not in obj]
        self.times = list(times)
        self.bones = {
            name: [bone.name for bone in rig.data.bones if "polar_helper" not in bone]
            for name in self.names
            if (rig := bpy.data.objects[name]).pose
        }
        self.points = self.now()
        self.size = np.linalg.norm(np.ptp(self.points, axis=1), axis=-1).max()

    def now(self):
        frame = bpy.context.scene.frame_current
        points = []
        for time in self.times:
            go_to(time)
            points.append(np.concatenate([self._points(name) for name in self.names]))
        go_to(frame)
        return np.array(points)

    def moved(self):
        return np.linalg.norm(self.now() - self.points, axis=-1).max()

    def assert_unmoved(self, share=1e-5):
        assert self.moved() <= share * self.size

    def _points(self, name):
        obj = bpy.data.objects[name].evaluated_get(bpy.context.evaluated_depsgraph_get())
        if obj.type == "MESH":
            local = np.empty((len(obj.data.vertices), 3), np.float32)
            obj.data.vertices.foreach_get("co", local.ravel())
        elif obj.pose:
            bones = [obj.pose.bones[bone] for bone in self.bones[name]]
            local = np.array([end for bone in bones for end in (bone.head, bone.tail)])
        else:
            local = np.array(CORNERS) * obj.empty_display_size
        matrix = np.array(obj.matrix_world)
        return local @ matrix[:3, :3].T + matrix[:3, 3]


def _plain(value):
    if isinstance(value, bpy.types.ID):
        return value.name
    if hasattr(value, "items"):
        return {name: _plain(item) for name, item in value.items()}
    if hasattr(value, "__len__") and not isinstance(value, str | bytes):
        return [_plain(item) for item in value]
    return round(value, 5) + 0.0 if isinstance(value, float) else value


def _fields(holder, names):
    return {name: _plain(getattr(holder, name)) for name in names.split() if hasattr(holder, name)}


def keys_of(action):
    names = "co handle_left handle_right interpolation"
    return [
        (curve.data_path, curve.array_index, [_fields(p, names) for p in curve.keyframe_points])
        for curve in action_curves(action)
    ]


def _holder_state(holder):
    state = _fields(
        holder, "location rotation_mode scale delta_location delta_scale delta_rotation_euler"
    )
    state |= _fields(
        holder, "rotation_quaternion" if holder.rotation_mode == "QUATERNION" else "rotation_euler"
    )
    state["properties"] = {name: _plain(holder[name]) for name in holder.keys()}  # noqa: SIM118
    state["constraints"] = [
        _fields(c, "name mute target inverse_matrix") for c in holder.constraints
    ]
    return state


def scene_state():
    """All that an operator could change, as plain values."""
    scene = bpy.context.scene
    go_to(scene.frame_current + scene.frame_subframe)
    state = {"frame": (scene.frame_current, scene.frame_subframe), "mode": bpy.context.mode}
    for kind in ("collections", "scenes", "meshes", "armatures"):
        state[kind] = sorted(getattr(bpy.data, kind).keys())
    state["actions"] = {
        a.name: (a.use_fake_user, keys_of(a), _plain(dict(a.items()))) for a in bpy.data.actions
    }
    for obj in bpy.data.objects:
        own = state[obj.name] = _holder_state(obj)
        own |= _fields(obj, "data parent parent_type parent_bone matrix_parent_inverse")
        own["selected"] = obj.select_get()
        own["kinematic"] = obj.rigid_body and obj.rigid_body.kinematic
        if obj.type == "MESH":
            own["vertices"] = [_plain(vertex.co) for vertex in obj.data.vertices]
        for bone in obj.pose.bones if obj.pose else ():
            own[bone.name] = _holder_state(bone) | {"parent": bone.parent and bone.parent.name}
            own[bone.name] |= _fields(bone.bone, "inherit_scale use_connect use_inherit_rotation")
        if animation := obj.animation_data:
            own |= _fields(animation, "action action_slot_handle action_blend_type use_nla")
            own["drivers"] = [_fields(d, "data_path mute") for d in animation.drivers]
            own["tracks"] = [
                (t.mute, t.is_solo, [_fields(s, "action frame_start frame_end") for s in t.strips])
                for t in animation.nla_tracks
            ]
    return state


def refused(message, operator, **options):
    before = scene_state()
    with pytest.raises(RuntimeError, match=message):
        operator(**options)
    assert str(scene_state()) == str(before)


def said(capfd):
    return "".join(capfd.readouterr())


def bake_keys(holder, path, values, start=1):
    """A linear key on every frame, as importers write them."""
    key(holder, path, {start + index: tuple(value) for index, value in enumerate(values)})
    for curve in curves(holder.id_data, holder.path_from_id(path)):
        for point in curve.keyframe_points:
            point.interpolation = "LINEAR"


def waves(seed, amount=1.0):
    """Three smooth curves over 60 frames."""
    rng = np.random.default_rng(seed)
    return amount * np.sin(
        np.arange(60)[:, None] * rng.uniform(0.03, 0.2, 3) + rng.uniform(0, 6, 3)
    )


def walk(seed=0, **settings):
    rig = limb(**settings)
    for index, bone in enumerate(rig.pose.bones):
        bone.rotation_mode = "XYZ"
        bake_keys(bone, "rotation_euler", waves(seed + index, 0.8))
    skin(rig)
    select(rig)
    return rig


def reopen(folder):
    path = str(folder / "scene.blend")
    bpy.ops.wm.save_as_mainfile(filepath=path)
    bpy.ops.wm.open_mainfile(filepath=path, use_scripts=False)


def key_points(curve):
    """The keys, left handles and right handles."""
    points = np.empty((3, len(curve.keyframe_points), 2), np.float32)
    for name, own in zip(("co", "handle_left", "handle_right"), points, strict=True):
        curve.keyframe_points.foreach_get(name, own.ravel())
    return points


def kinks(curve):
    """For each inner key, whether its two slopes are more than 2% apart."""
    co, *handles = key_points(curve)[:, 1:-1]
    left, right = ((own - co)[:, 1] / (own - co)[:, 0] for own in handles)
    return np.abs(left - right) > 0.02 * np.maximum(np.abs(left), np.abs(right)) + 1e-6


def kinked_share(all_curves):
    found = np.concatenate([kinks(curve) for curve in all_curves])
    return float(found.sum() / max(len(found), 1))


def keyed_frames(all_curves):
    moving = (curve for curve in all_curves if len(curve.keyframe_points) > 1)
    return {frame for curve in moving for frame in key_points(curve)[0, :, 0].tolist()}


def decimate(margin):
    window = bpy.context.window_manager.windows[0]
    area = window.screen.areas[0]
    area.type = "GRAPH_EDITOR"
    area.spaces.active.dopesheet.show_only_selected = False
    area.spaces.active.dopesheet.show_hidden = True
    with bpy.context.temp_override(window=window, area=area):
        bpy.ops.graph.select_all(action="SELECT")
        bpy.ops.graph.decimate(mode="ERROR", remove_error_margin=margin)


def run_python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    result = subprocess.run(
        command, capture_output=True, text=True, check=False, timeout=900, **options
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def helpers():
    return sorted(obj.name for obj in bpy.data.objects if "polar_helper" in obj)


def mesh_recording(frames):
    bpy.context.view_layer.update()
    return Recording(
        frames, [o.name for o in bpy.data.objects if o.type == "MESH" and o.visible_get()]
    )


def distance(first, second):
    """Exporters split and reorder vertices, so each is matched with the nearest."""
    pairs = list(zip(first.points, second.points, strict=True))
    return max(KDTree(a).query(b)[0].max() for pair in pairs for a, b in (pair, pair[::-1]))
