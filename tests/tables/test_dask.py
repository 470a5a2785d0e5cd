"""Fits on a real cluster of two worker processes."""

import os
import pickle
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn.base import clone

import gpusub
from benchmarks.harness.cluster import received, received_during_search
from gpusub import CASH, SEPC
from gpusub.tables.dask.executor import DaskExecutor
from tests.cases import CASES, assert_same_clusters, quick_and_slow
from tests.tables.cases import BOXES, FITS, FLATS, assert_same_fit, in_memory, model_of, quiet

pytestmark = quiet


def uneven(X):
    """Empty blocks first, last and between, one of a single row, and the columns split too."""
    rows = (0, 1, 1500, 0, 0, len(X) - 2301, 800, 0)
    return da.from_array(X, chunks=(rows, (2, X.shape[1] - 2)))


def test_the_cluster_is_two_processes_that_listen_on_this_machine_alone(client):
    pids = {*client.run(os.getpid).values(), os.getpid()}
    sockets = [s for pid in pids for s in psutil.Process(pid).net_connections()]
    assert len(pids) == 3
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}


QUICK = ["SEPC", "SEPC, literal", "STATPC", "CASH"]


@pytest.mark.parametrize("name", quick_and_slow(dict.fromkeys([*QUICK, *FITS]), len(QUICK)))
def test_an_array_gives_the_clusters_of_a_fit_in_memory(client, name):
    X = uneven(FITS[name][1])
    model = model_of(name).fit(X)
    assert_same_fit(model, in_memory(name))
    assert (type(model.labels_), model.labels_.chunks) == (da.Array, X.chunks[:1])
    assert_array_equal(model.predict(X).compute(), in_memory(name).predict(FITS[name][1]))
    assert model.backend_ == "cpu"


@pytest.mark.parametrize("name", quick_and_slow(["SEPC, outliers assigned", "CASH"]))
def test_a_filtered_frame_is_fitted_and_its_columns_are_matched_by_name(client, name):
    frame = pd.DataFrame(FITS[name][1]).add_prefix("c")
    kept = (frame.index < 500) | (frame.index > 1300)
    there = dd.from_pandas(frame.assign(kept=kept), npartitions=20)
    there = there[there["kept"]].drop(columns="kept")
    model, expected = model_of(name).fit(there), model_of(name).fit(frame[kept])
    assert_same_fit(model, expected)
    assert 0 in model.labels_.chunks[0]
    assert_array_equal(there.assign(label=model.labels_).compute()["label"], expected.labels_)
    shuffled = there[list(frame)[::-1]].assign(city="Oslo")
    assert_array_equal(model.predict(shuffled), expected.predict(frame[kept]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SEPC", "SEPC, literal", "CASH", "CASH, literal"])
def test_ending_a_worker_during_a_fit_leaves_the_result_unchanged(client, name, monkeypatch):
    client.wait_for_workers(2)
    steps, ended, get = [], [], DaskExecutor.get

    def get_and_end_a_worker(table, handle):
        steps.append(handle)
        if len(steps) == 3:
            held = client.has_what()
            fullest = max(held, key=lambda worker: len(held[worker]))
            ended.append(len(held[fullest]))
            os.kill(client.run(os.getpid)[fullest], signal.SIGKILL)
        return get(table, handle)

    monkeypatch.setattr(DaskExecutor, "get", get_and_end_a_worker)
    assert_same_fit(model_of(name).fit(uneven(FITS[name][1])), in_memory(name))
    assert (ended[0] > 0, len(steps) > 3) == (True, True)
    client.wait_for_workers(2)


def copies(X, times):
    """Each of four blocks is ``X`` repeated, made on the workers."""
    block = dask.delayed(np.tile, pure=False)
    shape = (times * len(X), X.shape[1])
    return da.concatenate([da.from_delayed(block(X, (times, 1)), shape, X.dtype) for _ in range(4)])


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (SEPC(width=6), BOXES),
        (SEPC(width=6, refine=False, min_dims=3, n_clusters=2, n_trials=300), BOXES),
        pytest.param(CASH(min_size=2000, max_cells=300), FLATS, marks=pytest.mark.slow),
        (CASH(refine=False, max_splits=6, max_cells=20), FLATS),
    ],
    ids=["SEPC", "SEPC, literal", "CASH", "CASH, literal"],
)
def test_bytes_sent_to_the_client_during_the_search_do_not_grow_with_the_rows(
    client, model, X, monkeypatch
):
    searches, totals, gather = [], [], DaskExecutor.each
    for times in (2, 40):
        with received(client) as sizes:
            monkeypatch.setattr(
                DaskExecutor, "each", lambda *a, s=sizes: searches.append(sum(s)) or gather(*a)
            )
            fitted = clone(model).set_params(random_state=0).fit(copies(X, times))
        totals.append(sum(sizes))
    assert fitted.clusters_
    assert searches[1] < 1.25 * searches[0]
    # The count does see what grows: afterwards, a bit a row comes for each cluster.
    bits = len(fitted.clusters_) * len(fitted.labels_) / 8
    assert bits < totals[1] - searches[1] < bits + 20_000


