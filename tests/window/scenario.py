"""The window test's steps. It runs inside a desktop Blender, with simulated input."""

import os
import sys

import bpy
import numpy as np

sys.path.insert(0, os.path.dirname(__file__))

from hands import (
    FOLDER,
    adjust,
    click,
    finish,
    in_viewport,
    last_run,
    open_panels,
    place_of,
    play,
    press,
    save_screen,
    search,
    settings,
    shot,
    show_sidebar,
    start,
    type_in,
    viewport,
    window,
)


def child():
    return bpy.data.objects["Child"]


def state():
    objects = [
        (o.name, o.parent and o.parent.name, o.rotation_mode, o.select_get())
        for o in bpy.data.objects
    ]
    keys = {a.name: sum(len(c.keyframe_points) for c in a.fcurves) for a in bpy.data.actions}
    return objects, keys, bpy.context.scene.frame_current


def build():
    bpy.data.batch_remove(list(bpy.data.objects))
    with in_viewport():
        bpy.ops.object.empty_add()
        parent = bpy.context.object
        parent.name, parent.scale = "Parent", (2.4, 1, 1)
        bpy.ops.mesh.primitive_cube_add()
        box = bpy.context.object
        box.name, box.parent, box.scale = "Child", parent, (0.99998, 1, 1)
        for frame in range(1, 41):
            box.rotation_euler = 0, 0, 0.6 + frame / 30
            box.keyframe_insert("rotation_euler", frame=frame)
        bpy.context.scene.frame_set(5)
        bpy.ops.wm.save_as_mainfile(filepath=os.path.join(FOLDER, "sheared.blend"), copy=True)
        bpy.ops.ed.undo_push()


def build_arm():
    bpy.data.batch_remove([*bpy.data.objects, *bpy.data.actions])
    with in_viewport():
        bpy.ops.object.armature_add(radius=2, enter_editmode=True)
        bpy.ops.armature.extrude_move(TRANSFORM_OT_translate={"value": (0, 0, 2)})
        bpy.ops.object.mode_set(mode="POSE")
        for number, bone in enumerate(bpy.context.object.pose.bones):
            for frame in range(1, 121):
                half = 0.4 * np.sin(frame / 11 + number) + 0.03 * np.sin(frame / 2.5)
                bone.rotation_quaternion = np.cos(half), np.sin(half), 0, 0
                bone.keyframe_insert("rotation_quaternion", frame=frame)
        bpy.ops.pose.select_all(action="DESELECT")
        bpy.context.object.data.bones[1].select = True
        bpy.ops.ed.undo_push()


def bone_keys():
    curves = bpy.data.objects["Armature"].animation_data.action.fcurves
    return [len(curve.keyframe_points) for curve in curves if curve.array_index == 1]


def drag_to(x, y=600):
    window().event_simulate("MOUSEMOVE", "NOTHING", x=x, y=y)
    # The draft comes first, and the full fit after a pause.
    for _ in range(12):
        yield 0.2


def preview_in_pose_mode():
    build_arm()
    yield from search("clean up with preview")
    yield from drag_to(700)
    fine = bone_keys()
    yield from drag_to(1400)
    assert 120 == fine[0] == bone_keys()[0] > fine[1] > bone_keys()[1], (fine, bone_keys())
    yield from press("ESC", x=1400)
    assert not window().modal_operators
    assert bone_keys() == [120, 120]

    yield from search("clean up with preview")
    yield from drag_to(1400)
    shown = bone_keys()
    yield from press("LEFTMOUSE", x=1400)
    yield from finish()
    assert bone_keys() == shown != [120, 120]
    yield from press("Z", ctrl=True)
    assert bone_keys() == [120, 120], "the preview is not one undo step"
    yield from press("Z", ctrl=True, shift=True)
    assert bone_keys() == shown
    assert not settings().auto_tolerance, "the dragged tolerance was not kept"
    yield from type_and_play()
    yield from open_panels("Compare and Restore")
    yield from click("show_source")
    bpy.context.scene.frame_set(30)
    yield from shot("ghost")
    yield from click("show_source")
    yield from click("clean")
    yield from press("F9")
    yield from shot("adjust-clean")
    yield from press("ESC")
    yield from adjust(curves="POSES")
    yield from adjust(smoothing=3)
    assert (settings().curves, settings().smoothing) == ("POSES", 3)
    assert settings().auto_tolerance, "a tolerance that was not touched is no longer automatic"
    yield from click("restore")
    assert bone_keys() == [120, 120]
    yield from click("clean")
    assert bpy.context.window_manager.operators[-1].curves == "POSES"
    yield from click("restore")
    settings().curves, settings().smoothing = "SMOOTH", 0


