"""A sheared, mirrored, animated object three times: the source, Blender's bake, and ours."""

from pathlib import Path
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import ID, Mesh, Object, SunLight, TextCurve, WireframeModifier

from ...core.arrays import Array
from ...core.motion.hierarchy import displacement
from ...operators.rekey.job import rekey
from ...operators.rekey.options import RekeyOptions
from ...operators.scene.context import current
from ...operators.scene.steps import run
from ...operators.scene.targets import Target

_FRAMES = range(1, 49)
_SPACING = 5.2
_COLUMNS = {
    "Source": (0.45, 0.5, 0.58),
    "Bake Action": (0.85, 0.2, 0.13),
    "Re-key": (0.1, 0.55, 0.3),
}


def run_demo(folder: Path) -> dict[str, float]:
    """Write demo.blend and demo.png, and return the largest movement of a corner in each."""
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    scene = current().scene
    scene.frame_start, scene.frame_end = _FRAMES[0], _FRAMES[-1]
    boxes = {name: _sheared_box(name, index - 1) for index, name in enumerate(_COLUMNS)}
    before = {name: _motion(box) for name, box in boxes.items()}

    boxes["Bake Action"].select_set(True)
    bpy.ops.nla.bake(
        frame_start=_FRAMES[0],
        frame_end=_FRAMES[-1],
        visual_keying=True,
        clear_parents=True,
        bake_types={"OBJECT"},
    )
    run(rekey(current(), [Target(boxes["Re-key"])], RekeyOptions(space="WORLD")))
    errors = {
        name: float(displacement(_motion(box), before[name], np.array(box.bound_box)).max())
        for name, box in boxes.items()
    }

    for index, name in enumerate(_COLUMNS):
        caption = f"corners off by {errors[name]:.2g}" if index else "outline: the true shape"
        _label(name, (index - 1) * _SPACING, -2.7, 0.6)
        _label(caption, (index - 1) * _SPACING, -3.3, 0.38)
    _set_up_render()
    scene.frame_set(_FRAMES[0])
    folder.mkdir(parents=True, exist_ok=True)
    bpy.ops.wm.save_as_mainfile(filepath=str(folder.resolve() / "demo.blend"))
    scene.render.filepath = str(folder.resolve() / "demo.png")
    bpy.ops.render.render(write_still=True)
    return errors


def _sheared_box(name: str, column: int) -> Object:
    """A box that turns under a stretched, mirrored parent, and an outline that is never baked."""
    parent = _add_object(f"{name} Parent", None)
    parent.location.x = column * _SPACING
    bpy.ops.mesh.primitive_cube_add(size=1.7)
    box = cast(Object, current().object)
    box.name = name
    box.select_set(False)
    outline = _add_object(f"{name} Outline", cast(Mesh, box.data).copy())
    wire = cast(WireframeModifier, outline.modifiers.new("Outline", "WIREFRAME"))
    wire.thickness = 0.035
    _paint(box, _COLUMNS[name])
    _paint(outline, (0.01, 0.01, 0.01))
    poses = {
        _FRAMES[0]: ((-1.7, 1, 0.8), (0.3, 0.75, 0.25)),
        _FRAMES[-1]: ((-0.8, 1, 1.5), (1.2, 3.5, 0.6)),
    }
    for frame, (scale, rotation) in poses.items():
        parent.scale = scale
        parent.keyframe_insert("scale", frame=frame)
        for child in (box, outline):
            child.parent, child.rotation_euler = parent, rotation
            child.keyframe_insert("rotation_euler", frame=frame)
    return box


def _motion(box: Object) -> Array:
    matrices = []
    for frame in _FRAMES:
        current().scene.frame_set(frame)
        matrices.append(np.array(box.matrix_world, np.float64))
    return np.array(matrices)


def _add_object(name: str, data: ID | None) -> Object:
    created = bpy.data.objects.new(name, data)
    current().scene.collection.objects.link(created)
    return created


def _paint(painted: Object, color: tuple[float, float, float]) -> None:
    material: Any = bpy.data.materials.new(painted.name)
    material.diffuse_color = (*color, 1.0)
    if material.node_tree:
        material.node_tree.nodes["Principled BSDF"].inputs["Base Color"].default_value = (*color, 1)
    cast(Mesh | TextCurve, painted.data).materials.append(material)


def _label(words: str, x: float, z: float, size: float) -> None:
    text = cast(TextCurve, bpy.data.curves.new(words, "FONT"))
    text.body, text.align_x, text.size = words, "CENTER", size
    label = _add_object(words, text)
    label.location, label.rotation_euler = (x, 0, z), (np.pi / 2, 0, 0)
    _paint(label, (0.0, 0.0, 0.0))


def _set_up_render() -> None:
    scene: Any = current().scene
    lens = bpy.data.cameras.new("Camera")
    lens.type, lens.ortho_scale = "ORTHO", 3.15 * _SPACING
    scene.camera = _add_object("Camera", lens)
    scene.camera.location, scene.camera.rotation_euler = (0, -20, -0.9), (np.pi / 2, 0, 0)
    sun = cast(SunLight, bpy.data.lights.new("Sun", "SUN"))
    sun.energy = 2.0
    _add_object("Sun", sun).rotation_euler = (0.3, 0.6, 0)
    scene.world = bpy.data.worlds.new("World")
    scene.world.color = (0.9, 0.9, 0.9)
    if scene.world.node_tree:
        scene.world.node_tree.nodes["Background"].inputs["Color"].default_value = (0.9, 0.9, 0.9, 1)
    # Cycles is the one engine that renders without a graphics card.
    scene.render.engine, scene.view_settings.view_transform = "CYCLES", "Standard"
    scene.cycles.samples, scene.cycles.use_denoising = 48, False
    scene.render.resolution_x, scene.render.resolution_y = 1000, 370
    scene.render.dither_intensity = 0.0
