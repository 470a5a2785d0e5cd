"""Fits in blocks, in one process."""

import decimal
import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import gpusub
from gpusub import CASH, SEPC
from gpusub.tables.executor import Executor
from gpusub.tables.local import _ReadBlock
from gpusub.tables.memory import MemoryBudget
from tests.cases import planted, quick_and_slow
from tests.tables.cases import BOXES, FITS, assert_same_fit, in_memory, model_of, quiet

pytestmark = quiet


@pytest.fixture
def passes(monkeypatch):
    """A list that grows by one with each pass over a streamed table."""
    seen, later = [], Executor.later

    def counting(executor, *arguments):
        if isinstance(executor.blocks[0], _ReadBlock):
            seen.append(len(executor.blocks))
        return later(executor, *arguments)

    monkeypatch.setattr(Executor, "later", counting)
    return seen


@pytest.mark.parametrize("limit", quick_and_slow(["150kB", 777_777]))
@pytest.mark.parametrize("name", FITS)
def test_blocks_give_the_clusters_of_a_fit_in_memory(name, limit, passes):
    X, model = FITS[name][1], model_of(name, memory_limit=limit)
    assert_same_fit(model.fit(X), in_memory(name))
    assert min(passes) > 3
    assert_array_equal(model.predict(X), in_memory(name).predict(X))


