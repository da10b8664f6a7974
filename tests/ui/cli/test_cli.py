import json
import os
import signal
import subprocess
import sys
import time

import bpy
import pytest
from checkout import ROOT
from downloads import assert_ready_for_a_game, store_files
from exports import car_with_a_door
from gltf_player import Player
from mathutils import Matrix
from polar_transform.operators.analyze.findings import Kind
from polar_transform.ui.cli.arguments import KINDS, Exit
from scenes import (
    SHEAR,
    Recording,
    add,
    animated_frames,
    case_a,
    cube,
    distance,
    key,
    limb,
    load,
    mesh_recording,
    push_down,
    shared_file,
)

LAUNCH = "import checkout, polar_transform.ui.cli as cli; cli.main()"


def command(*words):
    """The exit code and the report; standard output must hold nothing else."""
    words = [sys.executable, "-c", LAUNCH, *map(str, words), "--json"]
    result = subprocess.run(words, capture_output=True, text=True, timeout=300, cwd=ROOT / "tests")
    return result.returncode, json.loads(result.stdout)


def reimport(path):
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    if path.suffix == ".blend":
        bpy.ops.wm.open_mainfile(filepath=str(path))
    elif path.suffix == ".fbx":
        bpy.ops.import_scene.fbx(filepath=str(path), anim_offset=0)
    else:
        load(path)


@pytest.fixture
def sheared(tmp_path):
    case_a(animated=True)
    return saved(tmp_path)


@pytest.mark.parametrize("suffix", [".blend", ".glb", ".gltf", ".fbx", ".usda", ".abc"])
def test_rekey_to_every_format_and_on_from_there(sheared, suffix):
    source, output = mesh_recording(range(1, 11)), sheared.with_name(f"out{suffix}")
    # Blender's glTF importer plays only one clip, and each object has an action of its own.
    one_clip = [] if suffix == ".blend" else ["--clips", "scene"]
    code, report = command("rekey", sheared, "-o", output, "--space", "world", *one_clip)
    assert (code, report["figures"]["sheared"]) == (0, 1)
    reimport(output)
    assert distance(source, mesh_recording(range(1, 11))) < 1e-4 * source.size
    assert (
        command("clean", output, "-o", sheared.with_name("clean.blend"), "--tolerance", 1e-3)[0]
        == 0
    )
    reimport(sheared.with_name("clean.blend"))
    assert distance(source, mesh_recording(range(1, 11))) < 1e-3 + 1e-4 * source.size
    assert not list(sheared.parent.glob(".*"))


def test_renormalize_takes_stretch_channels_through_export(sheared):
    source = mesh_recording(range(1, 11))
    command("rekey", sheared, "-o", sheared, "--overwrite", "--space", "world")
    output = sheared.with_name("out.glb")
    assert command("renormalize", sheared, "-o", output, "--clips", "scene")[0] == 0
    assert sorted(path.name for path in sheared.parent.iterdir()) == ["in.blend", "out.glb"]
    reimport(sheared.with_name("out.glb"))
    assert distance(source, mesh_recording(range(1, 11))) < 1e-4 * source.size


def test_every_clip_keeps_its_name(tmp_path):
    code, report = command("clean", shared_file("Fox.gltf"), "-o", tmp_path / "fox.gltf")
    assert code == 0
    assert report["figures"]["keys_after"] < report["figures"]["keys_before"] / 2
    clips = json.loads((tmp_path / "fox.gltf").read_text())["animations"]
    assert sorted(clip["name"] for clip in clips) == ["Run", "Survey", "Walk"]


def test_two_props_arrive_as_two_clips_like_the_buttons(tmp_path):
    car_with_a_door()
    bpy.data.objects["Car"]["fuel"] = 3
    source, output = saved(tmp_path), tmp_path / "out.glb"
    assert command("export", source, "-o", output)[0] == 0
    assert Player(output).clips.keys() == {"Drive", "Open"}

    flags = "--leave-out", "Open", "--from-zero", "--custom-properties"
    assert command("export", source, "-o", output, *flags)[0] == 0
    played = Player(output)
    assert played.clips.keys() == {"Drive"}
    assert played.span("Drive") == pytest.approx((0, 29 / 24))
    assert played.nodes["Car"]["extras"] == {"fuel": 3}


