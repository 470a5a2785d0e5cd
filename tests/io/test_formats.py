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
