"""What the sidebar and the overlay show. Drawing itself is in tests/window."""

import bpy
import numpy as np
import polar_transform
import pytest
from characters import press
from matrices import close, turn
from polar_transform.operators.scene.report import in_units
from polar_transform.operators.scene.stored import FORMAT_VERSION
from polar_transform.operators.scene.targets import Target
from polar_transform.ui import ghost, inspector, menus, overlay, registration
from scenes import SHEAR, Recording, add, case_a, cube, key, load, scene_state, select, shared_file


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


def test_the_ghost_shows_the_source_and_changes_nothing(capfd):
    box = cube()
    key(box, "location", {frame: (0, 0, np.sin(frame / 5)) for frame in range(1, 61)})
    select(box)
    source = Recording(range(1, 61))
    with pytest.raises(RuntimeError, match="No source to show"):
        bpy.ops.polar.show_source()
    press("clean", tolerance=0.1)
    bpy.context.scene.frame_set(20)
    box.location.x = 3
    before, handlers = scene_state(), len(bpy.app.handlers.depsgraph_update_post)
    capfd.readouterr()
    bpy.ops.polar.show_source()
    assert scene_state() == before
    close(ghost.ghost_surface()[0][:, 2].max(), 1 + np.sin(4), 1e-6)
    assert f'"Cube" by {in_units(source.moved())} at frame' in capfd.readouterr().out
    bpy.ops.polar.show_source()
    assert (ghost.is_shown(), len(bpy.app.handlers.depsgraph_update_post)) == (False, handlers)


@pytest.mark.parametrize("name", ["Fox.gltf", "CesiumMan.glb"])
def test_the_ghost_of_a_character_is_its_skin_as_it_was(name):
    load(shared_file(name))
    skin = next(obj for obj in bpy.data.objects if obj.find_armature())
    bpy.context.scene.frame_set(14)

    def vertices():
        posed = skin.evaluated_get(bpy.context.evaluated_depsgraph_get())
        return np.array([posed.matrix_world @ vertex.co for vertex in posed.data.vertices])

    source = vertices()
    size = np.ptp(source, axis=0).max()
    select(skin)
    press("clean", tolerance=0.1 * size)
    bpy.ops.polar.show_source()
    bpy.context.scene.frame_set(14)
    try:
        assert np.abs(vertices() - source).max() > 1e-3 * size
        close(ghost.ghost_surface()[0], source, 1e-5 * size)
        assert not len(ghost.ghost_lines())
    finally:
        ghost.hide()


@pytest.mark.parametrize(
    ("system", "scale", "text"),
    [
        ("METRIC", 1, "2 mm"),
        ("METRIC", 0.01, "20 µm"),
        ("IMPERIAL", 25.4, '2"'),
        ("NONE", 1, "0.002"),
    ],
)
def test_distances_are_in_the_scenes_units(system, scale, text):
    units = bpy.context.scene.unit_settings
    units.system, units.scale_length = system, scale
    assert in_units(0.002) == text


def test_the_panels_settings_are_saved_with_their_version(tmp_path):
    settings = bpy.context.scene.polar_transform
    settings.curves, settings.tolerance = "POSES", 0.25
    bpy.ops.wm.save_as_mainfile(filepath=(path := str(tmp_path / "shot.blend")))
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    assert bpy.context.scene.polar_transform.curves == "SMOOTH"
    bpy.ops.wm.open_mainfile(filepath=path)
    settings = bpy.context.scene.polar_transform
    assert (settings.curves, settings.tolerance, settings.version) == (
        "POSES",
        0.25,
        FORMAT_VERSION,
    )


@pytest.mark.parametrize("name", ["clean", "rekey", "export"])
def test_presets_hold_the_tolerance(name):
    operator = getattr(bpy.ops.polar, name)
    assert "PRESET" in operator.bl_options
    assert not operator.get_rna_type().properties["tolerance"].is_skip_preset
