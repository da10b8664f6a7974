"""With the HIDDEN backup a clip keeps its name and place, and its source can come back."""

import bpy
import numpy as np
import pytest
from characters import CLIPS, all_keys, character, each_clip, farthest, name_clip, press
from matrices import close
from scenes import (
    Recording,
    action_curves,
    add,
    bake_keys,
    case_a,
    constrain,
    cube,
    curves,
    helpers,
    key,
    key_count,
    keys_of,
    play,
    push_down,
    refused,
    reopen,
    scene_state,
    select,
    select_bones,
    waves,
)

FRAMES = range(1, 61)
restore = bpy.ops.polar.restore
JOBS = {
    "clean": ("clean", {"actions": "ALL", "tolerance": 0.01}),
    "clean baking": ("clean", {"actions": "ALL", "tolerance": 0.01, "constraints": "BAKE"}),
    "rekey": ("rekey", {}),
    "rekey hierarchy": ("rekey", {"stretch": "HIERARCHY"}),
    "renormalize": ("renormalize", {}),
    "apply": ("apply_transform", {}),
}


def whole(action):
    """All that a curve can hold, to the last bit."""

    def values(holder):
        names = (p.identifier for p in holder.bl_rna.properties if p.type != "POINTER")
        found = ((n, getattr(holder, n)) for n in names if n not in ("is_valid", "active"))
        found = ((n, v) for n, v in found if not (n.startswith("select") or hasattr(v, "keys")))
        return {n: v if isinstance(v, str) or not hasattr(v, "__len__") else v[:] for n, v in found}

    return [
        (values(c), c.group and values(c.group), [*map(values, [*c.keyframe_points, *c.modifiers])])
        for c in action_curves(action)
    ]


def drifting_character():
    rig = character(scale=0.5)
    for name in CLIPS[::-1]:
        play(rig, bpy.data.actions[name])
        bake_keys(rig.pose.bones[1], "scale", 1 + waves(0, 2e-5))
    play(rig, bpy.data.actions["Run"])
    return rig


@pytest.mark.parametrize("job", JOBS)
def test_a_clip_stays_itself_and_comes_back_exactly(job, tmp_path):
    rig = drifting_character()
    action = rig.animation_data.action
    action.pose_markers.new("Step").frame = 7
    action.use_frame_range, action.frame_start, action.frame_end = True, 1, 40
    action.asset_mark()
    key(rig, "color", {1: (1, 0, 0, 1), 9: (0, 1, 0, 1)}, "BOUNCE")
    curves(rig, "color")[0].modifiers.new("NOISE").strength = 0.3
    curves(rig)[0].modifiers.new("CYCLES").mute = True
    sources, before = {a.name: whole(a) for a in bpy.data.actions}, each_clip(rig)

    press(JOBS[job][0], **JOBS[job][1])
    assert sorted(bpy.data.actions.keys()) == sorted(CLIPS)
    assert (rig.animation_data.action, action.pose_markers[0].frame) == (action, 7)
    assert (action.frame_range[:], bool(action.asset_data)) == ((1, 40), True)
    assert rig.animation_data.nla_tracks[0].strips[0].action.name == "Walk"
    assert whole(action) != sources["Run"]
    assert farthest(before, each_clip(rig)) <= (0.01 if "clean" in job else 1e-3)

    action.name = "Sprint"
    reopen(tmp_path)
    restore()
    bpy.data.actions["Sprint"].name = "Run"
    assert {a.name: whole(a) for a in bpy.data.actions} == sources
    assert not [name for a in bpy.data.actions for name in a.keys()]  # noqa: SIM118
    rig = bpy.data.objects["Rig"]
    assert not [n for h in (rig, *rig.pose.bones) for n in h.keys() if "polar" in n]  # noqa: SIM118
    assert farthest(before, each_clip(rig)) < 1e-5


@pytest.mark.parametrize("job", ["clean", "clean baking", "rekey"])
def test_restore_after_appending_and_renaming_a_bone(job, tmp_path):
    rig = character()
    sources = {name: str(keys_of(bpy.data.actions[name])) for name in ("Run", "Walk")}
    press(JOBS[job][0], **JOBS[job][1])
    reopen(tmp_path)
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    bpy.ops.wm.append(directory=str(tmp_path / "scene.blend" / "Object"), filename="Rig")
    rig = bpy.data.objects["Rig"]
    rig.data.bones["Lower"].name = "Forearm"
    select(rig)
    restore()
    for name, source in sources.items():
        assert str(keys_of(bpy.data.actions[name])) == source.replace("Lower", "Forearm")


@pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
@pytest.mark.parametrize("constraints", ["KEEP", "BAKE"])
@pytest.mark.parametrize("first", [None, "rekey"])
def test_a_second_clean_up_starts_from_the_source(first, constraints, backup):
    rig = character()
    bpy.data.batch_remove([bpy.data.actions["Idle"]])
    rig.animation_data.nla_tracks.remove(rig.animation_data.nla_tracks[0])
    bpy.data.batch_remove([bpy.data.actions["Walk"]])
    constrain(rig.pose.bones["Hand"], "DAMPED_TRACK", target=add("Aim", location=(3, 0, 1)))
    select(rig)
    source, before, counts = Recording(FRAMES), scene_state(), []
    if first:
        press(first, backup=backup)
    for tolerance in (0.2, 0.002, 0.2, 0.0005):
        press("clean", tolerance=tolerance, constraints=constraints, backup=backup)
        assert tolerance / 10 < source.moved() <= tolerance + 1e-5
        counts.append(key_count(rig))
    assert max(counts[0], counts[2]) < counts[1] < counts[3]
    restore()
    assert scene_state() == before


def test_edits_are_what_the_next_clean_up_starts_from_and_restore_keeps_them(capfd):
    obj = cube()
    bake_keys(obj, "location", waves(0))
    action, source = name_clip(obj, "Slide"), keys_of(obj.animation_data.action)
    select(obj)
    press("clean", tolerance=0.001)
    key(obj, "location", {30: (5, 5, 5)})
    edited = Recording(FRAMES)
    for tolerance in (0.3, 0.01):
        press("clean", tolerance=tolerance)
        assert edited.moved() <= tolerance
    restore()
    assert keys_of(action) == source
    assert 'Kept your edits in "Slide.edited"' in capfd.readouterr().out
    play(obj, bpy.data.actions["Slide.edited"])
    assert edited.moved() <= 0.01


def test_restore_leaves_later_work_on_other_channels():
    obj = cube()
    bake_keys(obj, "rotation_euler", waves(0))
    select(obj)
    press("clean")
    obj.location.x = 7
    key(obj, "scale", {1: (1, 1, 1), 9: (2, 2, 2)})
    restore()
    assert (obj.location.x, key_count(obj), len(bpy.data.actions)) == (7, 186, 1)


@pytest.mark.parametrize("scale", [(0.01,) * 3, (-2, 2, 2), (1, 2, 0.5)])
@pytest.mark.parametrize("order", ["apply clean", "clean apply", "rekey apply clean"])
def test_restore_takes_back_one_kind_of_job_at_a_time(order, scale):
    rig = character()
    rig.scale, rig.rotation_euler.x = scale, np.pi / 2
    cube("Prop", rig, parent_type="BONE", parent_bone="Hand")
    select(rig)
    states = []
    for name in order.split():
        states.append(([keys_of(a) for a in bpy.data.actions], rig.scale[:], each_clip(rig)))
        press(*{"apply": ["apply_transform"]}.get(name, [name]))
    for keys, size, points in reversed(states):
        restore()
        assert ([keys_of(a) for a in bpy.data.actions], rig.scale[:]) == (keys, size)
        assert farthest(points, each_clip(rig)) < 2e-5 * max(np.abs(scale))
    assert not helpers()
    refused("Nothing to restore", restore)


def test_taking_back_apply_corrects_newer_clips_and_never_loses_a_new_scale():
    rig = character(scale=0.01)
    press("apply_transform")
    play(rig, None)
    key(rig.pose.bones[0], "location", {1: (0, 0, 0), 60: (0.02, 0, 0)})
    name_clip(rig, "Hop")
    rig.scale.x = 3
    refused("turned or scaled since", restore)
    rig.scale.x = 1
    before = each_clip(rig, ["Run", "Hop"])
    restore()
    close(rig.scale, 0.01, 1e-8)
    assert farthest(before, each_clip(rig, ["Run", "Hop"])) < 1e-6


@pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
def test_dropping_the_backups_leaves_what_plays(backup, tmp_path):
    rig = character(scale=0.5)
    press("apply_transform", backup=backup)
    press("clean", actions="ALL", constraints="BAKE", backup=backup)
    playing = Recording(FRAMES)
    bpy.ops.polar.drop_backups()
    assert sorted(bpy.data.actions.keys()) == sorted(CLIPS)
    assert all_keys() < 1000
    holders = (*bpy.data.actions, rig, *rig.pose.bones)
    assert {n for h in holders for n in h.keys() if "polar" in n} <= {"polar_made_for"}  # noqa: SIM118
    assert playing.moved() == 0
    refused("Nothing to restore", restore)


def test_a_damaged_or_newer_backup_is_refused():
    character()
    press("clean")
    tag = bpy.data.actions["Run"]["polar_backup"]
    next(iter(tag["slots"].values()))["0"]["source"] = b"nonsense"
    refused('backup in "Run" is damaged', restore)
    tag["version"] = 99
    refused("newer Polar Transform", restore)


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
@pytest.mark.parametrize("source", ["FRAMES", "KEYS", "CURRENT"])
@pytest.mark.parametrize("layered", [False, True])
def test_rekey_in_place_twice_and_back(source, stretch, layered):
    _, child = case_a(animated=True)
    if layered:
        key(child, "color", {1: (1, 0, 0, 1), 9: (0, 1, 0, 1)})
        push_down(child)
    select(child)
    before, pose = scene_state(), Recording([1] if source == "CURRENT" else [1, 10])
    for rotation in ("QUATERNION", "EULER"):
        press("rekey", space="WORLD", source=source, stretch=stretch, rotation=rotation)
        pose.assert_unmoved()
    restore()
    assert scene_state() == before
    assert all(len(getattr(action, "slots", [0])) == 1 for action in bpy.data.actions)


@pytest.mark.parametrize("then", ["restore", "apply_transform", "clean"])
def test_a_rekeyed_clip_is_still_the_rigs_after_switching_away(then):
    rig = character(scale=0.5)
    before = each_clip(rig)
    press("rekey")
    play(rig, bpy.data.actions["Idle"])
    press(then, **{"actions": "ALL", "tolerance": 0.003} if then == "clean" else {})
    assert farthest(before, each_clip(rig)) < 0.003
    assert (all_keys() < 1000) == (then == "clean")


def test_restore_goes_through_both_kinds_of_backup():
    character()
    before = scene_state()
    press("rekey")
    bpy.ops.polar.clean()
    restore()
    assert scene_state() == before


@pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
@pytest.mark.parametrize("keyed", [False, True])
def test_restore_respects_a_push_down(keyed, backup):
    obj, aim = cube(), add("Aim")
    key(obj if keyed else aim, "location", {1: (0, 0, 0), 20: (5, 0, 0)})
    constrain(obj, "COPY_LOCATION", target=aim, influence=0.5)
    select(obj)
    press("rekey", backup=backup)
    strip = push_down(obj, start=30)
    restore()
    assert (obj.animation_data.action, bool(strip.action), strip.mute) == (None, True, not keyed)


def test_taking_back_apply_takes_along_those_who_share_a_clip():
    rig = character(scale=0.01)
    before = each_clip(rig, ["Walk"], watched=["Rig"])
    press("apply_transform")
    bpy.ops.object.duplicate()
    restore()
    assert farthest(before, each_clip(rig, ["Walk"], watched=["Rig"])) < 1e-6


def test_a_later_player_of_a_rekeyed_clip_goes_on_turning():
    first, second = cube("First"), cube("Second", rotation_mode="QUATERNION")
    bake_keys(first, "rotation_euler", waves(0))
    select(first)
    press("rekey")
    play(second, first.animation_data.action)
    source = Recording(FRAMES)
    restore()
    source.assert_unmoved()


def test_a_clean_up_under_another_job_is_named_and_an_edit_elsewhere_is_no_obstacle(capfd):
    rig = character(scale=0.5)
    press("clean", tolerance=0.1)
    key(rig.pose.bones["Hand"], "rotation_euler", {30: (1, 1, 1)})
    coarse = key_count(rig)
    select_bones(rig, "Upper")
    press("clean", tolerance=0.001)
    assert key_count(rig) > coarse
    bpy.ops.object.mode_set(mode="OBJECT")
    press("apply_transform")
    press("clean", tolerance=0.0001)
    assert 'Started from the cleaned keys of "Run"' in capfd.readouterr().out
