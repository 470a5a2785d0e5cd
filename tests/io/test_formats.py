"""Files that other libraries wrote: compressed text, JSON, Feather, and those of instruments."""

import bz2
import json
import lzma
import pickle
import sqlite3
import sys
import zipfile

import flowio
import h5py
import laspy
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pypcd4 import Encoding, PointCloud

from gpusub import read_table
from gpusub.io.delimited import Dialect
from gpusub.io.reading import parse
from tests.cli.test_commands import run

FRAME = pd.DataFrame({"a": [1, 2, 3], "b": [0.5, np.nan, -2.25], "c": ["x", "größe", "a,b"]})
CSV = FRAME.to_csv(index=False).encode()
# A floor and a wall, as whole millimetres.
_SPOTS = np.random.default_rng(0).integers(1, 2000, (2, 3000)) / 1000
POINTS = np.r_[np.c_[*_SPOTS, np.zeros(3000)], np.c_[np.zeros(3000), *_SPOTS]].astype(np.float32)


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/t.csv", CSV)
        archive.writestr("__MACOSX/folder/._t.csv", b"\0\5")


EVERYDAY = {
    "zip": zipped,
    "bz2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "zstd": lambda path: path.write_bytes(pa.compress(CSV, "zstd", asbytes=True)),
    "feather": FRAME.to_feather,
    "lines": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "comments": lambda path: path.write_text(
        "// of May\n" + FRAME.to_json(orient="records", lines=True)
    ),
    "lists": lambda path: path.write_text(json.dumps(FRAME.to_dict("list"))),
    "rows": lambda path: path.write_text(json.dumps([list(FRAME), *FRAME.to_numpy().tolist()])),
    "wrapped": lambda path: path.write_text(json.dumps({"n": 3, "rows": FRAME.to_dict("records")})),
    **{
        form: lambda path, form=form: FRAME.to_json(path, orient=form, indent=1)
        for form in ("records", "columns", "index", "split")
    },
}


@pytest.mark.parametrize("form", EVERYDAY)
def test_an_everyday_file_gives_its_table(tmp_path, form):
    EVERYDAY[form](path := tmp_path / "t")
    pd.testing.assert_frame_equal(read_table(path), FRAME)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="cut"):
        read_table(path)


def test_nested_json_is_flattened_and_a_bad_cell_is_named(tmp_path):
    (path := tmp_path / "t").write_text(
        '{"p":{"x":1},"v":[1]}\n\n{"p":{"x":"2"}}\n{"p":{"x":"oops"}}'
    )
    with (
        pytest.warns(UserWarning, match="line 2"),
        pytest.raises(ValueError, match=r'line 4, column "p\.x"'),
    ):
        read_table(path)
    with pytest.warns(UserWarning, match="line 2"):
        frame = read_table(path, na_values=["oops"])
    assert frame.fillna({"p.x": 0, "v": ""}).to_dict("list") == {
        "p.x": [1, 2, 0],
        "v": ["[1]", "", ""],
    }


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ('[null, {"a": 1}, null, {"a": 3}]', {"a": [0, 1, 0, 3]}),
        ('{"n": 2, "rows": [null, {"a": 1}]}', {"a": [0, 1]}),
        ('{"a": 1}\nnull\n{"a": 3}', {"a": [1, 0, 3]}),
        ('{"0": {"a": 1}, "1": null}', {"a": [1, 0]}),
        (
            '[{"a.b": 1, "a": {"b": 2}}, {"a": {"b": 4}, "a.b": 3}]',
            {"a.b": [1, 3], "a.b.1": [2, 4]},
        ),
        ('[{"a": 1, "a": 2}]', {"a": [1], "a.1": [2]}),
    ],
)
def test_json_keeps_null_records_and_keys_that_clash(tmp_path, text, columns):
    (tmp_path / "t").write_text(text)
    assert read_table(tmp_path / "t").fillna(0).to_dict("list") == columns


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("orient", ["columns", "index"])
@pytest.mark.parametrize("shape", [(30, 3), (3, 30), (4, 4)])
@pytest.mark.parametrize("rows", ["{}", "19{}", "r{}"])
@pytest.mark.parametrize("columns", ["{}", "20{}", "c{}"])
def test_json_of_objects_is_read_right_or_names_its_flag(tmp_path, orient, shape, rows, columns):
    X = np.arange(np.prod(shape)).reshape(shape)
    labels = [
        list(map(form.format, range(n))) for form, n in zip((rows, columns), shape, strict=True)
    ]
    pd.DataFrame(X, *labels).to_json(path := tmp_path / "t", orient=orient)
    try:
        frame, doubt = read_table(path), None
    except (UserWarning, ValueError) as error:
        frame, doubt = read_table(path, header=orient == "columns"), str(error)
    assert doubt is None or "--no-header" in doubt
    # Numbered columns of named rows are the same text as the usual table in the other form.
    if not (rows == "r{}" and columns != "c{}" and shape[0] <= shape[1]):
        assert_array_equal(frame.select_dtypes("number"), X)
    if rows != "r{}" and columns == "c{}" and shape[0] >= shape[1]:
        assert doubt is None


@pytest.mark.parametrize("pack", [bz2.compress, lambda x: pa.compress(x, "zstd", asbytes=True)])
def test_a_small_file_may_not_unpack_without_end(tmp_path, pack):
    (tmp_path / "t").write_bytes(pack(b"0" * (1 << 20)) * 100)
    with pytest.raises(ValueError, match="500 times"):
        read_table(tmp_path / "t")


def test_another_known_format_is_refused_by_its_name(tmp_path):
    FRAME[["a"]].to_stata(tmp_path / "Stata")
    (tmp_path / "pickle").write_bytes(pickle.dumps(FRAME))
    (tmp_path / "HTML").write_text(FRAME.to_html())
    FRAME.to_sql("t", connection := sqlite3.connect(tmp_path / "SQLite"))
    connection.close()
    with h5py.File(tmp_path / "HDF5", "w") as file:
        file["t"] = np.eye(3)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=rf" is an? [\w ]*{path.name}"):
            read_table(path)


def write_ply(path, form):
    order = {"binary_little_endian": "<", "binary_big_endian": ">"}.get(form)
    head = f"ply\nformat {form} 1.0\ncomment a test\nelement vertex {len(POINTS)}\n"
    head += "".join(f"property float {name}\n" for name in ("x", "y", "z", "heat"))
    values = np.c_[POINTS, np.arange(len(POINTS))]
    with open(path, "wb") as file:
        file.write(f"{head}end_header\n".encode())
        file.write(values.astype(f"{order}f4").tobytes()) if order else np.savetxt(file, values)


def write_las(path, compress):
    cloud = laspy.create(point_format=3)
    cloud.header.scales, cloud.header.offsets = np.full(3, 0.001), np.full(3, -5.0)
    cloud.x, cloud.y, cloud.z = POINTS.T.astype(float)
    with open(path, "wb") as file:
        cloud.write(file, do_compress=compress)


CLOUDS = {
    **{form: (write_ply, form) for form in ("ascii", "binary_little_endian", "binary_big_endian")},
    **{f"pcd {form.value}": (PointCloud.from_xyz_points(POINTS).save, form) for form in Encoding},
    "las": (write_las, False),
    "laz": (write_las, True),
}


@pytest.mark.parametrize("form", CLOUDS)
def test_a_point_cloud_gives_its_points_or_says_that_it_is_cut(tmp_path, form):
    write, option = CLOUDS[form]
    write(path := tmp_path / "t", option)
    assert_allclose(read_table(path)[list("xyz")], POINTS, atol=1e-6)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ValueError, match="cut or damaged"):
        read_table(path)


def test_cash_takes_the_coordinates_and_writes_them_in_colours(tmp_path):
    write_ply(tmp_path / "t.ply", "ascii")
    assert (
        "2 clusters in 6000 rows and 3 columns"
        in run("cash", tmp_path / "t.ply", "--out", tmp_path).stdout
    )
    cloud = read_table(tmp_path / "clusters.ply")
    assert_array_equal(cloud[list("xyz")], POINTS)
    assert_array_equal(cloud["cluster"], pd.read_csv(tmp_path / "labels.csv")["cluster"])
    assert len(cloud[["red", "green", "blue"]].drop_duplicates()) == cloud["cluster"].nunique()
    assert "4 columns" in run("cash", tmp_path / "t.ply", "--columns", "x,y,z,heat").stdout


def test_a_missing_library_is_named_by_its_extra(tmp_path, monkeypatch):
    write_las(tmp_path / "t", False)
    monkeypatch.setitem(sys.modules, "laspy", None)
    with pytest.raises(ValueError, match=r"pip install .*\[scans\]"):
        read_table(tmp_path / "t")


@pytest.mark.filterwarnings("ignore:.*without compensation")
@pytest.mark.parametrize(
    ("aside", "kept"),
    [
        (["Time"], ["Width"]),
        (["HDR-T", "HDR-CE", "HDR-SE", "HDR-V"], ["FSC-A"]),
        (["Event_length", "Center", "Offset", "Width", "Residual"], ["Nd142Di"]),
    ],
)
def test_an_instruments_own_channels_are_known_by_their_detectors(tmp_path, aside, kept):
    names = [*aside, *kept]
    with open(path := tmp_path / "t.fcs", "wb") as file:
        flowio.create_fcs(file, [1.0] * len(names), names, [f"{name} (unit)" for name in names])
    assert list(parse(path, Dialect()).aside) == [f"{name} (unit)" for name in aside]


def test_logarithmic_channels_are_not_advised_to_be_transformed(tmp_path):
    with open(path := tmp_path / "t.fcs", "wb") as file:
        flowio.create_fcs(file, [1.0, 2.0], ["FSC-H", "FL1-H"])
    path.write_bytes(path.read_bytes().replace(b"$P2E/0,0", b"$P2E/4,0"))
    with pytest.warns(UserWarning, match=r"compensation\. These are logarithmic.*: FL1-H\.$"):
        read_table(path)


def test_fcs_is_named_by_marker_and_its_rules_run_on_the_stored_values(tmp_path):
    rng, y = np.random.default_rng(0), np.arange(3000) % 2
    X = np.c_[np.arange(3000), 150 * np.sinh(rng.normal(4 * np.c_[y, 1 - y, y], 0.5))]
    with open(path := tmp_path / "t.fcs", "wb") as file:
        flowio.create_fcs(
            file, X.ravel().tolist(), ["Time", "PE-A", "APC-A", "SSC"], ["", "CD4", "CD8", ""]
        )
    with pytest.warns(UserWarning, match="--scale arcsinh"):
        frame = read_table(path)
    assert list(frame) == ["Time", "CD4", "CD8", "SSC"]
    assert_array_equal(frame, X.astype(np.float32))
    done = run("sepc", path, "--scale", "arcsinh", "--cofactor", "150", "--json", "--out", tmp_path)
    assert '"Time" (the time)' in done.stderr
    clusters = json.loads(done.stdout)["clusters"]
    assert len(clusters) == 2
    for each in clusters:
        assert (
            len(frame.query(each["query"]))
            == round(each["size"] * each["recall"] / each["precision"])
            > 1450
        )
        assert max(each["upper"]) > 4000
    assert run("predict", tmp_path, path).stdout == (tmp_path / "labels.csv").read_text()
