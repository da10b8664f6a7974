import bpy
import numpy as np
import pytest
from scenes import add, case_a, run_python, select

RENDER = """
import bpy, sys
for name in sys.argv[2:]:
    bpy.ops.wm.open_mainfile(filepath=f"{sys.argv[1]}/{name}.blend", use_scripts=False)
    bpy.context.scene.render.filepath = f"{sys.argv[1]}/{name}.png"
    bpy.ops.render.render(write_still=True)
"""


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
# At quarter frames the shutter sees only keys. At whole ones it sees in-betweens of a fast move.
@pytest.mark.parametrize(("step", "mismatch"), [(0.25, 0.002), (1, 0.01)])
def test_motion_blur_matches_without_the_add_on(step, mismatch, stretch, tmp_path):
    parent, child = case_a(animated=True)
    parent.hide_render = True
    scene = bpy.context.scene
    scene.camera = add("Camera", bpy.data.cameras.new("Lens"), location=(2, 3, 22))
    render = scene.render
    render.engine, render.film_transparent = "CYCLES", True
    render.resolution_x = render.resolution_y = 96
    render.use_motion_blur, render.motion_blur_shutter = True, 1.0
    scene.cycles.samples, scene.cycles.use_denoising, scene.cycles.use_adaptive_sampling = (
        64,
        False,
        False,
    )
    child.cycles.motion_steps = 3
    scene.frame_set(5)

    def save(name):
        bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / f"{name}.blend"), copy=True)

    def coverage(name):
        return np.array(bpy.data.images.load(str(tmp_path / f"{name}.png")).pixels[:])[3::4]

    save("source")
    select(child)
    bpy.ops.polar.rekey(space="WORLD", stretch=stretch, step=step)
    save("rekeyed")
    render.use_motion_blur = False
    save("sharp")
    run_python(RENDER, tmp_path, "source", "rekeyed", "sharp")
    source = coverage("source")
    assert np.abs(coverage("rekeyed") - source).sum() < mismatch * source.sum()
    assert np.abs(coverage("sharp") - source).sum() > 0.05 * source.sum()
