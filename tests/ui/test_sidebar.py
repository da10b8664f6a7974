"""What the open panel says of the selection and of the last run. Drawing is in tests/window."""

import bpy
import numpy as np
import pytest
from characters import character, press
from polar_transform.operators.scene.report import short_names
from polar_transform.operators.sidebar.last_run import last_run
from polar_transform.operators.sidebar.selection import selection_of
from polar_transform.ui.text import wrapped
from scenes import action_curves, case_a, cube, curves, key, load, select, shared_file


def key_counts():
    return {
        action.name: sum(len(curve.keyframe_points) for curve in action_curves(action))
        for action in bpy.data.actions
    }


def poll_in_sidebar(operator):
    window = bpy.context.window_manager.windows[0]
    area = next(area for area in window.screen.areas if area.type == "VIEW_3D")
    with bpy.context.temp_override(window=window, area=area, polar_sidebar=window):
        return operator.poll()


@pytest.mark.parametrize("actions", ["ACTIVE", "ALL"])
def test_the_ticked_clips_are_those_that_a_press_changes(actions):
    rig = character()
    select(*rig.children)
    bpy.context.scene.polar_transform.actions = actions
    before, shown = key_counts(), selection_of(bpy.context)
    assert shown.title.startswith(rig.name) and shown.keys == before
    press("clean", actions=actions)
    after = key_counts()
    assert shown.to_clean == {name for name in before if after[name] < before[name]}
    assert len(shown.to_clean) == (1 if actions == "ACTIVE" else 3)
    assert selection_of(bpy.context).keys == after


@pytest.mark.parametrize(
    "name",
    [
        "Fox.gltf",
        "CesiumMan.glb",
        "maya_game_sausage_7500_binary_combined.fbx",
        "characters/Wolf.glb",
        "cmu_01_01.bvh",
    ],
)
def test_the_automatic_tolerance_that_is_shown_is_the_one_used(name):
    load(shared_file(name))
    shown = max(selection_of(bpy.context).sizes) / 1000
    press("clean")
    assert shown == pytest.approx(last_run().outcome.figures["tolerance"], rel=0.05)


def test_the_last_result_stays_until_another_file_is_opened():
    select(case_a(animated=True)[1])
    press("rekey", space="WORLD")
    bpy.ops.polar.analyze()
    assert last_run().job == "Re-key" and "parent" in last_run().outcome.summary
    with pytest.raises(RuntimeError, match="range must end") as refusal:
        press("clean", frame_start=9, frame_end=2)
    assert last_run().was_refused and last_run().outcome.summary in str(refusal.value)
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    assert last_run() is None


def test_buttons_are_grayed_out_until_they_can_work():
    ops, box = bpy.ops.polar, cube()
    buttons = ops.rekey, ops.clean, ops.restore, ops.show_source, ops.drop_backups
    select(box)
    assert list(map(poll_in_sidebar, buttons)) == [True, False, False, False, False]
    key(box, "location", {frame: (0, 0, np.sin(frame / 9)) for frame in range(1, 61)})
    bpy.context.view_layer.update()
    assert list(map(poll_in_sidebar, buttons)) == [True, True, False, False, False]
    press("clean")
    assert all(map(poll_in_sidebar, buttons))


def test_clips_lose_the_importers_additions_while_their_names_stay_distinct():
    clips = ["Rig|Walk_Rig", "Rig|Run", "Old|Run", "Rig|"]
    assert list(short_names(clips, ["Rig"]).values()) == ["Walk", "Rig|Run", "Old|Run", "Rig|"]
    takes = ["Rig|deform|BaseLayer", "Rig|mixamo.com|Layer0", "Rig|Layer1"]
    assert list(short_names(takes, ["Rig"]).values()) == ["deform", "mixamo.com", "Layer1"]


def test_shear_curves_have_readable_names():
    select(child := case_a(animated=True)[1])
    press("rekey", space="WORLD")
    groups = {c.array_index: c.group.name for c in curves(child) if "stretch" in c.data_path}
    assert (groups[0], groups[3]) == ("Stretch XX", "Shear XY")


def test_text_is_wrapped_between_words():
    lines = wrapped("one two three unbreakable four", lambda line: len(line) <= 8)
    assert list(lines) == ["one two", "three", "unbreakable", "four"]
