"""Seeded scenes full of settings that are easy to miss, put through the buttons.

Blender alone is the judge: every object in every clip, before, after, and after Restore.
`POLAR_JOURNEYS=2000` runs more of them, and `-rs` counts the refusals, which show as skips.
"""

import os
import re

import bpy
import numpy as np
import pytest
from characters import name_clip, press
from matrices import pick
from scenes import (
    Recording,
    add,
    constrain,
    cube,
    curves,
    key,
    limb,
    play,
    push_down,
    scene_state,
    select,
    skin,
)

LAST = 12
TIMES = range(1, LAST + 1)


def animate(rng, holder, dense):
    rotation = "rotation_quaternion" if holder.rotation_mode == "QUATERNION" else "rotation_euler"
    rest = {
        "location": (0, 0, 0),
        rotation: (1, 0, 0, 0) if "quat" in rotation else (0, 0, 0),
        "scale": (1, 1, 1),
    }
    for path, value in rest.items():
        if path == "scale" and rng.random() < 0.6:
            continue
        frames = TIMES if dense else sorted({1, LAST, pick(rng, [4, 6.5, 9])})
        speed, phase, size = *rng.uniform(0, 0.5, (2, len(value))), 0.3 if path == "scale" else 0.6
        values = {frame: value + size * np.sin(speed * frame + 9 * phase) for frame in frames}
        key(holder, path, values, pick(rng, ["BEZIER", "BEZIER", "LINEAR", "CONSTANT"]))


def animate_clip(rng, obj):
    play(obj, None)
    dense = rng.random() < 0.6
    for holder in obj.pose.bones[:2] if obj.pose else [obj]:
        animate(rng, holder, dense)
    return name_clip(obj, "Clip")


def add_driver(rng, obj, other):
    scene = bpy.context.scene
    driver = obj.driver_add(pick(rng, ["location", "delta_location"]), 0).driver
    variable = driver.variables.new()
    source, driver.expression = variable.targets[0], pick(rng, ["var", "var / 2 + frame / 9"])
    variable.type = pick(rng, ["SINGLE_PROP", "TRANSFORMS", "CONTEXT_PROP", "LOC_DIFF"])
    if variable.type == "CONTEXT_PROP":
        scene["lift"], source.data_path = 0.0, '["lift"]'
        key(scene, '["lift"]', {1: 0.0, LAST: 2.0})
        return
    source.id = other
    source.data_path = pick(rng, ["location[1]", "rotation_euler[0]", "scale[2]"])
    source.transform_space = pick(rng, ["WORLD_SPACE", "LOCAL_SPACE", "TRANSFORM_SPACE"])
    if variable.type == "LOC_DIFF":
        variable.targets[1].id = bpy.data.objects["Anchor"]


def layer(rng, obj):
    settings = {"use_reverse": bool(rng.random() < 0.3), "repeat": pick(rng, [1, 1, 1.5])}
    push_down(obj, scale=pick(rng, [1, 1, 0.7]), **settings)
    if rng.random() < 0.5:
        animate_clip(rng, obj)
        obj.animation_data.action_influence = pick(rng, [1, 0.5])
        obj.animation_data.action_blend_type = pick(rng, ["REPLACE", "COMBINE"])