def test_sepcs_sample_comes_to_the_client_as_one_byte_a_cell(client):
    X = gpusub.datasets.make_sepc(20_000, 60, dtype=np.float32, random_state=0)[0]
    model = SEPC(width=10, min_dims=5, n_trials=20_000, random_state=0)
    n_bytes = received_during_search(client, lambda: model.fit(da.from_array(X, (7000, -1))))
    assert len(model.clusters_) == 5
    assert_same_fit(model, clone(model).fit(X))
    assert X.size < n_bytes < X.size + 2.5 * X[:4096].nbytes  # and the rows that set the bins


def test_a_model_outlives_its_table_and_plots_it(client, tmp_path):
    np.save(path := tmp_path / "t.npy", BOXES)
    X = da.from_delayed(dask.delayed(np.load)(path), BOXES.shape, float).rechunk((999, -1))
    model, drawn = model_of("SEPC").fit(X), []
    for table in (X, BOXES):
        drawn.append(gpusub.plot.pair(model, table, ax=Figure().subplots()).collections[1])
    assert_array_equal(*(each.get_offsets() for each in drawn))
    path.unlink()
    gpusub.save(model, tmp_path / "model")
    for copy in (gpusub.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_same_fit(copy, in_memory("SEPC"))


@pytest.mark.parametrize("name", ["SUBCLU", "ROCAT"])
def test_the_other_methods_gather_a_table_that_fits_and_refuse_one_that_does_not(client, name):
    model, X = CASES[name]
    frame = pd.DataFrame(X).add_prefix("c")
    frame = frame.astype(str) if name == "ROCAT" else frame
    for there, here in [(da.from_array(X, chunks=50), X), (dd.from_pandas(frame, 3), frame)]:
        fitted, expected = clone(model).fit(there), clone(model).fit(here)
        assert_same_clusters(fitted, expected)
        assert_array_equal(fitted.labels_.compute(), expected.labels_)
        assert_array_equal(fitted.predict(there).compute(), expected.predict(here))
    with pytest.raises(MemoryError, match=f"{name} needs the whole table.*SEPC or CASH"):
        clone(model).fit(da.zeros((10**11, 10), chunks=(10**9, 10)))


def test_bad_tables_are_refused_with_their_place(client):
    X = BOXES.copy()
    X[4321, 3] = np.inf
    frame = dd.from_pandas(pd.DataFrame({"a": [1.0, 2], "day": pd.to_datetime([1, 2])}), 2)
    for table, message in [
        (uneven(X), 'row 4321, column "x3"'),
        (frame, '"day" holds'),
        (frame[frame["a"] > 5][["a"]], "all its partitions are empty"),
        (frame["a"], "rows and columns"),
        (da.zeros(5), "rows and columns"),
        (da.zeros((5, 2), dtype=complex), "Complex"),
    ]:
        with pytest.raises(ValueError, match=message):
            SEPC().fit(table)


def test_a_worker_without_a_gpu_says_so(client):
    client.run(lambda: os.environ.update(CUDA_VISIBLE_DEVICES=""))
    with pytest.raises(RuntimeError, match="CuPy"):
        SEPC(backend="cuda").fit(uneven(BOXES))