@pytest.mark.parametrize(
    "name", quick_and_slow(["CASH", "SEPC, literal", "SEPC, outliers assigned"], 2)
)
def test_a_host_table_streams_through_a_gpu_that_is_too_small(name, emulator, passes):
    X = np.tile(FITS[name][1], (12, 1))
    model = model_of(name, **{"min_size": 6000} if "CASH" in name else {"n_trials": 60})
    if "CASH" in name:
        model.set_params(max_cells=300)
    with emulator(memory=X.nbytes * 3 // 4) as gpu:
        fitted = pickle.loads(pickle.dumps(model.set_params(backend="cuda").fit(X)))
    assert (fitted.backend_, min(passes) > 8) == ("cuda", True)
    assert gpu.ledger["kernel launches"] > 0
    assert gpu.ledger["bytes to device"] > X.nbytes
    assert_same_fit(fitted, model.set_params(backend="cpu").fit(X))
    assert fitted.clusters_


def test_flats_are_found_in_a_table_that_reaches_the_gpu_in_blocks(emulator):
    X = FITS["CASH, literal"][1][::10]
    model = CASH(min_size=90, max_splits=9, refine=False, max_cells=150)
    with emulator() as gpu:
        fitted = CASH(**model.get_params() | {"backend": "cuda", "memory_limit": "90kB"}).fit(X)
    assert gpu.ledger["kernel launches"] > 10
    assert fitted.clusters_
    assert_same_fit(fitted, model.fit(X))


def test_a_pass_serves_many_trials(passes):
    model = SEPC(width=6, refine=False, min_dims=3, n_trials=4000, n_clusters=1, random_state=0)
    model.set_params(memory_limit="1MB").fit(BOXES)
    assert len(passes) < 20


WHOLE = np.nan_to_num(BOXES).round()
FRAME = pd.DataFrame(WHOLE).add_prefix("c")
FORMS = {
    "small integers": WHOLE.astype(np.int16),
    "big-endian": WHOLE.astype(">f4"),
    "columns first": np.asfortranarray(WHOLE),
    "masked": np.ma.masked_invalid(BOXES),
    "mixed frame": FRAME.astype({"c0": "int8", "c1": "float32", "c2": object}),
    "nullable frame": FRAME.astype("Int64").mask(np.isnan(BOXES)),
    "single frame": FRAME.astype("float32").astype({"c0": "int16"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_block_is_converted_as_the_whole_would_be(form):
    model = SEPC(width=6.1, refine=False, min_dims=3, random_state=0)
    blocked = SEPC(**model.get_params() | {"memory_limit": "1MB"}).fit(FORMS[form])
    assert_same_fit(blocked, model.fit(FORMS[form]))
    assert model.clusters_


@pytest.mark.parametrize("limit", [None, "1MB"])
@pytest.mark.parametrize("name", ["SEPC, literal", "CASH"])
def test_a_file_is_fitted_by_its_path(name, limit, tmp_path):
    X = FITS[name][1]
    np.save(tmp_path / "t.npy", X)
    assert_same_fit(model_of(name, memory_limit=limit).fit(tmp_path / "t.npy"), in_memory(name))

    frame = pd.DataFrame(X, index=np.arange(len(X))[::-1] * 2).add_prefix("c")
    frame.assign(city="Oslo").to_parquet(tmp_path / "t.parquet", row_group_size=1111)
    with pytest.warns(UserWarning, match='not numbers: "city"'):
        model = model_of(name, memory_limit=limit).fit(str(tmp_path / "t.parquet"))
    assert_same_fit(model, model_of(name).fit(frame))
    frame.iloc[:, ::-1].to_parquet(tmp_path / "new.parquet")
    assert_array_equal(model.predict(tmp_path / "new.parquet"), model.predict(frame))


def test_parquets_kinds_of_number_are_read_as_read_table_reads_them(tmp_path):
    frame = pd.concat([FRAME] * 3, axis=1, ignore_index=True).add_prefix("c")
    frame = pd.concat([frame] * 2).astype({"c0": "Int16", "c1": "float16", "c2": "uint64"})
    frame.iloc[9000, 0] = None
    frame["c3"] = [decimal.Decimal(int(value)) / 10 for value in frame["c3"]]
    frame["c7"] = frame["c7"] > 50
    frame.to_parquet(path := tmp_path / "t.parquet", row_group_size=10_000)
    model = SEPC(width=6.1, random_state=0, n_clusters=2, n_trials=500)
    blocked = SEPC(**model.get_params() | {"memory_limit": "2MB"}).fit(path)
    assert_same_fit(blocked, model.fit(gpusub.read_table(path)))
    assert model.clusters_


@pytest.mark.parametrize(
    "model",
    quick_and_slow(
        [
            SEPC(width=6, assign_outliers=True),
            SEPC(width=6, refine=False, min_dims=3, n_trials=100),
            CASH(max_cells=3000),
        ]
    ),
    ids=str,
)
def test_memory_stays_under_the_limit_though_the_labels_alone_would_pass_it(model, tmp_path):
    if isinstance(model, CASH):
        X = gpusub.datasets.make_cash(20_000, 3, noise=0.1, random_state=0)[0] * 10_000
    else:
        X = planted(20_000, 4, [(0, 1, 2), (1, 2, 3)])[0]
    np.save(tmp_path / "t.npy", np.tile(X.astype(np.int16), (100, 1)))
    # The same steps on a small file first, so that no import or compilation is counted.
    np.save(tmp_path / "small.npy", X.astype(np.int16).repeat(4, axis=0))
    model.set_params(memory_limit="12MB", random_state=0)
    gpusub.save(model.fit(np.load(tmp_path / "small.npy", mmap_mode="r")), tmp_path / "model")
    tracemalloc.start()
    model.fit(np.load(tmp_path / "t.npy", mmap_mode="r"))
    gpusub.save(model, tmp_path / "model")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12e6 < model.labels_.nbytes
    (tmp_path / "t.npy").unlink()
    assert len(model.clusters_) >= 2
    assert_array_equal(model.clusters_[1].rows, np.flatnonzero(model.labels_ == 1))
    assert_same_fit(gpusub.load(tmp_path / "model"), model)


@pytest.mark.parametrize(
    ("given", "size"),
    [("1GB", 1e9), ("1.5 gb", 1.5e9), ("512MiB", 2**29), ("2G", 2e9), ("1e6", 1e6), (4096, 4096)],
)
def test_a_limit_is_a_size_with_or_without_a_unit(given, size):
    assert MemoryBudget(given).limit == size


@pytest.mark.parametrize("given", ["", "lots", "-1GB", "1 GB of it", 4, 0, True, np.nan, [1]])
def test_another_limit_is_refused(given):
    with pytest.raises(ValueError, match='memory_limit must be a size such as "1GB"'):
        CASH(memory_limit=given).fit(BOXES)


def test_a_limit_below_the_samples_need_says_what_would_do():
    with pytest.warns(UserWarning, match=r"6,000 rows at once.*Raise that to 2MB"):
        SEPC(width=6, memory_limit="1MB", random_state=0).fit(BOXES)


def test_bad_tables_and_files_are_refused_with_the_way_out(tmp_path, monkeypatch):
    model, X = SEPC(memory_limit="100kB"), BOXES.copy()
    X[5555, 2] = -np.inf
    with pytest.raises(ValueError, match='row 5555, column "x2"'):
        model.fit(X)
    with pytest.raises(ValueError, match="0 sample"):
        model.fit(X[:0])
    with pytest.raises(FileNotFoundError):
        model.fit(tmp_path / "none.npy")
    FRAME.to_csv(tmp_path / "t.csv")
    with pytest.raises(ValueError, match=r"gpusub\.read_table"):
        model.fit(tmp_path / "t.csv")
    pd.concat([FRAME] * 4).to_parquet(path := tmp_path / "t.parquet")
    monkeypatch.setattr("gpusub.tables.memory.scratch_folder", lambda: str(tmp_path / "none"))
    with pytest.raises(OSError, match="Set TMPDIR"):
        model.fit(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="cut or damaged"):
        model.fit(path)


@pytest.mark.parametrize("name", ["SEPC, literal", "CASH"])
def test_a_dask_array_needs_no_cluster(name):
    X = da.from_array(FITS[name][1], chunks=(700, -1))
    assert_same_fit(model_of(name).fit(X), in_memory(name))


@pytest.mark.parametrize("on_device", [False, True])
def test_dask_partitions_run_on_the_gpu_of_the_process_that_has_them(emulator, on_device):
    model, X = model_of("SEPC, literal", n_trials=40, n_clusters=1), FITS["SEPC, literal"][1]
    with emulator() as gpu, dask.config.set(scheduler="synchronous"):
        there = da.from_array(X, chunks=(2500, -1))
        there = there.map_blocks(gpu.put, device=1, meta=X[:0]) if on_device else there
        fitted = clone(model).set_params(backend="auto" if on_device else "cuda").fit(there)
        assert (fitted.backend_, gpu.ledger["kernel launches"] >= 6) == ("cuda", True)
        assert_same_fit(fitted, model.fit(X))
