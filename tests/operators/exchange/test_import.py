import bpy
import numpy as np
import pytest
from characters import press
from mathutils import Matrix
from matrices import H, close, homogeneous, random_rotations, tr, turn
from polar_transform.operators.scene.compat import load_pxr, why_no_usd
from scenes import (
    SAMPLE_FILES,
    SHEAR,
    Recording,
    add,
    case_a,
    cube,
    helpers,
    key_frames,
    limb,
    refused,
    said,
    scene_state,
    select,
    select_bones,
    shared_file,
    world,
)

import_matrices = bpy.ops.polar.import_matrices
needs_pxr = pytest.mark.skipif(bool(why_no_usd()), reason=why_no_usd())


def saved(folder, matrices, name="track.txt"):
    np.savetxt(folder / name, np.reshape(matrices, (len(matrices), -1)))
    return str(folder / name)


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
def test_any_matrices_become_one_keyed_object_from_frame_1(tmp_path, stretch):
    matrices = homogeneous(
        np.random.default_rng(0).normal(size=(40, 3, 3)), np.arange(40.0)[:, None] * (1, 50, 3)
    )
    matrices[7, :3, 0] = 0
    import_matrices(filepath=saved(tmp_path, matrices[:, :3]), stretch=stretch)
    obj = bpy.context.object
    assert obj.name == "track"
    close([world(obj, frame) for frame in range(1, 41)], matrices, 1e-5)


@pytest.mark.parametrize("stretch", ["CHANNELS", "HIERARCHY"])
@pytest.mark.parametrize("job", ["clean", "renormalize"])
def test_restore_brings_back_the_imported_track(tmp_path, job, stretch):
    angles = np.arange(60) / 20
    rounded = np.round([Matrix.Rotation(angle, 3, "Z") for angle in angles], 4)
    matrices = homogeneous(rounded, 3 * rounded[:, :, 0])
    import_matrices(filepath=saved(tmp_path, matrices), target="CAMERA", stretch=stretch)
    imported = scene_state()
    press(job)
    assert scene_state() != imported
    press("restore")
    close([world(bpy.context.object, frame) for frame in range(1, 61)], matrices, 1e-5)
    refused("Nothing to restore", bpy.ops.polar.restore)


@needs_pxr
def test_restore_brings_back_what_usd_import_made():
    bpy.ops.polar.import_usd(filepath=str(shared_file("complex_transform.usda")))
    source = Recording(range(1, 4))
    select(*bpy.context.view_layer.objects)
    refused("Nothing to restore", bpy.ops.polar.restore)
    press("rekey", space="WORLD")
    press("restore")
    source.assert_unmoved()


def test_two_objects_go_on_sharing_a_mesh(tmp_path):
    first = cube("First", add("Root", location=(5, 0, 0)))
    second = add("Second", first.data)
    select(first)
    before = scene_state()
    import_matrices(filepath=saved(tmp_path, [H]), target="ACTIVE")
    close([world(first), world(second)], [homogeneous(H), np.eye(4)], 1e-6)
    assert first.data == second.data
    bpy.ops.polar.restore()
    assert scene_state() == before


def test_rounded_poses_are_kept_or_renormalized(tmp_path):
    path = saved(tmp_path, random_rotations(5).round(4))
    import_matrices(filepath=path, renormalize=True)
    assert not helpers()
    linear = world(bpy.context.object, 3)[:3, :3]
    close(tr(linear) @ linear, np.eye(3), 1e-6)
    import_matrices(filepath=path)
    close(world(bpy.context.object, 3)[:3, :3], random_rotations(5).round(4)[2], 1e-5)


def test_gaps_in_the_frames_are_crossed_by_turning(tmp_path):
    import_matrices(
        filepath=saved(tmp_path, np.column_stack([[100, 110], turn("z", [0, 90]).reshape(2, 9)]))
    )
    assert key_frames(bpy.context.object) == [1, 11]
    close(world(bpy.context.object, 6)[:3, :3], turn("z", 45), 1e-5)


