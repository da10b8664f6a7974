"""Runs inside a desktop Blender, with simulated input. Each `yield` lets the window catch up."""

import os
import shutil
import sys
import traceback

import bpy
import numpy as np

FOLDER = sys.argv[-1]
# Only the button's height in the sidebar, in units of one row, is assumed.
ROWS_FROM_TOP = {"clean": 2.4, "rekey": 3.8, "renormalize": 5.2, "apply": 7.9, "restore": 8.9}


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
    return objects, bpy.data.actions.keys(), bpy.context.scene.frame_current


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
    for panel in (bpy.types.POLAR_PT_options, bpy.types.POLAR_PT_inspector):
        bpy.utils.unregister_class(panel)
        panel.bl_options, panel.bl_idname = set(), f"{panel.__name__}_open"
        bpy.utils.register_class(panel)


def scenario():
    yield from press("ESC")  # The splash screen.
    build()
    viewport().spaces.active.show_region_ui = True
    yield
    region("UI").active_panel_category = "Polar"
    settings = bpy.context.window_manager.polar_transform
    yield from search("analyze transforms")
    assert [finding.kind for finding in settings.findings] == ["SHEAR", "DRIFT", "DENSE_KEYS"]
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
    assert state() == before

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

    child().driver_add("location", 2).driver.expression = "sin(frame)"
    bpy.context.scene.frame_end = 190_000
    before = state()
    yield from click_row(ROWS_FROM_TOP["rekey"])
    assert [operator.bl_idname for operator in window().modal_operators] == ["POLAR_OT_rekey"]
    yield from shot("progress")
    yield from press("ESC")
    assert not window().modal_operators
    assert state() == before
    bpy.context.scene.frame_end = 30_000
    yield from click("rekey")
    assert child().parent is None

    bpy.context.scene.frame_end = 250
    open_everything()
    bpy.context.window_manager.polar_finding = 0
    yield from shot("options")
    bpy.utils.unregister_class(bpy.types.POLAR_PT_options_open)
    for settings.factors in ("POLAR", "GOLDMAN"):
        yield from shot(f"inspector-{settings.factors.lower()}")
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
