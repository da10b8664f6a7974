"""Follows the manual's walk-throughs by clicks, and takes their pictures."""

import os
import sys

import bpy
import numpy as np

sys.path.insert(0, os.path.dirname(__file__))

from hands import (
    ADD_ON,
    FOLDER,
    adjust,
    click,
    in_viewport,
    last_run,
    open_panels,
    play,
    press,
    settings,
    shot,
    show_sidebar,
    viewport,
    window,
)


def empty_scene():
    bpy.data.batch_remove([*bpy.data.objects, *bpy.data.actions])
    bpy.context.window_manager.polar_transform.findings.clear()
    bpy.context.window_manager.polar_transform.summary = ""
    sys.modules[f"{ADD_ON}.operators.sidebar.last_run"].forget_run()
    settings().actions = "ACTIVE"
    yield from open_panels()


def look_at(obj, zoom=1.0):
    for other in bpy.data.objects:
        other.select_set(other == obj)
    window().view_layer.objects.active = obj
    with in_viewport():
        bpy.ops.view3d.view_selected()
    yield 1.0
    viewport().spaces.active.region_3d.view_distance *= zoom


def character():
    yield from empty_scene()
    with in_viewport():
        bpy.ops.import_scene.gltf(filepath=os.path.join(FOLDER, "Wolf.glb"))
    viewport().spaces.active.overlay.show_bones = False
    yield from look_at(next(obj for obj in bpy.data.objects if obj.find_armature()), zoom=0.9)
    yield from shot("character-selected")
    settings().actions = "ALL"
    with in_viewport():
        bpy.ops.ed.undo_push()
    yield from click("clean")
    pressed = last_run().outcome.summary
    yield from adjust(shape_keys=False)
    assert last_run().outcome.summary == pressed, "Adjust Last Operation gives other keys"
    assert last_run().outcome.figures["keys_after"] < last_run().outcome.figures["keys_before"] / 3
    yield from shot("manual-character")
    settings().actions, settings().auto_tolerance, settings().tolerance = "ACTIVE", False, 0.5
    yield from click("clean")
    yield from open_panels("Compare and Restore")
    yield from click("show_source")
    bpy.context.scene.frame_set(12)
    yield from shot("manual-ghost")
    yield from click("show_source")
    viewport().spaces.active.overlay.show_bones = settings().auto_tolerance = True


def sheared_prop():
    yield from empty_scene()
    with in_viewport():
        bpy.ops.object.empty_add()
        parent = bpy.context.object
        parent.name, parent.scale = "Shelf", (2.4, 1, 1)
        bpy.ops.mesh.primitive_cube_add()
        crate = bpy.context.object
    crate.name, crate.parent = "Crate", parent
    for frame, turn in ((1, 0.5), (40, 2.0)):
        crate.rotation_euler.z = turn
        crate.keyframe_insert("rotation_euler", frame=frame)
    bpy.context.scene.frame_set(5)
    yield from look_at(crate, zoom=2.8)
    shape = np.array(crate.matrix_world)
    yield from click("rekey")
    assert crate.parent is None and np.abs(np.array(crate.matrix_world) - shape).max() < 1e-4
    yield from shot("manual-prop")


def camera_track():
    yield from empty_scene()
    with in_viewport():
        bpy.ops.object.camera_add()
        camera = bpy.context.object
    camera.rotation_mode = "QUATERNION"
    for frame in range(1, 121):
        half, drift = 0.6 + frame / 900, 1 + 4e-6 * frame
        camera.location = frame / 60, 0, 1
        camera.rotation_quaternion = drift * np.cos(half), drift * np.sin(half), 0, 0
        camera.scale = drift, 1, 1 / drift
        for channel in ("location", "rotation_quaternion", "scale"):
            camera.keyframe_insert(channel, frame=frame)
    bpy.context.scene.frame_set(60)
    yield from look_at(camera)
    viewport().spaces.active.region_3d.view_distance = 6
    yield from open_panels("Find Problems")
    yield from click("analyze")
    yield from shot("manual-camera")
    yield from click("renormalize")
    findings = bpy.context.window_manager.polar_transform.findings
    assert "DRIFT" not in [finding.kind for finding in findings]
    yield from shot("camera-renormalized")


def capture():
    yield from empty_scene()
    with in_viewport():
        bpy.ops.import_anim.bvh(filepath=os.path.join(FOLDER, "cmu_01_01.bvh"), global_scale=0.056)
        rig = bpy.context.object
    bpy.context.scene.frame_set(200)
    yield from look_at(rig)
    for curve in rig.animation_data.action.fcurves:
        curve.hide = curve.data_path != 'pose.bones["LeftLeg"].rotation_euler'
    with bpy.context.temp_override(window=window(), area=viewport()):
        bpy.ops.screen.area_split(direction="VERTICAL", factor=0.45)
    yield 1.0
    graph = min((a for a in window().screen.areas if a.type == "VIEW_3D"), key=lambda a: a.x)
    graph.type = "GRAPH_EDITOR"
    yield from show_sidebar()
    bpy.context.scene.frame_end = 2752
    graph.spaces.active.dopesheet.show_only_selected = False
    graph.spaces.active.show_region_channels = graph.spaces.active.show_region_ui = False
    yield from click("clean")
    curves = graph.regions[-1]
    with bpy.context.temp_override(window=window(), area=graph, region=curves):
        bpy.ops.graph.select_all(action="SELECT")
        bpy.ops.graph.view_all()
    graph.spaces.active.show_handles = False
    yield 1.0
    with bpy.context.temp_override(window=window(), area=graph, region=curves):
        bpy.ops.view2d.zoom_border(xmin=0, xmax=curves.width // 5, ymin=0, ymax=curves.height)
    yield 1.0
    yield from shot("manual-capture")


def walkthroughs():
    yield from press("ESC")  # The splash screen.
    yield from show_sidebar()
    for steps in (character, sheared_prop, camera_track, capture):
        yield from steps()


play(walkthroughs())