def test_perspective_is_refused_with_an_offer_to_drop_it(tmp_path):
    matrices = homogeneous(turn("z", [10, 20]), (1, 2, 3))
    projective = matrices.copy()
    projective[1, 3, 2] = -1
    path = saved(tmp_path, projective)
    refused("line 2 has perspective.*Drop Perspective", import_matrices, filepath=path)
    import_matrices(filepath=path, drop_perspective=True)
    close(world(bpy.context.object, 2), matrices[1], 1e-6)


def test_discarded_shear_is_reported(tmp_path, capfd):
    import_matrices(filepath=saved(tmp_path, [H]), stretch="DISCARD")
    assert 'Discarding shear moved "track" by 63.2 cm' in capfd.readouterr().out


def test_missing_files_and_targets(tmp_path):
    refused("No file was chosen", import_matrices)
    refused("absent.txt: No such file", import_matrices, filepath=str(tmp_path / "absent.txt"))
    refused("no active object", import_matrices, filepath=saved(tmp_path, [H]), target="ACTIVE")


@pytest.mark.parametrize("name", ["out.csv", "out.txt", "out.npy", "out.json"])
def test_export_and_import_give_the_same_motion(tmp_path, name):
    _, child = case_a(animated=True)
    source = Recording(range(1, 11), ["Child"])
    select(child)
    bpy.ops.polar.export_matrices(filepath=str(tmp_path / name))
    assert [path.name for path in tmp_path.iterdir()] == [name]
    child.animation_data_clear()
    import_matrices(filepath=str(tmp_path / name), target="ACTIVE")
    source.assert_unmoved()


def usda(folder, body, settings='upAxis = "Z"\nmetersPerUnit = 1'):
    (folder / "scene.usda").write_text(f"#usda 1.0\n(\n{settings}\n)\n{body}")
    return str(folder / "scene.usda")


def prim(name, matrices, children=""):
    def written(matrix):
        return str(tuple(map(tuple, homogeneous(matrix).T.tolist())))

    if isinstance(matrices, dict):
        samples = ", ".join(f"{code}: {written(matrix)}" for code, matrix in matrices.items())
        value = f"xformOp:transform.timeSamples = {{{samples}}}"
    else:
        value = f"xformOp:transform = {written(matrices)}"
    order = 'uniform token[] xformOpOrder = ["xformOp:transform"]'
    return f'def Xform "{name}" {{\nmatrix4d {value}\n{order}\n{children}\n}}\n'


@needs_pxr
def test_usd_keeps_static_shear_and_turns_between_samples(tmp_path):
    body = prim("Turning", {1: turn("z", 0), 11: turn("z", 90)}, prim("Sheared", H))
    bpy.ops.polar.import_usd(filepath=usda(tmp_path, body))
    close(world(bpy.data.objects["Turning"], 6)[:3, :3], turn("z", 45), 1e-6)
    close(world(bpy.data.objects["Sheared"], 1)[:3, :3], H, 1e-6)
    assert key_frames(bpy.data.objects["Turning"]) == [1, 11]
    assert not key_frames(bpy.data.objects["Sheared"])


@needs_pxr
@pytest.mark.parametrize("codes_per_second", [24, 48, 1000])
def test_up_axis_units_and_time_codes(tmp_path, codes_per_second):
    settings = f'upAxis = "Y"\nmetersPerUnit = 0.01\ntimeCodesPerSecond = {codes_per_second}'
    body = prim("Thing", {0: np.eye(3), codes_per_second: H})
    bpy.ops.polar.import_usd(filepath=usda(tmp_path, body, settings))
    one_second = bpy.context.scene.render.fps
    close(world(bpy.data.objects["Thing"], one_second)[:3, :3], 0.01 * turn("x", 90) @ H, 1e-8)
    assert key_frames(bpy.data.objects["Thing"]) == [0, one_second]


