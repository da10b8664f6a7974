"""Simulated input and screenshots, inside a desktop Blender. Each `yield` lets it catch up."""

import os
import shutil
import sys
import traceback

import bpy

FOLDER = sys.argv[-1]
ADD_ON = "bl_ext.user_default.polar_transform"
_ROW = 18
_found = {}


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


def under_the_mouse(x, y):
    """Ctrl+C on a button copies the Python that it would run."""
    bpy.context.window_manager.clipboard = ""
    window().event_simulate("MOUSEMOVE", "NOTHING", x=x, y=y)
    yield 0.01
    for value in ("PRESS", "RELEASE"):
        window().event_simulate("C", value, x=x, y=y, ctrl=True)
    yield 0.01
    return bpy.context.window_manager.clipboard


def place_of(operator):
    """Where the sidebar has a button for it, or None."""
    sidebar = region("UI")
    top, columns = sidebar.y + sidebar.height - 60, (0.3, 0.68)
    rows = range(top, sidebar.y, -_ROW)
    places = [(int(sidebar.x + share * sidebar.width), y) for y in rows for share in columns]
    if last := _found.get(operator):
        places.sort(key=lambda place: (place[0] != last[0], abs(place[1] - last[1])))
    for place in places:
        if (yield from under_the_mouse(*place)).startswith(f"bpy.ops.polar.{operator}("):
            _found[operator] = place
            return place
    return None


def start(operator):
    # A button under the mouse keeps the options that it was drawn with.
    window().event_simulate("MOUSEMOVE", "NOTHING", x=700, y=600)
    yield
    viewport().tag_redraw()
    yield
    place = yield from place_of(operator)
    assert place, f"the sidebar has no button for {operator}"
    yield from press("LEFTMOUSE", *place)


def finish():
    while window().modal_operators:
        yield


def click(operator):
    yield from start(operator)
    yield from finish()
    yield


def type_in(words, x=700, y=600):
    keys = {" ": "SPACE", "5": "FIVE"}
    for letter in words:
        window().event_simulate(keys.get(letter, letter.upper()), "PRESS", unicode=letter, x=x, y=y)
    yield


def open_panels(*labels):
    """Blender keeps a panel open or closed by its name, so all are registered under new ones."""
    classes = sys.modules[f"{ADD_ON}.ui.registration"].CLASSES
    panels = [own for own in classes if hasattr(own, "bl_parent_id") and own.bl_label != "Shear"]
    for panel in panels:
        bpy.utils.unregister_class(panel)
    for panel in panels:
        panel.bl_options = set() if panel.bl_label in labels else {"DEFAULT_CLOSED"}
        panel.bl_idname = f"{panel.__name__}_{abs(hash(labels)) % 10_000}"
        bpy.utils.register_class(panel)
    viewport().tag_redraw()
    yield


def show_sidebar():
    viewport().spaces.active.show_region_ui = True
    yield
    region("UI").active_panel_category = "Polar"
    yield


def last_run():
    return sys.modules[f"{ADD_ON}.operators.sidebar.last_run"].last_run()


def settings():
    return bpy.context.scene.polar_transform


def adjust(**options):
    """As Adjust Last Operation does."""
    with in_viewport():
        for name, value in options.items():
            setattr(bpy.context.active_operator, name, value)
        # Without True, the repeat gets no undo step, and the next one goes back too far.
        bpy.ops.ed.undo_redo("EXEC_DEFAULT", True)
    yield


def search(words):
    yield from press("F3")
    yield from type_in(words)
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


def play(steps):
    def advance():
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
