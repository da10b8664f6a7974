import json
import pickle
import re

import numpy as np
import pytest
from matrices import H, close, homogeneous, random_rotations, scaling, tr, turn
from polar_transform import core
from polar_transform.core.pose_files.poses import frames_of, poses_of

POSES = homogeneous(random_rotations(5), np.arange(15).reshape(5, 3) * 1.25 - 3).round(8)
KITTI = POSES[:, :3].reshape(5, 12)


def text(rows, delimiter=" "):
    return "".join(delimiter.join(f"{value:.8f}" for value in row) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(content, name="poses.txt", **options):
        path = tmp_path / name
        if isinstance(content, np.ndarray):
            np.save(path, content)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return core.read_matrices(path, **options)

    return read


SPELLINGS = {
    "plain": text(KITTI),
    "csv": text(KITTI, ","),
    "csv with spaces": text(KITTI, ", "),
    "tabs": text(KITTI, "\t"),
    "tabs and decimal commas": text(KITTI, "\t").replace(".", ","),
    "semicolons and decimal commas": "sep=;\n" + text(KITTI, ";").replace(".", ","),
    "quoted decimal commas": "".join(f'"{row}"\n' for row in text(KITTI, '"|"').split())
    .replace(".", ",")
    .replace("|", ","),
    "trailing delimiters": text(KITTI, ",").replace("\n", ",,\n") + ",,,,\n",
    "crlf": text(KITTI).replace("\n", "\r\n"),
    "old mac": text(KITTI).replace("\n", "\r"),
    "title and header": "Take 3, 2024\n\nr11,r12,r13,x,r21,r22,r23,y,r31,r32,r33,z\n"
    + text(KITTI, ","),
    "numbered header": ",".join(map(str, range(12))) + "\n" + text(KITTI, ","),
    "comments": "# poses\n% 1 2 3\n" + text(KITTI).replace("\n", " // a pose\n\n"),
    "bom": text(KITTI).encode("utf-8-sig"),
    "utf-16": text(KITTI).encode("utf-16"),
    "utf-16 unmarked": text(KITTI).encode("utf-16-be"),
    "code page": ("Größe\n" + text(KITTI)).encode("cp1252"),
    "typographic minus": text(KITTI).replace("-", "\u2212"),
    "negatives in brackets": re.sub(r"-([\d.]+)", r"(\1)", text(KITTI, ",")),
    "sixteen": text(POSES.reshape(5, 16)),
    "sixteen by columns": text(tr(POSES).reshape(5, 16)),
    "twelve by columns": text(tr(POSES[:, :3]).reshape(5, 12)),
    "stacked": "\n".join(map(text, POSES)),
    "stacked 3x4": "\n".join(map(text, POSES[:, :3])),
    "stacked as numpy prints": np.array2string(POSES, precision=8, suppress_small=True),
    "with frames": text(np.column_stack([np.arange(5), KITTI])),
    "nerf": json.dumps({"frames": [{"transform_matrix": m} for m in POSES.tolist()]}).encode(
        "utf-8-sig"
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_matrices(read, spelling):
    file = read(SPELLINGS[spelling])
    close(file.matrices, POSES)
    assert file.settled


@pytest.mark.parametrize(
    "array", [POSES, POSES[:, :3], KITTI, POSES.reshape(20, 4), np.asfortranarray(POSES)]
)
def test_npy(read, array):
    close(read(array, "poses.npy").matrices, POSES)


def test_order_that_the_numbers_leave_open(read):
    rows = text([H.ravel()])
    assert not read(rows).settled
    close(read(rows).matrices[0], homogeneous(H))
    close(read(rows, order="COLUMNS").matrices[0], homogeneous(H.T))
    close(read(text([homogeneous(H)[:3].ravel()])).matrices[0], homogeneous(H))
    flat = homogeneous(turn("z", [10, 40]) @ scaling(1, 1, 0), (1, 2, 3))
    flat[0, 2, 2] = 1
    close(read(text(flat[:, :3].reshape(2, 12))).matrices, flat, 1e-8)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("title\n1 2 3 4 5\n", "line 2 has 5 values"),
        (text(KITTI) + "1 2 3\n", "line 6 has 3 values, but line 1 has 12"),
        (text(KITTI).replace("-3.00000000", "oops"), 'line 1: "oops" is not a number'),
        (text(KITTI, ",").replace("0.75000000", ""), "line 2: a value is missing"),
        ("\n" + text(KITTI * np.nan), "line 2 holds NaN"),
        (text(POSES.reshape(20, 4)[:-1]), "begins at line 17 has only 3 rows"),
        (
            text(np.column_stack([[1, 2.5, 2, 3, 4], KITTI])),
            "line 3: the first column must be a rising",
        ),
        (text([POSES[1].ravel(), POSES[1].T.ravel()]), "line 1 and line 2 disagree"),
        ('{"frames": [\n{"transform_matrix": ]', "line 2"),
        ('{"frames": [{"file_path": "a"}]}', r"frames\[0\] has no 4x4"),
        (text(KITTI, ",").replace("-3.00000000", "#DIV/0!"), 'line 1: "#DIV/0!" is not'),
        (text(KITTI, ";").replace("-3.00000000", "1,203"), 'line 1: "1,203" is not'),
        ("frame" + " m" * 12 + "\n" + text(KITTI), "line 2 has 12 values, too few"),
        (bytes(range(256)), "no rows of numbers"),
    ],
)
def test_a_bad_file_names_the_line_and_the_cause(read, content, message):
    with pytest.raises(core.MatrixFileError, match=f"poses.txt: .*{message}"):
        read(content)


def test_pickles_are_never_read(read):
    for content in (pickle.dumps(POSES), np.array([{"a": 1}], object)):
        with pytest.raises(core.MatrixFileError, match="never read"):
            read(content, "poses.npy")


def test_too_many_matrices_are_refused_before_they_are_parsed(read):
    with pytest.raises(core.MatrixFileError, match="1,048,575 matrices is past the limit"):
        read("1 0 0 0 1 0 0 0 1\n" + "x\n" * 1_048_574)


@pytest.mark.parametrize(
    ("header", "stamps", "frames"),
    [
        ("", [10, 11, 12, 15, 20], [1, 2, 3, 6, 11]),
        ("", [0, 0.042, 0.083, 0.125, 0.167], [1, 2, 3, 4, 5]),
        ("time\n", [0, 1, 2, 3, 4], [1, 25, 49, 73, 97]),
        ("time_ms\n", [0, 125, 250, 375, 500], [1, 4, 7, 10, 13]),
        ("# frame m00\n", [1, 1.5, 2, 2.5, 3], [1, 1.5, 2, 2.5, 3]),
    ],
)
def test_a_leading_frame_or_time(read, header, stamps, frames):
    file = read(header + text(np.column_stack([stamps, KITTI])))
    assert frames_of(file, "AUTO", 24).tolist() == frames


def test_times_that_blender_cannot_key(read):
    file = read(text(np.column_stack([np.arange(5) * 5e7, KITTI])))
    with pytest.raises(core.MatrixFileError, match="line 2 is past Blender's last frame"):
        frames_of(file, "FRAMES", 24)
    assert frames_of(file, "ROWS", 24).tolist() == [1, 2, 3, 4, 5]


def test_an_opencv_camera_looks_along_blenders_y(read):
    file = read(text([homogeneous(np.eye(3), (1, 2, 3))[:3].ravel()]))
    close(poses_of(file, "OPENCV", 10, False)[0], homogeneous(turn("x", 90), (10, 30, -20)))


@pytest.mark.parametrize("suffix", [".csv", ".txt", ".npy", ".json"])
def test_what_is_written_is_read_back(tmp_path, suffix):
    core.write_matrices(tmp_path / f"out{suffix}", POSES, np.arange(5.0))
    close(core.read_matrices(tmp_path / f"out{suffix}").matrices, POSES, 1e-7)


@pytest.mark.parametrize("per_second", [1e3, 1e6, 1e9])
def test_times_since_a_device_started_show_their_unit_by_their_interval(read, per_second):
    stamps = np.rint((310_000 + np.arange(5) / 25) * per_second)
    content = "".join(f"{stamp:.0f} 1 2 3 0 0 0 1\n" for stamp in stamps)
    assert frames_of(read(content), "AUTO", 25).tolist() == [1, 2, 3, 4, 5]