@needs_pxr
@pytest.mark.parametrize("name", [name for name in SAMPLE_FILES if ".usd" in name])
def test_real_files_match_pxr(name):
    usd, geom = load_pxr()
    stage = usd.Stage.Open(str(shared_file(name)))
    bpy.ops.polar.import_usd(filepath=str(shared_file(name)))
    up = turn("x", 90 * (geom.GetStageUpAxis(stage) == "Y"))
    to_blender = homogeneous(up * geom.GetStageMetersPerUnit(stage))
    objects = [obj for obj in bpy.data.objects if "polar_helper" not in obj]
    prims = list(stage.Traverse(usd.TraverseInstanceProxies()))
    for frame in range(int(stage.GetStartTimeCode()), int(stage.GetEndTimeCode()) + 1):
        bpy.context.scene.frame_set(frame)
        cache = geom.XformCache(frame)
        true = np.array([to_blender @ np.array(cache.GetLocalToWorldTransform(p)).T for p in prims])
        for obj in objects:
            namesakes = [p.GetName() == obj.name.split(".")[0] for p in prims]
            error = np.abs(true[namesakes] - np.array(obj.matrix_world)).max(axis=(1, 2)).min()
            assert error <= 1e-5 * np.abs(true[:, :3]).max()


@needs_pxr
def test_a_file_that_is_not_usd_changes_nothing(tmp_path):
    (tmp_path / "bad.usda").write_text("nonsense")
    refused("not a USD file", bpy.ops.polar.import_usd, filepath=str(tmp_path / "bad.usda"))


@pytest.mark.skipif(not why_no_usd(), reason="this Blender has pxr")
def test_without_pxr_the_button_says_why():
    with pytest.raises(RuntimeError, match="pxr"):
        bpy.ops.polar.import_usd(filepath="any.usd")


def test_survey_coordinates_are_warned_of_and_can_start_at_the_origin(tmp_path, capfd):
    (path := tmp_path / "survey.csv").write_text(
        "easting,northing,altitude\n500000.123,5400000.456,300\n500000.133,5400000.476,300\n"
    )
    bpy.ops.polar.import_matrices(filepath=str(path))
    assert "Blender rounds to 50 cm" in capfd.readouterr().out
    bpy.ops.polar.import_matrices(filepath=str(path), from_first=True)
    track = bpy.context.object
    assert world(track, 2)[:3, 3] == pytest.approx([0.01, 0.02, 0], abs=1e-7)
    assert track["polar_offset"]["location"][:] == (500000.123, 5400000.456, 300)


def test_several_files_key_one_object(tmp_path):
    for number in (9, 10):
        np.savetxt(tmp_path / f"{number}.txt", np.array(Matrix.Translation((number, 0, 0))))
    files = [{"name": "10.txt"}, {"name": "9.txt"}]
    bpy.ops.polar.import_matrices(directory=str(tmp_path), files=files)
    assert [world(bpy.context.object, frame)[0, 3] for frame in (1, 2)] == [9, 10]


@pytest.mark.parametrize("bone", [False, True])
def test_a_pasted_matrix_keeps_its_shear_and_the_parent(bone):
    parent, child = case_a()
    if bone:
        child = limb()
        child.parent = parent
        select_bones(child, "Lower")
        child.data.bones.active = child.data.bones["Lower"]
    else:
        select(child)
    wanted = Matrix.Translation((1, 2, 3)) @ Matrix.Rotation(0.7, 4, "X") @ SHEAR
    bpy.ops.polar.paste_matrix(text=repr(wanted))
    placed = world(child) @ (np.array(child.pose.bones["Lower"].matrix) if bone else np.eye(4))
    assert placed == pytest.approx(np.array(wanted), abs=1e-5)
    assert (child.parent, bpy.data.actions.keys()) == (parent, [])
    refused("holds no matrix to paste", bpy.ops.polar.paste_matrix, text="hello")


def test_a_printed_rotation_is_pasted_without_stretch():
    select(box := cube())
    bpy.ops.polar.paste_matrix(text=str(Matrix.Rotation(0.7, 4, (1, 2, 3))))
    assert "polar_stretch" not in box


