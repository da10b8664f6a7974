"""Characters with several clips, and the operators as their buttons call them."""

import addon_utils
import bpy
import numpy as np
from polar_transform.operators.properties import BUTTON_DEFAULTS
from scenes import Recording, action_curves, bake_keys, limb, play, push_down, select, skin, waves

CLIPS = ("Idle", "Walk", "Run")


def press(name, **options):
    operator = getattr(bpy.ops.polar, name)
    offered = operator.get_rna_type().properties.keys()
    return operator(**{n: v for n, v in BUTTON_DEFAULTS.items() if n in offered} | options)


def name_clip(obj, name):
    action = obj.animation_data.action
    action.name, action.use_fake_user = name, True
    return action


def character(scale=1.0, mode="XYZ"):
    """Idle is unassigned, Walk is in a muted strip, and Run is active."""
    rig = limb()
    skin(rig)
    for seed, name in enumerate(CLIPS):
        play(rig, None)
        for index, bone in enumerate(rig.pose.bones):
            bone.rotation_mode, angles = mode, waves(3 * seed + index, 0.8)
            if mode == "QUATERNION":
                turns = np.c_[np.ones(60), angles / 2]
                bake_keys(
                    bone, "rotation_quaternion", turns / np.linalg.norm(turns, axis=1)[:, None]
                )
            else:
                bake_keys(bone, "rotation_euler", angles)
        bake_keys(rig.pose.bones[0], "location", waves(seed))
        name_clip(rig, name)
        if name == "Walk":
            push_down(rig).mute = True
    rig.scale = (scale,) * 3
    select(rig)
    return rig


def each_clip(obj, names=CLIPS, frames=range(1, 61, 3), watched=None):
    """The scene's points while the object plays each clip, in this order."""
    animation = obj.animation_data
    active, slot = animation.action, getattr(animation, "action_slot", None)
    points = {}
    for name in names:
        play(obj, bpy.data.actions[name])
        points[name] = Recording(frames, watched).points
    play(obj, active)
    if slot:
        animation.action_slot = slot
    return points


def farthest(before, after):
    return max(np.linalg.norm(before[name] - after[name], axis=-1).max() for name in before)


def all_keys():
    return sum(len(c.keyframe_points) for a in bpy.data.actions for c in action_curves(a))


def rigify_human():
    addon_utils.enable("rigify", default_set=True)
    bpy.ops.object.armature_human_metarig_add()
    metarig = bpy.context.object
    bpy.ops.pose.rigify_generate()
    rig = bpy.data.objects["rig"]
    bpy.data.objects.remove(metarig)
    select(rig)
    return rig


def overridden(folder):
    override_library(str(folder / "library.blend"))


def override_library(path):
    """Move the scene's objects to a library, and bring them back as editable overrides."""
    home = bpy.data.collections.new("Asset")
    for obj in bpy.data.objects:
        home.objects.link(obj)
    bpy.data.libraries.write(path, {home})
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    with bpy.data.libraries.load(path, link=True) as (_, linked):
        linked.collections = ["Asset"]
    bpy.context.scene.collection.children.link(linked.collections[0])
    context = bpy.context
    context.view_layer.update()
    linked.collections[0].override_hierarchy_create(
        context.scene, context.view_layer, do_fully_editable=True
    )
    if linked.collections[0] in context.scene.collection.children[:]:
        context.scene.collection.children.unlink(linked.collections[0])
    context.view_layer.update()
