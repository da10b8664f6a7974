"""Rigged targets through the things that users do to objects."""

import bpy
import pytest
from polar_transform.ui import upkeep
from scenes import Recording, case_a, curves, helpers, key, play, reopen, select

FRAMES = range(1, 11)


@pytest.fixture(params=["CHANNELS", "HIERARCHY"])
def rigged(request):
    _, child = case_a(animated=True)
    source = Recording(FRAMES, ["Child"])
    select(child)
    bpy.ops.polar.rekey(space="WORLD", stretch=request.param)
    return child, source


def test_helpers_are_in_one_collection(rigged):
    assert {c.name for name in helpers() for c in bpy.data.objects[name].users_collection} == {
        "Polar Helpers"
    }


def test_rename(rigged, tmp_path):
    child, source = rigged
    for obj in list(bpy.data.objects):
        obj.name += " renamed"
    source.names = [child.name]
    reopen(tmp_path)
    source.assert_unmoved()
    bpy.ops.polar.restore()
    source.assert_unmoved()


@pytest.mark.parametrize("then", ["delete", "restore"])
def test_a_duplicate_outlives_its_original(rigged, then, tmp_path):
    child, source = rigged
    bpy.ops.object.duplicate()
    source.names = ["Child.001"]
    select(child)
    bpy.ops.object.delete() if then == "delete" else bpy.ops.polar.restore()
    upkeep.delete_strays()
    reopen(tmp_path)
    source.assert_unmoved()
    assert len(helpers()) == 2


def test_deleting_the_target_takes_its_helpers(rigged):
    bpy.ops.object.delete()
    upkeep.delete_strays()  # In a window a timer does this.
    assert not helpers()
    assert not bpy.data.collections


def test_append(rigged, tmp_path):
    reopen(tmp_path)
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    bpy.ops.wm.append(directory=str(tmp_path / "scene.blend" / "Object"), filename="Child")
    rigged[1].assert_unmoved()
    select(bpy.data.objects["Child"])
    bpy.ops.polar.restore()
    rigged[1].assert_unmoved()
    assert not helpers()


def test_switching_actions_and_back(rigged):
    child, source = rigged
    animation = child.animation_data
    baked, slot = animation.action, getattr(animation, "action_slot", None)
    play(child, None)
    key(child, "rotation_quaternion", {1: (1, 0, 0, 0), 10: (0, 1, 0, 0)})
    assert source.moved() > 1
    play(child, baked)
    if slot:
        animation.action_slot = slot
    assert curves(child)
    source.assert_unmoved()
