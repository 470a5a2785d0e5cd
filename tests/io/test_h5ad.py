"""Files that anndata wrote."""

import gzip
import sys

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from gpusub import read_table
from gpusub.io import h5ad
from tests.cases import planted
from tests.cli.test_commands import run

GENES = ["CD3", "CD4", "CD8"]


def cells(layout=np.asarray):
    embedding = planted()[0]
    X = np.random.default_rng(0).poisson(0.5, (len(embedding), 3)).astype(np.float32)
    obs = pd.DataFrame(index=[f"c{i}" for i in range(len(X))])
    obs["kind"], obs["depth"] = pd.Categorical(np.resize(["T", "B", None], len(X))), range(len(X))
    obs["reads"] = pd.array([None, *range(1, len(X))], "Int64")
    data = anndata.AnnData(layout(X), obs, pd.DataFrame(index=GENES), uns={"note": "kept"})
    data.raw = anndata.AnnData(layout(X[:, :2] * 3), obs, pd.DataFrame(index=["A", "B"]))
    data.layers["counts"], data.obsm["X_pca"] = layout(X * 2), embedding
    data.obsm["protein"] = pd.DataFrame(X[:, :2] + 1, obs.index, ["p", "q"])
    return data, X


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_each_matrix_is_read_with_the_cells_annotations(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(h5ad, "_BLOCK_BYTES", 1000)
    data, X = cells(layout)
    data.write_h5ad(path := tmp_path / "t.h5ad")
    for matrix, names, values in [
        (None, GENES, X),
        ("raw", ["A", "B"], X[:, :2] * 3),
        ("layers/counts", GENES, X * 2),
        ("obsm/X_pca", [f"X_pca_{j}" for j in range(1, 9)], data.obsm["X_pca"]),
        ("obsm/protein", ["p", "q"], X[:, :2] + 1),
    ]:
        frame = read_table(path, matrix=matrix)
        assert_array_equal(frame[names], values)
        pd.testing.assert_frame_equal(frame.drop(columns=names), data.obs.rename_axis("cell"))
    assert_array_equal(read_table(path, columns=["CD8", "CD3"]), X[:, [2, 0]])
    (tmp_path / "t.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(read_table(tmp_path / "t.gz")[GENES], X)


def test_a_wide_matrix_is_refused_with_the_ways_to_read_less(tmp_path):
    embedding = planted()[0]
    X = sparse.random_array((300, 60_000), density=0.001, format="csr", rng=0)
    anndata.AnnData(X, obsm={"X_pca": embedding}).write_h5ad(path := tmp_path / "t.h5ad")
    with pytest.raises(
        ValueError, match=r"--columns.*X \(300 by 60,000\), obsm/X_pca \(300 by 8\)"
    ):
        read_table(path)
    assert_array_equal(read_table(path, columns=["7", "59999"]), X[:, [7, 59_999]].toarray())
    assert "2 columns" in run("sepc", path, "--columns", "7,8", "--exclude", "9").stdout
    out = tmp_path / "out"
    assert "8 columns" in run("sepc", path, "--matrix", "obsm/X_pca", "--out", out).stdout
    assert list(pd.read_csv(out / "rows.csv")["cell"]) == list(range(300))
    assert run("predict", out, path).stdout == (out / "labels.csv").read_text()
    assert run("edit", out, path, "--name", "0=T").exit_code == 0


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_the_limit_on_size_applies_to_the_chosen_columns(tmp_path, layout):
    X = sparse.coo_array(([1.0, 2.0], ([0, 69_999], [7, 32_737])), (70_000, 32_738))
    anndata.AnnData(X.asformat(layout)).write_h5ad(path := tmp_path / "t.h5ad")
    frame = read_table(path, columns=["7", "32737"])
    assert_array_equal(frame, X.tocsc()[:, [7, 32_737]].toarray())


def test_a_wrong_matrix_or_a_missing_library_is_named(tmp_path, monkeypatch):
    cells()[0].write_h5ad(path := tmp_path / "t.h5ad")
    with pytest.raises(ValueError, match=r'no matrix "X_pca".*raw .*layers/counts .*obsm/X_pca'):
        read_table(path, matrix="X_pca")
    with pytest.raises(ValueError, match=r'no column "CD33"\. It has: CD3'):
        read_table(path, columns=["CD33"])
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="Drop --matrix"):
        read_table(tmp_path / "t.csv", matrix="X")
    monkeypatch.setitem(sys.modules, "anndata.io", None)
    with pytest.raises(ValueError, match=r"pip install .*\[anndata\]"):
        read_table(path)


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize(
    "damage", ["cut", "X/indices", "X/indptr", "zeros", "all zeros", "obs/kind/codes"]
)
def test_a_damaged_file_is_refused(tmp_path, layout, damage):
    cells(layout)[0].write_h5ad(path := tmp_path / "t.h5ad")
    if damage == "cut":
        path.write_bytes(path.read_bytes()[:-5000])
    elif damage.endswith("zeros"):
        with h5py.File(path, "r+") as file:
            file["X/indptr"][2 * (damage == "zeros") :] = 0
    else:
        with h5py.File(path, "r+") as file:
            file[damage][1] = np.iinfo(file[damage].dtype).max
    with pytest.raises(ValueError, match=r"t\.h5ad is an HDF5 file that is cut or damaged"):
        read_table(path)
