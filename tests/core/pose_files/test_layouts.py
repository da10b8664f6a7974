"""Headers, trackers' files, printouts, and what damage does to any of them."""

import json

import numpy as np
import pytest
from matrices import close, homogeneous, pick, turn
from polar_transform import core
from polar_transform.core.pose_files.matrix_files import matrices_in_text
from polar_transform.core.pose_files.poses import frames_of, poses_of
from scipy.spatial.transform import Rotation

TURNS = Rotation.from_euler("xyz", [(0, 0, 30), (10, 0, 60), (20, 40, 90)], degrees=True)
PLACES = np.array([(1.0, 2, 3), (2, -2, 3), (4, 2, 5.5)])
POSES = homogeneous(TURNS.as_matrix(), PLACES)
LOCATIONS = [
    "t{}",
    "pos_{}",
    "{}",
    "Position.{}",
    "{} Location",
    "translate{} [m]",
    "p_RS_R_{} [m]",
    "field.pose.position.{}",
    "HeadPos{}",
    "cam_{}",
    "{}_world",
]
QUATERNIONS = [
    "q{}",
    "q_{}",
    "quat {}",
    "rot_{}",
    "q_RS_{} []",
    "pose.orientation.{}",
    "CameraRot{}",
    "{} Quaternion Rotation",
]
EXTRAS = [
    ("", [0, 1, 2]),
    ("image", ["a #1", "b//c", "c.png"]),
    ("v_RS_R_x [m s^-1]", [9, 8, 7]),
    ("confidence", [0.5] * 3),
]


def random_file(seed):
    """The bytes of a table in some layout and spelling, and the poses in it."""
    rng = np.random.default_rng(seed)
    turns, places = Rotation.random(3, seed), rng.normal(size=(3, 3)) * 10
    scales, layout = np.ones((3, 3)), pick(rng, ["quaternion", "euler", "3x3", "3x4", "4x4"])

    def named(pattern, axes, values):
        return [(pattern.format(axis), own) for axis, own in zip(axes, values.T, strict=True)]

    columns = named(pick(rng, LOCATIONS), "xyz", places) if layout[-1] != "4" else []
    if layout == "quaternion":
        columns += named(pick(rng, QUATERNIONS), "xyzw", turns.as_quat())
    elif layout == "euler":
        pattern = pick(rng, ["r{} (deg)", "rot_{}_rad", "Euler {} [deg]"])
        columns += named(pattern, "xyz", turns.as_euler("xyz", degrees="deg" in pattern))
    else:
        height, width, first = int(layout[0]), int(layout[2]), rng.integers(2)
        entries = homogeneous(turns.as_matrix(), places)[:, :height, :width].reshape(3, -1)
        names = [f"{r + first}{c + first}" for r in range(height) for c in range(width)]
        columns += named(pick(rng, ["m{}", "r{}", "T_{}"]), names, entries)
    if "x" not in layout and rng.random() < 0.5:
        columns += named(
            pick(rng, ["s{}", "scale_{}"]), "xyz", scales := rng.uniform(0.5, 2, (3, 3))
        )
    columns.append(
        pick(rng, [("frame", [7, 10, 13]), ("time (ms)", [0, 125, 250]), ("t", [1, 1.125, 1.25])])
    )
    columns += [extra for extra in EXTRAS if rng.random() < 0.3]
    columns = [columns[index] for index in rng.permutation(len(columns))]

    delimiter, case = pick(rng, [",", ", ", ";", "\t", "|"]), pick(rng, [str, str.upper, str.lower])
    point = "," if delimiter in ";\t" and rng.random() < 0.5 else "."
    lines = [delimiter.join(case(name or "Unnamed: 0") for name, _ in columns)]
    lines += [
        delimiter.join(str(own[row]).replace(".", point) for _, own in columns) for row in range(3)
    ]
    lines = [
        *pick(
            rng,
            [
                [],
                ["Take 3, camera A", ""],
                ["# axes: x right, y down, z forward"],
                ["Date,2024,05,01"],
            ],
        ),
        *lines,
    ]
    ending = pick(rng, ["\n", "\r\n", "\n\n"])
    data = (ending.join(lines) + ending).encode(
        pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    )
    return data, homogeneous(turns.as_matrix() * scales[:, None, :], places)


