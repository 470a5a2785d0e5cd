"""PLY, PCD and LAS files as their specifications allow them, built here byte by byte."""

import struct

import laspy
import lzf
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gpusub import read_table
from gpusub.io.delimited import Dialect
from gpusub.io.reading import parse
from tests.cli.test_commands import run
from tests.io.test_formats import POINTS, write_las

# Map coordinates, whose fractions a 32-bit float cannot hold.
XYZ = [[500000.123, 5400000.456, 100.789], [500001.5, 5400002.25, 101.0], [2.5, 3.75, -102.0]]
VERTEX = "element vertex 3\nproperty double x\nproperty double y\nproperty double z\n"
FACES = "element face 2\nproperty list uchar int vertex_indices\n"
VERTICES = [("ddd", row) for row in XYZ]
TRIANGLE, QUAD = ("Biii", [3, 0, 1, 2]), ("Biiii", [4, 0, 1, 2, 0])
PLY = {
    "an element with no property": (
        VERTEX + "element face 0\nelement camera 1\nproperty float view_px\n",
        [*VERTICES, ("f", [1])],
    ),
    "triangles": (VERTEX + FACES, [*VERTICES, TRIANGLE, TRIANGLE]),
    "triangles and quads": (VERTEX + FACES, [*VERTICES, TRIANGLE, QUAD]),
    "faces first": (FACES + VERTEX, [QUAD, TRIANGLE, *VERTICES]),
    "a list on each vertex": (
        VERTEX.replace("property double y", "property list uint8 int16 seen\nproperty float64 y"),
        [(f"dB{k}hdd", [x, k, *range(k), y, z]) for k, (x, y, z) in enumerate(XYZ)],
    ),
    "upper case": (VERTEX.replace(" x", " X").replace(" y", " Y").replace(" z", " Z"), VERTICES),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "t").write_bytes(content)
        return read_table(tmp_path / "t")

    return read


def ply(form, elements, records):
    order = {"binary_little_endian": "<", "binary_big_endian": ">"}.get(form)
    body = b"".join(
        struct.pack(order + codes, *values) if order else f"{' '.join(map(str, values))}\n".encode()
        for codes, values in records
    )
    return (
        f"ply\nformat {form} 1.0\ncomment no end_header yet\n{elements}end_header\n".encode() + body
    )


def pcd(lines, body, form="binary", n=3):
    return f"VERSION .5\n{lines}\nWIDTH {n}\nHEIGHT 1\nPOINTS {n}\nDATA {form}\n".encode() + body


@pytest.mark.filterwarnings("ignore:.*left out the lists seen")
@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
@pytest.mark.parametrize("case", PLY)
def test_a_ply_file_gives_its_vertices_unless_its_size_is_wrong(read, form, case):
    content = ply(form, *PLY[case])
    for ending in (b"", b"\n"):
        pd.testing.assert_frame_equal(read(content + ending), pd.DataFrame(XYZ, columns=[*"xyz"]))
    for damaged in (content.replace(b"vertex 3", b"vertex 2"), content[:-8]):
        with pytest.raises(ValueError, match="cut or damaged"):
            read(damaged)


def test_text_keeps_the_precision_that_it_is_written_in(read):
    rows = [("", [*row, 255]) for row in XYZ]
    content = ply("ascii", VERTEX.replace("double", "float") + "property uchar red\n", rows)
    body = content.partition(b"\nend_header\n")[2]
    without_count = pcd("FIELDS x y z red\nSIZE 4 4 4 1\nTYPE F F F U", body, "ascii")
    for frame in map(read, (content, without_count, content.replace(b"\n", b"\r\n"))):
        assert_array_equal(frame, np.c_[XYZ, [255] * 3])
        assert frame["red"].dtype == np.uint8
    assert np.isnan(read(without_count.replace(b"2.5 ", b"nan "))["x"][2])


@pytest.mark.parametrize("kind", ["F", "U"])
@pytest.mark.parametrize("form", ["ascii", "binary"])
def test_a_packed_colour_is_split_and_left_out_of_a_fit(read, tmp_path, kind, form):
    colours = np.random.default_rng(0).integers(0, 256, (len(POINTS), 3))
    # PCL's opaque alpha makes half of the floats NaN, which only binary data can hold.
    packed = (colours @ [1 << 16, 1 << 8, 1] + (255 << 24) * (form == "binary")).astype("<u4")
    rows = np.rec.fromarrays([*POINTS.T, packed.view("<f4" if kind == "F" else "<u4")])
    text = "".join("{} {} {} {:.10g}\n".format(*row) for row in rows.tolist()).encode()
    lines = f"FIELDS x y z rgb\nSIZE 4 4 4 4\nTYPE F F F {kind}"
    frame = read(pcd(lines, text if form == "ascii" else rows.tobytes(), form, len(rows)))
    assert list(frame) == ["x", "y", "z", "red", "green", "blue"]
    assert_array_equal(frame, np.c_[POINTS, colours])
    assert list(parse(tmp_path / "t", Dialect()).aside) == ["red", "green", "blue"]


def test_a_pcd_field_may_have_several_values_and_padding_is_dropped(read):
    x, pairs = np.arange(50, dtype="<f4"), np.arange(100, dtype="<u2").reshape(50, 2) // 9
    lines = "FIELDS x _ h\nSIZE 4 1 2\nTYPE F U U\nCOUNT 1 4 2"
    by_point = b"".join(a.tobytes() + bytes(4) + b.tobytes() for a, b in zip(x, pairs, strict=True))
    packed = lzf.compress(by_field := x.tobytes() + bytes(200) + pairs.tobytes())
    for form, body in [
        ("binary", by_point + bytes(100)),
        ("binary_compressed", struct.pack("<II", len(packed), len(by_field)) + packed),
    ]:
        frame = read(pcd(lines, body, form, 50))
        assert list(frame) == ["x", "h__0000", "h__0001"]
        assert_array_equal(frame, np.c_[x, pairs])


def test_withheld_points_get_no_cluster_and_keep_their_place(tmp_path):
    write_las(path := tmp_path / "t.las", False)
    cloud, is_withheld = laspy.read(path), np.arange(len(POINTS)) % 7 == 0
    cloud.withheld = is_withheld
    cloud.write(path)
    done = run("cash", path, "--annotate", "--out", tmp_path / "out")
    assert "858 withheld points" in done.stderr
    copy = laspy.read(tmp_path / "out/annotated/t.las")
    assert_array_equal(copy.xyz, cloud.xyz)
    assert_array_equal(copy["cluster"], pd.read_csv(tmp_path / "out/labels.csv")["cluster"])
    assert (copy["cluster"][is_withheld] == -1).all()
    assert (copy["cluster"][~is_withheld] >= 0).mean() > 0.9
