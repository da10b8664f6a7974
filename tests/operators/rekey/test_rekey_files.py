import pickle

import bpy
import pytest
from checkout import ROOT
from scenes import (
    SAMPLE_FILES,
    Recording,
    animated_frames,
    load,
    reopen,
    run_python,
    scene_state,
    select_all,
    shared_file,
)


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
@pytest.mark.parametrize("space", ["LOCAL", "WORLD"])
@pytest.mark.parametrize("name", SAMPLE_FILES)
@pytest.mark.slow
def test_nothing_moves_and_restore_undoes_it(name, space, stretch, tmp_path):
    load(shared_file(name))
    source = Recording(animated_frames())
    assert bpy.ops.polar.rekey(space=space, stretch=stretch) == {"FINISHED"}
    reopen(tmp_path)
    source.assert_unmoved()
    if space == "WORLD" and stretch == "CHANNELS":
        objects = (bpy.data.objects[name] for name in source.names)
        assert all(obj.parent in (None, obj.find_armature()) for obj in objects)
    select_all()
    bpy.ops.polar.restore()
    source.assert_unmoved()


@pytest.mark.parametrize("name", ["maya_child_pivots_7700_ascii.fbx", "interpolation_test.gltf"])
def test_restore_leaves_no_trace(name):
    load(shared_file(name))
    before = scene_state()
    bpy.ops.polar.rekey(space="WORLD")
    bpy.ops.polar.restore()
    assert scene_state() == before


def test_plays_in_a_blender_without_the_add_on(tmp_path):
    load(shared_file("maya_child_pivots_7700_ascii.fbx"))
    source = Recording(animated_frames())
    bpy.ops.polar.rekey(space="WORLD")
    reopen(tmp_path)
    (tmp_path / "source").write_bytes(pickle.dumps(source))
    code = """
import bpy, pickle, sys
bpy.ops.wm.open_mainfile(filepath=sys.argv[1] + "/scene.blend", use_scripts=False)
assert not dir(bpy.ops.polar)
pickle.load(open(sys.argv[1] + "/source", "rb")).assert_unmoved()
print("unmoved")
"""
    assert "unmoved" in run_python(code, tmp_path, cwd=ROOT / "tests")
