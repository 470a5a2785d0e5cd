"""Proof 4: what only a real GPU can show. The ``backend`` fixture brings the other tests here."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from gpusub.backends import open_matrix
from gpusub.backends.portable.trials import Draws
from gpusub.backends.selfcheck import CHECKS, agrees
from gpusub.backends.types import Box
from tests.cases import CASES, assert_same_clusters

pytestmark = pytest.mark.gpu


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("check", CHECKS)
def test_kernels_equal_portable(cupy, check, dtype):
    assert agrees(check, "cuda", dtype)


@pytest.mark.parametrize("name", CASES)
def test_a_cupy_view_is_fitted_on_its_device_and_the_current_stream(cupy, name):
    model, X = CASES[name]
    with cupy.cuda.Device(cupy.cuda.runtime.getDeviceCount() - 1):
        view = cupy.asarray(np.repeat(X, 2, axis=1))[:, ::2]
        cupy.cuda.Device().synchronize()
        with cupy.cuda.Stream(non_blocking=True):
            on_stream = clone(model).fit(view)
    fitted = clone(model).fit(view)
    assert (fitted.backend_, fitted.labels_.device) == ("cuda", view.device)
    assert_same_clusters(fitted, on_stream)
    assert_same_clusters(fitted, clone(model).fit(X))


def test_offsets_reach_past_two_billion_cells(cupy):
    if cupy.cuda.runtime.memGetInfo()[0] < 10 << 30:
        pytest.skip("needs 10 GiB of free device memory")
    rng = np.random.default_rng(0)
    tail = rng.random((500, 64), dtype=np.float32)
    X = cupy.zeros((2**25 + 500, 64), dtype=np.float32)
    X[-500:] = cupy.asarray(tail)
    table, rows, dims = open_matrix(X, "cuda"), 2**25 + np.arange(500), np.arange(64)
    batch = Draws(0, 2, 0, 99), np.full(64, 0.6, np.float32), np.ones(65, dtype=int)
    assert_array_equal(
        table.part(rows, dims).trials().hits(*batch), open_matrix(tail, "cpu").trials().hits(*batch)
    )
    assert table.holds(Box(dims, np.full(64, 1e-30), np.ones(64))).sum() == 500