MORE_FILES = {
    "omega_phi_kappa.txt": (1, "from the world to the camera"),
    "helical.csv": (1, "Assumed a rotation vector"),
    "since_boot.txt": (12, "in nanoseconds"),
    "quaternion_first.txt": (12, "they have unit length"),
    "rigid_body.csv": (12, 'Read "prop"'),
    "numbered_blocks.log": (1, ""),
    "suffixed_names.csv": (12, ""),
    "repeated_time.txt": (12, "repeated time at line 3"),
    "camera_path.json": (12, ""),
    "transform_list.json": (1, ""),
    "poses_bounds.npy": (1, "LLFF"),
}


def more_poses(name):
    return str(shared_file("..") / "poses" / "more" / name)


@pytest.mark.parametrize("name", MORE_FILES)
def test_the_layouts_of_real_programs_give_the_same_poses(name, capfd):
    apart, note = MORE_FILES[name]
    bpy.ops.polar.import_matrices(filepath=more_poses(name))
    rows = np.loadtxt(more_poses("since_boot.txt"))[:, 1:].reshape(3, 3, 4)
    if name == "poses_bounds.npy":
        rows = rows[..., [1, 0, 2, 3]] * [1, -1, 1, 1]
    for number, pose in enumerate(rows):
        assert world(bpy.context.object, 1 + apart * number)[:3] == pytest.approx(pose, abs=1e-5)
    assert note in said(capfd)


def test_options_overrule_what_was_assumed(tmp_path):
    bpy.ops.polar.import_matrices(filepath=more_poses("since_boot.txt"), time_unit="MICROSECONDS")
    assert key_frames(bpy.context.object)[-1] == 24001
    bpy.ops.polar.import_matrices(filepath=more_poses("helical.csv"), rotations="EULER")
    turn = Matrix(world(bpy.context.object, 2)).to_euler()
    assert turn[:] == pytest.approx((0.158268, 0.091376, 1.044437), abs=1e-5)
    refused(
        "set Body to one of prop",
        bpy.ops.polar.import_matrices,
        filepath=more_poses("rigid_body.csv"),
        body="x",
    )


@pytest.mark.parametrize(
    ("times", "advice", "option"),
    [
        ((0.5, 0.2, 0.2, 0.9), "turn on Sort", {"sort": True}),
        ((0.5, 0.5001, 0.7, 0.9), "One per Frame", {"timing": "ROWS"}),
    ],
)
def test_the_advice_in_an_error_works_on_that_file(tmp_path, times, advice, option):
    path = tmp_path / "poses.txt"
    path.write_text("".join(f"{time} 1 2 3 0 0 0 1\n" for time in times))
    refused(advice, bpy.ops.polar.import_matrices, filepath=str(path))
    bpy.ops.polar.import_matrices(filepath=str(path), **option)
    assert bpy.context.object.location[:] == (1, 2, 3)


def test_too_many_rows_are_refused_before_they_are_parsed(tmp_path):
    (path := tmp_path / "long.txt").write_text("1 2 3 0 0 0 1\n" * 1_500_000)
    refused("1,500,000 lines is past the limit", bpy.ops.polar.import_matrices, filepath=str(path))


@pytest.mark.skipif(bpy.app.version < (4, 4), reason="needs pxr")
@pytest.mark.parametrize("last", [2, 25])
def test_a_whole_turn_beside_a_matrix_op_survives(tmp_path, last):
    still, moved = (f"((1,0,0,0),(0,1,0,0),(0,0,1,0),({x},0,0,1))" for x in (0, 4))
    (tmp_path / "turn.usda").write_text(f"""#usda 1.0
(
    upAxis = "Z"
    metersPerUnit = 1
)
def Xform "Wheel" {{
    matrix4d xformOp:transform.timeSamples = {{ 1: {still}, {last}: {moved} }}
    float xformOp:rotateZ.timeSamples = {{ 1: 0, {last}: 360 }}
    uniform token[] xformOpOrder = ["xformOp:transform", "xformOp:rotateZ"]
}}
""")
    bpy.ops.polar.import_usd(filepath=str(tmp_path / "turn.usda"))
    halfway = world(bpy.data.objects["Wheel"], (1 + last) / 2)
    assert halfway[0] == pytest.approx([-1, 0, 0, 2], abs=1e-5)
