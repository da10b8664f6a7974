"""The scenes that a release saved, and how their motion is read."""

import bpy
import numpy as np
from characters import override_library
from scenes import (
    Recording,
    bake_keys,
    case_a,
    constrain,
    cube,
    key,
    limb,
    play,
    push_down,
    select,
    skin,
    waves,
)

FRAMES = range(1, 21)


def sheared():
    _, child = case_a(animated=True)
    rig = limb(inherit_scale="FIX_SHEAR")
    key(rig.pose.bones["Upper"], "scale", {1: (1, 2, 1), 20: (1.5, 0.6, 1)})
    constrain(rig.pose.bones["Hand"], "STRETCH_TO", target=child, rest_length=1)
    skin(rig)
    select(child, rig)


def character():
    """Idle is unassigned, Walk is in a muted strip, and Run is active."""
    rig = limb()
    skin(rig)
    for seed, name in enumerate(("Idle", "Walk", "Run")):
        play(rig, None)
        for index, bone in enumerate(rig.pose.bones):
            bone.rotation_mode = "XYZ"
            bake_keys(bone, "rotation_euler", waves(3 * seed + index, 0.8)[:20])
        bake_keys(rig.pose.bones[0], "location", waves(seed)[:20])
        rig.animation_data.action.name, rig.animation_data.action.use_fake_user = name, True
        if name == "Walk":
            push_down(rig).mute = True
    select(rig)
    return rig


def imported_character():
    rig = character()
    rig.scale, rig.rotation_euler.x = (0.01,) * 3, np.pi / 2
    cube("Prop", rig, parent_type="BONE", parent_bone="Hand")
    select(rig)


def overridden_character():
    """The library is written to the working folder."""
    character()
    override_library(f"library-{bpy.app.version[0]}.{bpy.app.version[1]}.blend")
    select(bpy.data.objects["Rig", None])


HIDDEN = {"backup": "HIDDEN"}
AS_THE_BUTTON = HIDDEN | {"constraints": "KEEP", "curves": "SMOOTH", "tolerance": 0.01}
FORMAT_1 = {
    "channels": (sheared, "rekey", {"space": "WORLD"}),
    "hierarchy": (sheared, "rekey", {"space": "WORLD", "stretch": "HIERARCHY"}),
    "cleaned": (character, "clean", {"actions": "ALL", "tolerance": 0.01}),
    "applied": (imported_character, "apply_transform", {}),
}
FORMAT_2 = FORMAT_1 | {
    "hidden-channels": (sheared, "rekey", HIDDEN | {"space": "WORLD"}),
    "hidden-cleaned": (character, "clean", AS_THE_BUTTON | {"actions": "ALL"}),
    "hidden-range": (character, "clean", AS_THE_BUTTON | {"frame_start": 5, "frame_end": 15}),
    "hidden-applied": (imported_character, "apply_transform", HIDDEN),
    "override": (overridden_character, "rekey", HIDDEN),
}
RELEASES = {"b7dee75": FORMAT_1, "a5feea7": FORMAT_2}
"""For each released commit: how to build each scene, and the operator that then ran on it."""


def motion(suffix=""):
    """The scene's points as it plays, then in each of the character's clips."""
    shown = bpy.context.scene.objects
    names = sorted(obj.name for obj in shown if "polar_helper" not in obj)
    points = [Recording(FRAMES, names).points]
    rig = shown["Rig"]
    # An override's clips are linked, and what it plays is all that a job changes.
    if "Walk" in bpy.data.actions and not rig.override_library:
        for name in ("Idle", "Walk", "Run"):
            play(rig, bpy.data.actions[name + suffix])
            points.append(Recording(FRAMES, names).points)
    return np.array(points, np.float32)
