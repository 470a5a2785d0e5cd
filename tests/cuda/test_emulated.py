"""Proofs 2 and 3: whole fits through the real launch code and the real ``.cu`` files."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from gpusub import SEPC
from gpusub.backends import Cost, open_matrix
from gpusub.backends.portable.cells import in_bins
from gpusub.backends.portable.codes import Lookups
from gpusub.backends.portable.transfer import to_host
from gpusub.backends.portable.trials import Boxes, Draws
from gpusub.backends.selfcheck import CHECKS, agrees
from tests.cases import CASES, assert_same_clusters, planted


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("check", CHECKS)
def test_kernels_equal_portable_under_the_sanitizers(emulator, check, dtype):
    with emulator(sanitize=True):
        assert agrees(check, "cuda", dtype)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_view_on_the_second_device_is_fitted_there_under_the_sanitizers(emulator, name):
    model, X = CASES[name]
    with emulator(sanitize=True) as gpu:
        view = gpu.put(np.repeat(np.asfortranarray(X), 2, axis=1)[:, ::2], device=1)
        fitted = clone(model).fit(view)
        assert (fitted.backend_, fitted.labels_.device) == ("cuda", view.device)
        assert_array_equal(to_host(fitted.predict(view)), clone(model).fit(X).predict(X))
        assert gpu.ledger["kernel launches"] > gpu.ledger["compilations"] > 0
    assert_same_clusters(fitted, clone(model).fit(X))


@pytest.mark.slow
@pytest.mark.parametrize(("n", "dims", "d"), [(1057, (0,), 1), (67, range(5, 2000, 40), 2000)])
@pytest.mark.parametrize("refine", [True, False])
def test_the_narrowest_and_widest_tables_are_fitted_alike(emulator, n, dims, d, refine):
    X = planted(n, d, [tuple(dims)], share=0.6)[0].astype(np.float32)
    X[3, -1] = np.nan
    told = {"n_clusters": 2, "assign_outliers": True} if refine else {"n_clusters": 1}
    model = SEPC(width=5, sample_size=4, n_trials=24, refine=refine, random_state=0, **told)
    with emulator(sanitize=True):
        fitted = clone(model).set_params(backend="cuda").fit(X)
    assert fitted.clusters_
    for other in ("cpu", "portable"):
        assert_same_clusters(fitted, clone(model).set_params(backend=other).fit(X))


def test_whole_numbers_are_converted_on_their_own_device(emulator):
    X = planted()[0].astype(np.int32)
    with emulator() as gpu:
        fitted = SEPC(width=6, random_state=0).fit(gpu.put(X, device=1))
    assert_same_clusters(fitted, SEPC(width=6, random_state=0).fit(X))


def ledger(emulator, n_rows):
    X, _ = planted(n_rows, dims=[(0, 1, 2, 3, 4)])
    model = SEPC(min_size=n_rows // 10, min_dims=5, n_trials=100, random_state=0)
    with emulator() as gpu:
        assert len(model.fit(gpu.put(X)).clusters_) == 1
    return gpu.ledger


def test_host_waits_do_not_grow_with_the_rows_and_the_table_stays_on_the_device(emulator):
    small, large = ledger(emulator, 20_000), ledger(emulator, 300_000)
    assert large["host waits"] <= 1.25 * small["host waits"]
    assert large["bytes to host"] - small["bytes to host"] < 280_000 * 8 * 8 / 10


def hits(backend):
    X, _ = planted(2000)
    table, floor = open_matrix(X, backend), np.array([9999] * 3 + [1] * 6)
    with table.in_use():
        return table.trials().hits(Draws(0, 2, 0, 3000), np.full(8, 6.0), floor)


def test_batches_are_sized_from_free_memory(emulator):
    with emulator(memory=300_000) as gpu:
        assert_array_equal(hits("cuda"), hits("cpu"))
    assert gpu.ledger["kernel launches"] > 5
    assert gpu.ledger["refused allocations"] == 0


def test_out_of_memory_coarsens_the_index_and_halves_the_batch(emulator):
    with emulator(memory=205_000, claimed_memory=1 << 30) as gpu:
        assert_array_equal(hits("cuda"), hits("cpu"))
    assert gpu.ledger["refused allocations"] > 3
    assert gpu.ledger["kernel launches"] > 5


@pytest.mark.parametrize("memory", [1000, 160_000])
def test_when_nothing_fits_the_error_says_what_to_do(emulator, memory):
    with (
        emulator(memory=memory),
        pytest.raises(MemoryError, match='float32, or run with backend="cpu"'),
    ):
        hits("cuda")


def test_auto_takes_host_input_to_the_gpu_only_for_a_large_job_that_fits(emulator):
    X, _ = planted()
    with emulator():
        assert [open_matrix(X, "auto", 1, Cost(work)).name for work in (0.1, 100)] == [
            "cpu",
            "cuda",
        ]
        assert SEPC(width=6, random_state=0).fit(X).backend_ == "cpu"
    with emulator(memory=X.nbytes):
        assert open_matrix(X, "auto", 1, Cost(100)).name == "cpu"


def test_a_batch_of_no_items_gives_an_empty_result(emulator):
    X, none = np.ones((5, 3), np.float32), np.zeros(0, np.int32)
    start = np.zeros(1, np.int32)
    with emulator():
        table = open_matrix(X, "cuda")
        trials, codes = table.trials(), table.codes(X.astype(np.uint8))
        results = [
            table.cells(in_bins(X)).count(np.zeros((4, 0), np.float32), 1.5),
            trials.count_boxes(Boxes(start, none, X[0, :0], X[0, :0]), none),
            trials.hits(Draws(1, 2, 7, 7), X[0], np.ones(4, np.int64)),
            codes.scores(Lookups(start, none, np.zeros((0, 256), np.int32), none, none)),
        ]
    assert [each.shape for each in results] == [(0,), (0,), (0, 3), (0, 5)]