def type_and_play():
    yield from start("preview_clean")
    yield from drag_to(700)
    yield from type_in("5mm")
    frame = bpy.context.scene.frame_current
    yield from press("RIGHT_ARROW")
    assert bpy.context.scene.frame_current == frame + 1
    yield from press("SPACE")
    yield 1.5
    yield from press("SPACE")
    assert bpy.context.scene.frame_current not in (frame, frame + 1), "it did not play"
    distance = viewport().spaces.active.region_3d.view_distance
    yield from press("WHEELDOWNMOUSE")
    assert viewport().spaces.active.region_3d.view_distance > distance
    yield from shot("preview-typed")
    yield from press("RET")
    yield from finish()
    assert "tolerance 5 mm" in last_run().outcome.summary, last_run()
    assert abs(settings().tolerance - 0.005) < 1e-8
    settings().auto_tolerance = True
    with in_viewport():
        bpy.ops.ed.undo_push()  # As a click on the checkbox would.


def fix_a_finding():
    build()
    yield from open_panels("Find Problems")
    yield from click("analyze")
    findings = bpy.context.window_manager.polar_transform.findings
    assert [finding.headline[:5] for finding in findings] == ["Shear", "Drift", "Dense"]
    bpy.context.window_manager.polar_finding = 0
    yield from shot("findings")
    with in_viewport():
        bpy.ops.polar.fix_finding(index=0)
    yield from finish()
    assert "SHEAR" not in [finding.kind for finding in findings]
    assert last_run().job == "Re-key"
    yield from shot("fixed")
    yield from open_panels()


def grayed_out():
    with in_viewport():
        bpy.ops.mesh.primitive_cube_add()
    yield from shot("still-cube")
    # Clean Up is right above Re-key. A grayed button does not run, so the last result stays.
    before, (x, y) = last_run(), (yield from place_of("rekey"))
    for height in (25, 35):
        yield from press("LEFTMOUSE", x, y + height)
    assert last_run() is before, "Clean Up is not grayed out on a cube without keys"


def graph_editor():
    area = viewport()
    with in_viewport():
        bpy.ops.pose.select_all(action="SELECT")
    for number, curve in enumerate(bpy.data.objects["Armature"].animation_data.action.fcurves):
        curve.select = number == 1
        for point in curve.keyframe_points:
            chosen = number == 1 and 30 <= point.co.x <= 100
            point.select_control_point = point.select_left_handle = point.select_right_handle = (
                chosen
            )
    area.type = "GRAPH_EDITOR"
    yield
    yield from press("HOME")
    yield from search("clean up with preview")
    yield from drag_to(1000)
    save_screen("graph-preview")
    yield from press("RET", x=1000)
    yield from finish()
    assert 51 < bone_keys()[0] < 80 and bone_keys()[1] == 120, bone_keys()
    for area.type, menu in (
        ("GRAPH_EDITOR", "GRAPH_MT_key"),
        ("DOPESHEET_EDITOR", "DOPESHEET_MT_key"),
    ):
        with bpy.context.temp_override(window=window(), area=area, region=area.regions[-1]):
            bpy.ops.wm.call_menu(name=menu)
        yield 1.0
        save_screen(menu.lower())
        yield from press("ESC")


def recovered_keys():
    area = next(
        own for own in window().screen.areas if own.type == "DOPESHEET_EDITOR" and own.height > 300
    )
    area.type = "VIEW_3D"
    poses = {1: (0, 0, 0), 12: (2, 1, 0), 25: (3, -1, 2), 33: (1, -1, 3), 50: (0, 2, 1)}
    with in_viewport():
        bpy.ops.object.mode_set(mode="OBJECT")
        bpy.ops.mesh.primitive_cube_add()
        box = bpy.context.object
        for frame, box.location in poses.items():
            box.keyframe_insert("location", frame=frame)
        bpy.ops.nla.bake(frame_start=1, frame_end=50, bake_types={"OBJECT"})
    yield from search("clean up baked keys")
    yield from finish()
    curve = box.animation_data.action.fcurves.find("location")
    assert [point.co.x for point in curve.keyframe_points] == list(poses)
    area.type = "GRAPH_EDITOR"
    yield
    yield from press("A")
    yield from press("HOME")
    yield 1.0
    save_screen("graph-recovered")


def browser():
    """The file browser's window, and the operator that opened it."""
    for shown in bpy.context.window_manager.windows:
        for area in shown.screen.areas:
            if area.type == "FILE_BROWSER":
                return shown, area, area.spaces.active.active_operator
    raise AssertionError("no file browser is open")


def close_browser(command):
    shown, area, _ = browser()
    with bpy.context.temp_override(window=shown, area=area):
        command()
    yield 1.0
    yield from finish()