def test_every_take_is_written_under_its_name(tmp_path):
    source, output = shared_file("maya_game_sausage_7500_binary_combined.fbx"), tmp_path / "out.fbx"
    assert command("clean", source, "-o", output)[0] == 0
    reimport(output)
    takes = " ".join(bpy.data.actions.keys())
    assert all(name in takes for name in ("deform", "spin", "wiggle"))

    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
    key(obj := cube(), "location", {1: (0, 0, 0), 30: (1, 0, 0)}, "LINEAR")
    obj.animation_data.action.name = "Idle"
    assert (
        command("export", saved(tmp_path), "-o", tmp_path / "a.gltf", "--tolerance", 0.01)[0] == 0
    )
    gltf = json.loads((tmp_path / "a.gltf").read_text())
    (clip,) = gltf["animations"]
    assert (clip["name"], gltf["accessors"][clip["samplers"][0]["input"]]["count"]) == ("Idle", 2)


def test_bvh_in_and_out(tmp_path):
    lines = (
        shared_file("cmu_01_01.bvh").read_text().replace("Frames: 2752", "Frames: 30").splitlines()
    )
    (tmp_path / "in.bvh").write_text("\n".join(lines[: len(lines) - 2722]))
    assert (
        command("clean", tmp_path / "in.bvh", "-o", tmp_path / "out.bvh", "--tolerance", 0.01)[0]
        == 0
    )
    recordings = []
    for name in ("in.bvh", "out.bvh"):
        reimport(tmp_path / name)
        recordings.append(Recording(animated_frames()))
    assert distance(*recordings) < 0.011


def test_analyze_can_fail_a_build(sheared):
    assert command("analyze", sheared, "--fail-on", "mirror,drift")[0] == 0
    code, report = command(
        "analyze", sheared, "--fail-on", "any", "-o", sheared.with_name("report.json")
    )
    assert (code, [(f["kind"], f["object"]) for f in report["findings"]]) == (
        1,
        [("shear", "Child")],
    )
    assert (
        json.loads(sheared.with_name("report.json").read_text())["findings"] == report["findings"]
    )
    assert tuple(kind.name.lower() for kind in Kind) == KINDS


@pytest.mark.slow
def test_failures_have_their_exit_codes_and_write_nothing(sheared):
    folder, content = sheared.parent, sheared.read_bytes()
    for suffix in (".blend", ".glb", ".fbx", ".abc", ".usd", ".bvh"):
        (folder / f"bad{suffix}").write_text("nonsense")
        assert command("rekey", folder / f"bad{suffix}", "-o", folder / "out.blend")[0] == 3
        (folder / f"bad{suffix}").unlink()
    (folder / "old.bvh").write_text("precious")
    for expected, *words in [
        (2, "-o", sheared),
        (2, "-o", folder / "out.obj"),
        (2, "-o", folder / "out.glb", "--stretch", "channels"),
        (3, "-o", folder / "missing" / "out.glb"),
        (3, "-o", folder / "old.bvh"),
        (4, "-o", folder / "out.glb", "--step", 0),
    ]:
        code, report = command("rekey", sheared, *words)
        assert (code, "error" in report) == (expected, True)
    assert sorted(path.name for path in folder.iterdir()) == ["in.blend", "old.bvh"]
    assert (sheared.read_bytes(), (folder / "old.bvh").read_text()) == (content, "precious")


def test_scripts_in_a_blend_do_not_run(tmp_path):
    cube()
    script = bpy.data.texts.new("startup.py")
    script.write(f"open({str(tmp_path / 'ran')!r}, 'w')")
    script.use_module = True
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "in.blend"))
    code, report = command("analyze", tmp_path / "in.blend")
    assert (code, (tmp_path / "ran").exists()) == (0, False)
    assert "not run" in report["warnings"][0]


def test_the_demo(tmp_path):
    code, report = command("demo", "-o", tmp_path)
    assert code == 0
    assert report["figures"]["Re-key"] < 1e-5 < 0.5 < report["figures"]["Bake Action"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["demo.blend", "demo.png"]


def saved(folder):
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "in.blend"))
    return folder / "in.blend"


def deforming():
    bpy.context.scene.frame_end = 10
    cube().modifiers.new("Wave", "WAVE")


def modified():
    cube().modifiers.new("Row", "ARRAY").count = 3


