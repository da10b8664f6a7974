"""Blender's own commands, as an animator runs them between our jobs."""

import bpy
from scenes import play, select


def duplicate_action(obj, name):
    """The copy then plays."""
    copy = obj.animation_data.action.copy()
    copy.name, copy.use_fake_user = name, True
    play(obj, copy)
    return copy


def symmetrize(rig):
    """From the bones that end in .L to the other side."""
    select(rig)
    bpy.ops.object.mode_set(mode="EDIT")
    for bone in rig.data.edit_bones:
        bone.select = bone.select_head = bone.select_tail = bone.name.endswith(".L")
    bpy.ops.armature.symmetrize(direction="POSITIVE_X")
    bpy.ops.object.mode_set(mode="OBJECT")


def merge_animation(into, *others):
    select(into, *others)
    bpy.ops.anim.merge_animation()


def separate_slots(obj):
    select(obj)
    bpy.ops.anim.separate_slots()