def random_scene(rng):
    """The objects, and for some of them other clips that they can play."""
    bpy.context.scene.frame_end = LAST
    objects, clips = [add("Anchor", scale=pick(rng, [(1, 1, 1), (1, 2, 0.5), (0.01,) * 3]))], []
    for number in range(3):
        parent = pick(rng, [None, *objects])
        obj = limb() if number == 0 and rng.random() < 0.4 else cube(f"Cube {number}")
        obj.parent, obj.rotation_mode = parent, pick(rng, ["XYZ", "XYZ", "QUATERNION"])
        if obj.pose:
            skin(obj)
        elif rng.random() < 0.5:
            obj.scale = pick(rng, [(2, 2, 2), (1, -1, 1), (1, 2, 3)])
        if rng.random() < 0.3:
            clips.append((obj, animate_clip(rng, obj).name))
            push_down(obj).mute = True
        action, twist = animate_clip(rng, obj), rng.integers(9)
        earlier = objects[-1]
        if twist == 0:
            add_driver(rng, obj, earlier)
        elif twist == 1:
            layer(rng, obj)
        elif (
            twist == 2
            and earlier.animation_data
            and earlier.animation_data.action
            and not earlier.pose
        ):
            obj.rotation_mode = earlier.rotation_mode
            play(obj, earlier.animation_data.action)
            bpy.data.actions.remove(action)
        elif twist == 3:
            obj.keyframe_insert("delta_location", frame=1, group="Muted")
            obj.delta_location.z = 1
            obj.keyframe_insert("delta_location", frame=5, group="Muted")
            curves(obj, "delta_location")[0].group.mute = True
        elif twist == 4:
            link = constrain(obj, pick(rng, ["COPY_ROTATION", "CHILD_OF"]), target=earlier)
            key(link, "influence", {1: 0.0, 7: 1.0}, "CONSTANT")
        elif twist == 5:
            hidden = bpy.data.collections.new("Hidden")
            bpy.context.scene.collection.children.link(hidden)
            follower = cube("Follower", obj, location=(1, 0, 0))
            bpy.context.scene.collection.objects.unlink(follower)
            hidden.objects.link(follower)
        elif twist == 6 and (shared := getattr(earlier.animation_data, "action_slot", None)):
            bpy.data.actions.remove(action)
            obj.animation_data.action = shared.id_data
            obj.animation_data.action_slot = shared.id_data.slots.new("OBJECT", obj.name)
            animate(rng, obj, dense=True)
        objects.append(obj)
    return objects, clips


def show_hidden(shown):
    for collection in bpy.data.collections:
        if collection.name.startswith("Hidden"):
            collection.hide_viewport = not shown


def everything(names, clips):
    """The points of the scene as it plays, and then with each of the other clips on its own."""
    show_hidden(True)
    points = [Recording(TIMES, names).points]
    for obj, name in clips:
        animation = obj.animation_data
        settings = {
            n: getattr(animation, n) for n in ("use_nla", "action_influence", "action_blend_type")
        }
        active, slot = animation.action, getattr(animation, "action_slot", None)
        holders = [obj, *(obj.pose.bones if obj.pose else ())]
        pose = [(h, n, getattr(h, n)[:]) for h in holders for n in ("location", "scale")]
        animation.use_nla, animation.action_influence, animation.action_blend_type = (
            False,
            1,
            "REPLACE",
        )
        play(obj, bpy.data.actions[name])
        # What a clip does not key is left over from the last, so only its own object's origin
        # counts.
        points.append(Recording(TIMES, [obj.name]).points.mean(axis=1))
        play(obj, active)
        for setting, value in (settings | ({"action_slot": slot} if slot else {})).items():
            setattr(animation, setting, value)
        for holder, channel, value in pose:
            setattr(holder, channel, value)
    show_hidden(False)
    bpy.context.scene.frame_set(1)
    return points


@pytest.mark.parametrize("seed", range(int(os.environ.get("POLAR_JOURNEYS", 40))))
def test_a_button_moves_nothing_and_restore_takes_it_back(seed):
    rng = np.random.default_rng(seed)
    objects, clips = random_scene(rng)
    names = [obj.name for obj in bpy.data.objects if obj.type == "MESH"]
    select(*([obj for obj in objects if rng.random() < 0.6] or objects))
    job = pick(rng, ["rekey", "rekey", "clean", "clean", "apply_transform", "renormalize"])
    options = {
        "rekey": {"space": pick(rng, ["WORLD", "LOCAL"])},
        "clean": {"tolerance": 0.01, "curves": pick(rng, ["SMOOTH", "POSES"])},
    }.get(job, {})
    # A clip is only its own object's once nothing else moves that.
    clips = [
        (o, n)
        for o, n in clips
        if not (o.parent or o.pose or o.constraints or o.animation_data.drivers)
    ]
    before, state = everything(names, clips), scene_state()
    size = max(np.ptp(before[0], axis=1).max(), 1.0)

    def moved():
        pairs = zip(before, everything(names, clips), strict=True)
        return max(np.linalg.norm(old - new, axis=-1).max() for old, new in pairs)

    try:
        press(job, **options)
    except RuntimeError as error:
        assert "Traceback" not in str(error)
        assert scene_state() == state
        pytest.skip(f"{job} was refused: {re.sub(r'[0-9.]+', '', str(error))[:70]}")
    # Renormalize moves what it mends, by no more than its threshold.
    allowed = options.get("tolerance", 0) + (5e-3 if job == "renormalize" else 1e-4) * size
    assert moved() <= allowed
    if job != "renormalize" and bpy.ops.polar.restore.poll() and scene_state() != state:
        press("restore")
        assert moved() <= 1e-4 * size
