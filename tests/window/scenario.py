"""Runs inside a desktop Blender, with simulated input. Each `yield` lets the window catch up."""

import os
import shutil
import sys
import traceback

import bpy
import numpy as np

FOLDER = sys.argv[-1]
# Only the button's height in the sidebar, in units of one row, is assumed.
ROWS_FROM_TOP = {
    "clean": 2.4,
    "rekey": 3.8,
    "renormalize": 5.2,
    "apply": 7.9,
    "restore": 8.9,
    "ghost": 11.2,
}


def window():
    return bpy.context.window_manager.windows[0]


def viewport():
    return next(area for area in window().screen.areas if area.type == "VIEW_3D")


def region(kind):
    return next(region for region in viewport().regions if region.type == kind)


def in_viewport():
    return bpy.context.temp_override(window=window(), area=viewport(), region=region("WINDOW"))


def press(key, x=700, y=600, **modifiers):
    window().event_simulate("MOUSEMOVE", "NOTHING", x=x, y=y)
    yield
    for value in ("PRESS", "RELEASE"):
        window().event_simulate(key, value, x=x, y=y, **modifiers)
        yield 0.05


def click_row(rows):
    sidebar = region("UI")
    yield from press("LEFTMOUSE", sidebar.x + 100, int(sidebar.y + sidebar.height - 20 * rows))


def click(button):
    yield from click_row(ROWS_FROM_TOP[button])
    while window().modal_operators:
        yield
    yield


def search(words):
    yield from press("F3")
    for letter in words:
        window().event_simulate(
            "SPACE" if letter == " " else letter.upper(), "PRESS", unicode=letter, x=700, y=600
        )
    yield
    yield from press("RET")


def save_screen(name):
    # Blender's own screenshots are black on Xvfb, which keeps its screen in a file instead.
    if os.path.exists(screen := os.path.join(FOLDER, "Xvfb_screen0")):
        shutil.copy(screen, os.path.join(FOLDER, f"{name}.xwd"))
    else:
        with in_viewport():
            bpy.ops.screen.screenshot(filepath=os.path.join(FOLDER, f"{name}.png"))


def shot(name):
    viewport().tag_redraw()
    yield 1.0
    save_screen(name)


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


def open_everything():
    """Closed panels are never drawn, so they are registered again, open."""
    for panel in (
        bpy.types.POLAR_PT_character,
        bpy.types.POLAR_PT_options,
        bpy.types.POLAR_PT_inspector,
    ):
        bpy.utils.unregister_class(panel)
        panel.bl_options, panel.bl_idname = set(), f"{panel.__name__}_open"
        bpy.utils.register_class(panel)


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


def finish():
    while window().modal_operators:
        yield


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
    yield from click("ghost")
    bpy.context.scene.frame_set(30)
    yield from shot("ghost")
    yield from click("ghost")
    yield from click("clean")
    yield from press("F9")
    yield from shot("adjust-clean")
    yield from press("ESC")
    yield from click("restore")
    assert bone_keys() == [120, 120]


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
    viewport().spaces.active.show_region_ui = True
    yield
    region("UI").active_panel_category = "Polar"
    yield from search("analyze transforms")
    findings = bpy.context.window_manager.polar_transform.findings
    assert [finding.kind for finding in findings] == ["SHEAR", "DRIFT", "DENSE_KEYS"]
    bpy.context.window_manager.polar_overlay = True
    yield from shot("sidebar")

    for button in ("renormalize", "apply", "clean", "rekey"):
        pose = np.array(child().matrix_world)
        before = state(), child().scale[:]
        yield from click(button)
        after = state(), child().scale[:]
        assert after != before, button
        assert np.abs(np.array(child().matrix_world) - pose).max() < 0.01, button
        yield from press("Z", ctrl=True)
        assert (state(), child().scale[:]) == before, f"{button} is not one undo step"
        yield from press("Z", ctrl=True, shift=True)
        assert (state(), child().scale[:]) == after, f"redo of {button}"
        yield from press("Z", ctrl=True)

    before = state()
    yield from click("rekey")
    yield from press("F9")
    yield from shot("adjust")
    yield from press("ESC")
    with in_viewport():
        bpy.context.active_operator.stretch = "HIERARCHY"
        bpy.ops.ed.undo_redo()
    yield
    assert child().parent.name == "Child.stretch"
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
    yield from click_row(ROWS_FROM_TOP["rekey"])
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
    open_everything()
    bpy.context.window_manager.polar_finding = 0
    yield from shot("options")
    bpy.utils.unregister_class(bpy.types.POLAR_PT_options_open)
    for bpy.context.scene.polar_transform.factors in ("POLAR", "GOLDMAN"):
        yield from shot(f"inspector-{bpy.context.scene.polar_transform.factors.lower()}")
    with in_viewport():
        bpy.ops.polar.fix_finding(index=0)
    while window().modal_operators:
        yield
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
    yield from preview_in_pose_mode()
    yield from export_dialog()
    yield from graph_editor()
    yield from recovered_keys()


def advance(steps=scenario()):  # noqa: B008
    try:
        return next(steps) or 0.4
    except StopIteration:
        print("scenario passed", flush=True)
    except Exception:
        traceback.print_exc()
        save_screen("failure")
    sys.stderr.flush()
    os._exit(0)


bpy.app.timers.register(advance, first_interval=2, persistent=True)
