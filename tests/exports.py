"""Scenes for export, and comparisons of our files with those of Blender alone."""

from contextlib import contextmanager

import bpy
import numpy as np
import polar_transform
from characters import name_clip
from gltf_clients import TO_BLENDER
from gltf_player import AT_REST, Player
from mathutils import Matrix
from scenes import cube, go_to, key, limb, play, radians, scene_state, skin, world


def export(path, **options):
    before = scene_state()
    bpy.ops.polar.export(filepath=str(path), **options)
    assert scene_state() == before
    assert not bpy.app.handlers.frame_change_pre
    return path


@contextmanager
def in_preferences():
    """The exporter looks for hooks only in the add-ons that the preferences list."""
    addons = bpy.context.preferences.addons
    addons.new().module = polar_transform.__name__
    try:
        yield
    finally:
        addons.remove(addons[polar_transform.__name__])


def blenders_gltf(path, with_add_on=False, **options):
    """Options that this Blender does not have are left out. The scene's pose is put back."""
    offered = bpy.ops.export_scene.gltf.get_rna_type().properties.keys()
    options = {name: value for name, value in options.items() if name in offered}
    with _pose_put_back(), in_preferences() if with_add_on else _pose_put_back():
        bpy.ops.export_scene.gltf(filepath=str(path), **options)
    assert not bpy.app.handlers.frame_change_post
    return Player(path)


@contextmanager
def _pose_put_back():
    names = ("location", "rotation_euler", "rotation_quaternion", "rotation_axis_angle", "scale")
    holders = [h for o in bpy.data.objects for h in (o, *(o.pose.bones if o.pose else ()))]
    saved = [(holder, name, getattr(holder, name)[:]) for holder in holders for name in names]
    saved += [(b, "value", b.value) for keys in bpy.data.shape_keys for b in keys.key_blocks]
    yield
    for holder, name, value in saved:
        setattr(holder, name, value)
    bpy.context.view_layer.update()


def book():
    """A still object that is sheared against its parent, as Ctrl+P leaves it."""
    table = cube("Table", scale=(2, 1, 0.2), location=(0, -9, 0))
    prop = cube("Book", table, rotation_euler=radians(0, 0, 30))
    prop.matrix_parent_inverse = Matrix(world(table)).inverted()
    return prop


def clip(owner, name, path, values, interpolation=None):
    """A new action, which then plays."""
    play(owner.id_data, None)
    key(owner, path, values, interpolation)
    return name_clip(owner.id_data, name)


def shape_key(mesh, name):
    if not mesh.data.shape_keys:
        mesh.shape_key_add()
    block = mesh.shape_key_add(name=name, from_mix=False)
    block.data[len(mesh.data.shape_keys.key_blocks)].co.z += 1
    return block


def walker_who_blinks():
    body = skin(rig := limb())
    clip(rig.pose.bones["Upper"], "Walk", "location", {1: (0, 0, 0), 20: (0, 2, 0)})
    clip(shape_key(body, "Lids"), "Blink", "value", {1: 0.0, 6: 1.0})
    return rig, body


def car_with_a_door():
    door = cube("Door", car := cube("Car"), location=(1, 0, 0))
    clip(car, "Drive", "location", {1: (0, 0, 0), 30: (9, 0, 0)})
    clip(door, "Open", "rotation_euler", {1: (0, 0, 0), 10: (0, 0, 1)})
    return car, door


