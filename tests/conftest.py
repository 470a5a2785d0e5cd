import os

import pytest

from benchmarks.data import DATA, NO_DATA


def lacking(reason):
    """Skip for want of a prerequisite, except where all are meant to be present."""
    (pytest.fail if os.environ.get("GPUSUB_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        lacking(NO_DATA)
    return DATA


@pytest.fixture(params=["portable", "cpu"])
def backend(request):
    return request.param


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    # Test processes already fill the cores, and BLAS threads spin while they wait.
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield
