"""``--annotate``: each copy is read with the library of its own field."""

import gzip
import io
from pathlib import Path

import anndata
import flowio
import laspy
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from gpusub.io.copies import write_copy
from tests.cases import planted
from tests.cli.test_commands import run
from tests.io.test_formats import write_las
from tests.io.test_h5ad import cells

MOVED = {"par", "begindata", "enddata", "beginanalysis", "endanalysis", "nextdata"}


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def labels_of(folder):
    return pd.read_csv(f"{folder}/labels.csv")["cluster"].to_numpy()


def write_fcs(path, X):
    with open(path, "wb") as file:
        keywords = {"cyt": "a/b", "donor": "Åse", "p1v": "500"}
        flowio.create_fcs(file, X.ravel().tolist(), list("abcdefgh"), metadata_dict=keywords)


def assert_adds_channel(original, copy, labels, name="cluster"):
    assert copy.pnn_labels == [*original.pnn_labels, name]
    assert_array_equal(copy.as_array(False), np.c_[original.as_array(False), labels])
    assert {key for key, value in original.text.items() if copy.text[key] != value} <= MOVED
    assert copy.analysis == original.analysis


def test_a_fit_an_edit_and_a_prediction_each_copy_their_fcs_files():
    write_fcs("a.fcs", planted()[0][:100])
    write_fcs("b.fcs", planted()[0][100:])
    before = Path("b.fcs").read_bytes()
    Path("c.fcs.gz").write_bytes(gzip.compress(before))
    run("sepc", "a.fcs", "b.fcs", "--annotate", "--out", "fit")
    run("edit", "fit", "a.fcs", "b.fcs", "--name", "0=CD4/CD8", "--annotate", "--out", "named")
    run("predict", "fit", "a.fcs", "c.fcs.gz", "--annotate", "--out", "new")
    labels = labels_of("fit")[100:]
    assert len(set(labels)) > 1
    for path in ("fit/annotated/b.fcs", "new/annotated/c.fcs", "named/annotated/b.fcs"):
        assert_adds_channel(flowio.FlowData("b.fcs"), copy := flowio.FlowData(path), labels)
    assert copy.text["gpusub p9 cluster 0"] == "CD4/CD8"
    assert Path("b.fcs").read_bytes() == before
    run("predict", "fit", path, "--annotate", "--out", "again")
    assert_adds_channel(copy, flowio.FlowData("again/annotated/b.fcs"), labels, "cluster.1")


def data_set(kind, dtype, is_last):
    """Three events in two big-endian channels, with an ANALYSIS segment, after FCS 3.0."""
    values = np.array([[1, 2], [3, 1000], [5, 6]], dtype) + (0.1 if kind == "D" else 0)
    data, analysis = values.astype(dtype).tobytes(), b"|gate|lymphocytes|"
    end = 500 + len(data)
    text = f"|$BYTEORD|4,3,2,1|$DATATYPE|{kind}|$MODE|L|$PAR|2|$TOT|3|$BEGINDATA|500|"
    text += f"$ENDDATA|{end - 1}|$NEXTDATA|{0 if is_last else end + len(analysis)}|"
    for j in (1, 2):
        text += f"$P{j}N|FL{j}|$P{j}B|{8 * np.dtype(dtype).itemsize}|$P{j}R|1024|$P{j}E|4,1|"
    offsets = 58, 57 + len(text), 500, end - 1, end, end + len(analysis) - 1
    head = "FCS3.0    " + "".join(f"{each:8}" for each in offsets) + text
    return head.ljust(500).encode() + data + analysis


@pytest.mark.filterwarnings("ignore:An FCS file of integers")
@pytest.mark.parametrize(("kind", "dtype", "none"), [("I", ">u2", 2), ("D", ">f8", -1)])
def test_an_fcs_copy_keeps_its_type_its_analysis_and_its_later_data_sets(kind, dtype, none):
    Path("t.fcs").write_bytes(data_set(kind, dtype, False) + data_set(kind, dtype, True))
    write_copy("t.fcs", "fcs", np.array([1, -1, 0]), [None, None], content := io.BytesIO())
    Path("copy.fcs").write_bytes(content.getvalue())
    original, copy = (flowio.read_multiple_data_sets(path) for path in ("t.fcs", "copy.fcs"))
    assert_adds_channel(original[0], copy[0], [1, none, 0])
    assert copy[0].analysis == {"gate": "lymphocytes"}
    assert (copy[1].text, copy[1].events) == (original[1].text, original[1].events)


def test_an_h5ad_copy_gains_only_columns_of_obs():
    data, X = cells(sparse.csr_matrix)
    data.write_h5ad("t.h5ad")
    before = Path("t.h5ad").read_bytes()
    run("sepc", "t.h5ad", "--matrix", "obsm/X_pca", "--out", "fit")
    run("edit", "fit", "t.h5ad", "--name", "0=T", "--annotate", "--out", "out")
    copy = anndata.read_h5ad("out/annotated/t.h5ad")
    assert_array_equal(copy.obs["cluster"], labels := labels_of("out"))
    assert_array_equal(copy.obs["cluster_name"] == "T", labels == 0)
    assert_array_equal(copy.obs["cluster_name"] == "none", labels == -1)
    pd.testing.assert_frame_equal(copy.obs.iloc[:, :-2], data.obs)
    assert_array_equal(copy.layers["counts"].toarray(), 2 * X)
    assert_array_equal(copy.obsm["X_pca"], data.obsm["X_pca"])
    assert (copy.uns, list(copy.raw.var_names)) == ({"note": "kept"}, ["A", "B"])
    assert Path("t.h5ad").read_bytes() == before


@pytest.mark.parametrize("name", ["t.las", "t.laz"])
def test_a_scans_copy_gains_a_dimension(name):
    write_las(name, name.endswith("z"))
    original = laspy.read(name)
    original.vlrs.append(laspy.VLR("survey", 7, "a note", b"kept"))
    original.write(name)
    run("cash", name, "--annotate", "--out", "out")
    copy = laspy.read(f"out/annotated/{name}")
    assert_array_equal(copy["cluster"], labels_of("out"))
    for field in original.points.array.dtype.names:
        assert_array_equal(copy.points.array[field], original.points.array[field])
    assert copy.header.are_points_compressed == name.endswith("z")
    assert_array_equal(copy.header.offsets, original.header.offsets)
    assert copy.vlrs.get_by_id("survey")[0].record_data == b"kept"


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("a.fcs", "Add --out"),
        ("t.csv --out out", "not t.csv"),
        ("annotated/a.fcs --out .", "is an input"),
        ("a.fcs annotated/a.fcs --out out", "would both be copied"),
    ],
)
def test_a_copy_that_cannot_be_written_is_refused_before_the_fit(words, said):
    Path("annotated").mkdir()
    for path in ("a.fcs", "annotated/a.fcs"):
        write_fcs(path, planted()[0])
    pd.DataFrame(planted()[0]).add_prefix("x").to_csv("t.csv", index=False)
    done = run("sepc", "--annotate", *words.split())
    assert (done.exit_code, done.stdout, said in done.stderr) == (2, "", True), done.stderr