def growing_parent():
    parent = cube("Parent")
    key(parent, "scale", {0: (0, 0, 0), 10: (1, 1, 1)})
    cube("Child", parent, location=(3, 0, 0))


def late_shear():
    key(cube(parent=add("Root")), "matrix_parent_inverse", {1: Matrix(), 10: SHEAR})


def two_objects_with_stashed_actions():
    for index, name in enumerate("AB"):
        obj = cube(name)
        for goal in (9, 3 * index):
            key(obj, "location", {1: (0, 0, 0), 10: (goal, index, 1)})
            if goal == 9:
                push_down(obj).mute = True


@pytest.mark.parametrize(
    ("build", "job", "suffix"),
    [
        (deforming, "clean", ".abc"),
        (modified, "rekey", ".glb"),
        (growing_parent, "clean", ".abc"),
        (late_shear, "renormalize", ".glb"),
        (two_objects_with_stashed_actions, "clean", ".fbx"),
    ],
)
def test_what_exporters_lose_by_default_is_kept(build, job, suffix, tmp_path):
    build()
    source = mesh_recording(range(1, 11))
    assert command(job, saved(tmp_path), "-o", tmp_path / f"out{suffix}")[0] == 0
    reimport(tmp_path / f"out{suffix}")
    assert distance(source, mesh_recording(range(1, 11))) < 1e-4 * source.size


def test_a_python_driver_that_cannot_run_is_not_baked(tmp_path):
    cube().driver_add("location", 0).driver.expression = "wobble(frame)"
    code, report = command("rekey", saved(tmp_path), "-o", tmp_path / "out.blend")
    assert (code, "does not run" in report["error"]) == (4, True)


def test_bvh_refuses_the_motion_of_the_armature_itself(tmp_path):
    key(limb(), "location", {1: (0, 0, 0), 10: (5, 0, 0)})
    code, report = command("clean", saved(tmp_path), "-o", tmp_path / "out.bvh")
    assert (code, "cannot hold the motion" in report["error"]) == (3, True)


def test_wrong_arguments_are_a_json_line_too():
    code, report = command("clean", "--no-such-flag")
    assert (code, report["exit_code"], report["command"]) == (2, 2, "clean")


def test_a_crash_is_a_json_line_too(sheared):
    crash = "import os; os.environ.get('POLAR_TRANSFORM_WORKER') and os.abort(); "
    words = [sys.executable, "-c", crash + LAUNCH, "analyze", str(sheared), "--json"]
    result = subprocess.run(words, capture_output=True, text=True, timeout=300, cwd=ROOT / "tests")
    assert (result.returncode, json.loads(result.stdout)["input"]) == (6, str(sheared))


def test_a_worker_that_cannot_start_is_a_json_line_too(sheared):
    missing = "import sys; sys.executable += '-missing'; "
    words = [sys.executable, "-c", missing + LAUNCH, "analyze", str(sheared), "--json"]
    result = subprocess.run(words, capture_output=True, text=True, timeout=60, cwd=ROOT / "tests")
    assert result.returncode == Exit.INTERNAL
    assert "FileNotFoundError" in json.loads(result.stdout)["error"]


def test_files_that_are_cut_short(tmp_path):
    (path := tmp_path / "short.abc").write_bytes(
        shared_file("animatedCube.abc").read_bytes()[:6000]
    )
    code, report = command("analyze", path)
    assert (code, "cut short" in report["error"]) == (3, True)
    (path := tmp_path / "short.bvh").write_text(
        "HIERARCHY\nROOT a\n{\nOFFSET 0 0 0\nCHANNELS 3 Xposition Yposition Zposition\nEnd Site\n"
        "{\nOFFSET 0 1 0\n}\n}\nMOTION\nFrames: 100\nFrame Time: 0.04\n0 0 0\n1 0 0\n2 0 0\n"
    )
    assert command("analyze", path)[1]["warnings"] == [
        "The file is cut short: it has 3 of 100 frames"
    ]


def test_a_fractional_frame_rate(tmp_path):
    key(cube(), "location", {0: (0, 0, 0), 2400: (1, 0, 0)})
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "in.glb"), export_force_sampling=False)
    assert (
        command("export", tmp_path / "in.glb", "-o", tmp_path / "out.blend", "--fps", 29.97)[0] == 0
    )
    reimport(tmp_path / "out.blend")
    render = bpy.context.scene.render
    assert render.fps / render.fps_base == pytest.approx(30 / 1.001)
    assert bpy.data.actions[0].frame_range[1] == pytest.approx(3000 / 1.001, abs=0.01)