def export_dialog():
    yield from search("export with shear")
    yield 2.0
    _, area, dialog = browser()
    assert dialog.tolerance > 0 and dialog.from_zero and dialog.filepath.endswith(".glb")
    assert [clip.name for clip in dialog.clip_list] == ["ArmatureAction"]
    save_screen("export-gltf")
    area.spaces.active.params.directory = FOLDER.encode()
    area.spaces.active.params.filename = "arm.fbx"
    dialog.deform_only = True
    yield from close_browser(bpy.ops.file.execute)
    assert os.path.exists(os.path.join(FOLDER, "arm.fbx"))

    yield from search("export with shear")
    yield 2.0
    dialog = browser()[2]
    assert dialog.filepath == os.path.join(FOLDER, "arm.fbx")
    assert dialog.file_format == "FBX" and dialog.deform_only
    save_screen("export-fbx")
    yield from close_browser(bpy.ops.file.cancel)


def scenario():
    yield from press("ESC")  # The splash screen.
    build()
    yield from show_sidebar()
    yield from shot("first-sight")
    yield from open_panels("Find Problems", "Prepare a Character")
    yield from search("analyze transforms")
    findings = bpy.context.window_manager.polar_transform.findings
    assert [finding.kind for finding in findings] == ["SHEAR", "DRIFT", "DENSE_KEYS"]
    bpy.context.window_manager.polar_overlay = True
    yield from shot("sidebar")

    for button in ("renormalize", "apply_transform", "clean", "rekey"):
        pose = np.array(child().matrix_world)
        before = state(), child().scale[:]
        yield from click(button)
        after = state(), child().scale[:]
        assert after != before, button
        assert np.abs(np.array(child().matrix_world) - pose).max() < 0.01, button
        assert last_run() and not last_run().was_refused, button
        yield from press("Z", ctrl=True)
        assert (state(), child().scale[:]) == before, f"{button} is not one undo step"
        assert last_run() is None, "the result of a run that was undone is still shown"
        yield from press("Z", ctrl=True, shift=True)
        assert (state(), child().scale[:]) == after, f"redo of {button}"
        yield from press("Z", ctrl=True)

    yield from open_panels()
    before = state()
    yield from click("rekey")
    yield from press("F9")
    yield from shot("adjust")
    yield from press("ESC")
    yield from adjust(stretch="HIERARCHY")
    assert child().parent.name == "Child.stretch" and settings().stretch == "HIERARCHY"
    settings().stretch = "CHANNELS"
    yield from click("restore")
    assert state() == before, state()

    yield from click("rekey")
    yield from press("D", shift=True)
    yield from press("RET")
    assert "Child.001.shear" in bpy.data.objects
    yield from press("DEL")
    yield
    assert "Child.001.shear" not in bpy.data.objects
    child().select_set(True)
    window().view_layer.objects.active = child()
    yield from click("restore")

    with in_viewport():
        bpy.ops.wm.window_new()
    yield 2.0
    child().driver_add("location", 2).driver.expression = "sin(frame)"
    bpy.context.scene.frame_end = 190_000
    before = state()
    yield from start("rekey")
    assert [operator.bl_idname for operator in window().modal_operators] == ["POLAR_OT_rekey"]
    yield from shot("progress")
    other = bpy.context.window_manager.windows[1]
    for value in ("PRESS", "RELEASE"):
        other.event_simulate("DEL", value, x=200, y=200)
        other.event_simulate("Z", value, x=200, y=200, ctrl=True)
        yield
    assert child().animation_data.drivers, "another window undid something during the job"
    yield from press("ESC")
    assert not window().modal_operators
    assert state() == before, state()
    with bpy.context.temp_override(window=other):
        bpy.ops.wm.window_close()
    yield 1.0
    bpy.context.scene.frame_end = 30_000
    yield from click("rekey")
    assert child().parent is None

    bpy.context.scene.frame_end = 250
    yield from open_panels("Options")
    yield from shot("options")
    yield from open_panels("Inspect", "Compare and Restore", "Export")
    for bpy.context.scene.polar_transform.factors in ("POLAR", "GOLDMAN"):
        yield from shot(f"inspector-{bpy.context.scene.polar_transform.factors.lower()}")
    yield from fix_a_finding()
    for menu in (
        "VIEW3D_MT_object_animation",
        "VIEW3D_MT_object_apply",
        "VIEW3D_MT_object_parent",
        "TOPBAR_MT_file_import",
    ):
        with in_viewport():
            bpy.ops.wm.call_menu(name=menu)
        yield from shot(menu.lower())
        yield from press("ESC")
    bpy.context.window_manager.polar_overlay = False
    yield from grayed_out()
    yield from preview_in_pose_mode()
    yield from export_dialog()
    yield from graph_editor()
    yield from recovered_keys()


play(scenario())