@pytest.fixture
def read(tmp_path):
    def read(content, name="poses.txt", **options):
        (path := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return core.read_matrices(path, **options)

    return read


def table(*parts, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in np.column_stack(parts).tolist())


def test_random_tables_are_read_back(read):
    for seed in range(400):
        data, poses = random_file(seed)
        file = read(data)
        close(file.matrices, poses)
        assert frames_of(file, "AUTO", 24).tolist() == [1, 4, 7], seed


def test_damage_gives_poses_or_a_clear_error(read):
    others = [
        table(PLACES, TURNS.as_quat()),
        repr(POSES),
        json.dumps({"frames": [{"transform_matrix": POSES[0].tolist()}]}),
        "T =\n 1.0e+02 *\n" + table(POSES[0]),
    ]
    junk = [
        b"",
        b"\n",
        b",",
        b'"',
        b"nan",
        b"1e999",
        b"\0",
        b"[",
        b"-",
        b"#",
        b"9" * 40,
        b"\xff",
        b"1e37",
    ]
    outcomes = set()
    for seed in range(1500):
        rng = np.random.default_rng(seed)
        data = bytearray(random_file(seed)[0] if seed % 2 else pick(rng, others).encode())
        for _ in range(rng.integers(1, 4)):
            start = rng.integers(len(data) + 1)
            data[start : start + pick(rng, [0, 1, 20, 999])] = pick(rng, junk)
        try:
            file = read(bytes(data))
            assert np.isfinite(poses_of(file, "Z_UP", 1, False)).all()
            outcomes.add(len(frames_of(file, "AUTO", 24)) == len(file.matrices))
        except core.MatrixFileError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("header", [False, True])
def test_tum_has_w_last_and_seconds_since_1970(read, header):
    rows = table(1305031102.175 + np.arange(3) / 8, PLACES, TURNS.as_quat())
    file = read("# ground truth\n# timestamp tx ty tz qx qy qz qw\n" * header + rows)
    close(file.matrices, POSES)
    assert frames_of(file, "AUTO", 24).tolist() == [1, 4, 7]
    assert bool(file.notes) != header


@pytest.mark.parametrize("header", [False, True])
def test_euroc_has_w_first_and_nanoseconds(read, header):
    names = [f"p_RS_R_{a} [m]" for a in "xyz"] + [f"q_RS_{a} []" for a in "wxyz"]
    names += [f"{kind}_{a} [m s^-1]" for kind in ("v_RS_R", "b_w_RS_S", "b_a_RS_S") for a in "xyz"]
    rows = table(PLACES, np.roll(TURNS.as_quat(), 1, axis=1), np.full((3, 9), 0.1), delimiter=",")
    lines = [f"{1403636580838555648 + n * 125_000_000},{row}" for n, row in enumerate(rows.split())]
    file = read("\n".join([f"#timestamp, {', '.join(names)}"] * header + lines))
    close(file.matrices, POSES)
    assert frames_of(file, "AUTO", 24).tolist() == [1, 4, 7]


def test_what_is_assumed_is_said_and_has_an_option(read):
    content = "x y z rx ry rz\n" + table(PLACES, TURNS.as_euler("xyz", degrees=True))
    close(read(content).matrices, POSES)
    assert "Assumed degrees and XYZ" in read(content).notes[0]
    content = "x y z rx ry rz\n" + table(PLACES, TURNS.as_euler("zyx")[:, ::-1] + 2 * np.pi)
    close(read(content, angles="RADIANS", euler_order="ZYX").matrices, POSES)
    close(
        read(table(PLACES, np.roll(TURNS.as_quat(), 1, axis=1)), quaternion="WXYZ").matrices, POSES
    )


@pytest.mark.parametrize(
    "comment",
    [
        "camera axes: x right, y down, z forward",
        "x y z in metres",
        "format: timestamp tx ty tz qx qy qz qw",
    ],
)
def test_prose_above_the_numbers_is_no_header(read, comment):
    close(read(f"# {comment}\n" + table([0, 1, 2], PLACES, TURNS.as_quat())).matrices, POSES)


def test_a_sheet_of_channels_is_never_a_matrix(read):
    rows = table([1, 2, 3], PLACES, TURNS.as_euler("xyz"), np.ones((3, 3)), delimiter=",")
    names = [f"{name}[{n}]" for name in ("location", "rotation_euler", "scale") for n in range(3)]
    close(read(f"frame,{','.join(names)}\n{rows}").matrices, POSES)
    with pytest.raises(core.MatrixFileError, match="names are not known"):
        read(f"frame,a,b,c,d,e,g,h,i,j\n{rows}")


def test_units_in_a_comment(read):
    file = read("# x y z rx ry rz\n# mm mm mm deg deg deg\n1000 2000 3000 0 0 1.5\n")
    close(poses_of(file, "Z_UP", 1, False)[0], homogeneous(turn("z", 1.5), (1, 2, 3)))


def test_a_row_of_units(read):
    file = read(
        "time,x,y,z,note\nms,cm,cm,cm,-\n" + table([0, 125, 250], PLACES, [0] * 3, delimiter=",")
    )
    assert frames_of(file, "AUTO", 24).tolist() == [1, 4, 7]
    close(poses_of(file, "Z_UP", 1, False)[:, :3, 3], PLACES / 100)
    assert "Skipped note" in file.notes


def test_lost_poses_leave_gaps(read):
    lost = np.full((4, 4), -np.inf)
    file = read("".join(map(table, (lost, POSES[0], lost, POSES[2]))))
    assert frames_of(file, "AUTO", 24).tolist() == [2, 4]
    assert file.notes == ("Left a gap for the lost pose at line 1, line 9",)
    assert frames_of(read("frame,x,y,z\n1,0,0,0\n2,,,\n3,1,1,1"), "AUTO", 24).tolist() == [1, 3]


def test_poses_out_of_order(read):
    file = read("frame x y z\n" + table([3, 1, 2], PLACES))
    close(file.matrices[:, :3, 3], PLACES[[1, 2, 0]])
    assert "out of order at line 3" in file.notes[0]
    frames = [
        {"file_path": f"r_{n}.png", "transform_matrix": m}
        for n, m in zip((10, 1, 2), POSES.tolist(), strict=True)
    ]
    content = json.dumps({"frames": frames})
    assert "not listed in the order" in read(content).notes[0]
    close(read(content, sort=True).matrices, POSES[[1, 2, 0]])


def test_many_files_are_one_track_in_natural_order(tmp_path):
    for number, pose in zip((1, 2, 3, 10), (*POSES[:2], POSES[0] * np.nan, POSES[2]), strict=True):
        (tmp_path / f"pose{number}.txt").write_text(table(pose))
    file = core.read_matrices(sorted(tmp_path.iterdir()))
    close(file.matrices, POSES)
    assert frames_of(file, "AUTO", 24).tolist() == [1, 2, 4]


QUARTER = homogeneous(turn("z", 90), (150, 20, 30)).round()
ROWS = [str(tuple(row)) for row in QUARTER.tolist()]
HUNDREDTHS = "\n\n   1.0e+02 *\n\n" + table(QUARTER / 100)


@pytest.mark.parametrize(
    ("printout", "count"),
    [
        (">>> C.object.matrix_world\nMatrix((" + ",\n        ".join(ROWS) + "))", 1),
        ("<Matrix 4x4 " + "\n            ".join(ROWS) + ">", 1),
        ("Matrix((\n" + "".join(f"    {row},\n" for row in ROWS) + "))", 1),
        (f"Matrix(({', '.join(ROWS)}))", 1),
        (repr(QUARTER.astype(np.float32)), 1),
        (repr(np.array([QUARTER] * 2)), 2),
        (str(QUARTER), 1),
        ("Out[3]: " + np.array_repr(QUARTER.astype(np.float32), max_line_width=24), 1),
        (np.array_repr(QUARTER.ravel(), max_line_width=30), 1),
        ("T = [0 -1 0 150; 1 0 0 20; 0 0 1 30; 0 0 0 1];", 1),
        ("T =" + HUNDREDTHS, 1),
        (f"T(:,:,1) ={HUNDREDTHS}\nT(:,:,2) =\n\n{table(QUARTER)}", 2),
    ],
)
def test_printouts(printout, count):
    close(matrices_in_text(printout).matrices, [QUARTER] * count)


LENS = np.array([[700, 0, 600], [0, 700, 180], [0, 0, 1]]) @ POSES[1, :3]


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (table([1, 2, 3], PLACES, TURNS.as_quat()), "camera.chan", "Nuke"),
        (table([1, 2, 3], PLACES, PLACES * 9, [27] * 3), "camera.txt", "Nuke"),
        (table(LENS), "P.txt", "projection matrix"),
        (table(LENS.reshape(1, 12)), "P.txt", "projection matrix"),
        ("1 0.85 0 0.52 0 -0.7 1 3 1 P1180141.JPG\n2362.39 248.49 58396\n", "images.txt", "COLMAP"),
        ("tx,ty,tz,qx,qy,qz\n1,2,3,0,0,0\n", "a.csv", "no W for the quaternion"),
        ("m00 m01 m02 m10 m11 m12 m20 m21 lens\n1 0 0 0 1 0 0 0 1\n", "a.txt", "no whole matrix"),
        ("x,y,z,x,y,z\n1,2,3,0,0,0\n", "a.csv", "name the same value"),
        (table(PLACES), "a.txt", "add a header of x y z"),
        (str(np.tile(POSES, (40, 1, 1))), "a.txt", "leaves rows out"),
        ("9" * 1_000_000, "a.txt", "past the limit of 100,000 characters"),
        ('{"frames":' + "[" * 100, "a.json", "past the limit of 64 levels"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_read_is_named(read, content, name, message):
    with pytest.raises(core.MatrixFileError, match=message):
        read(content, name)


@pytest.mark.parametrize(
    ("names", "stamps"),
    [
        ("header.stamp.sec,header.stamp.nanosec", ["17,875000000", "18,0", "18,125000000"]),
        ("nsecs,secs", ["875000000,1700000000", "0,1700000001", "125000000,1700000001"]),
        ("seconds,nanoseconds", ["17,875000000", "18,0", "18,125000000"]),
        ("time (ms),exposure_time_nsec", ["0,9000000", "125,1000000", "250,500000000"]),
        ("time (ms),stamp.sec,stamp.nanosec", ["0,1,900000000", "125,2,0", "250,2,900000000"]),
        ("time (nsec)", ["0", "125000000", "250000000"]),
        ("time,nsec", ["0,0", "0.125,125000000", "0.25,250000000"]),
        ("time", ["0:59:59.875", "1:00:00", "1:00:00.125"]),
        ("Timestamp", [f"2024-05-01T{t}Z" for t in ("11:59:59.875", "12:00:00", "12:00:00.125")]),
        ("time", ["2024-05-01 23:59:59.875", "2024-05-02 00:00:00", "2024-05-02 00:00:00.125"]),
    ],
)
def test_times_as_loggers_write_them(read, names, stamps):
    rows = [
        ",".join([stamp, *map(str, place)]) for stamp, place in zip(stamps, PLACES, strict=True)
    ]
    file = read("\n".join([f"{names},x,y,z", *rows]))
    close(file.matrices[:, :3, 3], PLACES)
    assert frames_of(file, "AUTO", 24).tolist() == [1, 4, 7]


@pytest.mark.parametrize(
    ("name", "stamp"),
    [("time", "00:00:01:1"), ("time", "2024-05-01 12:00:00:1"), ("timecode", "00:01:2")],
)
def test_a_timecode_is_not_taken_for_a_clock(read, name, stamp):
    with pytest.raises(ValueError, match=r"line 2: .* is not a number"):
        read(f"{name},x,y,z\n{stamp}1,1,2,3\n{stamp}2,1,2,3")


@pytest.mark.parametrize("last", ["Column 4", "Column 4:"])
def test_matlab_prints_a_wide_matrix_in_pieces(last):
    def rows(values):
        return "\n".join("  ".join(f"{value / 10:18.15f}" for value in row) for row in values)

    text = "".join(
        f"T(:,:,{number}) =\n\n   1.0e+01 *\n\n  Columns 1 through 3\n\n{rows(pose[:, :3])}\n\n"
        f"  {last}\n\n{rows(pose[:, 3:])}\n\n"
        for number, pose in enumerate(POSES, 1)
    )
    close(matrices_in_text(text).matrices, POSES)
    with pytest.raises(ValueError, match="from column 4 on do not match"):
        matrices_in_text(text.strip().rpartition("\n")[0])
    with pytest.raises(ValueError, match="from column 5 on do not match"):
        matrices_in_text(text.replace("Column 4", "Column 5"))