def assert_only_sheared_nodes_differ(alone, ours):
    """And that those are Blender's nodes, at Blender's key times, but for their shear."""
    sheared = ours.sheared - alone.sheared
    helpers = {ours.parents[name] for name in sheared}
    helpers |= {ours.parents[name] for name in helpers}
    assert ours.nodes.keys() - helpers == alone.nodes.keys()
    assert list(ours.clips) == list(alone.clips)
    for name in alone.nodes.keys() - sheared:
        assert all(ours.nodes[name].get(p) == alone.nodes[name].get(p) for p in AT_REST), name
    for name, channels in alone.clips.items():
        theirs = {
            at: own for at, own in channels.items() if at[0] not in sheared or at[1] not in AT_REST
        }
        assert theirs.keys() == {
            at for at in ours.clips[name] if at[0] not in sheared | helpers or at[1] not in AT_REST
        }
        for at, expected in theirs.items():
            assert all(map(np.array_equal, expected, ours.clips[name][at])), (name, at)
    for node in sheared:
        _assert_same_but_for_shear(alone, ours, None, node, np.zeros(1))
        chain = (node, ours.parents[node], ours.parents[ours.parents[node]])
        for name, channels in alone.clips.items():
            theirs = [own for at, own in channels.items() if at[0] == node and at[1] in AT_REST]
            mine = [
                own for at, own in ours.clips[name].items() if at[0] in chain and at[1] in AT_REST
            ]
            assert bool(theirs) == bool(mine)
            if theirs:
                times = np.unique(np.concatenate([own[0] for own in theirs]))
                assert all(np.isin(own[0], times).all() for own in mine)
                if all(own[2] != "CUBICSPLINE" for own in theirs):
                    _assert_same_but_for_shear(alone, ours, name, node, times)
    return sheared


def _assert_same_but_for_shear(alone, ours, name, node, times):
    theirs, mine = alone.local(name, node, times), ours.with_helpers(name, node, times)
    assert np.allclose(theirs[:, :3, 3], mine[:, :3, 3], atol=1e-5), (name, node)
    if name is None or (node, "scale") in alone.clips[name]:
        lengths = [np.sort(np.linalg.norm(own[:, :3, :3], axis=1)) for own in (theirs, mine)]
        assert np.allclose(*lengths, rtol=1e-3, atol=1e-6), (name, node)


def worse_than_blenders(alone, ours, name, left_out=()):
    """The channels of a clip that differ from Blender's, and are not nearer to the viewport."""
    start, end = alone.span(name)
    times, worse = np.arange(start, end + 1e-6, 1 / 96), []
    for node, path in alone.clips[name]:
        if node and node not in left_out:
            theirs, mine = (own.values(name, node, path, times) for own in (alone, ours))
            if _gap(theirs, mine, path).max() > 1e-4 * max(np.abs(theirs).max(), 1):
                shown = _in_viewport(alone, name, node, path, times)
                ours_off, theirs_off = _gap(mine, shown, path), _gap(theirs, shown, path)
                if ours_off.mean() > theirs_off.mean():
                    worse.append((name, node, path, ours_off.max(), theirs_off.max()))
    return worse


def _gap(first, second, path):
    gap = np.abs(first - second).max(axis=1)
    return np.minimum(gap, np.abs(first + second).max(axis=1)) if path == "rotation" else gap


def _in_viewport(player, name, node, path, times):
    """A channel's values while its object plays the action of this name, with the NLA off."""

    def found(name):
        rigs = [obj for obj in bpy.data.objects if obj.pose and name in obj.pose.bones]
        return (rigs[0], name) if rigs else (bpy.data.objects[name], None)

    def in_file(name):
        if name is None:
            return np.eye(4)
        obj, bone = found(name)
        return TO_BLENDER.T @ worlds(obj, frames, bone) @ (np.eye(4) if bone else TO_BLENDER)

    action, owner = bpy.data.actions[name], found(node)[0]
    frames = times * bpy.context.scene.render.fps + min(action.frame_range[0], 0)
    data = owner.data.shape_keys if path == "weights" else owner
    before = data.animation_data.action, data.animation_data.use_nla
    with _pose_put_back():
        play(data, action)
        data.animation_data.use_nla = False
        if path == "weights":
            values = [go_to(f) or [block.value for block in data.key_blocks[1:]] for f in frames]
        else:
            local = np.linalg.inv(in_file(player.parents.get(node))) @ in_file(node)
            parts = (Matrix(own).decompose()[list(AT_REST).index(path)] for own in local)
            values = [np.roll(own, -1) if path == "rotation" else own for own in parts]
        play(data, before[0])
        data.animation_data.use_nla = before[1]
    return np.array(values)


def worlds(obj, frames, bone=None):
    present = bpy.context.scene.frame_current
    matrices = [
        world(obj, frame) @ (np.array(obj.pose.bones[bone].matrix) if bone else np.eye(4))
        for frame in frames
    ]
    world(obj, present)
    return np.array(matrices)
