import gc
import os

import pytest
from threadpoolctl import threadpool_limits

from benchmarks.tables.public import DATA, NO_DATA
from gpusub.backends.cuda.runtime import require_gpu
from gpusub.backends.errors import NoGpuError
from tests.emulator import COMPILER, emulated_gpu

collect_ignore = ["nodevice/plugin.py"]  # Importing it replaces the CUDA driver.
_WORKER_IMPORTS = [
    *("dask.dataframe", "distributed", "gpusub.backends.cpu.matrix", "gpusub.tables.dask.executor"),
    *("gpusub.cash.estimator", "gpusub.sepc.estimator"),
]


def pytest_collection_finish():
    gc.freeze()  # Each full collection would walk all that has been imported.
    if "PYTEST_XDIST_WORKER" in os.environ:
        threadpool_limits(1)  # Idle threads spin on the other workers' cores.


def lacking(reason):
    """Skip for want of a prerequisite, except where all are meant to be present."""
    (pytest.fail if os.environ.get("GPUSUB_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        lacking(NO_DATA)
    return DATA


@pytest.fixture
def emulator():
    """``emulated_gpu``, where a C++ compiler is present."""
    if COMPILER is None:
        lacking("the CUDA emulator needs a C++ compiler")
    return emulated_gpu


@pytest.fixture
def cupy():
    """The real CuPy, with a real GPU."""
    try:
        return require_gpu()
    except NoGpuError as error:
        lacking(str(error))


@pytest.fixture(params=["portable", "cpu", "emulated", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    if request.param == "emulated":
        with request.getfixturevalue("emulator")():
            yield "cuda"
        return
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    yield request.param


@pytest.fixture(scope="module")
def client():
    """A real Dask cluster of two worker processes."""
    import dask
    from distributed.utils import get_mp_context

    from benchmarks.harness.cluster import two_workers

    # Workers are forked from a process that has done the imports, which take seconds.
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        get_mp_context().set_forkserver_preload(_WORKER_IMPORTS)
        with two_workers() as client:
            yield client
            for nanny in client.cluster.workers.values():
                client.sync(nanny.close, timeout=120)  # A busy machine needs more than Dask's 5 s.
