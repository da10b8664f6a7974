"""Seeded scenes and exporter options, and real files, beside Blender alone.

POLAR_EXPORT_SEEDS sets how many scenes are tried.
"""

import os

import bpy
import numpy as np
import pytest
from characters import name_clip
from checkout import SHARED_FILES
from exports import (
    assert_only_sheared_nodes_differ,
    blenders_gltf,
    book,
    export,
    shape_key,
    worlds,
    worse_than_blenders,
)
from fbx_player import played_by_ufbx
from gltf_player import Player
from mathutils import Matrix
from scenes import SHEAR, constrain, cube, key, limb, load, play, push_down, said, shared_file, skin

SEEDS = range(int(os.environ.get("POLAR_EXPORT_SEEDS", "12")))
OPTIONS = {
    "export_animation_mode": ["ACTIVE_ACTIONS", "BROADCAST", "NLA_TRACKS", "SCENE"],
    "export_merge_animation": ["NLA_TRACK", "NONE"],
    "export_negative_frame": ["CROP"],
    "export_frame_step": [2, 5],
    **{
        name: [False]
        for name in (
            *("export_yup", "export_force_sampling", "export_optimize_animation_size"),
            *("export_rest_position_armature", "export_anim_scene_split_object"),
            *("export_reset_pose_bones", "export_anim_single_armature", "export_animations"),
        )
    },
    **{
        name: [True]
        for name in (
            *("export_frame_range", "export_anim_slide_to_zero", "export_bake_animation"),
            *("export_current_frame", "export_def_bones", "export_hierarchy_flatten_bones"),
            *("export_hierarchy_flatten_objs", "export_armature_object_remove", "export_leaf_bone"),
            *("export_hierarchy_full_collections", "export_optimize_animation_keep_anim_object"),
            *("export_apply", "export_extras"),
        )
    },
}
REAL_FILES = sorted(
    f"{folder}/{path.name}"
    for folder in ("exporter_scenes", "characters")
    for path in (SHARED_FILES / folder).glob("*.*")
)


def random_scene(rng, sheared):
    def animate(holders, data):
        for _ in range(rng.integers(0, 3)):
            if data.animation_data and data.animation_data.action:
                push_down(data).mute = rng.random() < 0.7
            play(data, None)
            first = int(rng.choice([-3, 0, 1, 1, 4]))
            frames = first + np.r_[0, np.cumsum(rng.integers(2, 6, 2))]
            style = str(rng.choice(["BEZIER", "LINEAR", "CONSTANT"]))
            for index in rng.permutation(len(holders))[:3]:
                holder, path = holders[index]
                size = {"location": 3, "rotation_euler": 3, "scale": 1, "value": ()}[path]
                values = [rng.uniform(0.5, 1.5, size) for _ in frames]
                if path == "scale":
                    values = [rng.uniform(0.5, 2, 3) if sheared else v.repeat(3) for v in values]
                values = [float(v) - 0.5 if path == "value" else tuple(v) for v in values]
                key(holder, path, dict(zip(frames.tolist(), values, strict=True)), style)
            name_clip(data, f"Clip{len(bpy.data.actions)}")

    paths, objects, rig = ("location", "rotation_euler", "scale"), [], None
    if rng.random() < 0.6:
        rig = limb(inherit_scale="NONE" if sheared and rng.random() < 0.5 else "FULL")
        body = skin(rig)
        for bone in rig.pose.bones:
            bone.rotation_mode = "XYZ"
        animate([(bone, path) for bone in rig.pose.bones for path in paths], rig)
        if rng.random() < 0.5:
            blocks = [shape_key(body, name) for name in ("Smile", "Frown")]
            animate([(block, "value") for block in blocks], body.data.shape_keys)
    for number in range(rng.integers(1, 5)):
        parent = rng.choice([None, *objects, *filter(None, [rig])])
        prop = cube(f"Prop{number}", parent, location=rng.uniform(-3, 3, 3))
        prop.rotation_euler = rng.uniform(-2, 2, 3)
        prop.scale = rng.uniform(0.5, 2, 3) if sheared else (rng.uniform(0.5, 2),) * 3
        if parent and parent == rig:
            prop.parent_type, prop.parent_bone = "BONE", "Lower"
        if parent and sheared and rng.random() < 0.6:
            prop.matrix_parent_inverse = (rng.choice(2) and SHEAR) or Matrix.Diagonal(
                (1, 2, 0.5, 1)
            )
        if objects and rng.random() < 0.25:
            kind = str(rng.choice(["COPY_LOCATION", "COPY_ROTATION"]))
            constrain(prop, kind, target=rng.choice(objects))
        animate(
            [(prop, path) for path in rng.permutation(paths)[: rng.integers(1, 4)].tolist()], prop
        )
        objects.append(prop)
    scene = bpy.context.scene
    scene.frame_start, scene.frame_end = int(rng.integers(0, 4)), int(rng.integers(8, 14))
    scene.frame_set(int(rng.integers(0, 12)))
    return objects, rig