def test_one_command_takes_a_download_to_a_game(tmp_path):
    truth = store_files(tmp_path)
    clips = [tmp_path / f"{name}.fbx" for name in truth]
    code, report = command(
        *("clean", tmp_path / "Fox.fbx", "-o", tmp_path / "game.glb", "--add-clips", *clips),
        *("--apply", "--root-motion", "extract", "--from-zero", "--export-tolerance", 1.7e-3),
    )
    assert code == 0 and "Added 3 clips" in report["summary"]
    assert_ready_for_a_game(tmp_path / "game.glb", truth)


def test_many_inputs_go_to_a_folder_and_a_bad_one_stops_no_other(tmp_path):
    cube(scale=(0.01,) * 3)
    inputs = [tmp_path / f"{name}.blend" for name in "abcd"]
    for path in inputs:
        bpy.ops.wm.save_as_mainfile(filepath=str(path))
    inputs[1].write_text("not a scene")
    words = ["apply", *inputs, "-o", tmp_path / "out", "--format", "glb", "--jobs", 2, "--json"]
    result = subprocess.run(
        [sys.executable, "-c", LAUNCH, *map(str, words)], capture_output=True, cwd=ROOT / "tests"
    )
    codes = {
        line["input"]: line["exit_code"] for line in map(json.loads, result.stdout.splitlines())
    }
    assert [codes[str(path)] for path in inputs] == [0, 3, 0, 0] and result.returncode == 3
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a.glb", "c.glb", "d.glb"]
    reimport(tmp_path / "out" / "d.glb")
    assert bpy.data.objects["Cube"].scale[:] == (1, 1, 1)


@pytest.mark.skipif(os.name == "nt", reason="it sends signals")
@pytest.mark.parametrize("ending", [None, "SIGINT", "SIGTERM", "SIGKILL"])
def test_a_command_that_ends_leaves_no_worker_and_no_temporary_folder(tmp_path, ending):
    source, temporary = tmp_path / "in.bvh", tmp_path / "temporary"
    source.write_bytes(content := shared_file("cmu_01_01.bvh").read_bytes())
    temporary.mkdir()
    words = ["clean", source, "-o", source, "--overwrite"] if ending else ["analyze", source]
    launch = f"import signal; signal.signal(2, signal.default_int_handler); {LAUNCH}"
    process = subprocess.Popen(
        [sys.executable, "-c", launch, *map(str, words)],
        cwd=ROOT / "tests",
        env=os.environ | {"TMPDIR": str(temporary)},
        stderr=subprocess.PIPE,
    )
    if ending:
        while not list(temporary.glob("*/blender_*")):
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(getattr(signal, ending))
    # The worker holds the other end of this pipe for as long as it lives.
    process.communicate(timeout=120)
    assert process.returncode == {None: 0, "SIGKILL": -9}.get(ending, 130)
    assert source.read_bytes() == content
    assert ending == "SIGKILL" or not list(temporary.iterdir())


STALL_IN_A_HANDLER = """
import os, pathlib, time
if os.environ.get("POLAR_TRANSFORM_WORKER"):
    import bpy

    @bpy.app.handlers.persistent
    def stall(*_):
        pathlib.Path(os.environ["STALLED"]).touch()
        time.sleep(60)

    bpy.app.handlers.load_post.append(stall)
"""


@pytest.mark.skipif(os.name == "nt", reason="it sends signals")
def test_an_interrupt_that_blender_swallows_still_stops_the_command(sheared, tmp_path):
    stalled, output = tmp_path / "stalled", tmp_path / "out.blend"
    process = subprocess.Popen(
        [sys.executable, "-c", STALL_IN_A_HANDLER + LAUNCH, "rekey", sheared, "-o", output],
        cwd=ROOT / "tests",
        env=os.environ | {"STALLED": str(stalled)},
    )
    while not stalled.exists():
        assert process.poll() is None
        time.sleep(0.05)
    process.terminate()
    assert process.wait(timeout=30) == Exit.INTERRUPTED
    assert not output.exists()
