"""What the sidebar and the overlay show. Drawing itself is in tests/window."""

import bpy
import numpy as np
import polar_transform
from matrices import close, turn
from polar_transform.operators.scene.targets import Target
from polar_transform.ui import inspector, menus, overlay, registration
from scenes import SHEAR, add, case_a, cube


def factors(obj):
    bpy.context.view_layer.update()
    return inspector.present_factors(Target(obj))


def test_the_inspectors_figures():
    track = factors(cube("Cube", add("Root"), matrix_parent_inverse=SHEAR))
    polar, goldman = dict(inspector.polar_rows(track)), dict(inspector.goldman_rows(track))
    assert polar["Rotation"] == ["0°", "0°", "-26.57°"]
    assert polar["Stretch XY, XZ, YZ"] == ["0.4472", "0", "0"]
    assert (goldman["Scale"], goldman["Shear Angles"]) == (["1", "1", "1"], ["45°", "0°"])
    assert "Mirror: Y" in dict(inspector.polar_rows(factors(cube(scale=(1, -1, 1)))))
    flat = dict(inspector.goldman_rows(factors(cube(scale=(0, 2, 3)))))
    assert (flat["Scale"], "Rank: 2" in flat) == (["flat", "2", "3"], True)


def test_the_overlay_is_the_rotations_axes_and_the_image_of_a_sphere():
    axes, rings = overlay.overlay_lines(factors(case_a()[1]), radius=1.0)
    close(axes[:, 1].T, 2.3 * turn("z", 45), 1e-6)
    close(np.linalg.norm(rings / (2, 1, 1), axis=-1), 1, 1e-6)
    close(np.abs(rings).max(axis=0), (2, 1, 1), 0.01)


def test_disabling_leaves_nothing_registered():
    assert not bpy.context.window_manager.polar_overlay
    bpy.context.window_manager.polar_overlay = True
    polar_transform.unregister()
    try:
        assert not overlay.is_shown()
        assert not any(cls.is_registered for cls in registration.CLASSES)
        assert not [name for name in dir(bpy.context.window_manager) if "polar" in name]
        assert not [h for h in bpy.app.handlers.depsgraph_update_post if "polar" in h.__module__]
        for menu, entries in menus.ENTRIES.items():
            assert entries not in getattr(bpy.types, menu).draw._draw_funcs
    finally:
        polar_transform.register()