@pytest.mark.parametrize("seed", SEEDS)
def test_the_dialog_changes_only_what_is_sheared(seed, tmp_path, capfd, record_property):
    rng = np.random.default_rng(seed)
    objects, _ = random_scene(rng, sheared := seed % 3 > 0)
    chosen = rng.permutation(list(OPTIONS))[: rng.integers(0, 5)].tolist()
    options = {name: OPTIONS[name][rng.integers(len(OPTIONS[name]))] for name in chosen}
    try:
        alone = blenders_gltf(tmp_path / "alone.glb", **options)
    except RuntimeError:
        pytest.skip(f"Blender alone fails with {options}")
    said(capfd)
    ours = blenders_gltf(tmp_path / "ours.glb", with_add_on=True, **options)
    changed, told = assert_only_sheared_nodes_differ(alone, ours), said(capfd)
    assert "as Blender wrote them" not in told
    warned = "is lost with these settings" in told
    record_property("outcome", "warned" if warned else "repaired" if changed else "untouched")
    assert sheared or not (changed or warned)
    if not (warned or options):
        # Whatever hangs from a bone rests with that, so its world is not the viewport's.
        for prop in (own for own in objects if own.parent and not own.parent.pose):
            local = np.linalg.inv(worlds(prop.parent, [0])) @ worlds(prop, [0])
            parent, own = (ours.in_blender(None, o.name, [0]) for o in (prop.parent, prop))
            assert np.allclose(np.linalg.inv(parent) @ own, local, atol=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_without_shear_each_clip_plays_as_in_blenders_export(seed, tmp_path):
    random_scene(np.random.default_rng(seed), sheared=False)
    ours, alone = Player(export(tmp_path / "ours.glb")), blenders_gltf(tmp_path / "alone.glb")
    assert not ours.sheared
    assert alone.clips.keys() <= ours.clips.keys()
    assert [own for n in alone.clips for own in worse_than_blenders(alone, ours, n)] == []


@pytest.mark.parametrize("suffix", [".glb", ".fbx"])
@pytest.mark.parametrize("seed", SEEDS)
def test_with_shear_the_scene_plays_as_in_the_viewport(seed, suffix, tmp_path):
    objects, rig = random_scene(np.random.default_rng(seed), sheared=True)
    key(cube("Clock"), "location", {-5: (0, 0, 0), 15: (1, 0, 0)})
    path, frames = export(tmp_path / f"out{suffix}", clips="SCENE", from_zero=True), np.arange(21)
    nodes = [(own, None) for own in objects] + [(rig, name) for name in ("Lower", "Hand") if rig]
    if suffix == ".fbx":
        (take,) = played_by_ufbx(path, frames.tolist()).takes.values()
    else:
        (name,) = (player := Player(path)).clips
    for owner, bone in nodes:
        node, shown = bone or owner.name, worlds(owner, frames - 5, bone)
        played = (
            take.worlds[node] if suffix == ".fbx" else player.in_blender(name, node, frames, bone)
        )
        assert np.abs(played - shown).max() < 1e-4 * np.abs(shown).max(), node


def open_real(name):
    path = shared_file(name)
    if path.suffix != ".blend":
        return load(path)
    try:
        bpy.ops.wm.open_mainfile(filepath=str(path), load_ui=False, use_scripts=False)
    except RuntimeError:
        pytest.skip("saved by a later Blender")
    if bpy.context.mode != "OBJECT":
        bpy.ops.object.mode_set(mode="OBJECT")
    return None


@pytest.mark.slow
@pytest.mark.parametrize("with_book", [False, True])
@pytest.mark.parametrize("name", REAL_FILES)
def test_real_scenes_come_out_as_from_blender_alone(name, with_book, tmp_path):
    def opened():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        open_real(name)
        # Some of these have dozens of clips, of which a few tell as much.
        bpy.data.batch_remove([a for a in bpy.data.actions[6:] if name.endswith(".glb")])
        return book() if with_book else None

    opened()
    alone = blenders_gltf(tmp_path / "alone.glb")
    opened()
    hooked = blenders_gltf(tmp_path / "hooked.glb", with_add_on=True)
    changed = assert_only_sheared_nodes_differ(alone, hooked)
    assert ("Book" in changed) == with_book
    opened()
    bpy.ops.polar.export(filepath=str(path := tmp_path / "ours.glb"))
    ours = Player(path)
    assert changed == ours.sheared
    assert alone.clips.keys() <= ours.clips.keys()
    assert [own for n in alone.clips for own in worse_than_blenders(alone, ours, n, changed)] == []
